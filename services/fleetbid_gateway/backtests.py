"""Routes for backtests. They run as jobs, and this is the only kind of job that the API can submit."""

from datetime import date, datetime
from decimal import Decimal
from typing import Any, Self

from fastapi import APIRouter, HTTPException, status
from pydantic import BaseModel, ConfigDict, Field, model_validator
from sqlalchemy.orm import defer
from sqlmodel import Session, col, func, select
from sqlmodel.sql.expression import SelectOfScalar

from fleetbid.assets import Battery
from fleetbid.errors import InputError
from fleetbid.forecasts import ForecastModel
from fleetbid.markets.products import Market
from fleetbid.pools import DEFAULT_SPREAD_EUR_MWH, DEFAULT_STRATEGY
from fleetbid.runtime.access import STAFF, TRADERS, Caller, allow
from fleetbid.runtime.database import lock
from fleetbid.runtime.jobs import UNFINISHED, JobRow, JobState, end_job, submit_job
from fleetbid.runtime.web import Calling, Day, Page, Paging, Reading, Running, Writing, not_found, require_pool
from fleetbid_aggregator.store import PoolRow, load_fleet
from fleetbid_bidding.strategies import find_strategy
from fleetbid_gateway.store import BacktestRow

router = APIRouter(tags=["backtests"])

JOB_KIND = "backtest"
MOST_DAYS, MOST_UNFINISHED = 731, 5
_EXAMPLE: dict[str, Any] = {
    "pool_id": "north",
    "first_day": "2026-06-01",
    "last_day": "2026-06-07",
    "markets": ["day-ahead", "fcr"],
}


class Choices(BaseModel):
    """As the options of `fleetbid backtest`. The market data is what the platform has stored."""

    model_config = ConfigDict(extra="forbid", json_schema_extra={"examples": [_EXAMPLE]})

    name: str = Field(default="", max_length=100)
    pool_id: str = Field(pattern=r"^[A-Za-z0-9_-]{1,64}$", description="The pool whose batteries are traded")
    first_day: Day
    last_day: Day
    markets: list[Market] | None = Field(default=None, min_length=1, max_length=10, description="Default: the pool's")
    strategy: str = Field(default=DEFAULT_STRATEGY, max_length=100, description="A name from /v1/strategies")
    forecast: ForecastModel = ForecastModel.ENSEMBLE
    capacity_only: bool = False
    fee_eur_mwh: Decimal = Field(default=Decimal(0), ge=0, le=1000, decimal_places=4)
    spread_eur_mwh: Decimal = Field(default=DEFAULT_SPREAD_EUR_MWH, ge=0, le=100, decimal_places=4)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not 0 <= (self.last_day - self.first_day).days < MOST_DAYS:
            raise ValueError(f"from first_day to last_day must be 1 to {MOST_DAYS} days")
        if self.forecast is ForecastModel.MERIT_ORDER:
            raise ValueError("forecast merit-order needs a table of plants; use fleetbid backtest --plants")
        return self


class BacktestJob(BaseModel):
    """The batteries are copied, so that a later change of the pool does not change a waiting job."""

    choices: Choices
    batteries: tuple[Battery, ...]
    backing: bool = True
    margin: float = 0.0


class BacktestResult(BaseModel):
    profit_eur: Decimal
    revenue_eur: dict[Market, Decimal]
    wear_eur: Decimal
    fees_eur: Decimal
    imbalance_eur: Decimal
    undelivered_mwh: float
    orders: int
    daily_profit_eur: dict[date, Decimal]
    warnings: tuple[str, ...]


class BacktestView(BaseModel):
    id: str
    choices: Choices
    state: JobState
    progress: float = Field(description="From 0 to 1")
    created_at: datetime
    ended_at: datetime | None
    result: BacktestResult | None = Field(description="All fills in it are simulated")
    error: str | None


def require_strategy(name: str) -> None:
    try:
        find_strategy(name)
    except InputError as error:
        raise InputError(f"strategy: {error}") from error


@router.post("/backtests", status_code=status.HTTP_202_ACCEPTED)
@allow(*TRADERS)
def start_backtest(choices: Choices, caller: Calling, session: Writing, runtime: Running) -> BacktestView:
    """Answers at once. The job runs in a process of its own at low priority, so it delays no gate."""
    require_pool(session, caller, choices.pool_id)
    require_strategy(choices.strategy)
    lock(session, f"backtests {caller.organisation}")
    unfinished = _jobs_of(caller).where(col(JobRow.state).in_(UNFINISHED)).subquery()
    if session.exec(select(func.count()).select_from(unfinished)).one() >= MOST_UNFINISHED:
        detail = f"past the limit of {MOST_UNFINISHED} unfinished backtests; wait for one, or cancel one"
        raise HTTPException(status.HTTP_429_TOO_MANY_REQUESTS, detail, {"Retry-After": "30"})
    row = session.get_one(PoolRow, choices.pool_id)
    choices = choices.model_copy(update={"markets": choices.markets or list(row.pool.markets)})
    if not (batteries := load_fleet(session, row).batteries_on(row.day_in_hand())):
        raise InputError(f"pool_id: pool {row.pool_id} has no batteries")
    request = BacktestJob(choices=choices, batteries=batteries, backing=row.pool.backing, margin=row.pool.margin)
    job = submit_job(session, JOB_KIND, request.model_dump_json(), runtime.clock())
    session.add(BacktestRow(job_id=job.id, organisation=caller.organisation, choices=choices.model_dump_json()))
    return _view(session, job)


@router.get("/backtests")
@allow(*STAFF)
def list_backtests(caller: Calling, paging: Paging, state: JobState | None = None) -> Page[BacktestView]:
    """Newest first."""
    query = _jobs_of(caller).order_by(col(JobRow.created_at).desc(), JobRow.id)
    return paging.page(query.where(JobRow.state == state) if state else query, lambda job: _view(paging.session, job))


@router.get("/backtests/{backtest_id}")
@allow(*STAFF)
def show_backtest(backtest_id: str, caller: Calling, session: Reading) -> BacktestView:
    return _view(session, _job(session, caller, backtest_id))


@router.delete("/backtests/{backtest_id}")
@allow(*TRADERS)
def cancel_backtest(backtest_id: str, caller: Calling, session: Writing, runtime: Running) -> BacktestView:
    """A running one stops when it next reports its progress. One that has ended stays as it is."""
    lock(session, f"job {backtest_id}")
    job = _job(session, caller, backtest_id)
    end_job(session, job.id, JobState.CANCELLED, runtime.clock())
    return _view(session, job)


def _jobs_of(caller: Caller) -> SelectOfScalar[JobRow]:
    own = select(BacktestRow.job_id).where(BacktestRow.organisation == caller.organisation)
    return select(JobRow).options(defer(JobRow.request)).where(col(JobRow.id).in_(own))  # type: ignore[arg-type]


def _job(session: Session, caller: Caller, job_id: str) -> JobRow:
    if (job := session.exec(_jobs_of(caller).where(JobRow.id == job_id)).first()) is None:
        raise not_found(f"backtest {job_id}")
    return job


def _view(session: Session, job: JobRow) -> BacktestView:
    choices = Choices.model_validate_json(session.get_one(BacktestRow, job.id).choices)
    result = job.result and BacktestResult.model_validate_json(job.result)
    return BacktestView.model_validate(vars(job) | {"choices": choices, "result": result})
