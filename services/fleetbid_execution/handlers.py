"""Proposed orders are checked and submitted; when the results are published, they are cleared."""

from collections.abc import Iterator

import structlog

from fleetbid.events import Event, GateCleared, OrdersProposed, OrdersRefused, QuarterHourBegan
from fleetbid.markets.orders import OrderState, Refusal
from fleetbid.runtime import metrics
from fleetbid.runtime.alerts import AlertKind, raise_alert
from fleetbid.runtime.dead_letters import trouble_of
from fleetbid.runtime.inbox import Receipt
from fleetbid.runtime.service import NotYetError, Service, Work
from fleetbid.time import QUARTER_HOUR, format_utc
from fleetbid_execution.core.check import check_orders
from fleetbid_execution.core.paper import clear
from fleetbid_execution.store import OpenGateRow, OrderRow, Step, gates_awaiting_results, orders_of

service = Service("execution")
log = structlog.get_logger()

_RESULTS_OVERDUE = QUARTER_HOUR


@service.on(OrdersProposed)
def submit_orders(event: OrdersProposed, work: Work) -> Iterator[Event]:
    gate, pool_id = event.gate, event.pool_id
    refusals = {refusal.order_id: refusal for refusal in _refusals(event, work)}
    if not event.pool.replayed:
        metrics.GATE_SECONDS_LEFT.labels(gate.market).observe((gate.closes_at - work.now).total_seconds())
    for order in event.orders:
        row = OrderRow(
            id=order.id,
            pool_id=pool_id,
            gate_id=gate.id,
            day=gate.day,
            market=gate.market,
            placed_at=work.now,
            order=order,
        )
        if refusal := refusals.get(order.id):
            row.take(Step(work.now, OrderState.REFUSED, refusal.code, refusal.reason))
        else:
            row.take(Step(work.now, OrderState.SUBMITTED))
        work.session.add(row)
    log.info("orders submitted", gate=gate.id, submitted=len(event.orders) - len(refusals), refused=len(refusals))
    if refusals:
        yield OrdersRefused(pool_id=pool_id, moment=event.moment, gate=gate, refusals=tuple(refusals.values()))
    if len(refusals) == len(event.orders):
        yield GateCleared(pool_id=pool_id, moment=event.moment, gate=gate, fills=())
    else:
        work.session.add(
            OpenGateRow(
                pool_id=pool_id,
                gate_id=gate.id,
                gate=gate,
                results_at=gate.results_at,
                fee_eur_mwh=event.pool.fee_eur_mwh,
            )
        )


def _refusals(event: OrdersProposed, work: Work) -> list[Refusal]:
    """While any service cannot handle one of the pool's events, the orders may rest on a wrong position."""
    for row in trouble_of(work.session, event.pool_id):
        if row.state == Receipt.DEAD:
            reason = f"{row.service} could not handle {row.event_id}, so the position may be wrong"
            return [Refusal(order.id, "dead-letter", reason) for order in event.orders]
        if row.event_id != event.id and work.now < event.gate.closes_at:
            raise NotYetError(f"{row.service} to get over {row.event_id}")
    return check_orders(event.gate, event.orders, work.now)


@service.on(QuarterHourBegan)
def collect_results(event: QuarterHourBegan, work: Work) -> Iterator[Event]:
    for open_gate in gates_awaiting_results(work.session, event.pool_id, event.moment):
        gate = open_gate.gate
        rows = [row for row in orders_of(work.session, event.pool_id, gate.id) if row.state == OrderState.SUBMITTED]
        fills = clear(gate, [row.order for row in rows], work.market, open_gate.fee_eur_mwh)
        if fills is None:
            if event.moment >= gate.results_at + _RESULTS_OVERDUE:
                message = (
                    f"the results of {gate.id} were due at {format_utc(gate.results_at)}; pools that bid there wait"
                )
                raise_alert(work.session, AlertKind.STALE_DATA, f"results/{gate.id}", message, work.now)
            continue
        for row in rows:
            row.fills = tuple(fill for fill in fills if fill.order_id == row.id)
            row.take(Step(event.moment, OrderState.FILLED if row.fills else OrderState.UNFILLED))
        work.session.delete(open_gate)
        log.info("gate cleared", gate=gate.id, fills=len(fills), trace_id=f"{event.pool_id}/{gate.id}")
        yield GateCleared(pool_id=event.pool_id, moment=event.moment, gate=gate, fills=fills)
