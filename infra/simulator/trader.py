"""A trader who edits, cancels, stops, enters results and books trades, through the routes' own functions."""

from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from decimal import Decimal
from functools import partial
from inspect import unwrap
from itertools import pairwise
from typing import Any

from fastapi import Response

from fleetbid.errors import ConflictError, InputError
from fleetbid.runtime.access import OPERATOR, Caller, Role
from fleetbid_aggregator.api.devices import LateBatteryValue, send_late_battery_values
from fleetbid_execution.api import controls, orders, proposals, trades
from fleetbid_platform.wiring import Platform
from infra.simulator.books import Books
from infra.simulator.devices import Devices
from infra.simulator.host import Host
from infra.simulator.prices import RESULTS, market, price_at
from infra.simulator.world import GATE_HOURS, HOUR, MINUTE, QUARTER, World, closing_of, day_of, moment_of, second_of

_CALLER = Caller("key", "trader", OPERATOR, Role.ADMIN)


class Trader:
    def __init__(self, world: World, host: Host, books: Books, pool_id: str) -> None:
        self._world, self._host, self._books, self._pool_id = world, host, books, pool_id
        self.is_stopped = False
        self.stated: set[tuple[str, int]] = set()
        """The batteries and quarter hours' ends for which late values were sent."""

    def _ask(self, kind: str | None, route: Callable[..., object], *, writes: bool = False, **arguments: Any) -> bool:
        """Whether it was done. A refusal is an answer too."""
        done: list[bool] = []

        def ask(platform: Platform) -> None:
            function = unwrap(route)
            names = function.__annotations__
            with suppress(ConflictError, InputError):
                with platform.database.transaction() if writes else platform.database.reading() as session:
                    given = {"caller": _CALLER, "session": session, "runtime": platform, "pool_id": self._pool_id}
                    function(**{name: value for name, value in given.items() if name in names}, **arguments)
                done.append(True)
            if kind:
                self._world.note(f"trader {kind}", self._pool_id, "done" if done else "refused")

        self._host.attempt(ask)
        return bool(done)

    def _insist(self, attempt: Callable[[], bool]) -> None:
        if not attempt():
            self._world.at(self._world.now + 5 * MINUTE, partial(self._insist, attempt))

    def _switch(self, on: bool) -> bool:
        self._books.look(self._pool_id, is_stopped=self.is_stopped)
        self._ask(
            "stops" if on else None,
            controls.set_kill_switch,
            switching=controls.Switching(on=on, pool_id=self._pool_id),
        )
        self.is_stopped = bool(
            self._books.rows("SELECT 1 FROM execution_kill_switches WHERE pool_id = ?", self._pool_id)
        )
        return self.is_stopped == on

    def stop(self) -> None:
        if not self.is_stopped and self._switch(on=True):
            resume = partial(self._insist, partial(self._switch, on=False))
            self._world.at(self._world.now + self._world.some_time(QUARTER, 6 * HOUR), resume)

    def _control(self, kind: str | None, **wanted: object) -> bool:
        return self._ask(kind, controls.set_controls, new=controls.NewControls.model_validate(wanted))

    def limit(self) -> None:
        self._control("sets a limit", limits={"position_mw": self._world.random.choice([1, 2, 3])})

    def review(self, auction: str) -> None:
        """Of the next gate's bids."""
        world = self._world
        day = day_of(world.now) + timedelta(
            days=1 + (world.now >= second_of(day_of(world.now), GATE_HOURS[auction] - 1))
        )
        if (closes := closing_of(auction, day)) > world.calm_from:
            return

        def decide() -> None:
            gate_id, random = f"{auction}-{day}", world.random
            if bids := self._books.proposed(self._pool_id, gate_id):
                edits: list[dict[str, object]] = [{"mw": 0}, {"price": Decimal(random.choice(bids)["price"]) + 1}]
                change = random.choice(edits)
                changes = proposals.Changes.model_validate(
                    {"revision": 1, "changes": [{"order_id": random.choice(bids)["id"]} | change]}
                )
                self._ask("edits bids", proposals.change_proposal, gate_id=gate_id, changes=changes)
                if answer := random.choice([proposals.approve_proposal, proposals.reject_proposal, None]):
                    self._ask("decides on bids", answer, gate_id=gate_id, decision=proposals.Decision(revision=2))

        unanswered = world.random.choice(["send", "lapse"])
        world.at(closes - 20 * MINUTE, partial(self._control, None, mode="approval", if_unanswered=unanswered))
        world.at(closes - 10 * MINUTE, decide)
        world.at(closes - 3 * MINUTE)
        world.at(closes, partial(self._insist, partial(self._control, None, mode="automatic")))

    def order(self, auction: str) -> None:
        """At about the true price, for tomorrow by the true time."""
        world, random = self._world, self._world.random
        start = second_of(day_of(world.now) + timedelta(days=1), random.choice([4, 8, 12, 16, 20]))
        mw = random.choice(["0.1", "-0.1"]) if auction == "day-ahead" else "1"
        price = round(price_at(market()[RESULTS[auction][0]], start) * random.uniform(0.7, 1.1), 1)
        terms = {"market": auction, "start": moment_of(start), "mw": mw, "price": str(price), "pool_id": self._pool_id}
        new = orders.NewOrder.model_validate(terms | ({"direction": "up"} if auction == "afrr" else {}))
        self._ask("orders by hand", orders.enter_order_by_hand, new=new)

    def cancel(self) -> None:
        query = "SELECT id FROM execution_orders WHERE pool_id = ? AND state IN ('submitted', 'queued') ORDER BY id"
        if found := self._books.rows(query, self._pool_id):
            self._ask("cancels", orders.cancel_order_by_hand, order_id=self._world.random.choice(found)[0])

    def trade_elsewhere(self) -> None:
        """From hours ago to tomorrow, and often more than the pool can deliver. It is sent again, or taken back."""
        world, random = self._world, self._world.random
        start = world.now - world.now % QUARTER + random.randrange(-24, 130) * QUARTER
        terms = {
            "pool_id": self._pool_id,
            "reference": f"deal-{world.now}",
            "market": random.choice(["otc", "otc", "day-ahead", "intraday"]),
            "start": moment_of(start),
            "end": moment_of(start + random.choice([1, 3, 8, 8, 110]) * QUARTER),
            "mw": random.choice(["0.25", "-0.333", "1", "-2", "9"]),
            "price": str(round(random.uniform(-20, 200), 2)),
        }
        new = trades.NewTrade.model_validate(terms)
        book = partial(self._ask, "books a trade made elsewhere", trades.book_trade, new=new, response=Response())
        book()
        later = min(world.now + world.some_time(MINUTE, 20 * HOUR), world.calm_from)
        world.at(later, book if random.random() < 0.5 else partial(self._take_back, new.reference))

    def _take_back(self, reference: str) -> None:
        query = "SELECT id FROM execution_trades WHERE pool_id = ? AND reference = ?"
        for (trade_id,) in self._books.rows(query, self._pool_id, reference):
            self._ask("takes a trade back", trades.take_back, trade_id=trade_id)

    def enter_results(self) -> None:
        """The trader takes every plain order to be filled, which may be wrong."""
        query = "SELECT gate_id FROM execution_open_gates WHERE pool_id = ? AND is_overdue AND ask_again_at IS NULL"
        for (gate_id,) in sorted(self._books.rows(query, self._pool_id)):
            stood = [
                one for one in self._books.orders[self._pool_id].values() if one.gate_id == gate_id and one.is_open
            ]
            fills = []
            for order in (one.terms for one in stood if not one.terms["profile"]):
                is_sure = abs(Decimal(order["price"])) >= 500 and gate_id.startswith("day-ahead")
                fills.append({"order_id": order["id"], "mw": order["mw"], "price": "77" if is_sure else order["price"]})
            result = orders.Result.model_validate({"fills": fills})
            self._ask("enters a result", orders.enter_result_by_hand, gate_id=gate_id, result=result)

    def send_late_values(self, devices: Devices) -> None:
        """The true ones, for the last time in which the platform did not hear a device."""
        metered = self._books.metered_until(self._pool_id)
        for device in (one for one in devices.each if one.edges):
            edges = [edge for edge, _ in device.edges] + [metered + QUARTER]
            gaps = [(start, min(end, metered)) for start, end in pairwise(edges) if end - start > QUARTER]
            if gaps and metered <= self._world.now:
                ends = range(gaps[-1][0] + QUARTER, gaps[-1][1] + 1, QUARTER)
                values = [
                    LateBatteryValue(start=moment_of(end - QUARTER), net_kwh=device.gave_kwh[end]) for end in ends
                ]
                if self._ask(
                    "sends late meter values",
                    send_late_battery_values,
                    writes=True,
                    battery_id=device.battery.id,
                    values=values,
                ):
                    self.stated |= {(device.battery.id, end) for end in ends}
