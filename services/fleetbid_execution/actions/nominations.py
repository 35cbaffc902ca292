"""Nominates each day's net sales to the TSO, and again whenever they change. One revision is under way at a time."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal

from sqlmodel import Session, col, select

from fleetbid.markets.products import Market
from fleetbid.runtime.alerts import AlertKind, raise_alert
from fleetbid.runtime.service import Runtime
from fleetbid.time import DAY, QUARTER_HOUR, day_period, delivery_day
from fleetbid_execution.core.holdings import quarter_of, quarters_of
from fleetbid_execution.core.ports import Nomination, Nominations, VenueError, Venues
from fleetbid_execution.store import NominationRow, NominationState, OrderRow, PoolRow

_RAISED_AT_EACH_TICK = QUARTER_HOUR
"""So an alert that has not been raised again for this long has lost its cause."""


def nominate_schedules(runtime: Runtime) -> None:
    today = delivery_day(runtime.clock())
    with runtime.database.reading() as session:
        pools = session.exec(select(PoolRow.pool_id, col(PoolRow.controls)).where(col(PoolRow.replayed).is_(False)))
        chosen = {pool_id: controls.schedule_venue for pool_id, controls in pools if controls.schedule_venue}
    for pool_id, name in chosen.items():
        for day in today, today + DAY:
            try:
                _nominate(runtime, runtime.ports(Venues).nominations(pool_id, name), pool_id, day)
            except VenueError as error:
                with runtime.database.transaction() as session:
                    now, message = runtime.clock(), f"pool {pool_id}, the schedule of {day} at {name}: {error}"
                    until = now + _RAISED_AT_EACH_TICK
                    raise_alert(session, AlertKind.VENUE, f"schedule-{day}", message, now, pool_id, until=until)


def _nominate(runtime: Runtime, venue: Nominations, pool_id: str, day: date) -> None:
    """Only this task writes nominations, and it runs in one process at a time."""
    now = runtime.clock()
    with runtime.database.reading() as session:
        row = session.get(NominationRow, (pool_id, day)) or NominationRow(pool_id=pool_id, day=day, made_at=now)
        net_mw = _net_mw(session, pool_id, day, with_paper=venue.nominate_paper_trades)
    if row.state == NominationState.UNKNOWN:
        if (answer := venue.answer_to(last := _nomination(row))) is None:
            venue.nominate(last)
            if now >= row.made_at + QUARTER_HOUR:
                raise VenueError(f"revision {row.revision} has no answer; nothing is sent until it has")
            return
        row.reason = answer.refusal
        row.state = NominationState.REJECTED if row.reason else NominationState.ACCEPTED
        _keep(runtime, row)
    if tuple(net_mw) != row.net_mw and (row.revision or any(net_mw)):
        row.revision, row.net_mw, row.made_at = row.revision + 1, tuple(net_mw), now
        row.state, row.reason = NominationState.UNKNOWN, None
        _keep(runtime, row)
        venue.nominate(_nomination(row))
    elif row.reason:
        raise VenueError(f"revision {row.revision} was rejected: {row.reason}")


def _keep(runtime: Runtime, row: NominationRow) -> None:
    with runtime.database.transaction() as session:
        session.merge(row)


def _nomination(row: NominationRow) -> Nomination:
    return Nomination(row.pool_id, row.day, row.revision, row.made_at, row.net_mw)


def _net_mw(session: Session, pool_id: str, day: date, *, with_paper: bool) -> Sequence[Decimal]:
    span, of_energy = day_period(day), col(OrderRow.market).in_([Market.DAY_AHEAD, Market.INTRADAY])
    net_mw = dict.fromkeys(range(quarter_of(span.start), quarter_of(span.end)), Decimal(0))
    for fills in session.exec(select(col(OrderRow.fills)).filter_by(pool_id=pool_id, day=day).where(of_energy)):
        for fill in (fill for fill in fills if with_paper or not fill.simulated):
            for quarter in quarters_of(fill.product):
                net_mw[quarter] += fill.mw
    return list(net_mw.values())
