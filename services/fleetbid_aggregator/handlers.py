"""Offers at the gates; set points in and meter values out every quarter hour."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from sqlmodel import Session

from fleetbid.assets import Battery
from fleetbid.errors import InputError
from fleetbid.events import (
    DeliveryMetered,
    Event,
    GateDue,
    OfferMade,
    PoolRegistered,
    QuarterHourBegan,
    SchedulePlanned,
    SetPointIssued,
)
from fleetbid.pools import Pool
from fleetbid.runtime.inbox import lock_pool
from fleetbid.runtime.outbox import publish
from fleetbid.runtime.service import NotYetError, Service, Work
from fleetbid.time import delivery_day, format_utc
from fleetbid_aggregator.core.delivery import deliver
from fleetbid_aggregator.core.offer import make_offer
from fleetbid_aggregator.store import (
    DayRow,
    PoolRow,
    add_pool,
    load_fleet,
    load_groupings,
    load_schedules,
    scheduled_gates,
)

service = Service("aggregator")


def register_pool(session: Session, pool: Pool, batteries: Sequence[Battery], now: datetime) -> None:
    lock_pool(session, service.name, pool.id)
    if session.get(PoolRow, pool.id):
        raise InputError(f"there is already a pool named {pool.id}")
    add_pool(session, pool, batteries)
    publish(session, [PoolRegistered(pool_id=pool.id, moment=pool.starts_at, pool=pool)], now, replayed=pool.replayed)


@service.on(GateDue)
def offer_pool(event: GateDue, work: Work) -> Iterator[Event]:
    session, gate = work.session, event.gate
    row = session.get_one(PoolRow, event.pool_id)
    today = delivery_day(row.measured_at)
    groupings, schedules = load_groupings(session, event.pool_id, today), load_schedules(session, event.pool_id, today)
    fleet = load_fleet(session, row)
    offer, grouping = make_offer(gate, fleet, row.charge(), groupings, schedules, work.rules, event.pool.markets)
    for day in gate.days:
        if day not in groupings:
            session.add(DayRow(pool_id=event.pool_id, day=day, group=grouping.group, share=grouping.share))
    known = scheduled_gates(session, event.pool_id, today)
    yield OfferMade(
        pool_id=event.pool_id, moment=event.moment, gate=gate, pool=event.pool, offer=offer, scheduled_gates=known
    )


@service.on(SchedulePlanned)
def keep_schedule(event: SchedulePlanned, work: Work) -> None:
    row = work.session.get_one(DayRow, (event.pool_id, event.day))
    row.schedule, row.gates = event.schedule, event.gates


@service.on(SetPointIssued)
def follow_set_point(event: SetPointIssued, work: Work) -> None:
    row = work.session.get_one(PoolRow, event.pool_id)
    if row.measured_at < event.set_point.period.start:
        raise NotYetError(f"the batteries' charge at {format_utc(event.set_point.period.start)}")
    row.set_point = event.set_point


@service.on(QuarterHourBegan)
def meter_last_quarter_hour(event: QuarterHourBegan, work: Work) -> Iterator[Event]:
    row = work.session.get_one(PoolRow, event.pool_id)
    if row.measured_at == event.moment:
        return
    if row.set_point is None:
        raise NotYetError(f"the set point from {format_utc(row.measured_at)}")
    day = delivery_day(row.measured_at)
    grouping = load_groupings(work.session, event.pool_id, day).get(day)
    charge, meter_value = deliver(load_fleet(work.session, row), row.charge(), grouping, row.set_point, work.rules)
    row.measure(charge)
    if day >= row.pool.first_day:
        yield DeliveryMetered(pool_id=event.pool_id, moment=event.moment, meter_value=meter_value)
