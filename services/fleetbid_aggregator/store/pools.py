"""Pools with their batteries' state, each day's groups and schedule, and the devices' meter values."""

from collections.abc import Sequence
from datetime import date, datetime
from threading import Lock
from typing import Any
from uuid import uuid4

import numpy as np
from cachetools import LRUCache
from numpy.typing import NDArray
from sqlalchemy import String, bindparam, false
from sqlmodel import Field, Session, SQLModel, col, func, select, update

from fleetbid.assets import Battery, ControlArea
from fleetbid.pools import Pool, Schedule, SetPoint
from fleetbid.runtime.columns import Array, Document, Moment
from fleetbid.time import DAY, Floats, Period, delivery_day
from fleetbid_aggregator.core.editions import changing_fleet
from fleetbid_aggregator.core.fade import Use
from fleetbid_aggregator.core.fleet import Charge, Fleet, Mask
from fleetbid_aggregator.core.groups import Grouping
from fleetbid_aggregator.core.link import PoolState
from fleetbid_aggregator.core.reliability import ABSENT, Reliability
from fleetbid_aggregator.core.sites import SiteState
from fleetbid_aggregator.store.register import BatteryRow, StayRow, insert_all, load_earlier, load_roster

SERVICE = "aggregator"

_MOST_CACHED_FLEETS = 256
_fleets: LRUCache[str, tuple[str, Fleet]] = LRUCache(_MOST_CACHED_FLEETS)
"""By pool, each with its revision."""
_fleets_lock = Lock()


class PoolRow(SQLModel, table=True):
    """The arrays are by place."""

    __tablename__ = "aggregator_pools"
    model_config = {"arbitrary_types_allowed": True}

    pool_id: str = Field(primary_key=True)
    pool: Pool = Field(sa_type=Document(Pool))
    devices: bool
    register_name: str
    control_area: ControlArea | None = Field(sa_type=String)
    fleet_revision: str = ""
    """Changes with the batteries, their stays and their limits, so that they need not be read every quarter hour."""
    measured_at: datetime = Field(sa_type=Moment)
    stored_mwh: Floats = Field(sa_type=Array)
    sent_today_mwh: Floats = Field(sa_type=Array)
    set_point: SetPoint | None = Field(default=None, sa_type=Document(SetPoint))
    """The one that the batteries follow from `measured_at`."""
    ahead: tuple[SetPoint, ...] | None = Field(default=None, sa_type=Document(tuple[SetPoint, ...]))
    """The rolling schedule that came with the last set point."""
    simulated: bool | None = None
    """Whether that rests on paper fills."""
    use_table: Floats = Field(sa_type=Array)
    use_days: int = 0
    use_trace: Floats = Field(sa_type=Array)
    attendance_table: Floats | None = Field(default=None, sa_type=Array)
    tally: Floats | None = Field(default=None, sa_type=Array)
    """What each has given today, if any has an owner."""
    sites: tuple[SiteState, ...] | None = Field(default=None, sa_type=Document(tuple[SiteState, ...]))
    meter_revision: int = Field(default=0, sa_column_kwargs={"server_default": "0"})
    """Numbers the corrections of its devices' meter values."""
    unread: tuple[Period, ...] = Field(
        default=(), sa_type=Document(tuple[Period, ...]), sa_column_kwargs={"server_default": "[]"}
    )
    """When a device's value is an estimate, as it was last told."""

    def use(self) -> Use:
        return Use(self.use_table, self.use_days, self.use_trace)

    def age(self, use: Use) -> None:
        self.use_table, self.use_days, self.use_trace = use.table, use.days, use.trace

    def charge(self) -> Charge:
        return Charge(self.measured_at, self.stored_mwh, self.sent_today_mwh)

    def reliability(self) -> Reliability | None:
        return None if self.attendance_table is None else Reliability(self.attendance_table)

    def measure(self, charge: Charge, reliability: Reliability | None) -> None:
        self.measured_at, self.stored_mwh, self.sent_today_mwh = charge.at, charge.stored_mwh, charge.sent_today_mwh
        self.set_point, self.attendance_table = None, reliability.table if reliability else None

    def day_in_hand(self) -> date:
        """Today, or the nearest day on which it trades."""
        return min(max(delivery_day(self.measured_at), self.pool.first_day), self.pool.last_day or date.max)

    def revise(self) -> None:
        self.fleet_revision = uuid4().hex


