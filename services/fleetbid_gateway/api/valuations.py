"""Routes for valuations."""

from decimal import Decimal
from typing import Annotated, Any, Self

from fastapi import APIRouter
from pydantic import BaseModel, ConfigDict, Field, model_validator
from sqlmodel import Session

from fleetbid.assets import Battery
from fleetbid.errors import InputError
from fleetbid.investment.assumptions import Assumptions, Checked, Euros, Year
from fleetbid.investment.results import Case, Run
from fleetbid.investment.sweeps import Size, Spread, Sweep, Trading
from fleetbid.markets.products import Market
from fleetbid.runtime.access import Caller
from fleetbid.runtime.jobs import JobRow
from fleetbid.runtime.web import Calling, Day, PoolId, Running, Writing, require_days, require_pool
from fleetbid_aggregator.actions.members import pool_with_members
from fleetbid_gateway.api.backtests import BACKTESTS, MOST_DAYS, BacktestJob, BacktestResult
from fleetbid_gateway.api.jobs import JobKind, JobView
from fleetbid_gateway.api.simulations import SIMULATIONS

router = APIRouter(tags=["valuations"])

MOST_TRADED_DAYS = 16 * 366
"""Over all batteries of a sweep, which a job trades one after another."""
_EXAMPLE: dict[str, Any] = {
    "pool_id": "north",
    "revenue_eur": 1_500_000,
    "assumptions": {"cost_eur_kwh": 200, "cost_eur_kw": 100, "life_years": 15},
    "sweep": {"cost": [150, 200, 250]},
}

JobId = Annotated[str, Field(pattern=r"^[0-9a-f]{32}$")]


class TradedPrices(Checked):
    """Trading on the market data that the platform has stored, or on a simulated market."""

    simulation_id: JobId | None = None
    """A simulation that is done."""
    first_day: Day
    last_day: Day
    markets: list[Market] | None = Field(default=None, min_length=1, max_length=10)
    """Default: those that have prices."""
    trading: Trading = Trading.OPTIMIZE
    minimum_spread_eur_mwh: Spread | None = None
    capacity_only: bool = False
    fee_eur_mwh: Decimal = Field(default=Decimal(0), ge=0, le=1000, decimal_places=4)

    @property
    def days(self) -> int:
        return (self.last_day - self.first_day).days + 1

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        require_days(self.first_day, self.last_day, MOST_DAYS)
        return self


class ValuationChoices(Checked):
    """As the options of `fleetbid value`. The revenue is one of `backtest_id`, `run`, `revenue_eur` and `prices`."""

    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    name: str = Field(default="", max_length=100)
    pool_id: PoolId | None = None
    """The pool whose batteries are valued."""
    power_mw: Size | None = None
    energy_mwh: Size | None = None
    """With `power_mw`, one battery in place of a pool."""
    backtest_id: JobId | None = None
    """A backtest that is done. It brings its own batteries."""
    run: Run | None = None
    revenue_eur: Euros | Annotated[dict[Year, Euros], Field(min_length=1)] | None = None
    """One year's, or each year's."""
    prices: TradedPrices | None = None
    assumptions: Assumptions
    sweep: Sweep = Sweep()

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if sum(one is not None for one in (self.backtest_id, self.run, self.revenue_eur, self.prices)) != 1:
            raise ValueError("give exactly one of backtest_id, run, revenue_eur and prices")
        sizes = [self.power_mw, self.energy_mwh]
        if any(sizes) != all(sizes) or sum(map(bool, (self.pool_id, self.power_mw, self.backtest_id))) != 1:
            raise ValueError("give exactly one of pool_id, backtest_id, and power_mw with energy_mwh")
        runs = len({variant.run for variant in self.sweep.variants(self.assumptions, traded=bool(self.prices))})
        if self.prices and runs * self.prices.days > MOST_TRADED_DAYS:
            raise ValueError(
                f"{runs} batteries for {self.prices.days} days pass the limit of {MOST_TRADED_DAYS:,} days"
            )
        return self


class ValuationJob(BaseModel):
    choices: ValuationChoices
    batteries: tuple[Battery, ...]
    run: Run | None
    present_year: int


class ValuationResult(BaseModel):
    cases: list[Case] = Field(description="One, with its years; or one for each combination of the sweep, without")


class ValuationView(JobView[ValuationChoices, ValuationResult]):
    """Each case's `basis` says whether its revenues rest on perfect foresight."""


VALUATIONS = JobKind("valuation", ValuationView, router)


@VALUATIONS.started_by
def start_valuation(choices: ValuationChoices, caller: Calling, session: Writing, runtime: Running) -> ValuationView:
    """Answers at once. The job runs in a process of its own at low priority, so it delays no gate."""
    run, now = choices.run, runtime.clock()
    if choices.prices and choices.prices.simulation_id:
        _result_of(SIMULATIONS.find(session, caller, choices.prices.simulation_id))
    if choices.backtest_id:
        batteries, run = _of_a_backtest(session, caller, choices.backtest_id)
    elif choices.power_mw and choices.energy_mwh:
        batteries = (Battery("battery", choices.power_mw, choices.energy_mwh),)
    else:
        require_pool(session, caller, pool_id := str(choices.pool_id))
        _, batteries = pool_with_members(session, pool_id)
    request = ValuationJob(choices=choices, batteries=batteries, run=run, present_year=now.year)
    return VALUATIONS.submit(session, caller, choices, request, now)


def _result_of(row: JobRow) -> str:
    if row.result is None:
        raise InputError(f"{row.kind}_id: the {row.kind} is {row.state}, and has no result")
    return row.result


def _of_a_backtest(session: Session, caller: Caller, backtest_id: str) -> tuple[tuple[Battery, ...], Run]:
    row = BACKTESTS.find(session, caller, backtest_id)
    job, result = BacktestJob.model_validate_json(row.request), BacktestResult.model_validate_json(_result_of(row))
    days = {"from": job.choices.first_day, "to": job.choices.last_day}
    return job.batteries, Run.model_validate(result.model_dump() | days | {"foresight": False})
