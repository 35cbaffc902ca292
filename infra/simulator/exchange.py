"""An outside venue behind the auction port, which keeps a record of its own."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import Decimal

from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Order
from fleetbid_execution.core.order_states import BatchStatus, OrderBatch
from fleetbid_execution.core.ports import Executions, NotSentError, Trade, VenueError
from infra.simulator.prices import RESULTS, market, price_at
from infra.simulator.world import HOUR, MINUTE, QUARTER, RESULT_MINUTES, World, closing_of

NAME = "exchange"


@dataclass
class _Book:
    """Of one pool and gate."""

    orders: dict[str, Order] = field(default_factory=dict)
    rejected: dict[str, str] = field(default_factory=dict)
    reports: list[tuple[int, Trade]] | None = None
    """Each with the second from which it is told."""
    ends_at: int = 0


class Exchange:
    def __init__(self, world: World, fault_share: float) -> None:
        self._world, self._fault_share = world, fault_share
        self._books: dict[tuple[str, str], _Book] = {}
        self._hangs_until = 0
        self.told: dict[str, dict[str, Trade]] = {}
        """By order and trade id, the trades that the platform has been told stand."""

    def _strikes(self, kind: str, share: float = 0.3) -> bool:
        world = self._world
        strikes = world.now < world.calm_from and world.random.random() < share * self._fault_share
        if strikes:
            world.note(kind)
        return strikes

    def _answer(self) -> None:
        if self._world.now < self._hangs_until:
            raise VenueError("no answer")

    def send(self, batch: OrderBatch) -> BatchStatus | None:
        world, book = self._world, self._books.setdefault((batch.pool_id, batch.gate.id), _Book())
        world.at(world.now + MINUTE)
        if self._strikes("venue refuses the connection"):
            raise NotSentError("the connection was refused")
        if self._strikes("venue hangs"):
            self._hangs_until = world.now + world.some_time(MINUTE, QUARTER, 4 * HOUR)
            for second in self._hangs_until, world.now + 3 * MINUTE:
                world.at(second)
            if world.random.random() < 0.5:
                self._answer()
        if world.now >= closing_of(batch.gate.market, batch.gate.day):
            book.rejected |= dict.fromkeys(batch.ids ^ book.orders.keys(), "the gate has closed")
        else:
            new = sorted(batch.ids - book.orders.keys())
            if new and self._strikes("venue rejects orders"):
                book.rejected |= dict.fromkeys(world.random.sample(new, (len(new) + 2) // 3), "no collateral")
            book.orders = {order.id: order for order in batch.orders if order.id not in book.rejected}
        return self.look_up(batch)

    def look_up(self, batch: OrderBatch) -> BatchStatus:
        self._answer()
        book = self._books.get((batch.pool_id, batch.gate.id), _Book())
        return BatchStatus(frozenset(book.orders), dict(book.rejected))

    def executions(self, pool_id: str, gate: Gate, orders: Sequence[Order], now: datetime) -> Executions:
        self._answer()
        world, book = self._world, self._books.setdefault((pool_id, gate.id), _Book())
        if world.now < closing_of(gate.market, gate.day):
            return Executions()
        if book.reports is None:
            book.reports = self._clear(book, gate)
        trades = [trade for second, trade in book.reports if second <= world.now]
        for trade in trades:
            self.told.setdefault(trade.order_id, {})[trade.id] = trade
        if trades and self._strikes("venue reports trades twice", 0.02):
            trades += world.random.sample(trades, len(trades))
        return Executions(trades, [order.id for order in orders] if world.now >= book.ends_at else ())

    def _clear(self, book: _Book, gate: Gate) -> list[tuple[int, Trade]]:
        """Blocks are all rejected, as an auction may."""
        world = self._world
        reports: list[tuple[int, Trade]] = []
        due = book.ends_at = closing_of(gate.market, gate.day) + MINUTE * RESULT_MINUTES[gate.market]
        if self._strikes("venue reports late and in parts", 1):
            book.ends_at += world.some_time(QUARTER, 4 * HOUR, 30 * HOUR)
        for order in (order for _, order in sorted(book.orders.items()) if not order.profile):
            name = RESULTS[gate.market][order.product.direction == "down"]
            price = Decimal(str(price_at(market()[name], order.product.period.start.timestamp())))
            if (price - order.prices[-1]) * order.mw >= 0:
                paid, half = order.price if gate.market == "afrr" else price, order.mw // 2
                for mw in filter(None, (half, order.mw - half)):
                    trade = Trade(f"T{len(reports)}", order.id, order.product, mw, paid, simulated=False)
                    reports.append((world.random.randint(due, book.ends_at), trade))
        if reports and self._strikes("venue takes a trade back", 1):
            _, trade = world.random.choice(reports)
            later = min(book.ends_at + world.some_time(HOUR, 30 * HOUR), max(world.calm_from, book.ends_at))
            reports.append((later, replace(trade, taken_back=True)))
        return reports
