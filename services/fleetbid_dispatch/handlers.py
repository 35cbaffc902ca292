"""Fills come in and the schedule is planned again; every quarter hour a set point goes out."""

from collections.abc import Iterator
from dataclasses import replace

import structlog
from sqlmodel import col, select

from fleetbid.events import Event, GateCleared, OfferMade, QuarterHourBegan, SchedulePlanned, SetPointIssued
from fleetbid.markets.orders import Position
from fleetbid.pools import SetPoint
from fleetbid.runtime import metrics
from fleetbid.runtime.service import NotYetError, Service, Work
from fleetbid.time import delivery_day, quarter_hour_at
from fleetbid_dispatch.core.schedule import plan_schedule
from fleetbid_dispatch.store import DayRow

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
    today = select(col(DayRow.schedule)).where(
        DayRow.pool_id == event.pool_id, DayRow.day == delivery_day(event.moment)
    )
    schedule = work.session.exec(today).first()
    set_point = schedule.at(event.moment) if schedule else SetPoint(quarter_hour_at(event.moment))
    yield SetPointIssued(pool_id=event.pool_id, moment=event.moment, set_point=set_point)
