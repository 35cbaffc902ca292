"""Moves each pool through time, a quarter hour at a step, and announces the gates that fall due.

A pool's place in time is a row that changes in the same transaction as the step's events, so no step is lost or
taken twice, whoever ticks and however often.
"""

from collections.abc import Sequence
from datetime import datetime

from sqlmodel import Field, Session, SQLModel, col, select

from fleetbid.events import Event, GateDue, PoolChanged, PoolRegistered, QuarterHourBegan, SteeredDayBegan, SteeringDue
from fleetbid.markets.calendar import gates_due
from fleetbid.markets.rules import RuleBook
from fleetbid.pools import Pool
from fleetbid.runtime.columns import Document, Moment
from fleetbid.runtime.inbox import lock_pool
from fleetbid.runtime.outbox import publish
from fleetbid.runtime.pool_news import newest
from fleetbid.runtime.service import Service, Work
from fleetbid.time import delivery_day, local_moment, quarter_hour_at

service = Service("scheduler")


class TimetableRow(SQLModel, table=True):
    __tablename__ = "runtime_timetables"

    pool_id: str = Field(primary_key=True)
    pool: Pool = Field(sa_type=Document(Pool))
    replayed: bool
    next_step_at: datetime | None = Field(sa_type=Moment)
    """None once the pool's last day has ended."""


@service.on(PoolRegistered)
def start_timetable(event: PoolRegistered, work: Work) -> None:
    pool = event.pool
    work.session.add(TimetableRow(pool_id=pool.id, pool=pool, replayed=pool.replayed, next_step_at=pool.starts_at))


@service.on(PoolChanged)
def change_timetable(event: PoolChanged, work: Work) -> None:
    row = work.session.get_one(TimetableRow, event.pool_id)
    row.pool = max(event.pool, row.pool, key=lambda pool: len(pool.terms))


def live_timetables(session: Session) -> Sequence[TimetableRow]:
    live = select(TimetableRow).where(
        col(TimetableRow.replayed).is_(False), col(TimetableRow.next_step_at).is_not(None)
    )
    return session.exec(live.order_by(TimetableRow.pool_id)).all()


def take_step(session: Session, rules: RuleBook, pool_id: str, now: datetime) -> datetime | None:
    """Announces the pool's next quarter hour and returns its start, or None if there is none or it lies after `now`."""
    lock_pool(session, service.name, pool_id)
    row = session.get_one(TimetableRow, pool_id)
    if (moment := row.next_step_at) is None or (moment > now and not row.replayed):
        return None
    row.pool = newest(session, row.pool)
    step, pool = quarter_hour_at(moment), row.pool.on(today := delivery_day(moment))
    events: list[Event] = [QuarterHourBegan(pool_id=pool_id, moment=moment)]
    if pool.has_rolling_dispatch:
        events = [SteeringDue(pool_id=pool_id, moment=moment, pool=pool)]
        if moment in (pool.starts_at, local_moment(today)):
            events.insert(0, SteeredDayBegan(pool_id=pool_id, moment=moment))
    for gate in gates_due(rules, pool.markets_from(today), step, pool.first_day, pool.last_day):
        if pool.trades_at(gate):
            events.append(GateDue(pool_id=pool_id, moment=moment, gate=gate, pool=pool.on(gate.day)))
    publish(session, events, now, replayed=pool.replayed)
    row.next_step_at = None if pool.ends_at and moment >= pool.ends_at else step.end
    return moment
