"""The public Python surface: the studies as functions that take files or pandas tables. See docs/library.md."""

import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from functools import cached_property, wraps
from pathlib import Path
from typing import Annotated, Any, Literal, ParamSpec, TypeVar

import pandas as pd
from pydantic import BeforeValidator, ConfigDict, Field, InstanceOf, ValidationError, validate_call

from fleetbid.assets import Battery
from fleetbid.errors import InputError
from fleetbid.forecasts import ForecastChoice, ForecastModel
from fleetbid.investment.assumptions import Assumptions, Euros, Year
from fleetbid.investment.results import Case, Run
from fleetbid.investment.sweeps import Sweep, Trading
from fleetbid.markets.products import Market
from fleetbid.pools import DEFAULT_SPREAD_EUR_MWH, DEFAULT_STRATEGY, MOST_MARGIN
from fleetbid.restrictions import Restrictions
from fleetbid.runtime.clock import system_clock
from fleetbid.runtime.files import read_file
from fleetbid.runtime.settings import Settings
from fleetbid.scenarios import SHIPPED, read_scenario, shipped_scenario
from fleetbid.tables import ReadOptions
from fleetbid_aggregator.core.availability_file import read_availability_file, with_availability
from fleetbid_aggregator.core.fleet_file import read_fleet_file
from fleetbid_bidding.strategies import allow
from fleetbid_market_data.actions.files import load_dataset
from fleetbid_market_data.core.merge import Dataset
from fleetbid_market_data.core.recognition import read_market_file
from fleetbid_market_data.core.series_file import write_series_file
from fleetbid_studies import simulation
from fleetbid_studies.backtest import backtest as trade
from fleetbid_studies.config import Request, configure_backtest, configure_foresight
from fleetbid_studies.limit import most_earnings
from fleetbid_studies.report import against_the_limit, write_report
from fleetbid_studies.runs import on_all_cores
from fleetbid_studies.tables import Tables
from fleetbid_studies.value.cases import value_revenues, value_trading
from fleetbid_studies.value.revenues import Revenues
from fleetbid_studies.value.trading import Operation

__all__ = [
    "Assumptions",
    "Backtest",
    "Battery",
    "Case",
    "InputError",
    "Restrictions",
    "SimulatedMarket",
    "Sweep",
    "backtest",
    "optimize",
    "read_series",
    "simulate",
    "value",
]

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _listed(given: Any) -> Any:
    return [given] if isinstance(given, str | Path | Battery) else given


def _names(given: Any) -> Any:
    return [name.strip().lower() for name in given.split(",")] if isinstance(given, str) else given


Fleet = str | Path | InstanceOf[Battery] | Annotated[Sequence[InstanceOf[Battery]], Field(min_length=1)]
Data = InstanceOf[pd.DataFrame] | str | Path | Annotated[Sequence[str | Path], Field(min_length=1)]
Day = Annotated[date, Field(ge=date(1990, 1, 1), le=date(2099, 12, 31))] | None
Markets = Annotated[Sequence[Market], BeforeValidator(_names), Field(min_length=1)] | None
Fee = Annotated[Decimal, Field(ge=0, le=1000)]
Spread = Annotated[Decimal, Field(ge=0, le=100)]


