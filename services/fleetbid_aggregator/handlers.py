"""Offers at the gates; set points in and meter values out every quarter hour."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from sqlmodel import Session

from fleetbid.assets import Battery
from fleetbid.errors import InputError
from fleetbid.events import (
    ChargeMeasured,
    DeliveryMetered,
    Event,
    GateDue,
    OfferMade,
    PoolRegistered,
    QuarterHourBegan,
    QuarterHourTraded,
    SchedulePlanned,
    SetPointIssued,
)
from fleetbid.markets.orders import Fill
from fleetbid.pools import Pool
from fleetbid.runtime.access import OPERATOR, assign_pool
from fleetbid.runtime.alerts import AlertKind, raise_alert
from fleetbid.runtime.inbox import lock_pool
from fleetbid.runtime.outbox import publish
from fleetbid.runtime.service import NotYetError, Service, Work
from fleetbid.time import delivery_day, format_utc
from fleetbid_aggregator.core.calls import follow_with_calls
from fleetbid_aggregator.core.delivery import follow, meter
from fleetbid_aggregator.core.fade import lost_mwh, use_after
from fleetbid_aggregator.core.groups import form_groups, group_batteries
from fleetbid_aggregator.core.offer import make_offer
from fleetbid_aggregator.store import (
    DayRow,
    PoolRow,
    add_grouping,
    add_pool,
    load_fleet,
    load_grouping,
    load_groupings,
    load_schedules,
    scheduled_gates,
)

service = Service("aggregator")


def register_pool(
    session: Session, pool: Pool, batteries: Sequence[Battery], now: datetime, organisation: str = OPERATOR
) -> None:
    lock_pool(session, service.name, pool.id)
    if session.get(PoolRow, pool.id):
        raise InputError(f"there is already a pool named {pool.id}")
    add_pool(session, pool, batteries)
    assign_pool(session, pool.id, organisation)
    row = session.get_one(PoolRow, pool.id)
    fleet, charge = load_fleet(session, row), row.charge()
    groups = group_batteries(fleet, charge, form_groups(fleet, charge))
    registered = PoolRegistered(pool_id=pool.id, moment=pool.starts_at, pool=pool, groups=groups)
    publish(session, [registered], now, replayed=pool.replayed)


@service.on(GateDue)
def offer_pool(event: GateDue, work: Work) -> Iterator[Event]:
    session, gate = work.session, event.gate
    row = session.get_one(PoolRow, event.pool_id)
    if row.measured_at < event.moment:
        raise NotYetError(f"the batteries' charge at {format_utc(event.moment)}")
    today = delivery_day(row.measured_at)
    groupings, schedules = load_groupings(session, event.pool_id, today), load_schedules(session, event.pool_id, today)
    fleet = load_fleet(session, row)
    lost = lost_mwh(fleet, row.use())
    offer, grouping = make_offer(gate, fleet, row.charge(), groupings, schedules, work.rules, event.pool, lost)
    for day in gate.days:
        if day not in groupings:
            add_grouping(session, event.pool_id, day, grouping)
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
    return _meter(work.session.get_one(PoolRow, event.pool_id), (), work)


@service.on(QuarterHourTraded)
def measure_charge(event: QuarterHourTraded, work: Work) -> Iterator[Event]:
    row, day = work.session.get_one(PoolRow, event.pool_id), delivery_day(event.moment)
    yield from _meter(row, event.fills, work)
    if event.moment == row.pool.ends_at:
        return
    fleet, charge = load_fleet(work.session, row), row.charge()
    if (grouping := load_grouping(work.session, row.pool_id, day)) is None:
        grouping = form_groups(fleet, charge, lost_mwh=lost_mwh(fleet, row.use()), lasting=True)
        add_grouping(work.session, row.pool_id, day, grouping)
    groups = group_batteries(fleet, charge, grouping)
    yield ChargeMeasured(pool_id=row.pool_id, moment=event.moment, pool=row.pool, groups=groups)


def _meter(row: PoolRow, fills: Sequence[Fill], work: Work) -> Iterator[Event]:
    if row.measured_at == work.moment:
        return
    if row.set_point is None:
        raise NotYetError(f"the set point from {format_utc(row.measured_at)}")
    day, fleet = delivery_day(row.measured_at), load_fleet(work.session, row)
    grouping = load_grouping(work.session, row.pool_id, day)
    if grouping and row.pool.is_called:
        step = follow_with_calls(fleet, row.charge(), grouping, row.set_point, fills, work.hindsight, work.rules)
    else:
        step = follow(fleet, row.charge(), grouping, row.set_point, work.rules)
    row.measure(step.after)
    if day < row.pool.first_day:
        return
    (value,) = meter(fleet, grouping, [step], work.rules)
    row.age(use_after(fleet, row.use(), [step], [value]))
    if value.undelivered_mwh and not row.pool.replayed:
        message = f"pool {row.pool_id} did not deliver {value.undelivered_mwh:.3g} MWh from {value.period}"
        raise_alert(work.session, AlertKind.SHORTFALL, str(day), message, work.now, row.pool_id)
    yield DeliveryMetered(pool_id=row.pool_id, moment=work.moment, meter_value=value)
