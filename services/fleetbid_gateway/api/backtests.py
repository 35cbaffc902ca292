"""Routes for backtests."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import Annotated, Any, Self
from uuid import uuid4

from fastapi import APIRouter
from pydantic import BaseModel, Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from fleetbid.assets import Battery
from fleetbid.errors import InputError
from fleetbid.forecasts import ForecastChoice, ForecastModel, Plant
from fleetbid.markets.products import Market
from fleetbid.pools import DEFAULT_SPREAD_EUR_MWH, DEFAULT_STRATEGY, MOST_MARGIN
from fleetbid.runtime.access import OPERATOR
from fleetbid.runtime.web import Calling, Day, PoolId, Running, Writing, require_days, require_pool, strict_body
from fleetbid.tables import ReadOptions
from fleetbid_aggregator.actions.members import pool_with_members
from fleetbid_aggregator.api.availability import NewLimit
from fleetbid_aggregator.api.register import BatteryData
from fleetbid_aggregator.core.availability_file import read_availability_file, with_availability
from fleetbid_aggregator.core.fleet_file import read_fleet_file
from fleetbid_bidding.strategies import find_strategy
from fleetbid_forecasting.core.plants_file import read_plants_file
from fleetbid_gateway.api.inline_files import InlineFile, content_of
from fleetbid_gateway.api.jobs import JobKind, JobView

router = APIRouter(tags=["backtests"])

MOST_DAYS = 731
_EXAMPLE = {"pool_id": "north", "first_day": "2026-06-01", "last_day": "2026-06-07", "markets": ["day-ahead", "fcr"]}


_Share = Annotated[float, Field(ge=0, le=MOST_MARGIN)]
_FLEETS = ("pool_id", "batteries", "fleet_file")


class _Options(BaseModel):
    name: str = Field(default="", max_length=100)
    first_day: Day
    last_day: Day
    markets: list[Market] | None = Field(
        default=None, min_length=1, max_length=10, description="Default: the pool's, or those that have prices"
    )
    strategy: str = Field(default=DEFAULT_STRATEGY, max_length=100, description="A name from /v1/strategies")
    forecast: ForecastModel = ForecastModel.ENSEMBLE
    fcr_demand_mw: float | None = Field(default=None, gt=0, le=100_000, description="For the merit-order forecast")
    capacity_only: bool = False
    fee_eur_mwh: Decimal = Field(default=Decimal(0), ge=0, le=1000, decimal_places=4)
    spread_eur_mwh: Decimal = Field(default=DEFAULT_SPREAD_EUR_MWH, ge=0, le=100, decimal_places=4)
    margin: _Share | None = Field(default=None, description="Default: the pool's, or 0")
    backing: bool | None = Field(default=None, description="Default: the pool's, or true")
    backing_mw: float | None = Field(default=None, ge=0, le=100_000, description="Default: the pool's, or 0")
    silent_share: _Share = 0.0
    with_limit: bool = Field(default=False, description="Set it beside `optimize` in the report, which takes longer")


class NewBacktest(_Options):
    """As the options of `fleetbid backtest`. The market data is what the platform has stored."""

    model_config = strict_body(_EXAMPLE)

    pool_id: PoolId | SkipJsonSchema[None] = Field(default=None, description="The pool whose batteries are traded")
    batteries: list[BatteryData] | None = Field(default=None, min_length=1, max_length=10_000)
    fleet_file: InlineFile = None
    availability: list[NewLimit] = Field(default=[], max_length=10_000, description="Without `known`, always known")
    availability_file: InlineFile = None
    plants_file: InlineFile = None
    read_as: list[str] = Field(default=[], max_length=10, description="Settles a doubt about a file")

    @model_validator(mode="after")
    def _can_be_run(self) -> Self:
        require_days(self.first_day, self.last_day, MOST_DAYS)
        if sum(getattr(self, name) is not None for name in _FLEETS) != 1:
            raise ValueError(f"give the fleet in exactly one way: {', '.join(_FLEETS)}")
        given = self.plants_file is not None, self.fcr_demand_mw is not None
        if given != (self.forecast is ForecastModel.MERIT_ORDER,) * 2:
            raise ValueError("forecast merit-order needs plants_file and fcr_demand_mw, and no other takes them")
        return self


class Choices(_Options):
    """What was asked for, without the batteries and the files."""

    pool_id: str = Field(description="Empty for a fleet that was sent with the backtest")


class BacktestJob(BaseModel):
    """The batteries are copied, so that a later change of the pool does not change a waiting job."""

    choices: Choices
    batteries: tuple[Battery, ...]
    backing: bool = True
    margin: float = 0.0
    plants: tuple[Plant, ...] = ()
    warnings: tuple[str, ...] = ()
    """From reading the files."""
    reads_sites: bool = True
    """Whether it may use the stored meter values of sites, which are the operator's."""
    folder: str = Field(default_factory=lambda: uuid4().hex)
    """For its files."""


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
    summary: dict[str, Any] | None = Field(default=None, description="What `fleetbid backtest --json` prints")


