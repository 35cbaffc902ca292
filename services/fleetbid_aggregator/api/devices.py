"""Routes for devices: readings in, set points out, and the meter values that are kept."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query
from pydantic import BaseModel, Field
from sqlmodel import Session, col, select

from fleetbid.runtime.access import STAFF, TRADERS, Caller, Role, allow
from fleetbid.runtime.service import Runtime
from fleetbid.runtime.web import Calling, Day, Page, Reading, Running, not_found
from fleetbid.time import QUARTER_HOUR, day_period, delivery_day, from_seconds
from fleetbid_aggregator.core.telemetry import ISSUED, MOST_READINGS, TOLD, Readings, Rows
from fleetbid_aggregator.devices.intake import Receipt, take_readings
from fleetbid_aggregator.devices.latest import latest_of
from fleetbid_aggregator.store.pools import MeterRow, PoolRow, load_fleet
from fleetbid_aggregator.store.register import BatteryRow, StayRow, staying_in

router = APIRouter(tags=["devices"])


class DeviceSetPoint(BaseModel):
    id: str
    power_kw: float = Field(description="Positive into the grid")
    fcr_kw: float = Field(description="To give at a deviation of 200 mHz, on top of `power_kw`")
    up_kw: float = Field(description="To keep free for aFRR and mFRR")
    down_kw: float
    valid_until: datetime = Field(description="From then on the device stands idle and holds no reserve")


class BatteryMeterValue(BaseModel):
    pool_id: str
    start: datetime
    net_kwh: float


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
    issued = latest_of(runtime).last_round(stay.pool_id, stay.place, 1) if stay else np.zeros(1, ISSUED)
    return _views([battery_id], issued)[0]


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
    issued = latest_of(runtime).last_round(pool_id, int(places[0]), int(places[-1] - places[0]) + 1)
    items = _views([fleet.roster.ids[place] for place in places.tolist()], issued[places - places[0]])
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
    return [
        BatteryMeterValue(
            pool_id=stay.pool_id, start=end - QUARTER_HOUR, net_kwh=round(1000 * float(mwh[stay.place]), 4)
        )
        for end, mwh in session.exec(query)
        if stay.place < len(mwh)
    ]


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


def _views(ids: Sequence[str], issued: Rows) -> list[DeviceSetPoint]:
    columns = (issued[name].astype(float).round(3).tolist() for name in TOLD)
    return [
        DeviceSetPoint(id=name, power_kw=power, fcr_kw=fcr, up_kw=up, down_kw=down, valid_until=from_seconds(until))
        for name, until, power, fcr, up, down in zip(ids, issued["valid_until"].tolist(), *columns, strict=True)
    ]
