"""Fills come in and the schedule is planned again; every quarter hour a set point goes out."""

from collections.abc import Iterator
from dataclasses import replace

import structlog

from fleetbid.events import (
    ChargeMeasured,
    Event,
    GateCleared,
    IntradayModelFitted,
    LeewayFound,
    OfferMade,
    QuarterHourBegan,
    QuarterHourTraded,
    SchedulePlanned,
    SetPointIssued,
)
from fleetbid.markets.orders import Position
from fleetbid.pools import SetPoint
from fleetbid.runtime import metrics
from fleetbid.runtime.alerts import AlertKind, raise_alert
from fleetbid.runtime.service import NotYetError, Service, Work
from fleetbid.time import DAY, delivery_day, format_utc, quarter_hour_at
from fleetbid_dispatch.core.commitments import Positions
from fleetbid_dispatch.core.rolling import DAYS_AHEAD, plan_rolling
from fleetbid_dispatch.core.schedule import plan_schedule
from fleetbid_dispatch.core.trades import with_fills
from fleetbid_dispatch.store import DayRow, TradesRow, rolling_row, schedules_of, trades_of

service = Service("dispatch")
log = structlog.get_logger()


@service.on(OfferMade)
def keep_offer(event: OfferMade, work: Work) -> Iterator[Event]:
    """A day that was sold a week ahead is planned again once its charge is known."""
    for day in event.gate.days:
        offer = replace(event.offer, day=day)
        if (row := work.session.get(DayRow, (event.pool_id, day))) is None:
            work.session.add(DayRow(pool_id=event.pool_id, day=day, offer=offer))
            continue
        changed, row.offer = row.offer.groups != offer.groups, offer
        if changed and row.fills:
            yield _plan(row, event, work)


@service.on(GateCleared)
def plan_days(event: GateCleared, work: Work) -> Iterator[Event]:
    for day in event.gate.days:
        if (row := work.session.get(DayRow, (event.pool_id, day))) is None:
            raise NotYetError(f"the offer for {day}")
        if event.fills:
            row.fills, row.gates = (*row.fills, *event.fills), (*row.gates, event.gate.id)
            yield _plan(row, event, work)


def _plan(row: DayRow, cause: Event, work: Work) -> SchedulePlanned:
    row.revision += 1
    with metrics.SOLVE_SECONDS.labels(service.name).time():
        row.schedule = schedule = plan_schedule(row.offer, Position.of(row.fills), work.rules)
    log.info("schedule planned", day=row.day, revision=row.revision, shortfalls=len(schedule.shortfalls))
    return SchedulePlanned(
        pool_id=row.pool_id, moment=cause.moment, revision=row.revision, schedule=schedule, gates=row.gates
    )


@service.on(QuarterHourBegan)
def issue_set_point(event: QuarterHourBegan, work: Work) -> Iterator[Event]:
    today = delivery_day(event.moment)
    schedule = schedules_of(work.session, event.pool_id, today, today).get(today)
    set_point = schedule.at(event.moment) if schedule else SetPoint(quarter_hour_at(event.moment))
    yield SetPointIssued(pool_id=event.pool_id, moment=event.moment, set_point=set_point)


@service.on(IntradayModelFitted)
def keep_model(event: IntradayModelFitted, work: Work) -> None:
    rolling_row(work.session, event.pool_id).model = event.model


@service.on(QuarterHourTraded)
def keep_trades(event: QuarterHourTraded, work: Work) -> None:
    rolling_row(work.session, event.pool_id).traded_until = event.moment
    if event.fills:
        today = delivery_day(event.moment)
        before = trades_of(work.session, event.pool_id, today - DAY, today + DAY)
        for day, trades in with_fills(before, event.fills).items():
            work.session.merge(TradesRow(pool_id=event.pool_id, day=day, **vars(trades)))


@service.on(ChargeMeasured)
def plan_again(event: ChargeMeasured, work: Work) -> Iterator[Event]:
    session, pool_id, today = work.session, event.pool_id, delivery_day(event.moment)
    row = rolling_row(session, pool_id)
    if row.traded_until is None or row.traded_until < event.moment:
        raise NotYetError(f"the trades until {format_utc(event.moment)}")
    if row.model is None or row.model.day < today:
        raise NotYetError(f"the intraday model of {today}")
    days = today, today + DAYS_AHEAD * DAY
    positions = Positions(schedules_of(session, pool_id, *days), trades_of(session, pool_id, *days))
    with metrics.SOLVE_SECONDS.labels(service.name).time():
        dispatched = plan_rolling(event.pool, event.groups, positions, row.model, work.market, work.rules)
    if dispatched.shortfall and not event.pool.replayed:
        raise_alert(
            session, AlertKind.SHORTFALL, str(today), f"pool {pool_id}: {dispatched.shortfall}", work.now, pool_id
        )
    yield SetPointIssued(pool_id=pool_id, moment=event.moment, set_point=dispatched.set_point)
    yield LeewayFound(pool_id=pool_id, moment=event.moment, pool=event.pool, leeway=dispatched.flexibility)