class DayRow(SQLModel, table=True):
    """Once a day has this row, commitments may rest on its members."""

    __tablename__ = "aggregator_days"
    model_config = {"arbitrary_types_allowed": True}

    pool_id: str = Field(primary_key=True, foreign_key="aggregator_pools.pool_id")
    day: date = Field(primary_key=True)
    group: NDArray[np.intp] = Field(sa_type=Array)
    share: Floats = Field(sa_type=Array)
    lost_mwh: Floats | None = Field(default=None, sa_type=Array)
    present: Mask | None = Field(default=None, sa_type=Array)
    margin: Floats | None = Field(default=None, sa_type=Array)
    rationing: Floats | None = Field(default=None, sa_type=Array)
    schedule: Schedule | None = Field(default=None, sa_type=Document(Schedule))
    gates: tuple[str, ...] = Field(default=(), sa_type=Document(tuple[str, ...]))
    """Those whose fills the schedule holds."""


class MeterRow(SQLModel, table=True):
    """A quarter hour of a pool of devices, by place. The state of the batteries is kept only while it is needed."""

    __tablename__ = "aggregator_meter_values"
    model_config = {"arbitrary_types_allowed": True}

    pool_id: str = Field(primary_key=True, foreign_key="aggregator_pools.pool_id")
    ends_at: datetime = Field(primary_key=True, sa_type=Moment)
    net_mwh: NDArray[np.float32] = Field(sa_type=Array)
    counter_mwh: Floats | None = Field(default=None, sa_type=Array)
    """What release 0.1.0 kept in place of `counters` and `anchors`."""
    counters: NDArray[np.void] | None = Field(default=None, sa_type=Array)
    anchors: NDArray[np.void] | None = Field(default=None, sa_type=Array)
    stored_mwh: Floats | None = Field(sa_type=Array)
    absent: Mask | None = Field(sa_type=Array)
    earning: Mask | None = Field(default=None, sa_type=Array)
    """Those whose output counts for their owners, if not all."""
    stated: Mask | None = Field(default=None, sa_type=Array)
    """Those whose value was sent by hand, which no counter changes."""
    unscheduled: bool = Field(default=False, sa_column_kwargs={"server_default": false()})
    """The platform was down for so long that the devices' schedules had run out."""

    def earning_of(self, size: int) -> Mask:
        return padded(np.zeros(0, bool) if self.earning is None else self.earning, size, True)


def padded(values: NDArray[Any], size: int, fill: float = 0) -> NDArray[Any]:
    """With places for the batteries that have joined since."""
    if (more := size - values.shape[-1]) <= 0:
        return values
    return np.concatenate([values, np.full((*values.shape[:-1], more), fill, values.dtype)], axis=-1)


def add_pool(session: Session, pool: Pool, register: str, control_area: ControlArea | None) -> PoolRow:
    """It must get members before the transaction ends."""
    row = PoolRow(
        pool_id=pool.id,
        pool=pool,
        devices=pool.devices,
        register_name=register,
        control_area=control_area,
        measured_at=pool.starts_at,
        stored_mwh=np.zeros(0),
        sent_today_mwh=np.zeros(0),
        use_table=np.zeros((3, 0)),
        use_trace=np.zeros((0, 2)),
        attendance_table=np.zeros((4, 0)) if pool.devices else None,
    )
    session.add(row)
    session.flush()
    return row


def add_members(
    session: Session, row: PoolRow, numbers: Sequence[int], batteries: Sequence[Battery], first_day: date
) -> None:
    """A device counts as silent until it has been heard."""
    first, size = len(row.stored_mwh), len(row.stored_mwh) + len(numbers)
    stays = (
        {"pool_id": row.pool_id, "place": place, "battery": number, "first_day": first_day, "end_day": date.max}
        for place, number in enumerate(numbers, first)
    )
    insert_all(session, StayRow, stays)
    row.stored_mwh = np.append(row.stored_mwh, [battery.stored_mwh for battery in batteries])
    row.sent_today_mwh, row.use_table = padded(row.sent_today_mwh, size), padded(row.use_table, size)
    if row.tally is not None:
        row.tally = padded(row.tally, size)
    if row.attendance_table is not None:
        row.attendance_table = padded(row.attendance_table, size)
        row.attendance_table[ABSENT, first:] = row.devices
    row.revise()


