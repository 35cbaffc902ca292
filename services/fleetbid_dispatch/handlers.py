"""Fills come in and the day's schedule is planned again. Every quarter hour a rolling schedule goes out."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import structlog

from fleetbid import events
from fleetbid.markets.orders import Position, merged
from fleetbid.pools import Offer, Pool
from fleetbid.runtime.alerts import AlertKind, raise_alert, resolve_alerts
from fleetbid.runtime.service import NotYetError, Service, Work
from fleetbid.time import DAY, QUARTER_HOUR, day_period, delivery_day, format_utc
from fleetbid_dispatch.core.positions import with_fills
from fleetbid_dispatch.core.rolling import DAYS_AHEAD, dispatch
from fleetbid_dispatch.core.schedule import plan_schedule
from fleetbid_dispatch.store import DayRow, TradesRow, positions_of, rolling_row, trades_of

service = Service("dispatch")
log = structlog.get_logger()

_LAPSES = 1.5 * QUARTER_HOUR
"""Each quarter hour's plan raises its shortfall again for as long as it lasts."""


@service.on(events.OfferMade)
def keep_offer(event: events.OfferMade, work: Work) -> Iterator[events.Event]:
    """A day that was sold a week ahead is planned again once its charge is known."""
    for day in event.gate.days:
        yield from _keep(event.pool_id, replace(event.offer, day=day), work)


def _keep(pool_id: str, offer: Offer, work: Work) -> Iterator[events.SchedulePlanned]:
    if (row := work.session.get(DayRow, (pool_id, offer.day))) is None:
        work.session.add(DayRow(pool_id=pool_id, day=offer.day, offer=offer))
        return
    changed, row.offer = (row.offer.groups, row.offer.charged_at) != (offer.groups, offer.charged_at), offer
    if changed and row.fills:
        yield from _plan(row, work)


def _gravest(shortfalls: Sequence[str]) -> str:
    """A charge outside its limits costs nothing by itself, so it comes last."""
    first, *others = sorted(shortfalls, key=lambda text: text.startswith("the charge"))
    return f"{first}; the day's schedule names {len(others)} more" if others else first


def _plan_within_new_limits(pool: Pool, offer: Offer, work: Work) -> Iterator[events.Event]:
    """Rolling dispatch buys back what it can, and tells of the rest itself."""
    shortfalls: tuple[str, ...] = ()
    for planned in _keep(pool.id, offer, work):
        shortfalls = planned.schedule.shortfalls
        yield planned
    subject, until = f"limits/{offer.day}", day_period(offer.day).end
    if shortfalls and not (pool.replayed or pool.has_rolling_dispatch):
        message = f"pool {pool.id} cannot keep its commitments with its new limits or trades: {_gravest(shortfalls)}"
        raise_alert(
            work.session, AlertKind.SHORTFALL, subject, message, work.now, pool.id, size=len(shortfalls), until=until
        )
    else:
        resolve_alerts(work.session, AlertKind.SHORTFALL, subject, work.now, pool.id)


@service.on(events.GateCleared, events.FillsReported)
def plan_days(event: events.GateCleared | events.FillsReported, work: Work) -> Iterator[events.Event]:
    for day in event.gate.days:
        if (row := work.session.get(DayRow, (event.pool_id, day))) is None:
            raise NotYetError(f"the offer for {day}")
        if event.fills:
            row.fills, row.gates = merged(row.fills, event.fills), tuple(dict.fromkeys((*row.gates, event.gate.id)))
            yield from _plan(row, work)


@service.on(events.TradesBooked)
def plan_beside_trades(event: events.TradesBooked, work: Work) -> Iterator[events.Event]:
    """They count at once, also if the day's offer is still to come."""
    if (row := work.session.get(DayRow, (event.pool_id, event.day))) is None:
        work.session.add(row := DayRow(pool_id=event.pool_id, day=event.day, offer=Offer(event.day, (), 0)))
    row.fills = merged(row.fills, event.fills)
    if event.day >= delivery_day(event.moment):
        yield from _plan(row, work)


def _plan(row: DayRow, work: Work) -> Iterator[events.SchedulePlanned]:
    """The aggregator hears only of a schedule that has groups."""
    inputs = row.offer, Position.of(row.fills)
    schedule = work.solve(inputs, partial(plan_schedule, *inputs, work.rules))
    row.schedule = replace(schedule, simulated=any(fill.simulated for fill in row.fills))
    row.revision += 1
    log.info("schedule planned", day=row.day, revision=row.revision, shortfalls=len(schedule.shortfalls))
    if not schedule.shortfalls:
        resolve_alerts(work.session, AlertKind.SHORTFALL, f"limits/{row.day}", work.now, row.pool_id)
    if row.offer.groups:
        yield events.SchedulePlanned(
            pool_id=row.pool_id, moment=work.moment, revision=row.revision, schedule=row.schedule, gates=row.gates
        )


@service.on(events.IntradayModelFitted)
def keep_model(event: events.IntradayModelFitted, work: Work) -> None:
    rolling_row(work.session, event.pool_id).model = event.model


@service.on(events.QuarterHourTraded)
def keep_trades(event: events.QuarterHourTraded, work: Work) -> None:
    if event.pool.has_rolling_dispatch:
        rolling_row(work.session, event.pool_id).traded_until = event.moment
    if days := {delivery_day(fill.product.period.start) for fill in event.fills}:
        before = trades_of(work.session, event.pool_id, min(days), max(days))
        for day, trades in with_fills(before, event.fills).items():
            work.session.merge(TradesRow(pool_id=event.pool_id, day=day, **vars(trades)))


@service.on(events.ChargeMeasured)
def issue_schedule(event: events.ChargeMeasured, work: Work) -> Iterator[events.Event]:
    pool, moment, today = event.pool, event.moment, delivery_day(event.moment)
    for offer in event.revised:
        yield from _plan_within_new_limits(pool, offer, work)
    positions = positions_of(work.session, pool.id, today, today + DAYS_AHEAD * DAY)
    plan = partial(dispatch, pool, event.groups, positions, view=work.market, rules=work.rules)
    if pool.has_rolling_dispatch:
        row = rolling_row(work.session, pool.id)
        if row.traded_until is None or row.traded_until < moment:
            raise NotYetError(f"the trades until {format_utc(moment)}")
        if row.model is None or row.model.day < today:
            raise NotYetError(f"the intraday model of {today}")
        planned = work.solve("the rolling plan", partial(plan, row.model))
    else:
        planned = plan(None)
    if planned.shortfall and not pool.replayed:
        message = f"pool {pool.id}: {planned.shortfall}"
        raise_alert(work.session, AlertKind.SHORTFALL, "plan", message, work.now, pool.id, until=work.now + _LAPSES)
    ahead, simulated = positions.ahead(moment), positions.rest_on_paper(moment)
    yield events.SetPointIssued(
        pool_id=pool.id, moment=moment, set_point=planned.set_point, ahead=ahead, simulated=simulated
    )
    if planned.flexibility:
        yield events.LeewayFound(pool_id=pool.id, moment=moment, pool=pool, leeway=planned.flexibility)
