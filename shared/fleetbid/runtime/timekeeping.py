"""What can be wrong with the time: the clock has stepped, or the live pools' timetables are not where it is."""

from datetime import datetime, timedelta

from sqlmodel import Session, col, select

from fleetbid.runtime.alerts import AlertKind, active_alerts
from fleetbid.runtime.clock import LARGEST_FOLLOWED_STEP, Clock, SteadyClock
from fleetbid.runtime.scheduler import TimetableRow
from fleetbid.time import QUARTER_HOUR, format_utc

STEPS = "steps"
"""The subject of the alert for a pool whose own steps fail."""
_MOST_OVERDUE = timedelta(minutes=6)
"""Ticks may be five minutes apart."""
_MOST_AHEAD = 2 * LARGEST_FOLLOWED_STEP

_LIVE = select(TimetableRow).where(col(TimetableRow.replayed).is_(False)).order_by(col(TimetableRow.next_step_at))


def doubted_step(clock: Clock) -> str | None:
    if not isinstance(clock, SteadyClock) or (step := clock.doubted_step()) is None:
        return None
    way = "ahead" if step.size > timedelta() else "back"
    return (
        f"the system clock stepped {way} by {abs(step.size).total_seconds():,.0f} s at {format_utc(step.seen_at)}. "
        f"Pools trade on by elapsed time, and follow the step at {format_utc(step.followed_at)} unless it is undone. "
        "If the system clock is right, restart the process"
    )


def timetables_ahead(session: Session, now: datetime) -> str | None:
    """A pool that has yet to take its first step only rests."""
    rows = session.exec(_LIVE.where(col(TimetableRow.next_step_at) > now + QUARTER_HOUR + _MOST_AHEAD))
    steps = [row.next_step_at for row in rows if row.next_step_at and row.next_step_at != row.pool.starts_at]
    if not steps:
        return None
    return (
        f"the clock says {format_utc(now)}, but {len(steps)} of the live pools have already begun the quarter hours "
        f"up to {format_utc(steps[-1] - QUARTER_HOUR)}. The clock was ahead and has been put back, or is now behind. "
        f"They trade again from {format_utc(steps[-1])}"
    )


def timetables_overdue(session: Session, now: datetime) -> str | None:
    """A pool whose own steps fail has its own alert, and says nothing about the process."""
    for row in session.exec(_LIVE.where(col(TimetableRow.next_step_at) < now - _MOST_OVERDUE)).all():
        # A new pool starts in the quarter hour in which it was added.
        is_new = row.next_step_at == row.pool.starts_at > now - QUARTER_HOUR - _MOST_OVERDUE
        fails = any(alert.subject == STEPS for alert in active_alerts(session, AlertKind.FAILED_CHORE, row.pool_id))
        if row.next_step_at and not (is_new or fails):
            return f"the daily runs are behind: the quarter hour from {format_utc(row.next_step_at)} has not begun"
    return None