def load_fleet(session: Session, pool: PoolRow) -> Fleet:
    """With the batteries' data of today, or of the nearest day on which it trades."""
    with _fleets_lock:
        revision, fleet = _fleets.get(pool.pool_id, ("", None))
    if fleet is None or revision != pool.fleet_revision:
        places = pool.pool_id, len(pool.stored_mwh)
        fleet = changing_fleet(load_roster(session, *places), load_earlier(session, *places))
        with _fleets_lock:
            _fleets[pool.pool_id] = pool.fleet_revision, fleet
    return fleet.on(pool.day_in_hand())


def first_free_day(session: Session, row: PoolRow, today: date) -> date:
    """The first on which no commitment of the pool rests."""
    offered = session.exec(select(func.max(DayRow.day)).where(DayRow.pool_id == row.pool_id)).one()
    owed = row.pool.last_day if row.pool.ended else None
    return max(offered or today, owed or today, today, delivery_day(row.measured_at)) + DAY


def carry_records(session: Session, row: PoolRow, stays: Sequence[StayRow]) -> None:
    """A battery takes its failure rate along to its next pool."""
    if stays and (reliability := row.reliability()):
        rates = reliability.failure_rates(load_fleet(session, row))
        changes = [{"number": stay.battery, "failure_rate": float(rates[stay.place])} for stay in stays]
        session.exec(update(BatteryRow), params=changes)


_KEPT_OF_A_GROUPING = ("group", "share", "lost_mwh", "present", "margin", "rationing")
_GROUPINGS = select(*(getattr(DayRow, name) for name in ("day", *_KEPT_OF_A_GROUPING))).where(
    DayRow.pool_id == bindparam("pool_id"), col(DayRow.day).between(bindparam("first"), bindparam("last"))
)


def load_groupings(session: Session, pool: PoolRow, first: date, last: date = date.max) -> dict[date, Grouping]:
    groupings, size = {}, len(pool.stored_mwh)
    for day, group, share, lost, present, margin, rationing in session.exec(
        _GROUPINGS, params={"pool_id": pool.pool_id, "first": first, "last": last}
    ):
        if len(group) < size:
            present = padded(np.ones(len(group), bool) if present is None else present, size)
            group, share, lost = padded(group, size), padded(share, size), None if lost is None else padded(lost, size)
            rationing = None if rationing is None else padded(rationing, size)
        groupings[day] = Grouping(group, share, lost, present, margin, rationing=rationing)
    return groupings


def load_state(session: Session, row: PoolRow, day: date) -> PoolState:
    fleet, grouping = load_fleet(session, row).on(day), load_groupings(session, row, day, day).get(day)
    return PoolState(row.pool.on(day), fleet, row.charge(), grouping, row.reliability())


def add_grouping(session: Session, pool_id: str, day: date, grouping: Grouping) -> None:
    session.add(DayRow(pool_id=pool_id, day=day, **{name: getattr(grouping, name) for name in _KEPT_OF_A_GROUPING}))


def regroup(session: Session, pool_id: str, day: date, grouping: Grouping) -> None:
    row = session.get_one(DayRow, (pool_id, day))
    for name in _KEPT_OF_A_GROUPING:
        setattr(row, name, getattr(grouping, name))


def last_meter_row(session: Session, pool_id: str) -> MeterRow | None:
    newest = select(MeterRow).where(MeterRow.pool_id == pool_id).order_by(col(MeterRow.ends_at).desc())
    return session.exec(newest.limit(1)).first()


def load_schedules(session: Session, pool_id: str, first_day: date) -> dict[date, Schedule]:
    schedules = session.exec(select(col(DayRow.schedule)).where(DayRow.pool_id == pool_id, DayRow.day >= first_day))
    return {schedule.day: schedule for schedule in schedules if schedule}


def scheduled_gates(session: Session, pool_id: str, first_day: date) -> tuple[str, ...]:
    days = session.exec(select(col(DayRow.gates)).where(DayRow.pool_id == pool_id, DayRow.day >= first_day))
    return tuple(sorted({gate_id for gates in days for gate_id in gates}))
