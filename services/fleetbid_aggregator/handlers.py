"""Offers at the gates; set points in and meter values out every quarter hour."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from itertools import zip_longest

from sqlalchemy.orm import aliased
from sqlmodel import select

from fleetbid import events
from fleetbid.events import Event
from fleetbid.markets.orders import Fill
from fleetbid.pools import Commitment, MeterValue, Offer, Pool
from fleetbid.runtime.alerts import AlertKind, active_alerts, raise_alert, resolve_alerts
from fleetbid.runtime.service import NotYetError, Service, Work
from fleetbid.time import DAY, Floats, delivery_day, format_utc, local_moment
from fleetbid_aggregator.actions.outside_trades import days_to_offer_anew
from fleetbid_aggregator.core import plants
from fleetbid_aggregator.core.budgets import Budgets
from fleetbid_aggregator.core.contributions import battery_contributions, by_owner, by_place, contributions, tally_after
from fleetbid_aggregator.core.delivery import meter
from fleetbid_aggregator.core.fade import lost_mwh, use_after
from fleetbid_aggregator.core.fleet import Charge, Fleet
from fleetbid_aggregator.core.link import Links, PoolState
from fleetbid_aggregator.core.offer import has_news, make_offer, revised_offers
from fleetbid_aggregator.core.projection import project
from fleetbid_aggregator.core.sites import loans_of, serve_sites
from fleetbid_aggregator.core.telemetry import tolerated_mw
from fleetbid_aggregator.store import pools
from fleetbid_aggregator.store.pools import SERVICE, DayRow, PoolRow
from fleetbid_aggregator.store.register import StayRow, contracts_on, in_parts

service = Service(SERVICE)


@service.on(events.GateDue)
def offer_pool(event: events.GateDue, work: Work) -> Iterator[Event]:
    session, gate = work.session, event.gate
    row = session.get_one(PoolRow, event.pool_id)
    if row.measured_at < event.moment:
        raise NotYetError(f"the batteries' charge at {format_utc(event.moment)}")
    today, pool = delivery_day(row.measured_at), row.pool.on(gate.day)
    fleet = pools.load_fleet(session, row).on(gate.day)
    is_new = has_news(fleet.on(today), row.measured_at) or plants.is_due(fleet, row.measured_at, row.pool.starts_at)
    if row.set_point is None and is_new:
        raise NotYetError(f"the plan for the limits that are new at {format_utc(row.measured_at)}")
    groupings = pools.load_groupings(session, row, today)
    schedules = pools.load_schedules(session, event.pool_id, today)
    if (fleet.members(gate.day) & ~fleet.members(today)).any():
        _expect_arrivals(row, gate.day, work)
    lost, reliability, budgets = (lost_mwh(fleet, row.use()), row.reliability(), Budgets(pool, row.use(), work.market))
    offer, grouping = make_offer(
        gate, fleet, row.charge(), groupings, schedules, work.rules, pool, lost, reliability, budgets
    )
    if pool.ended or not pool.trades_at(gate):
        offer = replace(offer, too_small="the pool was ended" if pool.ended else "the pool has left that market")
    for day in gate.days:
        if day not in groupings:
            pools.add_grouping(session, event.pool_id, day, grouping)
    known = pools.scheduled_gates(session, event.pool_id, today)
    yield events.OfferMade(
        pool_id=pool.id, moment=event.moment, gate=gate, pool=pool, offer=offer, scheduled_gates=known
    )


def _expect_arrivals(row: PoolRow, day: date, work: Work) -> None:
    """A battery that comes from another pool brings the charge at which that pool's schedule leaves it."""
    session, before, stored_mwh = work.session, aliased(StayRow), row.stored_mwh.copy()
    arrivals = select(before.pool_id, before.place, StayRow.place).where(
        StayRow.pool_id == row.pool_id,
        StayRow.first_day == day,
        before.battery == StayRow.battery,
        before.end_day == day,
        before.first_day < day,
    )
    expected: dict[str, Charge] = {}
    for pool_id, old_place, place in session.exec(arrivals).all():
        if pool_id not in expected:
            other = session.get_one(PoolRow, pool_id)
            today = delivery_day(other.measured_at)
            plans = pools.load_groupings(session, other, today), pools.load_schedules(session, pool_id, today)
            fleet, start = pools.load_fleet(session, other), local_moment(day)
            expected[pool_id], _ = project(fleet, other.charge(), start, *plans, work.rules, other.reliability())
        stored_mwh[place] = expected[pool_id].stored_mwh[old_place]
    row.stored_mwh = stored_mwh


@service.on(events.SchedulePlanned)
def keep_schedule(event: events.SchedulePlanned, work: Work) -> None:
    row = work.session.get_one(DayRow, (event.pool_id, event.day))
    row.schedule, row.gates = event.schedule, event.gates


@service.on(events.SetPointIssued)
def follow_set_point(event: events.SetPointIssued, work: Work) -> None:
    row = work.session.get_one(PoolRow, event.pool_id)
    if row.measured_at < event.set_point.period.start:
        raise NotYetError(f"the batteries' charge at {format_utc(event.set_point.period.start)}")
    if row.measured_at == event.set_point.period.start:
        row.set_point, row.ahead, row.simulated = event.set_point, event.ahead, event.simulated


