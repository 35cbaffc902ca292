"""Announces limits by time, and withdraws them. The pools plan again as their next quarter hour begins."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from sqlmodel import Session, col, select

from fleetbid.runtime.database import lock
from fleetbid.runtime.inbox import lock_pool
from fleetbid_aggregator.core.availability_file import Placed
from fleetbid_aggregator.core.entries import Problems
from fleetbid_aggregator.store.pools import SERVICE, PoolRow
from fleetbid_aggregator.store.register import (
    CONNECTED,
    AvailabilityRow,
    BatteryRow,
    StayRow,
    availability_columns,
    in_parts,
)


def announce(session: Session, register: str, limits: Sequence[Placed], now: datetime) -> list[AvailabilityRow]:
    """All or none. One that already stands is not stored again."""
    lock(session, f"register {register}")
    names, problems = {limit.id for _, limit in limits}, Problems()
    registered = {
        name
        for column, *own in ([col(BatteryRow.id)], [CONNECTED.c.connection, CONNECTED.c.number == BatteryRow.number])
        for part in in_parts(names)
        for name in session.exec(select(column).where(BatteryRow.register_name == register, column.in_(part), *own))
    }
    for place, limit in limits:
        if limit.id not in registered:
            problems.add(place, f"{limit.id!r} is neither a battery nor a connection in the register")
    problems.refuse()

    own = select(AvailabilityRow).filter_by(register_name=register, withdrawn=None)
    standing = (row for part in in_parts(names) for row in session.exec(own.where(col(AvailabilityRow.id).in_(part))))
    rows, told_at = (
        {replace(row.limit(), known=None): row for row in standing},
        _tell_pools(session, register, names, now),
    )
    for _, limit in limits:
        if (key := replace(limit, known=None)) not in rows:
            known = max(filter(None, (limit.known, told_at)), default=None)
            rows[key] = AvailabilityRow(**availability_columns(register, replace(limit, known=known)))
            session.add(rows[key])
    session.flush()
    return [rows[replace(limit, known=None)] for _, limit in limits]


def withdraw(session: Session, row: AvailabilityRow, now: datetime) -> None:
    """What it has limited so far stays so."""
    lock(session, f"register {row.register_name}")
    if row.withdrawn is None:
        row.withdrawn = _tell_pools(session, row.register_name, [row.id], now) or now


def _tell_pools(session: Session, register: str, names: Collection[str], now: datetime) -> datetime | None:
    """Returns a moment after each pool's last plan, so that none misses the news. None if there is no pool."""
    of_the_register = select(StayRow.pool_id).join(BatteryRow).where(BatteryRow.register_name == register).distinct()
    named = (
        col(BatteryRow.id).in_(part)
        | col(BatteryRow.number).in_(select(CONNECTED.c.number).where(CONNECTED.c.connection.in_(part)))
        for part in in_parts(names)
    )
    moments = []
    for pool_id in sorted({pool_id for part in named for pool_id in session.exec(of_the_register.where(part))}):
        lock_pool(session, SERVICE, pool_id)
        (row := session.get_one(PoolRow, pool_id)).revise()
        moments.append(max(now, row.measured_at + timedelta(seconds=1)))
    return max(moments, default=None)
