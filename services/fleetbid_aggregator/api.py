"""Routes for pools."""

from datetime import date, datetime

from fastapi import APIRouter
from pydantic import BaseModel
from sqlmodel import Session, select

from fleetbid.markets.products import Market
from fleetbid.runtime.access import STAFF, allow
from fleetbid.runtime.web import Calling, Page, Paging
from fleetbid_aggregator.core.fade import Health, health_of
from fleetbid_aggregator.store import PoolRow, load_fleet

router = APIRouter(tags=["pools"])


class PoolView(BaseModel):
    id: str
    markets: tuple[Market, ...]
    first_day: date
    last_day: date | None
    replayed: bool
    simulated_prices: bool
    batteries: int
    power_mw: float
    energy_mwh: float
    stored_mwh: float
    measured_at: datetime
    capacity_only: bool
    health: Health


@router.get("/pools")
@allow(*STAFF)
def list_pools(caller: Calling, paging: Paging) -> Page[PoolView]:
    """Power and energy are the batteries' sums, which is more than an unlike pool can promise."""
    query = select(PoolRow).where(caller.sees(PoolRow.pool_id)).order_by(PoolRow.pool_id)
    return paging.page(query, lambda row: _view(paging.session, row))


def _view(session: Session, row: PoolRow) -> PoolView:
    pool, fleet = row.pool, load_fleet(session, row)
    return PoolView(
        id=pool.id,
        markets=pool.markets,
        first_day=pool.first_day,
        last_day=pool.last_day,
        replayed=pool.replayed,
        simulated_prices=pool.simulated_prices,
        batteries=len(fleet),
        power_mw=round(fleet.power_mw.sum(), 6),
        energy_mwh=round(fleet.energy_mwh.sum(), 6),
        stored_mwh=round(row.stored_mwh.sum(), 6),
        measured_at=row.measured_at,
        capacity_only=pool.capacity_only,
        health=health_of(fleet, row.use()),
    )
