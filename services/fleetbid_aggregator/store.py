"""Pools, their batteries and charge, and each day's groups and schedule."""

import hashlib
from collections.abc import Sequence
from dataclasses import asdict, fields
from datetime import date, datetime

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Index, bindparam
from sqlmodel import Field, Session, SQLModel, col, insert, select

from fleetbid.ageing import Chemistry
from fleetbid.assets import Battery
from fleetbid.pools import Pool, Schedule, SetPoint
from fleetbid.runtime.columns import Array, Document, Moment
from fleetbid.time import Floats
from fleetbid_aggregator.core.fade import Use
from fleetbid_aggregator.core.fleet import Charge, Fleet
from fleetbid_aggregator.core.groups import Grouping

_MOST_CACHED_FLEETS = 256
_fleets_by_digest: dict[str, Fleet] = {}


class PoolRow(SQLModel, table=True):
    __tablename__ = "aggregator_pools"
    model_config = {"arbitrary_types_allowed": True}

    pool_id: str = Field(primary_key=True)
    pool: Pool = Field(sa_type=Document(Pool))
    fleet_digest: str
    """Changes with the batteries, so that they need not be read every quarter hour."""
    measured_at: datetime = Field(sa_type=Moment)
    stored_mwh: Floats = Field(sa_type=Array)
    sent_today_mwh: Floats = Field(sa_type=Array)
    set_point: SetPoint | None = Field(default=None, sa_type=Document(SetPoint))
    """The one that the batteries follow from `measured_at`."""
    use_table: Floats = Field(sa_type=Array)
    use_days: int = 0
    use_trace: Floats = Field(sa_type=Array)

    def use(self) -> Use:
        return Use(self.use_table, self.use_days, self.use_trace)

    def age(self, use: Use) -> None:
        self.use_table, self.use_days, self.use_trace = use.table, use.days, use.trace

    def charge(self) -> Charge:
        return Charge(self.measured_at, self.stored_mwh, self.sent_today_mwh)

    def measure(self, charge: Charge) -> None:
        self.measured_at, self.stored_mwh, self.sent_today_mwh = charge.at, charge.stored_mwh, charge.sent_today_mwh
        self.set_point = None


class BatteryRow(SQLModel, table=True):
    __tablename__ = "aggregator_batteries"
    __table_args__ = (Index(None, "pool_id", "place"),)

    pool_id: str = Field(primary_key=True, foreign_key="aggregator_pools.pool_id")
    id: str = Field(primary_key=True)
    place: int
    """Its index in the pool's arrays."""
    power_mw: float
    energy_mwh: float
    charge_efficiency: float
    discharge_efficiency: float
    wear_eur_mwh: float
    soc: float
    soc_min: float
    soc_max: float
    cycles_per_day: float | None
    self_discharge_per_day: float
    health: float
    chemistry: str | None


class DayRow(SQLModel, table=True):
    __tablename__ = "aggregator_days"
    model_config = {"arbitrary_types_allowed": True}

    pool_id: str = Field(primary_key=True, foreign_key="aggregator_pools.pool_id")
    day: date = Field(primary_key=True)
    group: NDArray[np.intp] = Field(sa_type=Array)
    share: Floats = Field(sa_type=Array)
    lost_mwh: Floats | None = Field(default=None, sa_type=Array)
    schedule: Schedule | None = Field(default=None, sa_type=Document(Schedule))
    gates: tuple[str, ...] = Field(default=(), sa_type=Document(tuple[str, ...]))
    """Those whose fills the schedule holds."""


def add_pool(session: Session, pool: Pool, batteries: Sequence[Battery]) -> None:
    fleet = Fleet(batteries)
    charge, use = fleet.first_charge(pool.starts_at), Use.none(fleet)
    session.add(
        PoolRow(
            pool_id=pool.id,
            pool=pool,
            fleet_digest=hashlib.sha256(repr(tuple(batteries)).encode()).hexdigest(),
            measured_at=charge.at,
            stored_mwh=charge.stored_mwh,
            sent_today_mwh=charge.sent_today_mwh,
            use_table=use.table,
            use_trace=use.trace,
        )
    )
    session.flush()
    rows = [asdict(battery) | {"pool_id": pool.id, "place": place} for place, battery in enumerate(batteries)]
    session.exec(insert(BatteryRow), params=rows)


def load_fleet(session: Session, pool: PoolRow) -> Fleet:
    if (fleet := _fleets_by_digest.get(pool.fleet_digest)) is None:
        columns = select(*(getattr(BatteryRow, field.name) for field in fields(Battery)))
        rows = session.exec(columns.where(BatteryRow.pool_id == pool.pool_id).order_by(col(BatteryRow.place)))
        if len(_fleets_by_digest) >= _MOST_CACHED_FLEETS:
            _fleets_by_digest.clear()
        batteries = [Battery(*row[:-1], chemistry=row[-1] and Chemistry(row[-1])) for row in rows]
        fleet = _fleets_by_digest[pool.fleet_digest] = Fleet(batteries)
    return fleet


_GROUPINGS = select(col(DayRow.day), col(DayRow.group), col(DayRow.share), col(DayRow.lost_mwh)).where(
    DayRow.pool_id == bindparam("pool_id"), col(DayRow.day).between(bindparam("first"), bindparam("last"))
)


def load_groupings(session: Session, pool_id: str, first: date, last: date = date.max) -> dict[date, Grouping]:
    days = session.exec(_GROUPINGS, params={"pool_id": pool_id, "first": first, "last": last})
    return {day: Grouping(group, share, lost) for day, group, share, lost in days}


def load_grouping(session: Session, pool_id: str, day: date) -> Grouping | None:
    return load_groupings(session, pool_id, day, day).get(day)


def add_grouping(session: Session, pool_id: str, day: date, grouping: Grouping) -> None:
    session.add(
        DayRow(pool_id=pool_id, day=day, group=grouping.group, share=grouping.share, lost_mwh=grouping.lost_mwh)
    )


def load_schedules(session: Session, pool_id: str, first_day: date) -> dict[date, Schedule]:
    schedules = session.exec(select(col(DayRow.schedule)).where(DayRow.pool_id == pool_id, DayRow.day >= first_day))
    return {schedule.day: schedule for schedule in schedules if schedule}


def scheduled_gates(session: Session, pool_id: str, first_day: date) -> tuple[str, ...]:
    days = session.exec(select(col(DayRow.gates)).where(DayRow.pool_id == pool_id, DayRow.day >= first_day))
    return tuple(sorted({gate_id for gates in days for gate_id in gates}))
