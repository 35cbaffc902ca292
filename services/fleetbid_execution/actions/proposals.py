"""Bids that wait for a trader: changing them, deciding on them, and what happens if nobody does."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from fleetbid.errors import ConflictError
from fleetbid.events import OrdersRefused
from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Code, Order, Refusal
from fleetbid.markets.quarter_hours import closes_at
from fleetbid.runtime.alerts import AlertKind, raise_alert, resolve_alerts
from fleetbid.time import QUARTER_HOUR, delivery_day, format_utc
from fleetbid_execution.actions.order_manager import OrderManager, refused
from fleetbid_execution.core.amendments import Amendment, amended
from fleetbid_execution.core.check import check_orders
from fleetbid_execution.core.controls import IfUnanswered
from fleetbid_execution.store import ProposalRow, ProposalState

INTRADAY = "intraday"
DECISION_LEAD = timedelta(minutes=3)
"""Leaves a tick to act on a decision, and one to reach an outside venue."""


def propose(manager: OrderManager, gate: Gate, orders: Sequence[Order]) -> ProposalRow:
    row = ProposalRow(
        pool_id=manager.row.pool_id,
        gate_id=gate.id,
        gate=gate,
        day=gate.day,
        closes_at=gate.closes_at,
        decide_by=gate.closes_at - DECISION_LEAD,
        orders=tuple(orders),
    )
    manager.session.add(row)
    return row


def ask_for_approval(manager: OrderManager, row: ProposalRow) -> None:
    outcome = "sent as they are" if manager.row.controls.if_unanswered is IfUnanswered.SEND else "dropped"
    message = (
        f"pool {row.pool_id} has {len(row.orders)} bids for {row.gate_id} waiting for approval; "
        f"at {format_utc(row.decide_by)} they are {outcome}"
    )
    raise_alert(manager.session, AlertKind.APPROVAL_DUE, row.gate_id, message, manager.now, row.pool_id)


def propose_quotes(manager: OrderManager, orders: Sequence[Order], moment: datetime) -> None:
    """Each quarter hour's quotes take the place of the last one's."""
    before = manager.session.get(ProposalRow, (manager.row.pool_id, INTRADAY))
    if orders:
        closes = min(moment + QUARTER_HOUR, *(closes_at(manager.work.rules, order.product) for order in orders))
        row = ProposalRow(
            pool_id=manager.row.pool_id,
            gate_id=INTRADAY,
            gate=None,
            day=delivery_day(min(order.product.period.start for order in orders)),
            closes_at=closes,
            decide_by=closes - DECISION_LEAD,
            revision=before.revision + 1 if before else 1,
            decided_by=None,
            orders=tuple(orders),
        )
        manager.session.merge(row)
    elif before and before.state == ProposalState.WAITING:
        before.state = ProposalState.LAPSED


def refusals_now(manager: OrderManager, row: ProposalRow) -> Sequence[Refusal]:
    if row.state != ProposalState.WAITING:
        return row.refusals
    return check_orders(row.orders, manager.account_now(row.gate, row.orders))


def amend(manager: OrderManager, row: ProposalRow, revision: int, amendments: Sequence[Amendment]) -> None:
    _require_open(manager, row, revision)
    row.orders, row.revision = amended(row.orders, amendments), row.revision + 1


def approve(manager: OrderManager, row: ProposalRow, revision: int, by: str) -> None:
    """All or nothing, so that what is sent is what the trader saw."""
    _require_open(manager, row, revision)
    if refusals := refusals_now(manager, row):
        raise refused(f"nothing was sent, because {refusals[0].order_id}: {refusals[0].reason}", *refusals)
    _decide(manager, row, ProposalState.APPROVED, (), by)


def reject(manager: OrderManager, row: ProposalRow, revision: int, by: str) -> None:
    _require_open(manager, row, revision)
    _decide(manager, row, ProposalState.REJECTED, _not_approved(row, f"{by} rejected it"), by)


def go_on_unanswered(manager: OrderManager, row: ProposalRow) -> None:
    if manager.row.controls.if_unanswered is IfUnanswered.SEND and manager.now < row.closes_at:
        _decide(manager, row, ProposalState.SENT, refusals_now(manager, row))
    else:
        _decide(manager, row, ProposalState.LAPSED, _not_approved(row, "nobody approved it in time"))
    if row.gate and row.refusals:
        manager.tell(OrdersRefused(pool_id=row.pool_id, moment=manager.now, gate=row.gate, refusals=row.refusals))


def _not_approved(row: ProposalRow, reason: str) -> list[Refusal]:
    return [Refusal(order.id, Code.NOT_APPROVED, reason) for order in row.orders]


def _decide(
    manager: OrderManager, row: ProposalRow, state: ProposalState, refusals: Sequence[Refusal], by: str | None = None
) -> None:
    row.state, row.refusals, row.decided_by = state, tuple(refusals), by
    resolve_alerts(manager.session, AlertKind.APPROVAL_DUE, row.gate_id, manager.now, row.pool_id)
    if state in (ProposalState.APPROVED, ProposalState.SENT):
        manager.place(row.orders, refusals, row.gate)
    elif row.gate:
        manager.record(row.orders, refusals, row.gate)


def _require_open(manager: OrderManager, row: ProposalRow, revision: int) -> None:
    if row.state != ProposalState.WAITING:
        raise ConflictError(f"the bids for {row.gate_id} no longer wait: their state is {row.state}")
    if manager.now >= row.decide_by:
        raise ConflictError(f"the bids for {row.gate_id} had to be decided by {format_utc(row.decide_by)}")
    if revision != row.revision:
        raise ConflictError(f"the bids have changed since revision {revision}; read revision {row.revision} first")
