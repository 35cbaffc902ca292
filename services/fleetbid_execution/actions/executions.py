"""Takes in what any venue reports of a pool's orders, and books each trade once."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime

import structlog

from fleetbid.events import Event, FillsReported, GateCleared
from fleetbid.markets.orders import OPEN_STATES, Fill, Order, OrderState
from fleetbid.runtime.alerts import AlertKind, raise_alert
from fleetbid.time import DAY, QUARTER_HOUR, format_utc
from fleetbid_execution.actions.order_manager import OrderManager
from fleetbid_execution.core.controls import PAPER
from fleetbid_execution.core.fills import new_fills, state_with
from fleetbid_execution.core.ports import Executions
from fleetbid_execution.store import OpenGateRow, OrderRow, Step, orders_at_gate, orders_by_id

log = structlog.get_logger()

_RESULTS_OVERDUE = QUARTER_HOUR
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
        raise_alert(session, AlertKind.VENUE, f"trade/{trade.order_id}/{trade.id}", message, manager.now, pool.id)
    trades = [trade for trade in executions.trades if trade.order_id in rows]
    fills = new_fills(pool, trades, {row.id: row.fills for row in rows.values()}, moment)
    by_order: dict[str, list[Fill]] = defaultdict(list)
    for fill in fills:
        by_order[fill.order_id].append(fill)
    for row in rows.values():
        _fill(row, by_order[row.id], row.id in executions.ended, moment)
    manager.row.holdings = manager.row.holdings.after(fills)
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


def orders_that_stood(manager: OrderManager, open_gate: OpenGateRow) -> list[Order]:
    return [row.order for row in orders_at_gate(manager.session, open_gate) if row.state not in _NEVER_STOOD]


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
    elif fills:
        yield FillsReported(pool_id=pool_id, moment=moment, gate=gate, fills=fills)
    if is_final:
        open_gate.ask_again_at = moment + QUARTER_HOUR
        if open_gate.venue == PAPER or not rows or moment >= gate.delivery.end + _WATCHED_AFTER_DELIVERY:
            session.delete(open_gate)
    elif moment >= gate.results_at + _RESULTS_OVERDUE:
        message = f"the results of {gate.id} were due at {format_utc(gate.results_at)}; pools that bid there wait"
        whose = None if open_gate.venue == PAPER else pool_id
        raise_alert(session, AlertKind.STALE_DATA, f"results/{gate.id}", message, manager.now, whose)