class BacktestView(JobView[Choices, BacktestResult]):
    """All fills in its result are simulated."""


BACKTESTS = JobKind("backtest", BacktestView, router)


def require_strategy(name: str) -> None:
    try:
        find_strategy(name)
    except InputError as error:
        raise InputError(f"strategy: {error}") from error


@BACKTESTS.started_by
def start_backtest(new: NewBacktest, caller: Calling, session: Writing, runtime: Running) -> BacktestView:
    """Answers at once. The job runs in a process of its own at low priority, so it delays no gate."""
    require_strategy(new.strategy)
    options, warnings = ReadOptions.parse(new.read_as), list[str]()
    defaults: dict[str, Any] = {"markets": None, "margin": 0.0, "backing": True, "backing_mw": 0.0}
    if new.pool_id:
        require_pool(session, caller, new.pool_id)
        pool, batteries = pool_with_members(session, new.pool_id)
        defaults = {name: getattr(pool, name) for name in defaults}
    elif new.fleet_file is not None:
        batteries, warnings = read_fleet_file(content_of(new.fleet_file, "fleet_file"), "fleet_file", options)
    else:
        batteries = _batteries(new.batteries or [])
    limits = [(f"availability.{index}", one.limit()) for index, one in enumerate(new.availability)]
    if new.availability_file is not None:
        content = content_of(new.availability_file, "availability_file")
        own, more = read_availability_file(content, "availability_file", options)
        limits, warnings = [*limits, *own], [*warnings, *more]
    plants: tuple[Plant, ...] = ()
    if new.plants_file is not None:
        plants, more = read_plants_file(content_of(new.plants_file, "plants_file"), "plants_file", options)
        ForecastChoice(new.forecast, plants, new.fcr_demand_mw or 0)  # Refuses too few plants now, and not in the job.
        warnings += more
    given = new.model_dump(include=set(_Options.model_fields), exclude_none=True)
    choices = Choices(**defaults | given, pool_id=new.pool_id or "")
    job = BacktestJob(
        choices=choices,
        batteries=with_availability(batteries, limits),
        backing=bool(choices.backing),
        margin=choices.margin or 0.0,
        plants=plants,
        warnings=tuple(warnings),
        reads_sites=bool(new.pool_id) or caller.organisation == OPERATOR,
    )
    return BACKTESTS.submit(session, caller, choices, job, runtime.clock())


def _batteries(given: Sequence[BatteryData]) -> tuple[Battery, ...]:
    batteries: dict[str, Battery] = {}
    for index, one in enumerate(given):
        if one.id in batteries:
            raise InputError(f"batteries.{index}.id: {one.id!r} is used twice; give each battery its own")
        try:
            batteries[one.id] = one.battery()
        except InputError as error:
            raise InputError(f"batteries.{index}: {error}") from error
    return tuple(batteries.values())