def _checked(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Converts each argument to its annotated type, so that a day or a market may be given as text."""
    converting = validate_call(config=ConfigDict(arbitrary_types_allowed=True))(function)

    @wraps(function)
    def call(*positional: Arguments.args, **named: Arguments.kwargs) -> Result:
        try:
            return converting(*positional, **named)
        except ValidationError as error:
            problem = error.errors()[0]
            name = problem["loc"][0] if problem["loc"] else error.title
            name = function.__code__.co_varnames[name] if isinstance(name, int) and name < 2 else name
            raise InputError(f"{name}: {problem['msg']}") from None

    return call


class Backtest(Tables):
    """Amounts are floats here. The command's files hold them exactly."""

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What `fleetbid backtest --json` prints."""
        return self.record.summary(self.config, self.pool)

    def report(self) -> str:
        """The HTML page of `--report`. It finds the limit first, which can take longer than the backtest."""
        return write_report(against_the_limit(self.config, [(self.pool, self.record)]))


@dataclass(frozen=True, eq=False)
class SimulatedMarket:
    summary: dict[str, Any]
    series: pd.DataFrame


@_checked
def read_series(data: Data, *, read_as: Sequence[str] = ()) -> pd.DataFrame:
    """Any supported market files as one table, with the columns of a series file."""
    return _table(write_series_file(list(_dataset(data, read_as).series.values())))


@_checked
def optimize(
    fleet: Fleet,
    data: Data,
    *,
    first_day: Day = None,
    last_day: Day = None,
    markets: Markets = None,
    fee: Fee = Decimal(0),
    spread: Spread = DEFAULT_SPREAD_EUR_MWH,
    end_soc: Annotated[float, Field(ge=0, le=1)] | Literal["start", "free"] = "start",
    allow_simultaneous: bool = False,
    availability: str | Path | None = None,
    read_as: Sequence[str] = (),
) -> dict[str, Any]:
    """The most that the fleet could have earned, knowing the prices: what `fleetbid optimize --json` prints."""
    request = replace(
        _request(fleet, data, first_day, last_day, markets, fee, read_as, availability), spread_eur_mwh=spread
    )
    return most_earnings(configure_foresight(request), end_soc=end_soc, allow_simultaneous=allow_simultaneous).summary()


@_checked
def backtest(
    fleet: Fleet,
    data: Data,
    *,
    first_day: Day = None,
    last_day: Day = None,
    markets: Markets = None,
    fee: Fee = Decimal(0),
    spread: Spread = DEFAULT_SPREAD_EUR_MWH,
    capacity_only: bool = False,
    margin: Annotated[float, Field(ge=0, le=MOST_MARGIN)] = 0.0,
    backing: bool = True,
    strategy: str = DEFAULT_STRATEGY,
    forecast: ForecastModel = ForecastModel.ENSEMBLE,
    backing_mw: Annotated[float, Field(ge=0, le=100_000)] = 0.0,
    availability: str | Path | None = None,
    read_as: Sequence[str] = (),
) -> Backtest:
    """What the fleet would have earned, knowing at each gate only what was known then."""
    if forecast is ForecastModel.MERIT_ORDER:
        raise InputError("forecast: merit-order needs a table of plants; use fleetbid backtest --plants")
    request = replace(
        _request(fleet, data, first_day, last_day, markets, fee, read_as, availability),
        spread_eur_mwh=spread,
        capacity_only=capacity_only,
        margin=margin,
        backing=backing,
        backing_mw=backing_mw,
        strategy=allow(strategy),
        forecasting=ForecastChoice(forecast),
    )
    config = configure_backtest(request)
    pool = config.pool("fleet")
    return Backtest(config, pool, trade(config, pool))


@_checked
def value(
    fleet: Fleet,
    assumptions: Assumptions,
    *,
    revenue: Euros | Annotated[Mapping[Year, Euros], Field(min_length=1)] | None = None,
    run: Run | None = None,
    data: Data | None = None,
    trading: Trading = Trading.OPTIMIZE,
    first_day: Day = None,
    last_day: Day = None,
    markets: Markets = None,
    fee: Fee = Decimal(0),
    capacity_only: bool = False,
    sweep: Sweep | None = None,
    parallel: bool = False,
    read_as: Sequence[str] = (),
) -> list[Case]:
    """One case, or one for each combination of the sweep. `run` is the summary of `optimize`, a backtest or a site."""
    if sum(source is not None for source in (revenue, run, data)) != 1:
        raise InputError("give the revenue in exactly one way: revenue, run or data")
    if data is not None:
        request = _request(fleet, data, first_day, last_day, markets, fee, read_as)
        operation = Operation(replace(request, capacity_only=capacity_only), trading)
        return value_trading(operation, assumptions, sweep or Sweep(), on_all_cores if parallel else None)
    if trading is not Trading.OPTIMIZE or any((first_day, last_day, markets, fee, capacity_only)):
        raise InputError("trading, first_day, last_day, markets, fee and capacity_only count only with data")
    batteries, warnings = _batteries(fleet, read_as)
    revenues = Revenues.of_run(run, batteries) if run else Revenues.given(revenue or 0, system_clock().year)
    revenues = replace(revenues, warnings=(*warnings, *revenues.warnings))
    return value_revenues(batteries, revenues, assumptions, sweep or Sweep())


@_checked
def simulate(
    scenario: str | Path = "2030",
    *,
    first_day: Day = None,
    last_day: Day = None,
    data: Data | None = None,
    seed: int = 0,
    batteries: float | None = None,
    read_as: Sequence[str] = (),
) -> SimulatedMarket:
    """Prices from a shipped scenario or a scenario file. `batteries` sets the MW of the market's own batteries."""
    name = str(scenario)
    chosen = shipped_scenario(name) if scenario in SHIPPED else read_scenario(read_file(Path(name)), name)
    chosen = chosen if batteries is None else chosen.with_batteries(batteries)
    dataset, rules = None if data is None else _dataset(data, read_as), Settings.load().rule_book()
    market = simulation.simulate(chosen, first_day, last_day, data=dataset, seed=seed, rules=rules)
    market = replace(market, warnings=(*(dataset.warnings if dataset else ()), *market.warnings))
    return SimulatedMarket(market.summary(), _table(market.series_file()))


def _table(series_file: str) -> pd.DataFrame:
    return pd.read_csv(io.StringIO(series_file), parse_dates=["start_utc", "end_utc"])


def _dataset(data: Data, read_as: Sequence[str]) -> Dataset:
    """A table goes the way of a file, so that it passes the same checks."""
    if isinstance(data, pd.DataFrame):
        content = data.to_csv(index=any(data.index.names)).encode()  # A named index holds the times.
        return read_market_file(content, "data", ReadOptions(decimal_mark="."))
    return load_dataset(map(Path, _listed(data)), ReadOptions.parse(read_as))


def _batteries(fleet: Fleet, read_as: Sequence[str]) -> tuple[tuple[Battery, ...], list[str]]:
    if isinstance(fleet, str | Path):
        return read_fleet_file(read_file(Path(fleet)), str(fleet), ReadOptions.parse(read_as))
    batteries = tuple(_listed(fleet))
    if len({battery.id for battery in batteries}) < len(batteries):
        raise InputError("fleet: an id is used twice; give each battery its own")
    return batteries, []


def _request(
    fleet: Fleet,
    data: Data,
    first_day: Day,
    last_day: Day,
    markets: Markets,
    fee: Decimal,
    read_as: Sequence[str],
    availability: str | Path | None = None,
) -> Request:
    (batteries, warnings), dataset = _batteries(fleet, read_as), _dataset(data, read_as)
    if availability is not None:
        limits, more = read_availability_file(
            read_file(Path(availability)), str(availability), ReadOptions.parse(read_as)
        )
        batteries, warnings = with_availability(batteries, limits), [*warnings, *more]
    chosen = tuple(market for market in Market if market in markets) if markets else None
    rules = Settings.load().rule_book()
    return Request(batteries, dataset, rules, first_day, last_day, chosen, fee, (*warnings, *dataset.warnings))
