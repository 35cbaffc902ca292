"""Fills come in and the schedule is planned again; every quarter hour a set point goes out."""

from collections.abc import Iterator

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
def keep_offer(event: OfferMade, work: Work) -> None:
    if row := work.session.get(DayRow, (event.pool_id, event.offer.day)):
        row.offer = event.offer
    else:
        work.session.add(DayRow(pool_id=event.pool_id, day=event.offer.day, offer=event.offer))


@service.on(GateCleared)
def plan_day(event: GateCleared, work: Work) -> Iterator[Event]:
    row = work.session.get(DayRow, (event.pool_id, event.gate.day))
    if row is None:
        raise NotYetError(f"the offer for {event.gate.day}")
    if not event.fills:
        return
    row.fills, row.revision = (*row.fills, *event.fills), row.revision + 1
    row.gates = (*row.gates, event.gate.id)
    with metrics.SOLVE_SECONDS.labels(service.name).time():
        row.schedule = schedule = plan_schedule(row.offer, Position.of(row.fills), work.rules)
    log.info("schedule planned", day=row.day, revision=row.revision, shortfalls=len(schedule.shortfalls))
    yield SchedulePlanned(
        pool_id=event.pool_id, moment=event.moment, revision=row.revision, schedule=schedule, gates=row.gates
    )


@service.on(QuarterHourBegan)
def issue_set_point(event: QuarterHourBegan, work: Work) -> Iterator[Event]:
    today = select(col(DayRow.schedule)).where(
        DayRow.pool_id == event.pool_id, DayRow.day == delivery_day(event.moment)
    )
    schedule = work.session.exec(today).first()
    set_point = schedule.at(event.moment) if schedule else SetPoint(quarter_hour_at(event.moment))
    yield SetPointIssued(pool_id=event.pool_id, moment=event.moment, set_point=set_point)
