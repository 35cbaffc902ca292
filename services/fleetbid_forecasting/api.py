"""Routes for forecasts."""

from datetime import date, datetime

from fastapi import APIRouter
from pydantic import BaseModel
from sqlmodel import col

from fleetbid.forecasts import PriceForecast
from fleetbid.runtime.web import Page, Paging, PoolAndDay
from fleetbid_forecasting.store import ForecastRow

router = APIRouter(tags=["forecasts"])


class ForecastView(BaseModel):
    pool_id: str
    gate_id: str
    day: date
    issued_at: datetime
    prices: tuple[PriceForecast, ...]


@router.get("/forecasts")
def list_forecasts(wanted: PoolAndDay, paging: Paging) -> Page[ForecastView]:
    """The forecast that each gate's bids were made on."""
    query = wanted.select(ForecastRow).order_by(col(ForecastRow.day), ForecastRow.pool_id, ForecastRow.gate_id)
    return paging.page(query, _view)


def _view(row: ForecastRow) -> ForecastView:
    return ForecastView(
        pool_id=row.pool_id,
        gate_id=row.gate_id,
        day=row.day,
        issued_at=row.forecast.issued_at,
        prices=row.forecast.prices,
    )
