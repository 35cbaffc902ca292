"""Routes for devices: readings in, set points out, and the meter values that are kept."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date, datetime
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query
from pydantic import BaseModel, Field
from sqlmodel import Session, col, select

from fleetbid.errors import InputError
from fleetbid.runtime.access import STAFF, TRADERS, Caller, Role, allow
from fleetbid.runtime.service import Runtime
from fleetbid.runtime.web import Calling, Day, Page, Reading, Running, Time, Writing, not_found, strict_body
from fleetbid.time import QUARTER_HOUR, day_period, delivery_day, format_utc, from_seconds, to_utc
from fleetbid_aggregator.core.device_schedules import SCHEDULED
from fleetbid_aggregator.core.telemetry import ISSUED, MOST_READINGS, TOLD, Readings
from fleetbid_aggregator.devices.intake import Receipt, take_readings
from fleetbid_aggregator.devices.latest import latest_of
from fleetbid_aggregator.devices.meters import Meters, stored_counters
from fleetbid_aggregator.store.pools import MeterRow, PoolRow, last_meter_row, load_fleet
from fleetbid_aggregator.store.register import BatteryRow, StayRow, staying_in

router = APIRouter(tags=["devices"])


class _Power(BaseModel):
    power_kw: float = Field(description="Positive into the grid")
    fcr_kw: float = Field(description="To give at a deviation of 200 mHz, on top of `power_kw`")
    up_kw: float = Field(description="To keep free for aFRR and mFRR")
    down_kw: float


class ScheduledQuarterHour(_Power):
    start: datetime
    end: datetime


class DeviceSetPoint(_Power):
    id: str
    valid_until: datetime = Field(description="From then on the device follows `schedule`, or else stands idle")
    simulated: bool = Field(description="It rests on paper fills. A real battery that follows it causes imbalance.")
    schedule: list[ScheduledQuarterHour] = Field(description="This quarter hour and the next four, for a lost link")


class LateBatteryValue(BaseModel):
    model_config = strict_body({"start": "2026-06-02T08:00:00+02:00", "net_kwh": 1.25})

    start: Time
    net_kwh: float = Field(allow_inf_nan=False)


class CorrectedValues(BaseModel):
    changed: int


class BatteryMeterValue(BaseModel):
    pool_id: str
    start: datetime
    net_kwh: float
    estimated: bool = Field(description="The device has not reported since. A correction follows when it does.")


@router.post("/telemetry")
@allow(*TRADERS, Role.DEVICE, audited=False)
def send_readings(body: Readings, caller: Calling, runtime: Running) -> Receipt:
    """In any order. A stale or impossible reading is counted and left out. A device's key speaks only for its own."""
    only = _own_batteries(runtime, caller, (reading.id for reading in body.readings))
    return take_readings(runtime, caller.organisation, body.readings, only)


@router.get("/batteries/{battery_id}/set-point")
@allow(*STAFF, Role.DEVICE, lookup=True)
def show_set_point(battery_id: str, caller: Calling, session: Reading, runtime: Running) -> DeviceSetPoint:
    """From whichever pool the battery is in today. If there is none, it is idle and has expired."""
    if (own := _own_batteries(runtime, caller, [battery_id])) is not None and battery_id not in own:
        raise not_found(f"battery {battery_id}")
    stay = _stay(session, caller, battery_id, delivery_day(runtime.clock()))
    if stay is None:
        return _view(battery_id, np.zeros(1, ISSUED)[0], np.zeros(1, SCHEDULED)[0], runtime.clock())
    return _views(runtime, stay.pool_id, {stay.place: battery_id})[0]


@router.get("/pools/{pool_id}/set-points")
@allow(*STAFF)
def list_set_points(
    pool_id: str,
    session: Reading,
    runtime: Running,
    limit: Annotated[int, Query(ge=1, le=MOST_READINGS)] = 1000,
    offset: Annotated[int, Query(ge=0, lt=2**31)] = 0,
) -> Page[DeviceSetPoint]:
    """Those of the last round, for today's members."""
    fleet = load_fleet(session, session.get_one(PoolRow, pool_id))
    members = np.flatnonzero(fleet.members(delivery_day(runtime.clock())))
    if not len(places := members[offset : offset + limit]):
        return Page(items=[], next_offset=None)
    items = _views(runtime, pool_id, {place: fleet.roster.ids[place] for place in places.tolist()})
    return Page(items=items, next_offset=offset + limit if offset + limit < len(members) else None)


