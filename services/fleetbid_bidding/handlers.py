"""A forecast and an offer come in; orders go out."""

from collections.abc import Iterator
from datetime import datetime
from functools import partial

import structlog
from sqlmodel import Session, col, select

from fleetbid import events
from fleetbid.errors import InputError
from fleetbid.markets.orders import Position, describe_refusals, merged
from fleetbid.runtime.alerts import AlertKind, raise_alert
from fleetbid.runtime.inbox import lock_pool
from fleetbid.runtime.scheduler import live_timetables
from fleetbid.runtime.service import NotYetError, Runtime, Service, Work
from fleetbid.runtime.solves import TimeLimitError
from fleetbid.time import delivery_day, format_utc
from fleetbid_bidding.actions.isolation import bid_within_limits
from fleetbid_bidding.core.quotes import quote
from fleetbid_bidding.core.situation import Situation
from fleetbid_bidding.store import RunRow, RunState, run_of, runs_with_orders

service = Service("bidding")
log = structlog.get_logger()

_CLOSED = "the gate closed before the bids were made"


@service.on(events.GateDue)
def open_run(event: events.GateDue, work: Work) -> None:
    run_of(work.session, event.pool_id, event.gate)


@service.on(events.ForecastIssued)
def keep_forecast(event: events.ForecastIssued, work: Work) -> None:
    run = run_of(work.session, event.pool_id, event.gate)
    if run.state == RunState.DUE:
        run.forecast = event.forecast


@service.on(events.OfferMade)
def answer_gate(event: events.OfferMade, work: Work) -> Iterator[events.Event]:
    gate = event.gate
    run = run_of(work.session, event.pool_id, gate)
    if work.now >= gate.closes_at:
        _miss(work.session, run, _CLOSED, work.now)
        return
    if run.forecast is None:
        raise NotYetError(f"the forecast for {gate.id}")
    earlier = _cleared_runs(event, work)
    for other in earlier:
        if other.fills and other.day < gate.day and other.gate_id not in event.scheduled_gates:
            reason = f"the pool's charge was projected before the fills of {other.gate_id} came"
            _miss(work.session, run, reason, work.now)
            return
    position = Position.of(fill for other in earlier for fill in other.fills or ())
    situation = Situation(gate, event.pool, run.forecast, event.offer, position, work.rules)
    try:
        bids = work.solve(position, partial(bid_within_limits, situation))
    except (InputError, TimeLimitError) as error:
        # A strategy that fails must not hold up the pool's later gates. A replay stops, as a backtest does.
        if event.pool.replayed:
            raise
        _miss(work.session, run, str(error), work.now)
        return
    if bids.skipped and event.pool.devices:
        # Silent devices may be the cause, and then somebody can mend it.
        _miss(work.session, run, bids.skipped, work.now)
    run.state = RunState.SKIPPED if bids.skipped else RunState.DONE
    run.reason, run.order_count, run.forecast = bids.skipped, len(bids.orders), None
    log.info("gate answered", gate=gate.id, orders=len(bids.orders), skipped=bids.skipped)
    yield events.OrdersProposed(
        pool_id=event.pool_id, moment=event.moment, gate=gate, pool=event.pool, orders=bids.orders, basis=bids.snapshot
    )


def _cleared_runs(event: events.OfferMade, work: Work) -> list[RunRow]:
    """No bid is made while an order at an earlier gate, for a day not yet delivered, may still be filled."""
    runs = runs_with_orders(work.session, event.pool_id, delivery_day(event.moment))
    for run in runs:
        if run.fills is None and (run.order_count or run.closes_at <= event.moment):
            raise NotYetError(f"the results of {run.gate_id}")
    return runs


@service.on(events.LeewayFound)
def quote_quarter_hours(event: events.LeewayFound, work: Work) -> Iterator[events.Event]:
    orders = quote(event.pool, event.leeway, event.moment, work.rules)
    yield events.QuotesProposed(
        pool_id=event.pool_id, moment=event.moment, pool=event.pool, orders=orders, basis=event.leeway.basis
    )


@service.on(events.OrderEntered)
def note_order(event: events.OrderEntered, work: Work) -> None:
    run_of(work.session, event.pool_id, event.gate).has_other_orders = True


@service.on(events.OrdersRefused)
def note_refusals(event: events.OrdersRefused, work: Work) -> None:
    run = run_of(work.session, event.pool_id, event.gate)
    run.reason = describe_refusals(event.refusals, run.order_count)
    if run.reason and len(event.refusals) == run.order_count:
        _miss(work.session, run, run.reason, work.now)


@service.on(events.GateCleared)
def keep_fills(event: events.GateCleared, work: Work) -> None:
    run_of(work.session, event.pool_id, event.gate).fills = event.fills


@service.on(events.FillsReported)
def keep_late_fills(event: events.FillsReported, work: Work) -> None:
    if (run := run_of(work.session, event.pool_id, event.gate)).fills is not None:
        run.fills = merged(run.fills, event.fills)


@service.periodic
def report_closed_gates(runtime: Runtime) -> None:
    """A live pool's run may never get as far as `answer_gate`, if another service is down."""
    now = runtime.clock()
    with runtime.database.reading() as session:
        live = [row.pool_id for row in live_timetables(session)]
        due = select(RunRow.pool_id, RunRow.gate_id).where(RunRow.state == RunState.DUE, RunRow.closes_at <= now)
        closed = session.exec(due.where(col(RunRow.pool_id).in_(live))).all()
    for pool_id, gate_id in closed:
        with runtime.database.transaction() as session:
            lock_pool(session, service.name, pool_id)
            if (run := session.get_one(RunRow, (pool_id, gate_id))).state == RunState.DUE:
                _miss(session, run, _CLOSED, now)


def _miss(session: Session, run: RunRow, reason: str, now: datetime) -> None:
    run.state, run.reason, run.forecast = RunState.MISSED, reason, None
    message = f"pool {run.pool_id} missed {run.gate_id}, due by {format_utc(run.closes_at)}: {reason}"
    raise_alert(session, AlertKind.MISSED_GATE, run.gate_id, message, now, run.pool_id)
