"""Proposed orders are checked and submitted; when the results are published, they are cleared."""

from collections.abc import Iterator
from datetime import datetime

import structlog

from fleetbid.events import (
    Event,
    GateCleared,
    OrdersProposed,
    OrdersRefused,
    QuarterHourBegan,
    QuarterHourTraded,
    QuotesProposed,
    SteeringDue,
)
from fleetbid.markets.orders import OrderState, Refusal
from fleetbid.runtime import metrics
from fleetbid.runtime.alerts import AlertKind, raise_alert
from fleetbid.runtime.dead_letters import trouble_of
from fleetbid.runtime.inbox import Receipt
from fleetbid.runtime.service import NotYetError, Service, Work
from fleetbid.time import QUARTER_HOUR, delivery_day, format_utc
from fleetbid_execution.core.check import check_orders
from fleetbid_execution.core.paper import clear
from fleetbid_execution.core.paper_intraday import trade_until
from fleetbid_execution.core.working import place_quotes
from fleetbid_execution.store import (
    OpenGateRow,
    Step,
    add_order,
    blotter_of,
    gates_awaiting_results,
    orders_of,
    record_changes,
)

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
        add_order(work.session, pool_id, gate.id, gate.day, order, _first_step(refusals.get(order.id), work))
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


@service.on(QuotesProposed)
def submit_quotes(event: QuotesProposed, work: Work) -> None:
    row = blotter_of(work.session, event.pool_id)
    barred = _barred(event, work, event.moment + QUARTER_HOUR)
    placing = place_quotes(row.blotter, event.orders, work.now, work.rules, barred)
    row.blotter, refusals = placing.blotter, {refusal.order_id: refusal for refusal in placing.refusals}
    record_changes(work.session, placing.changes, work.now)
    for order in placing.new:
        day, first = delivery_day(order.product.period.start), _first_step(refusals.get(order.id), work)
        add_order(work.session, event.pool_id, f"{order.product.venue}-{day}", day, order, first)
    if refusals:
        log.warning("quotes refused", count=len(refusals), reason=placing.refusals[0].reason)


def _first_step(refusal: Refusal | None, work: Work) -> Step:
    if refusal:
        return Step(work.now, OrderState.REFUSED, refusal.code, refusal.reason)
    return Step(work.now, OrderState.SUBMITTED)


def _refusals(event: OrdersProposed, work: Work) -> list[Refusal]:
    if barred := _barred(event, work, event.gate.closes_at):
        return [Refusal(order.id, *barred) for order in event.orders]
    return check_orders(event.gate, event.orders, work.now)


def _barred(event: Event, work: Work, deadline: datetime) -> tuple[str, str] | None:
    """While any service cannot handle one of the pool's events, the orders may rest on a wrong position."""
    for row in trouble_of(work.session, event.pool_id):
        if row.state == Receipt.DEAD:
            return "dead-letter", f"{row.service} could not handle {row.event_id}, so the position may be wrong"
        if row.event_id != event.id and work.now < deadline:
            raise NotYetError(f"{row.service} to get over {row.event_id}")
    return None


@service.on(SteeringDue)
def trade_quarter_hour(event: SteeringDue, work: Work) -> Iterator[Event]:
    yield from _clear_gates(event, work)
    row = blotter_of(work.session, event.pool_id)
    row.blotter, changes = trade_until(event.moment, row.blotter, event.pool, work.hindsight, work.rules)
    record_changes(work.session, changes, event.moment)
    fills = tuple(fill for change in changes for fill in change.fills)
    yield QuarterHourTraded(pool_id=event.pool_id, moment=event.moment, pool=event.pool, fills=fills)


@service.on(QuarterHourBegan)
def collect_results(event: QuarterHourBegan, work: Work) -> Iterator[Event]:
    return _clear_gates(event, work)


def _clear_gates(event: Event, work: Work) -> Iterator[Event]:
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