@router.get("/batteries/{battery_id}/meter-values/{day}")
@allow(*STAFF, Role.OWNER)
def list_battery_meter_values(battery_id: str, day: Day, caller: Calling, session: Reading) -> list[BatteryMeterValue]:
    """A device's net output in each quarter hour of a delivery day, as its pool was settled on it."""
    if (stay := _stay(session, caller, battery_id, day)) is None:
        return []
    span = day_period(day)
    query = select(MeterRow.ends_at, col(MeterRow.net_mwh)).where(MeterRow.pool_id == stay.pool_id)
    query = query.where(MeterRow.ends_at > span.start, MeterRow.ends_at <= span.end).order_by(col(MeterRow.ends_at))
    _, anchors = stored_counters(last_meter_row(session, stay.pool_id), stay.place + 1)
    read_until = anchors["at"][stay.place]
    return [
        BatteryMeterValue(
            pool_id=stay.pool_id,
            start=end - QUARTER_HOUR,
            net_kwh=round(1000 * float(mwh[stay.place]), 4),
            estimated=0 < read_until < end.timestamp(),
        )
        for end, mwh in session.exec(query)
        if stay.place < len(mwh)
    ]


@router.post("/batteries/{battery_id}/meter-values")
@allow(*TRADERS)
def send_late_battery_values(
    battery_id: str,
    values: Annotated[list[LateBatteryValue], Field(max_length=MOST_READINGS)],
    caller: Calling,
    session: Writing,
    runtime: Running,
) -> CorrectedValues:
    """Replaces a device's net output in those quarter hours. Its pool's result and each owner's part are corrected."""
    by_stay: dict[tuple[str, int], dict[datetime, float]] = defaultdict(dict)
    for value in values:
        day = delivery_day(value.start)
        if (stay := _stay(session, caller, battery_id, day)) is None:
            raise InputError(f"battery {battery_id} was in no pool on {day}")
        mwh = value.net_kwh / 1000
        if by_stay[stay.pool_id, stay.place].setdefault(to_utc(value.start), mwh) != mwh:
            raise InputError(f"there are two values for the quarter hour from {format_utc(value.start)}")
    now, stays = runtime.clock(), sorted(by_stay.items())
    return CorrectedValues(
        changed=sum(Meters(session, pool_id, now).state(place, own) for (pool_id, place), own in stays)
    )


def _own_batteries(runtime: Runtime, caller: Caller, ids: Iterable[str]) -> set[str] | None:
    """Those of `ids` for which a device's key speaks, or None for other keys. A battery's key follows its moves."""
    if caller.battery_id:
        return {caller.battery_id}.intersection(ids)
    if caller.pool_id is None:
        return None
    with runtime.database.reading() as session:
        return staying_in(session, caller.pool_id, filter(str.isprintable, ids), delivery_day(runtime.clock()))


def _stay(session: Session, caller: Caller, battery_id: str, day: date) -> StayRow | None:
    own = select(BatteryRow).where(BatteryRow.register_name == caller.organisation, BatteryRow.id == battery_id)
    if (battery := session.exec(own).first()) is None or caller.owner_id not in (None, battery.owner):
        raise not_found(f"battery {battery_id}")
    on_the_day = StayRow.battery == battery.number, StayRow.first_day <= day, StayRow.end_day > day
    return session.exec(select(StayRow).where(*on_the_day)).first()


def _views(runtime: Runtime, pool_id: str, ids: dict[int, str]) -> list[DeviceSetPoint]:
    """`ids` are by place."""
    first, now, store = min(ids), runtime.clock(), latest_of(runtime)
    issued, scheduled = (store.last_round(pool_id, first, max(ids) - first + 1, kind) for kind in (ISSUED, SCHEDULED))
    return [_view(name, issued[place - first], scheduled[place - first], now) for place, name in ids.items()]


def _view(battery_id: str, issued: np.void, scheduled: np.void, now: datetime) -> DeviceSetPoint:
    def told(kw: Iterable[float]) -> dict[str, float]:
        return {name: round(float(value), 3) for name, value in zip(TOLD, kw, strict=True)}

    start, quarters = from_seconds(scheduled["start"]), []
    for kw in scheduled["kw"][: scheduled["count"]].tolist():
        if now < (end := start + QUARTER_HOUR):
            quarters.append(ScheduledQuarterHour(start=start, end=end, **told(kw)))
        start = end
    until, simulated = from_seconds(issued["valid_until"]), not scheduled["is_real"]
    return DeviceSetPoint(
        id=battery_id, valid_until=until, simulated=simulated, schedule=quarters, **told(issued[name] for name in TOLD)
    )
