"""Routes for positions and schedules."""

from datetime import date
from decimal import Decimal
from functools import partial
from typing import Literal, Self

from fastapi import APIRouter
from pydantic import BaseModel, Field
from sqlalchemy.orm import load_only
from sqlmodel import Session, col
from sqlmodel.sql.expression import SelectOfScalar

from fleetbid.markets.orders import Position
from fleetbid.markets.products import Direction, Market, Part, Product, Segment
from fleetbid.money import exact
from fleetbid.pools import Schedule
from fleetbid.runtime.access import STAFF, allow
from fleetbid.runtime.web import Page, Paging, PoolAndDay, kept_query
from fleetbid.time import QUARTER_HOUR, Period, day_period
from fleetbid_dispatch.store import DayRow, trades_of

router = APIRouter(tags=["dispatch"])


class HeldProduct(BaseModel):
    market: Literal["day-ahead", "fcr", "afrr", "mfrr", "intraday", "otc"]
    direction: Direction
    period: Period
    part: Part
    segment: Segment

    @classmethod
    def of(cls, product: Product) -> Self:
        market = product.segment if product.segment is Segment.OTC else product.market
        return cls.model_validate(vars(product) | {"market": market.value})


class Holding(BaseModel):
    product: HeldProduct
    mw: Decimal


class PositionView(BaseModel):
    pool_id: str
    day: date
    holdings: list[Holding]


class QuarterHourView(BaseModel):
    period: Period
    power_mw: float = Field(description="Sold day-ahead, or in trades made elsewhere")
    intraday_mw: float = Field(description="Sold since then")
    fcr_mw: float
    up_mw: float
    down_mw: float
    deliverable_mwh: float = Field(description="As planned before intraday trades and calls")


class ScheduleView(BaseModel):
    pool_id: str
    day: date
    revision: int
    quarter_hours: list[QuarterHourView]
    shortfalls: tuple[str, ...]


@router.get("/positions")
@allow(*STAFF, lookup=True)
def list_positions(wanted: PoolAndDay, paging: Paging) -> Page[PositionView]:
    """The MW sold in each product, or bought if negative."""
    return paging.page(_positions(wanted), partial(_position_view, paging.session))


@kept_query
def _positions(wanted: PoolAndDay) -> SelectOfScalar[DayRow]:
    only_fills = load_only(DayRow.fills)  # type: ignore[arg-type]
    return wanted.select(DayRow).options(only_fills).order_by(col(DayRow.day), DayRow.pool_id)


@router.get("/schedules")
@allow(*STAFF)
def list_schedules(wanted: PoolAndDay, paging: Paging) -> Page[ScheduleView]:
    """Net output and reserves by quarter hour. Until the day-ahead results, a schedule may show shortfalls."""
    planned = wanted.select(DayRow).where(DayRow.revision > 0)
    return paging.page(planned.order_by(col(DayRow.day), DayRow.pool_id), partial(_schedule_view, paging.session))


def _intraday_mw(session: Session, row: DayRow) -> dict[Period, float]:
    trades = trades_of(session, row.pool_id, row.day, row.day).get(row.day)
    return dict(zip(day_period(row.day).split(QUARTER_HOUR), trades.net_mw.tolist(), strict=True)) if trades else {}


def _position_view(session: Session, row: DayRow) -> PositionView:
    held = list(Position.of(row.fills).holdings)
    for period, net_mw in _intraday_mw(session, row).items():
        if net_mw:
            held.append((Product(Market.INTRADAY, Direction.BOTH, period), exact(net_mw)))
    holdings = [Holding(product=HeldProduct.of(product), mw=mw) for product, mw in held]
    return PositionView(pool_id=row.pool_id, day=row.day, holdings=holdings)


def _schedule_view(session: Session, row: DayRow) -> ScheduleView:
    intraday_mw = _intraday_mw(session, row)
    schedule = row.schedule or Schedule(row.day, (), ())
    quarter_hours = [
        QuarterHourView(
            period=set_point.period,
            intraday_mw=intraday_mw.get(set_point.period, 0),
            deliverable_mwh=energy_mwh,
            **vars(set_point.promised),
        )
        for set_point, energy_mwh in zip(schedule.set_points, schedule.deliverable_mwh, strict=True)
    ]
    return ScheduleView(**vars(row), quarter_hours=quarter_hours, shortfalls=schedule.shortfalls)
