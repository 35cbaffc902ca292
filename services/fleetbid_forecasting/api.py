"""Routes for forecasts, their scores and the trained models."""

from datetime import date, datetime
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel
from sqlalchemy.orm import defer
from sqlmodel import col, select

from fleetbid.forecasts import PriceForecast
from fleetbid.runtime.access import STAFF, allow
from fleetbid.runtime.stored_series import stored_view
from fleetbid.runtime.web import Page, Paging, PoolAndDay, Reading, Running, require_days
from fleetbid_forecasting.core.scores import Score, score, totals
from fleetbid_forecasting.store import ForecastRow, ModelRow

router = APIRouter(tags=["forecasts"])

_MOST_DAYS_SCORED = 366


class ForecastView(BaseModel):
    pool_id: str
    gate_id: str
    day: date
    issued_at: datetime
    prices: tuple[PriceForecast, ...]
    notes: tuple[str, ...]
    scores: list[Score]
    """For the gate's own auction. Empty until its prices are published."""


class ModelView(BaseModel):
    id: str
    kind: str
    series: str
    trained_as_of: datetime
    training_days: int
    inputs: dict[str, int]
    """Each series that it reads, and by how many days its newest values precede the day forecast."""


@router.get("/forecasts")
@allow(*STAFF)
def list_forecasts(wanted: PoolAndDay, paging: Paging, runtime: Running) -> Page[ForecastView]:
    """The forecast that each gate's bids were made on, and how it turned out."""
    market_data = stored_view(paging.session, runtime.clock())

    def view(row: ForecastRow) -> ForecastView:
        scores = score(row.gate, row.forecast, row.earned_eur, market_data)
        return ForecastView(pool_id=row.pool_id, gate_id=row.gate_id, day=row.day, scores=scores, **vars(row.forecast))

    query = wanted.select(ForecastRow).order_by(col(ForecastRow.day), ForecastRow.pool_id, ForecastRow.gate_id)
    return paging.page(query, view)


@router.get("/forecasts/scores")
@allow(*STAFF)
def total_scores(
    session: Reading,
    runtime: Running,
    pool_id: Annotated[str, Query(pattern=r"^[A-Za-z0-9_-]+$")],
    first_day: Annotated[date, Query(description="The first delivery day")],
    last_day: Annotated[date, Query(description="The last delivery day, included")],
) -> list[Score]:
    """A pool's scores over up to a year, for each series and model."""
    require_days(first_day, last_day, _MOST_DAYS_SCORED)
    market_data = stored_view(session, runtime.clock())
    query = select(ForecastRow).where(ForecastRow.pool_id == pool_id, col(ForecastRow.day).between(first_day, last_day))
    rows = session.exec(query.order_by(col(ForecastRow.day), ForecastRow.gate_id)).all()
    return totals(one for row in rows for one in score(row.gate, row.forecast, row.earned_eur, market_data))


@router.get("/forecasts/models")
@allow(*STAFF)
def list_models(paging: Paging) -> Page[ModelView]:
    """Every stored version of the trained models, newest first."""
    query = select(ModelRow).options(defer(ModelRow.content))  # type: ignore[arg-type]
    return paging.page(query.order_by(col(ModelRow.trained_as_of).desc(), ModelRow.id), _model_view)


def _model_view(row: ModelRow) -> ModelView:
    version = row.version
    return ModelView(**vars(row), kind=version.kind, training_days=version.day_count, inputs=dict(version.task.ages))
