"""Changes a live pool's terms, and ends it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from sqlmodel import Session, col, func, select

from fleetbid.assets import ControlArea, Terms
from fleetbid.errors import ConflictError, InputError
from fleetbid.events import PoolChanged
from fleetbid.markets.calendar import gates_for
from fleetbid.markets.products import Market
from fleetbid.markets.rules import RuleBook
from fleetbid.pools import Pool
from fleetbid.runtime.database import lock
from fleetbid.runtime.inbox import lock_pool
from fleetbid.runtime.outbox import publish
from fleetbid.runtime.service import Runtime
from fleetbid.time import DAY, QUARTER_HOUR, delivery_day
from fleetbid_aggregator.core.eligibility import objection
from fleetbid_aggregator.core.entries import Problems
from fleetbid_aggregator.core.pool_terms import changed
from fleetbid_aggregator.store.pools import SERVICE, PoolRow, carry_records, first_free_day
from fleetbid_aggregator.store.register import BatteryRow, StayRow, end_stays, going_on


@dataclass(frozen=True)
class Commitments:
    """The port to a pool's orders and fills."""

    last_days: Callable[[Session, str], tuple[date, date]]
    """The last day ordered by hand ahead of its gate, and the last with any order or position. Else `date.min`."""


def require_rules(pool: Pool, rules: RuleBook, now: datetime) -> None:
    """Its markets must have rules by tomorrow."""
    gates_for(rules, pool.markets, [delivery_day(now) + DAY])
    if pool.has_rolling_dispatch:
        rules.intraday(delivery_day(now))


def change_pool(session: Session, runtime: Runtime, pool_id: str, values: Mapping[str, Any]) -> PoolRow:
    """`values` are fields of a `Pool`."""
    row, problems = _locked(session, pool_id), Problems()
    markets = row.pool.markets
    set_terms(session, runtime, row, values)
    if row.pool.markets != markets:
        check_members(session, row, problems)
    problems.refuse()
    return row


def set_terms(session: Session, runtime: Runtime, row: PoolRow, values: Mapping[str, Any]) -> None:
    """The row is locked. New markets need `check_members` too, once the members are settled."""
    if row.pool.ended:
        raise ConflictError(f"pool {row.pool_id} was ended, and cannot be changed")
    now = runtime.clock()
    today, (ordered, _) = _today(row, now), runtime.ports(Commitments).last_days(session, row.pool_id)
    # In the day's last quarter hour, the next day's first is already being traded.
    free_day = max(first_free_day(session, row, delivery_day(now + QUARTER_HOUR)), ordered + DAY)
    pool = changed(row.pool, values, now, today, free_day, may_hurry=ordered < today)
    require_rules(pool, runtime.rules, now)
    _tell(session, row, pool, now)


def check_members(session: Session, row: PoolRow, problems: Problems) -> None:
    """All that are in the pool under its newest markets must be fit for them. Its control area is then theirs."""
    pool, kind = row.pool, (col(BatteryRow.control_area), col(BatteryRow.prequalified))
    query = select(*kind, func.min(BatteryRow.id), func.count()).join(StayRow).group_by(*kind)
    query = query.where(StayRow.pool_id == pool.id, *going_on(pool.terms_from))
    kinds = sorted(session.exec(query), key=lambda one: (-one[3], one[2]))
    if not pool.sells_reserve:
        row.control_area = None
    elif kinds:
        row.control_area = ControlArea(kinds[0][0]) if kinds[0][0] else None
    for area, markets, name, count in kinds:
        terms = Terms(
            control_area=ControlArea(area) if area else None, prequalified=tuple(map(Market, markets.split()))
        )
        if cause := objection(terms, pool.markets, row.control_area):
            alike = f" and {count - 1:,} more like it" if count > 1 else ""
            problems.add(f"pool {pool.id}", f"the battery {name!r}{alike} cannot trade the new markets: {cause}")


def end_pool(session: Session, runtime: Runtime, pool_id: str) -> PoolRow:
    """Its last day is the last that it has offered, ordered or traded. Ending it again changes nothing."""
    if (row := _locked(session, pool_id)).pool.ended:
        return row
    now = runtime.clock()
    today, (_, owed) = _today(row, now), runtime.ports(Commitments).last_days(session, pool_id)
    free_day = max(first_free_day(session, row, delivery_day(now + QUARTER_HOUR)), owed + DAY)
    values = {"ended": True, "last_day": min(free_day - DAY, row.pool.last_day or date.max)}
    _tell(session, row, changed(row.pool, values, now, today, free_day, may_hurry=False), now)
    own = col(StayRow.pool_id) == pool_id
    carry_records(session, row, session.exec(select(StayRow).where(own, *going_on(today))).all())
    end_stays(session, own, free_day)
    row.revise()
    return row


def _today(row: PoolRow, now: datetime) -> date:
    """A clock that was put back brings no day back."""
    return delivery_day(max(now, row.measured_at))


def _locked(session: Session, pool_id: str) -> PoolRow:
    if (register := session.exec(select(PoolRow.register_name).filter_by(pool_id=pool_id)).first()) is None:
        raise InputError(f"there is no pool named {pool_id[:70]!r}")
    lock(session, f"register {register}")
    lock_pool(session, SERVICE, pool_id)
    if (row := session.get_one(PoolRow, pool_id, populate_existing=True)).pool.replayed:
        raise ConflictError(f"pool {pool_id} replays past days, and cannot be changed or ended")
    return row


def _tell(session: Session, row: PoolRow, pool: Pool, now: datetime) -> None:
    if pool != row.pool:
        row.pool = pool
        publish(session, [PoolChanged(pool_id=pool.id, moment=now, pool=pool)], now, replayed=False)
