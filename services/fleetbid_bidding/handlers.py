"""A forecast and an offer come in; orders go out."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial

import structlog
from sqlmodel import Session, col, select

from fleetbid import events
from fleetbid.errors import InputError
from fleetbid.markets.orders import Position, describe_refusals, merged
from fleetbid.runtime.alerts import AlertKind, raise_alert, resolve_alerts
from fleetbid.runtime.inbox import lock_pool
from fleetbid.runtime.scheduler import TimetableRow, live_timetables
from fleetbid.runtime.service import NotYetError, Runtime, Service, Work
from fleetbid.runtime.solves import TimeLimitError
from fleetbid.time import delivery_day, format_utc
from fleetbid_bidding.actions.delays import cause_of_delay
from fleetbid_bidding.actions.isolation import bid_in_time
from fleetbid_bidding.core.bid import Bids
from fleetbid_bidding.core.open_results import OpenResult, allowing_for
from fleetbid_bidding.core.quotes import quote
from fleetbid_bidding.core.situation import Situation
from fleetbid_bidding.store import (
    LimitsRow,
    RunRow,
    RunState,
    TradesRow,
    limits_of,
    outside_fills,
    run_of,
    runs_with_orders,
)

service = Service("bidding")
log = structlog.get_logger()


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
        _miss_closed_gate(work.session, run, work.now)
        return
    if run.forecast is None:
        raise NotYetError(f"the forecast for {gate.id}")
    earlier, limits = _earlier_runs(event, work), limits_of(work.session, event.pool_id)
    elsewhere = outside_fills(work.session, event.pool_id, delivery_day(event.moment))
    position = Position.of([*elsewhere, *(fill for other in earlier for fill in other.fills or ())])
    known = Situation(gate, event.pool, run.forecast, event.offer, position, work.rules, limits)
    open_results = tuple(_open_results(earlier, event))
    situation, named = allowing_for(known, open_results), " and ".join(map(str, open_results))
    bids = Bids(known.snapshot)
    try:
        if situation:
            bids = work.solve((position, open_results, limits), partial(bid_in_time, situation))
    except (InputError, TimeLimitError) as error:
        # A strategy that fails must not hold up the pool's later gates. A replay stops, as a backtest does.
        if event.pool.replayed:
            raise
        _miss(work.session, run, str(error), work.now)
        return
    is_blocked = not (bids.orders or bids.skipped) and (
        situation is None or (situation.offer, situation.position) != (known.offer, known.position)
    )
    skipped = f"no bid is safe beside {named}" if is_blocked else bids.skipped
    resolve_alerts(work.session, AlertKind.REFUSED_ORDERS, f"{gate.market}-", work.now, event.pool_id)
    # Where devices are silent or a result is missing, somebody can mend the cause.
    if skipped and (is_blocked or event.pool.devices) and not event.pool.ended:
        _miss(work.session, run, skipped, work.now)
    else:
        resolve_alerts(work.session, AlertKind.MISSED_GATE, f"{gate.market}-", work.now, event.pool_id)
    run.state = RunState.SKIPPED if skipped else RunState.DONE
    run.reason = skipped or (f"the bids allow for {named}" if open_results else None)
    second_try, run.order_count = run.blocked is not None, len(bids.orders)
    run.blocked, run.forecast = (event, known.forecast) if is_blocked else (None, None)
    log.info("gate answered", gate=gate.id, orders=len(bids.orders), skipped=skipped)
    if bids.orders or not second_try:
        yield events.OrdersProposed(
            pool_id=event.pool_id,
            moment=event.moment,
            gate=gate,
            pool=event.pool,
            orders=bids.orders,
            basis=bids.snapshot,
            second_try=second_try,
        )


def _earlier_runs(event: events.OfferMade, work: Work) -> list[RunRow]:
    """Those for days not yet delivered. No bid is made until each has cleared, or its results are overdue."""
    runs = runs_with_orders(work.session, event.pool_id, delivery_day(event.moment))
    for run in runs:
        if run.fills is None and run.open_orders is None and (run.order_count or run.closes_at <= event.moment):
            raise NotYetError(f"the results of {run.gate_id}")
    return runs


def _open_results(earlier: Sequence[RunRow], event: events.OfferMade) -> Iterator[OpenResult]:
    for run in sorted(earlier, key=lambda run: (run.closes_at, run.gate_id)):
        if run.open_orders:
            yield OpenResult(run.gate, orders=run.open_orders)
        elif run.fills and run.day < event.gate.day and run.gate_id not in event.scheduled_gates:
            yield OpenResult(run.gate, fills=run.fills)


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
    refused = describe_refusals(event.refusals, run.order_count)
    run.reason = reason = "; ".join(filter(None, (refused, run.reason)))
    if len(event.refusals) == run.order_count:
        _miss(work.session, run, reason, work.now)
    elif _is_live(work.session, run.pool_id):
        message, until = f"pool {run.pool_id} at {run.gate_id}: {refused}", run.gate.delivery.end
        raise_alert(work.session, AlertKind.REFUSED_ORDERS, run.gate_id, message, work.now, run.pool_id, until=until)


@service.on(events.GateCleared)
def keep_fills(event: events.GateCleared, work: Work) -> Iterator[events.Event]:
    run = run_of(work.session, event.pool_id, event.gate)
    was_missing, run.fills, run.open_orders = bool(run.open_orders), event.fills, None
    blocked = select(RunRow).filter_by(pool_id=event.pool_id).where(col(RunRow.blocked).is_not(None))
    for later in work.session.exec(blocked.order_by(col(RunRow.closes_at))).all() if was_missing else ():
        if later.blocked and work.now < later.closes_at:
            yield from answer_gate(later.blocked, work) or ()
        else:
            later.blocked = later.forecast = None


@service.on(events.ResultsOverdue)
def keep_open_orders(event: events.ResultsOverdue, work: Work) -> None:
    if (run := run_of(work.session, event.pool_id, event.gate)).fills is None:
        run.open_orders = event.orders


@service.on(events.LimitsSet)
def keep_limits(event: events.LimitsSet, work: Work) -> None:
    row = work.session.get(LimitsRow, event.pool_id)
    if row is None or row.revision < event.revision:
        work.session.merge(LimitsRow(pool_id=event.pool_id, revision=event.revision, limits=event.limits))


@service.on(events.FillsReported)
def keep_late_fills(event: events.FillsReported, work: Work) -> None:
    if (run := run_of(work.session, event.pool_id, event.gate)).fills is not None:
        run.fills = merged(run.fills, event.fills)


@service.on(events.TradesBooked)
def keep_outside_fills(event: events.TradesBooked, work: Work) -> None:
    if (row := work.session.get(TradesRow, (event.pool_id, event.day))) is None:
        work.session.add(row := TradesRow(pool_id=event.pool_id, day=event.day))
    row.fills = merged(row.fills, event.fills)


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
            _miss_closed_gate(session, session.get_one(RunRow, (pool_id, gate_id)), now)


def _miss_closed_gate(session: Session, run: RunRow, now: datetime) -> None:
    """The cause that was found first stays, because the receipts lose it once their events are handled."""
    if run.state == RunState.DUE:
        _miss(session, run, cause_of_delay(session, service.name, run.pool_id, run.gate), now)


def _miss(session: Session, run: RunRow, reason: str, now: datetime) -> None:
    run.state, run.reason, run.forecast = RunState.MISSED, reason, None
    if _is_live(session, run.pool_id):
        message = f"pool {run.pool_id} missed {run.gate_id}, due by {format_utc(run.closes_at)}: {reason}"
        raise_alert(session, AlertKind.MISSED_GATE, run.gate_id, message, now, run.pool_id)


def _is_live(session: Session, pool_id: str) -> bool:
    return not session.get_one(TimetableRow, pool_id).replayed
