"""Takes in what any venue reports of a pool's orders, and books each trade once."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal

import structlog

from fleetbid.events import Event, FillsReported, GateCleared, ResultsOverdue
from fleetbid.markets.orders import OPEN_STATES, Fill, Order, OrderState, Position
from fleetbid.money import to_cents
from fleetbid.runtime.alerts import AlertKind, Severity, raise_alert, resolve_alerts
from fleetbid.time import DAY, HOUR, QUARTER_HOUR, format_utc
from fleetbid_execution.actions.order_manager import OrderManager
from fleetbid_execution.core.controls import PAPER
from fleetbid_execution.core.fills import new_fills, state_with
from fleetbid_execution.core.ports import Executions
from fleetbid_execution.core.restating import is_by_hand, restated, standing, taken_back
from fleetbid_execution.store import OpenGateRow, OrderRow, Step, orders_at_gate, orders_by_id

log = structlog.get_logger()

_RESULTS_OVERDUE = QUARTER_HOUR
_URGENT_BEFORE_DELIVERY = 4 * HOUR
_WATCHED_AFTER_DELIVERY = DAY
"""For so long, an outside venue is asked every quarter hour whether it has changed a gate's results."""
_NEVER_STOOD = (OrderState.REFUSED, OrderState.REJECTED, OrderState.CANCELLED)


def take_executions(manager: OrderManager, executions: Executions, moment: datetime) -> tuple[Fill, ...]:
    """Returns the fills that are new."""
    pool, session = manager.row.pool, manager.session
    named = orders_by_id(session, {*executions.ended, *(trade.order_id for trade in executions.trades)})
    rows = {row.id: row for row in named if row.pool_id == pool.id}
    for trade in (trade for trade in executions.trades if trade.order_id not in rows):
        message = f"a venue reports the trade {trade.id} for {trade.order_id}, which is no order of pool {pool.id}"
        subject, now = f"trade/{trade.order_id}/{trade.id}", manager.now
        raise_alert(session, AlertKind.VENUE, subject, message, now, pool.id, until=now + DAY)
    trades = [trade for trade in executions.trades if trade.order_id in rows]
    fills = new_fills(pool, trades, {row.id: row.fills for row in rows.values()}, moment)
    by_order: dict[str, list[Fill]] = defaultdict(list)
    for fill in fills:
        by_order[fill.order_id].append(fill)
    for row in rows.values():
        _fill(row, by_order[row.id], row.id in executions.ended, moment)
    manager.row.holdings = manager.row.holdings.after(fills)
    manager.row.reached_at = max(moment, manager.row.reached_at or moment)
    return tuple(fills)


def _fill(row: OrderRow, fills: Sequence[Fill], has_ended: bool, moment: datetime) -> None:
    row.fills, was_open = (*row.fills, *fills), row.state in OPEN_STATES
    if fills or (was_open and has_ended):
        state = state_with(row.order, OrderState(row.state), row.fills, has_ended=has_ended or not was_open)
        reason = None
        if undone := [fill.undoes for fill in fills if fill.undoes]:
            reason = f"the venue took back {', '.join(undone)}"
        elif state in OPEN_STATES or not was_open:
            reason = "partly filled" if was_open else "a fill came late"
        row.take(Step(moment, state, reason=reason))


def rows_that_stood(manager: OrderManager, open_gate: OpenGateRow) -> list[OrderRow]:
    return [row for row in orders_at_gate(manager.session, open_gate) if row.state not in _NEVER_STOOD]


def orders_that_stood(manager: OrderManager, open_gate: OpenGateRow) -> list[Order]:
    return [row.order for row in rows_that_stood(manager, open_gate)]


def whole_result(rows: Sequence[OrderRow], executions: Executions) -> Executions:
    """`executions` have all trades of the orders that they end. Whatever else those orders had is taken back."""
    trades = [
        trade
        for row in rows
        if row.id in executions.ended
        for trade in restated(row.fills, (trade for trade in executions.trades if trade.order_id == row.id))
    ]
    return replace(executions, trades=trades)


def outranking_hand(rows: Sequence[OrderRow], executions: Executions) -> Executions:
    """An outside venue's word on an order takes the place of a result that was entered by hand."""
    answered = {*executions.ended, *(trade.order_id for trade in executions.trades)}
    by_hand = (fill for row in rows if row.id in answered for fill in standing(row.fills) if is_by_hand(fill))
    return replace(executions, trades=[*map(taken_back, by_hand), *executions.trades])


def take_results(
    manager: OrderManager, open_gate: OpenGateRow, executions: Executions, moment: datetime
) -> Iterator[Event]:
    """The gate clears when its last order has ended. Fills that come before or after that are told as they come."""
    session, gate, pool_id = manager.session, open_gate.gate, open_gate.pool_id
    fills, rows = take_executions(manager, executions, moment), orders_at_gate(session, open_gate)
    is_final = not any(row.state in OPEN_STATES for row in rows)
    if is_final and open_gate.ask_again_at is None:
        fills = tuple(fill for row in rows for fill in row.fills)
        log.info("gate cleared", gate=gate.id, fills=len(fills), trace_id=f"{pool_id}/{gate.id}")
        yield GateCleared(pool_id=pool_id, moment=moment, gate=gate, fills=fills)
        resolve_alerts(session, AlertKind.STALE_DATA, f"results/{gate.id}", manager.now, pool_id)
    elif fills:
        yield FillsReported(pool_id=pool_id, moment=moment, gate=gate, fills=fills)
        if open_gate.ask_again_at:
            report_correction(manager, f"the result of {gate.id}", fills)
    if is_final:
        open_gate.ask_again_at = moment + QUARTER_HOUR
        is_settled = open_gate.venue == PAPER and not open_gate.by_hand
        if is_settled or not rows or moment >= gate.delivery.end + _WATCHED_AFTER_DELIVERY:
            session.delete(open_gate)


def report_overdue(manager: OrderManager, open_gate: OpenGateRow, moment: datetime) -> Iterator[Event]:
    """For a gate whose results are due, and that has not cleared."""
    gate, pool_id = open_gate.gate, open_gate.pool_id
    if not open_gate.is_overdue:
        open_gate.is_overdue, stood = True, tuple(orders_that_stood(manager, open_gate))
        yield ResultsOverdue(pool_id=pool_id, moment=moment, gate=gate, orders=stood)
    if moment >= gate.results_at + _RESULTS_OVERDUE:
        message = (
            f"pool {pool_id} lacks the results of {gate.id}, due at {format_utc(gate.results_at)}. "
            "Until they are imported or entered by hand, nothing is delivered for its orders there"
        )
        severity = Severity.CRITICAL if moment >= gate.delivery.start - _URGENT_BEFORE_DELIVERY else Severity.WARNING
        subject = f"results/{gate.id}"
        raise_alert(manager.session, AlertKind.STALE_DATA, subject, message, manager.now, pool_id, severity=severity)


def report_correction(manager: OrderManager, what: str, fills: Sequence[Fill]) -> None:
    """Nothing is told if the same fills only come from another source."""
    if not Position.of(fills).holdings and not sum(fill.pay_eur for fill in fills):
        return
    pool_id, now, eur = manager.row.pool_id, manager.now, to_cents(sum((fill.pay_eur for fill in fills), Decimal(0)))
    message = f"pool {pool_id}: {what} changed, and a correction of {eur:+} EUR is booked"
    message += " for the fills. Any imbalance or cuts that follow are in the statement."
    raise_alert(manager.session, AlertKind.CORRECTION, fills[0].id, message, now, pool_id, until=now + DAY)
