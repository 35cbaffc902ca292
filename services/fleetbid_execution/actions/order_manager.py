"""One pool's orders inside one transaction. Handlers, periodic tasks and routes all place and cancel through it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import date, datetime
from typing import Self, TypeVar

import structlog
from sqlmodel import Session, col, select

from fleetbid.errors import ConflictError
from fleetbid.events import Event, LimitsSet, OrderEntered
from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import OPEN_STATES, Order, OrderState, Origin, Refusal, passed
from fleetbid.markets.products import Market
from fleetbid.runtime.access import organisation_of, pools_beside
from fleetbid.runtime.database import lock
from fleetbid.runtime.dead_letters import trouble_of
from fleetbid.runtime.inbox import InboxRow, lock_pool
from fleetbid.runtime.outbox import publish
from fleetbid.runtime.pool_news import newest
from fleetbid.runtime.service import Runtime, Work
from fleetbid.snapshot import Snapshot
from fleetbid.time import DAY, delivery_day
from fleetbid_execution import store
from fleetbid_execution.core.account import Account
from fleetbid_execution.core.controls import PAPER
from fleetbid_execution.core.fills import rest_of
from fleetbid_execution.core.holdings import Holdings

SERVICE = "execution"

log = structlog.get_logger()

Result = TypeVar("Result")


def refused(message: str, *refusals: Refusal) -> ConflictError:
    return ConflictError(message, code=refusals[0].code, refusals=list(map(asdict, refusals)))


@dataclass(frozen=True)
class OrderManager:
    work: Work
    row: store.PoolRow

    @classmethod
    def locked(cls, work: Work, pool_id: str) -> Self:
        """Takes the lock that the pool's handlers hold, so that no two checks of one pool ever run side by side."""
        lock_pool(work.session, SERVICE, pool_id)
        if (row := work.session.get(store.PoolRow, pool_id, populate_existing=True)) is None:
            raise ConflictError(f"pool {pool_id} is still being set up; try again in a few seconds")
        if row.replayed:
            raise ConflictError(f"pool {pool_id} replays past days, and takes no part in live trading")
        row.pool = newest(work.session, row.pool)
        return cls(replace(work, now=work.runtime.clock()), row)

    @property
    def session(self) -> Session:
        return self.work.session

    @property
    def now(self) -> datetime:
        """A clock that steps back opens no gate again."""
        return max(self.work.now, self.row.reached_at or self.work.now)

    def account(self, snapshot: Snapshot, gate: Gate | None, orders: Sequence[Order], doubt: str | None) -> Account:
        """By which `orders` are checked."""
        row, work = self.row, replace(self.work, moment=self.now)
        days = (delivery_day(order.product.period.start) for order in orders)
        last_day = max(delivery_day(self.now) + DAY, gate.last_day if gate else date.min, *days)
        return Account(
            row.pool.on(gate.day if gate else delivery_day(self.now)),
            work.rules,
            work.market,
            snapshot,
            self.holdings(delivery_day(min(snapshot.charged_at, self.now)), last_day),
            gate,
            open_orders=self.open_at_gates() if gate else (),
            limits=row.controls.limits,
            killed=None if row.replayed else self._kill_reason(),
            doubt=doubt,
            neighbours=() if row.replayed else list(self._neighbours(gate, orders)),
            solve=work.solve,
        )

    def holdings(self, first_day: date, last_day: date) -> Holdings:
        """With the trades made elsewhere for these days. Others may lie a year ahead, and would slow every check."""
        row = self.row
        return row.holdings.after(
            [] if row.replayed else store.outside_fills(self.session, row.pool_id, first_day, last_day)
        )

    def account_now(self, gate: Gate | None, orders: Sequence[Order] = ()) -> Account:
        """For orders that bring no snapshot: with the last charge before their delivery, and the newest prices."""
        snapshots = [*filter(None, [self.row.measured]), *self.row.offered]
        usable = [one for one in snapshots if one.charged_at <= (gate.delivery.start if gate else self.now)]
        if not usable:
            raise ConflictError(f"the charge of pool {self.row.pool_id} is not known yet; try again in a few seconds")
        newest_first = sorted(snapshots, key=lambda one: one.known_at, reverse=True)
        prices = tuple(price for one in newest_first for price in one.prices)
        snapshot = replace(max(usable, key=lambda one: (one.charged_at, one.known_at)), prices=prices)
        doubt = next(map(doubt_about, trouble_of(self.session, self.row.pool_id)), None)
        open_orders = [*self.open_at_gates(), *(one.rest for one in self.row.blotter.working)]
        return replace(self.account(snapshot, gate, orders, doubt), open_orders=open_orders)

    def open_at_gates(self) -> list[Order]:
        return [rest_of(row.order, row.fills) for row in store.open_orders_at_gates(self.session, self.row.pool_id)]

    def _kill_reason(self) -> str | None:
        own = store.KillRow.organisation == organisation_of(self.session, self.row.pool_id)
        switches = select(store.KillRow.reason).where(
            own, col(store.KillRow.pool_id).in_([store.ALL_POOLS, self.row.pool_id])
        )
        return self.session.exec(switches.order_by(store.KillRow.pool_id)).first()

    def _neighbours(self, gate: Gate | None, orders: Sequence[Order]) -> Iterator[Order]:
        """The open orders of the organisation's other live pools that `orders` could meet."""
        if all(order.product.market.is_reserve for order in orders):
            return
        # Until these orders are stored, no other pool may look for its neighbours.
        lock(self.session, f"{SERVICE} self-trades {organisation_of(self.session, self.row.pool_id)}")
        others = col(store.PoolRow.pool_id).in_(pools_beside(self.row.pool_id)), col(store.PoolRow.replayed).is_(False)
        if gate is None:
            blotters = self.session.exec(select(col(store.PoolRow.blotter)).where(*others))
            working = (one.rest for blotter in blotters for one in blotter.working)
            yield from (order for order in working if order.product.market is Market.INTRADAY)
            return
        query = select(col(store.OrderRow.order)).filter_by(day=gate.day, gate_id=gate.id)
        query = query.where(
            col(store.OrderRow.pool_id).in_(select(store.PoolRow.pool_id).where(*others)),
            col(store.OrderRow.state).in_(OPEN_STATES),
        )
        if all(order.origin is not Origin.HAND for order in orders):
            query = query.where(col(store.OrderRow.id).contains(f".{Origin.HAND}-"))
        yield from self.session.exec(query)

    def place(self, orders: Sequence[Order], refusals: Sequence[Refusal], gate: Gate | None) -> None:
        """Stores the checked orders, the refused ones too. Those for an outside venue are sent after the commit."""
        if gate is None:
            self.row.blotter = self.row.blotter.adding(passed(orders, refusals), self.now)
        elif orders:
            self.open(gate)
        self.record(orders, refusals, gate)

    def open(self, gate: Gate) -> store.OpenGateRow:
        """The gate will clear when its results are due, even if no order is left by then."""
        if (row := self.session.get(store.OpenGateRow, (self.row.pool_id, gate.id))) is None:
            venue = self.row.controls.venues.get(gate.market, PAPER)
            row = store.OpenGateRow(
                pool_id=self.row.pool_id, gate_id=gate.id, gate=gate, results_at=gate.results_at, venue=venue
            )
            self.session.add(row)
        return row

    def record(self, orders: Sequence[Order], refusals: Sequence[Refusal], gate: Gate | None) -> None:
        steps = {one.order_id: store.Step(self.now, OrderState.REFUSED, one.code, one.reason) for one in refusals}
        is_outside = gate and len(refusals) < len(orders) and self.open(gate).venue != PAPER
        first = store.Step(self.now, OrderState.QUEUED if is_outside else OrderState.SUBMITTED)
        for order in orders:
            day = gate.day if gate else delivery_day(order.product.period.start)
            gate_id = gate.id if gate else f"{order.product.venue}-{day}"
            store.add_order(self.session, self.row.pool_id, gate_id, day, order, steps.get(order.id, first))
        if refusals:
            log.warning("orders refused", count=len(refusals), code=refusals[0].code, reason=refusals[0].reason)

    def numbered(self, order: Order) -> Order:
        """Gives an id to an order that bidding did not propose."""
        self.row.entered_count += 1
        product = order.product
        place = f"{self.row.pool_id}.{product.venue}-{delivery_day(product.period.start)}.{product.id}"
        return replace(order, id=f"{place}.{order.origin}-{self.row.entered_count}")

    def enter(self, orders: Sequence[Order], gate: Gate | None) -> None:
        """Places checked orders that bidding does not know of, so that it waits for their fills as for its own."""
        self.place(orders, (), gate)
        if gate:
            self.tell(*(OrderEntered(pool_id=self.row.pool_id, moment=self.now, gate=gate, order=o) for o in orders))

    def cancel(self, row: store.OrderRow, reason: str) -> None:
        """The order must be open, and its gate too."""
        open_gate = self.session.get(store.OpenGateRow, (row.pool_id, row.gate_id))
        has_left = open_gate and open_gate.venue != PAPER and row.state != OrderState.QUEUED
        row.take(store.Step(self.now, OrderState.CANCELLING if has_left else OrderState.CANCELLED, reason=reason))
        self.row.blotter = self.row.blotter.without({row.id})

    def tell_limits(self) -> None:
        row = self.row
        row.limits_revision += 1
        self.tell(
            LimitsSet(pool_id=row.pool_id, moment=self.now, revision=row.limits_revision, limits=row.controls.limits)
        )

    def tell(self, *events: Event) -> None:
        """For routes and periodic tasks. A handler yields its events."""
        publish(self.session, events, self.now, replayed=False)


def managing(runtime: Runtime, pool_id: str, action: Callable[[OrderManager], Result]) -> Result:
    """Runs `action` under the pool's lock, in a transaction of its own."""
    return runtime.transact(lambda work: action(OrderManager.locked(work, pool_id)))


def doubt_about(event: InboxRow) -> str:
    return f"{event.service} could not handle {event.event_id}, so the position may be wrong"
