"""Routes for backtests."""

from datetime import date
from decimal import Decimal
from typing import Self

from fastapi import APIRouter
from pydantic import BaseModel, Field, model_validator

from fleetbid.assets import Battery
from fleetbid.errors import InputError
from fleetbid.forecasts import ForecastModel
from fleetbid.markets.products import Market
from fleetbid.pools import DEFAULT_SPREAD_EUR_MWH, DEFAULT_STRATEGY
from fleetbid.runtime.web import Calling, Day, PoolId, Running, Writing, require_days, require_pool, strict_body
from fleetbid_aggregator.actions.members import pool_with_members
from fleetbid_bidding.strategies import find_strategy
from fleetbid_gateway.api.jobs import JobKind, JobView

router = APIRouter(tags=["backtests"])

MOST_DAYS = 731
_EXAMPLE = {"pool_id": "north", "first_day": "2026-06-01", "last_day": "2026-06-07", "markets": ["day-ahead", "fcr"]}


class Choices(BaseModel):
    """As the options of `fleetbid backtest`. The market data is what the platform has stored."""

    model_config = strict_body(_EXAMPLE)

    name: str = Field(default="", max_length=100)
    pool_id: PoolId = Field(description="The pool whose batteries are traded")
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
        require_days(self.first_day, self.last_day, MOST_DAYS)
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
    full_cycles: float
    health: float
    years_left: float | None
    simulated_prices: bool
    daily_profit_eur: dict[date, Decimal]
    warnings: tuple[str, ...]


class BacktestView(JobView[Choices, BacktestResult]):
    """All fills in its result are simulated."""


BACKTESTS = JobKind("backtest", BacktestView, router)


def require_strategy(name: str) -> None:
    try:
        find_strategy(name)
    except InputError as error:
        raise InputError(f"strategy: {error}") from error


@BACKTESTS.started_by
def start_backtest(choices: Choices, caller: Calling, session: Writing, runtime: Running) -> BacktestView:
    """Answers at once. The job runs in a process of its own at low priority, so it delays no gate."""
    require_pool(session, caller, choices.pool_id)
    require_strategy(choices.strategy)
    pool, batteries = pool_with_members(session, choices.pool_id)
    choices = choices.model_copy(update={"markets": choices.markets or list(pool.markets)})
    request = BacktestJob(choices=choices, batteries=batteries, backing=pool.backing, margin=pool.margin)
    return BACKTESTS.submit(session, caller, choices, request, runtime.clock())
