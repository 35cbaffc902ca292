"""One pool's orders inside one transaction. Handlers, chores and routes all place and cancel through it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self

import structlog
from sqlmodel import Session, col, select

from fleetbid.events import Event, GateCleared, OrderEntered
from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Code, Fill, Order, OrderState, Refusal
from fleetbid.markets.rules import RuleBook
from fleetbid.runtime.access import organisation_of
from fleetbid.runtime.dead_letters import trouble_of
from fleetbid.runtime.inbox import lock_pool
from fleetbid.runtime.outbox import publish
from fleetbid.runtime.service import Runtime
from fleetbid.runtime.stored_series import stored_view
from fleetbid.snapshot import Snapshot
from fleetbid.time import delivery_day
from fleetbid_execution.core.account import Account, Breach
from fleetbid_execution.core.controls import PAPER
from fleetbid_execution.store import (
    ALL_POOLS,
    KillRow,
    OpenGateRow,
    OrderRow,
    PoolRow,
    Step,
    add_order,
    open_orders_at_gates,
)

SERVICE = "execution"

log = structlog.get_logger()


class ConflictError(Exception):
    """What a trader asks cannot be done as things stand."""

    def __init__(self, message: str, refusals: Sequence[Refusal] = ()) -> None:
        super().__init__(message)
        self.refusals = refusals


@dataclass(frozen=True)
class OrderManager:
    session: Session
    row: PoolRow
    rules: RuleBook
    now: datetime

    @classmethod
    def locked(cls, session: Session, pool_id: str, runtime: Runtime) -> Self:
        """Takes the lock that the pool's handlers hold, so that no two checks of one pool ever run side by side."""
        lock_pool(session, SERVICE, pool_id)
        if (row := session.get(PoolRow, pool_id, populate_existing=True)) is None:
            raise ConflictError(f"pool {pool_id} is still being set up; try again in a few seconds")
        if row.replayed:
            raise ConflictError(f"pool {pool_id} replays past days, and takes no part in live trading")
        return cls(session, row, runtime.rules, runtime.clock())

    def account(self, snapshot: Snapshot, open_orders: Sequence[Order], barred: Breach | None) -> Account:
        row, market = self.row, stored_view(self.session, self.now)
        killed = None if row.replayed else self._kill_reason()
        return Account(
            row.pool, self.rules, market, snapshot, row.holdings, open_orders, row.controls.limits, killed, barred
        )

    def account_now(self, gate: Gate | None) -> Account:
        """For orders that bring no basis of their own: the last charge before their delivery, and the newest prices."""
        bases = [*filter(None, [self.row.measured]), *self.row.offered]
        usable = [snapshot for snapshot in bases if snapshot.charged_at <= (gate.delivery.start if gate else self.now)]
        if not usable:
            raise ConflictError(f"the charge of pool {self.row.pool_id} is not known yet; try again in a few seconds")
        snapshot = max(usable, key=lambda snapshot: (snapshot.charged_at, snapshot.known_at))
        newest_first = sorted(bases, key=lambda snapshot: snapshot.known_at, reverse=True)
        snapshot = replace(snapshot, prices=tuple(price for one in newest_first for price in one.prices))
        troubles = (doubt(row.service, row.event_id) for row in trouble_of(self.session, self.row.pool_id))
        working = [one.rest for one in self.row.blotter.working]
        return self.account(snapshot, [*self.open_at_gates(), *working], next(troubles, None))

    def open_at_gates(self) -> list[Order]:
        return [row.order for row in open_orders_at_gates(self.session, self.row.pool_id)]

    def _kill_reason(self) -> str | None:
        own = KillRow.organisation == organisation_of(self.session, self.row.pool_id)
        switches = select(KillRow.reason).where(own, col(KillRow.pool_id).in_([ALL_POOLS, self.row.pool_id]))
        return self.session.exec(switches.order_by(KillRow.pool_id)).first()

    def place(self, orders: Sequence[Order], refusals: Sequence[Refusal], gate: Gate | None) -> None:
        """Stores the checked orders, the refused ones too. Those for an outside venue are sent after the commit."""
        if gate is None:
            refused = {refusal.order_id for refusal in refusals}
            self.row.blotter = self.row.blotter.adding([one for one in orders if one.id not in refused], self.now)
        elif orders:
            self.open(gate)
        self.record(orders, refusals, gate)

    def open(self, gate: Gate) -> OpenGateRow:
        """The gate will clear when its results are due, even if no order is left by then."""
        if (row := self.session.get(OpenGateRow, (self.row.pool_id, gate.id))) is None:
            venue = self.row.controls.venues.get(gate.market, PAPER)
            row = OpenGateRow(
                pool_id=self.row.pool_id, gate_id=gate.id, gate=gate, results_at=gate.results_at, venue=venue
            )
            self.session.add(row)
        return row

    def record(self, orders: Sequence[Order], refusals: Sequence[Refusal], gate: Gate | None) -> None:
        steps = {one.order_id: Step(self.now, OrderState.REFUSED, one.code, one.reason) for one in refusals}
        is_outside = gate and len(refusals) < len(orders) and self.open(gate).venue != PAPER
        passed = Step(self.now, OrderState.QUEUED if is_outside else OrderState.SUBMITTED)
        for order in orders:
            day = gate.day if gate else delivery_day(order.product.period.start)
            gate_id = gate.id if gate else f"{order.product.venue}-{day}"
            add_order(self.session, self.row.pool_id, gate_id, day, order, steps.get(order.id, passed))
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

    def cancel(self, row: OrderRow, reason: str) -> None:
        """The order must be open, and its gate too."""
        open_gate = self.session.get(OpenGateRow, (row.pool_id, row.gate_id))
        has_left = open_gate and open_gate.venue != PAPER and row.state != OrderState.QUEUED
        row.take(Step(self.now, OrderState.CANCELLING if has_left else OrderState.CANCELLED, reason=reason))
        self.row.blotter = self.row.blotter.without({row.id})

    def clear(self, open_gate: OpenGateRow, fills: tuple[Fill, ...], moment: datetime) -> GateCleared:
        for row in open_orders_at_gates(self.session, open_gate.pool_id, open_gate.gate_id):
            row.fills = tuple(fill for fill in fills if fill.order_id == row.id)
            is_whole = sum(abs(fill.mw) for fill in row.fills) >= sum(abs(mw) for _, mw in row.order.legs())
            partly = OrderState.PARTLY_FILLED if row.fills else OrderState.UNFILLED
            row.take(Step(moment, OrderState.FILLED if is_whole else partly))
        self.row.holdings = self.row.holdings.after(fills)
        self.session.delete(open_gate)
        gate = open_gate.gate
        log.info("gate cleared", gate=gate.id, fills=len(fills), trace_id=f"{open_gate.pool_id}/{gate.id}")
        return GateCleared(pool_id=open_gate.pool_id, moment=moment, gate=gate, fills=fills)

    def tell(self, *events: Event) -> None:
        """For routes and chores. A handler yields its events."""
        publish(self.session, events, self.now, replayed=False)


def doubt(service: str, event_id: str) -> Breach:
    return Code.DEAD_LETTER, f"{service} could not handle {event_id}, so the position may be wrong"
