"""Routes for positions and schedules."""

from datetime import date
from decimal import Decimal

from fastapi import APIRouter
from pydantic import BaseModel
from sqlmodel import col

from fleetbid.markets.orders import Position
from fleetbid.markets.products import Product
from fleetbid.pools import Schedule
from fleetbid.runtime.web import Page, Paging, PoolAndDay
from fleetbid.time import Period
from fleetbid_dispatch.store import DayRow

router = APIRouter(tags=["dispatch"])


class Holding(BaseModel):
    product: Product
    mw: Decimal


class PositionView(BaseModel):
    pool_id: str
    day: date
    holdings: list[Holding]


class QuarterHourView(BaseModel):
    period: Period
    power_mw: float
    fcr_mw: float
    up_mw: float
    down_mw: float
    deliverable_mwh: float


class ScheduleView(BaseModel):
    pool_id: str
    day: date
    revision: int
    quarter_hours: list[QuarterHourView]
    shortfalls: tuple[str, ...]


@router.get("/positions")
def list_positions(wanted: PoolAndDay, paging: Paging) -> Page[PositionView]:
    """The MW sold in each product, or bought if negative."""
    return paging.page(wanted.select(DayRow).order_by(col(DayRow.day), DayRow.pool_id), _position_view)


@router.get("/schedules")
def list_schedules(wanted: PoolAndDay, paging: Paging) -> Page[ScheduleView]:
    """Net output and reserves by quarter hour. Until the day-ahead results, a schedule may show shortfalls."""
    planned = wanted.select(DayRow).where(DayRow.revision > 0)
    return paging.page(planned.order_by(col(DayRow.day), DayRow.pool_id), _schedule_view)


def _position_view(row: DayRow) -> PositionView:
    holdings = [Holding(product=product, mw=mw) for product, mw in Position.of(row.fills).holdings]
    return PositionView(pool_id=row.pool_id, day=row.day, holdings=holdings)


def _schedule_view(row: DayRow) -> ScheduleView:
    schedule = row.schedule or Schedule(row.day, (), ())
    quarter_hours = [
        QuarterHourView(period=set_point.period, deliverable_mwh=energy_mwh, **vars(set_point.promised))
        for set_point, energy_mwh in zip(schedule.set_points, schedule.deliverable_mwh, strict=True)
    ]
    return ScheduleView(
        pool_id=row.pool_id,
        day=row.day,
        revision=row.revision,
        quarter_hours=quarter_hours,
        shortfalls=schedule.shortfalls,
    )