@service.on(events.QuarterHourTraded)
def measure_charge(event: events.QuarterHourTraded, work: Work) -> Iterator[Event]:
    row, day = work.session.get_one(PoolRow, event.pool_id), delivery_day(event.moment)
    if row.measured_at < event.moment:
        yield from _meter(row, event.fills, work)
    if event.moment == row.pool.ends_at:
        _let_alerts_lapse(row.pool_id, work)
    if row.measured_at != event.moment or event.moment == row.pool.ends_at:
        return
    state = pools.load_state(work.session, row, day)
    if plants.is_due(state.fleet, event.moment, row.pool.starts_at):
        before, promised = row.left_by_plants or (), pools.load_groupings(work.session, row, day)
        if (left := plants.left_by_plants(state.fleet, before, work.market, promised)) != before:
            row.left_by_plants = left
            row.revise()
            state = pools.load_state(work.session, row, day)
    offers: tuple[Offer, ...] = ()
    traded = days_to_offer_anew(row, event.booked_days, work) if event.booked_days else []
    if traded or has_news(state.fleet, event.moment):
        offers, state = tuple(_revise_offers(row, state, traded, work)), pools.load_state(work.session, row, day)
    if state.grouping is None and state.pool.has_rolling_dispatch:
        pools.add_grouping(work.session, row.pool_id, day, grouping := state.new_grouping(row.use(), work.market))
        state = replace(state, grouping=grouping)
    yield events.ChargeMeasured(
        pool_id=row.pool_id, moment=event.moment, pool=state.pool, groups=state.groups(), revised=offers
    )


def _let_alerts_lapse(pool_id: str, work: Work) -> None:
    """No later gate or quarter hour will end them."""
    for kind in AlertKind.MISSED_GATE, AlertKind.SHORTFALL:
        for alert in active_alerts(work.session, kind, pool_id):
            alert.until = alert.until or work.now + DAY


def _revise_offers(row: PoolRow, state: PoolState, traded: Sequence[date], work: Work) -> Iterator[Offer]:
    session, today = work.session, delivery_day(row.measured_at)
    plans = pools.load_groupings(session, row, today), pools.load_schedules(session, row.pool_id, today)
    for offer, grouping in revised_offers(
        row.pool, state.fleet, state.charge, *plans, work.rules, state.reliability, traded
    ):
        pools.regroup(session, row.pool_id, offer.day, grouping)
        yield offer


def _meter(row: PoolRow, fills: Sequence[Fill], work: Work) -> Iterator[Event]:
    if (set_point := row.set_point) is None:
        raise NotYetError(f"the set point from {format_utc(row.measured_at)}")
    pool, day = row.pool, delivery_day(row.measured_at)
    state, link = pools.load_state(work.session, row, day), work.runtime.ports(Links).to_batteries_of(pool)
    if (delivered := link.deliver(state, set_point, fills)) is None:
        raise NotYetError(f"the devices' meter values at {format_utc(work.moment)}")
    fleet, (step, reliability) = state.fleet, delivered
    row.measure(fleet.carried(step.after), reliability)
    if day < pool.first_day:
        return
    (value,) = meter(fleet, step.grouping, [step], work.rules)
    row.age(use_after(fleet, row.use(), [step], [value]))
    if not pool.replayed:
        is_whole = not (reliability and (reliability.absent & fleet.members(day)).any())
        tolerated = tolerated_mw(fleet, day) if pool.devices else 0
        _report_shortfall(pool, value, tolerated, work, proves_it=is_whole or set_point.promised != Commitment())
    yield events.DeliveryMetered(
        pool_id=row.pool_id, moment=work.moment, meter_value=value, commitment=set_point.promised
    )
    if fleet.has_owners:
        row.tally = tally_after(fleet, row.tally, step, reliability)
    if delivery_day(work.moment) != day:
        row.sites, site_eur = serve_sites(pool, fleet, row.sites or (), day, work.market)
        if loans_of(row.sites):
            row.revise()
        if (tally := row.tally) is not None:
            row.tally = None
            yield from _tell_owners(row, fleet, day, by_place(fleet, day, tally, site_eur), work)


def _report_shortfall(pool: Pool, value: MeterValue, tolerated_mw: float, work: Work, *, proves_it: bool) -> None:
    """An idle quarter hour with absent batteries does not prove that the pool delivers again."""
    if (mwh := value.undelivered_mwh) > tolerated_mw * value.period.hours:
        message = f"pool {pool.id} did not deliver {mwh:.3g} MWh from {value.period}"
        raise_alert(work.session, AlertKind.SHORTFALL, "delivery", message, work.now, pool.id, size=mwh)
    elif proves_it:
        resolve_alerts(work.session, AlertKind.SHORTFALL, "delivery", work.now, pool.id)


def _tell_owners(row: PoolRow, fleet: Fleet, day: date, places: Floats, work: Work) -> Iterator[Event]:
    contracts = contracts_on(work.session, row.register_name, day, fleet.owners[0])
    given, unavailable_mw = contributions(fleet, by_owner(fleet, places), contracts)
    batteries = battery_contributions(fleet, day, places)
    parts = list(zip_longest(in_parts(given), in_parts(unavailable_mw), in_parts(batteries), fillvalue=()))
    for index, (owners, lacking_mw, own) in enumerate(parts):
        yield events.OwnersMetered(
            pool_id=row.pool_id,
            moment=work.moment,
            day=day,
            replayed=row.pool.replayed,
            part=index,
            parts=len(parts),
            contributions=tuple(owners),
            unavailable_mw=tuple(lacking_mw),
            batteries=tuple(own),
        )
