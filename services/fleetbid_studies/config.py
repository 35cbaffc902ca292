"""A fleet, market data, days and markets that have been checked to fit together."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, time, timedelta
from decimal import Decimal
from itertools import pairwise

import numpy as np

from fleetbid.assets import Battery
from fleetbid.errors import InputError
from fleetbid.forecasts import ForecastChoice
from fleetbid.intraday import DAY_AHEAD
from fleetbid.markets.calendar import Gate, gates_for
from fleetbid.markets.products import Direction, Market, average_series, clearing_series
from fleetbid.markets.rules import RuleBook
from fleetbid.pools import DEFAULT_SPREAD_EUR_MWH, DEFAULT_STRATEGY, Pool
from fleetbid.series.catalogue import BOOK_NAMES, site_series
from fleetbid.series.values import Series
from fleetbid.time import DAY, QUARTER_HOUR, Period, day_period, days_of, delivery_day, local_moment
from fleetbid_aggregator.core.eligibility import require_one_pool
from fleetbid_aggregator.core.margins import notes_on_backing
from fleetbid_execution.venues.paper_activation import activation_series
from fleetbid_market_data.core.merge import SIMULATED_PRICES, Dataset
from fleetbid_studies.grid_orders import limited_by_series

PriceSeries = Callable[[Market, Direction], str]

_POOL_CHOICES = (
    "fee_eur_mwh",
    "spread_eur_mwh",
    "forecasting",
    "strategy",
    "capacity_only",
    "backing",
    "backing_mw",
    "margin",
)


@dataclass(frozen=True)
class Request:
    """What the user asked for. Whatever is None follows from the data."""

    batteries: tuple[Battery, ...]
    dataset: Dataset
    rules: RuleBook
    first_day: date | None = None
    last_day: date | None = None
    markets: tuple[Market, ...] | None = None
    fee_eur_mwh: Decimal = Decimal(0)
    warnings: tuple[str, ...] = ()
    """From reading the files."""
    forecasting: ForecastChoice = field(default_factory=ForecastChoice)
    strategy: str = DEFAULT_STRATEGY
    capacity_only: bool = False
    spread_eur_mwh: Decimal = DEFAULT_SPREAD_EUR_MWH
    backing: bool = True
    margin: float = 0.0
    silent_share: float = 0.0
    backing_mw: float = 0.0

    def require_days_in_order(self) -> None:
        if self.first_day and self.last_day and self.first_day > self.last_day:
            raise InputError(f"--from {self.first_day} is after --to {self.last_day}")

    def required(self, name: str, subject: str) -> Series:
        if name not in self.dataset.series:
            raise InputError(f"{self.dataset.sources}: the column {name} is missing, and {subject} needs it")
        return self.dataset.series[name]

    def series(self, name: str) -> Series:
        """Empty if the data lacks it."""
        return self.dataset.series.get(name) or Series.empty(name)


@dataclass(frozen=True)
class BacktestConfig:
    request: Request
    span: Period
    markets: tuple[Market, ...]
    warnings: tuple[str, ...]
    stated_batteries: tuple[Battery, ...] = ()
    """As the user gave them, before a site's series limited them."""

    def gates(self) -> list[Gate]:
        days = days_of(self.span)
        return [
            gate for gate in gates_for(self.request.rules, self.markets, days) if gate.lies_within(days[0], days[-1])
        ]

    def noting(self, *warnings: str) -> "BacktestConfig":
        return replace(self, warnings=(*self.warnings, *warnings))

    def pool(self, pool_id: str) -> Pool:
        """The fleet as a pool that has the fleet file's charge when its first gate falls due."""
        days = days_of(self.span)
        return Pool(
            id=pool_id,
            markets=self.markets,
            starts_at=min([local_moment(days[0] - DAY, time(12)), *(gate.bids_at for gate in self.gates()[:1])]),
            first_day=days[0],
            last_day=days[-1],
            replayed=True,
            simulated_prices=self.request.dataset.is_simulated(self.span),
            silent_share=self.request.silent_share,
            **{name: getattr(self.request, name) for name in _POOL_CHOICES},
        )


def configure_foresight(request: Request) -> BacktestConfig:
    """Energy is traded in the periods that its prices have, so the span may be part of a day."""
    config = _choose(request, average_series, whole_days=False)
    reserve_gates = gates_for(request.rules, [m for m in config.markets if m.is_reserve], days_of(config.span))
    _require_a_price_for_each_product(config, reserve_gates, average_series)
    return _noting_cut_weeks(config, reserve_gates)


def configure_backtest(request: Request) -> BacktestConfig:
    config = _choose(request, clearing_series, whole_days=True)
    gates = config.gates()
    if not gates and config.markets != (Market.INTRADAY,):
        raise InputError("these markets were sold by the week; choose days that hold a whole one, Monday to Sunday")
    _require_a_price_for_each_product(config, gates, clearing_series)
    for gate, following in pairwise(gates):
        if gate.results_at > following.bids_at - QUARTER_HOUR:
            raise InputError(
                f"by the rules, the results of {gate.id} come too late to bid at {following.id} knowing them"
            )
    backing = notes_on_backing(config.pool("any"), request.batteries)
    config = config.noting(*backing, *_notes_on_activation(config), *_notes_on_sites(config))
    return _noting_cut_weeks(config, gates_for(request.rules, config.markets, days_of(config.span)))


def _notes_on_sites(config: BacktestConfig) -> Iterator[str]:
    dataset = config.request.dataset
    for battery in config.request.batteries:
        if battery.terms and (site := battery.terms.site):
            load = config.request.series(name := site_series(site.name, "load"))
            if not len(load.during(config.span)):
                raise InputError(f"{dataset.sources}: {name} is missing for these days, and {battery.id!r} needs it")
            if hours := sum(gap.hours for gap in load.gaps(config.span)):
                yield f"{name} is missing for {hours:g} hours, so its site's saving is uncertain."


def _notes_on_activation(config: BacktestConfig) -> Iterator[str]:
    pool, series = config.pool("any"), config.request.dataset.series
    if pool.has_rolling_dispatch:
        config.request.rules.intraday(delivery_day(pool.starts_at))
    if not pool.is_activated:
        return
    if Market.INTRADAY not in config.markets:
        yield "The intraday market is used to restore the charge after reserve activations, and for nothing else."
    for market in (market for market in config.markets if len(market.directions) == 2):
        given = [series[name] for name in activation_series(market) if name in series]
        hours = min((sum(gap.hours for gap in one.gaps(config.span)) for one in given), default=config.span.hours)
        if hours:
            yield f"{market.label} activation is missing for {hours:g} hours, so it is not activated then."


def _noting_cut_weeks(config: BacktestConfig, gates: Sequence[Gate]) -> BacktestConfig:
    cut = [gate.id for gate in gates if gate.rules.is_weekly and not config.span.contains(gate.delivery)]
    return config.noting(*(f"{gate_id} is left out: its week reaches beyond the chosen days" for gate_id in cut))


def _prices(request: Request, market: Market, series_of: PriceSeries) -> list[Series]:
    names = [series_of(market, direction) for direction in market.directions]
    if market is Market.INTRADAY and request.markets and DAY_AHEAD in request.dataset.series:
        # Wherever the index is missing, the day-ahead price stands in.
        names = [DAY_AHEAD]
    elif market is Market.INTRADAY and names[0] not in request.dataset.series and not request.markets:
        names = [DAY_AHEAD] if request.dataset.series.keys() & {BOOK_NAMES[0], "ida1_eur_mwh"} else names
    return [request.required(name, market.label) for name in names]


def _choose(request: Request, series_of: PriceSeries, *, whole_days: bool) -> BacktestConfig:
    request.require_days_in_order()
    warnings, spans = [], {}
    for market in request.markets or Market:
        try:
            spans[market] = [
                _days_within(request, series, whole_days) for series in _prices(request, market, series_of)
            ]
        except InputError as error:
            if request.markets:
                raise
            if any(series_of(market, direction) in request.dataset.series for direction in market.directions):
                warnings.append((market, str(error)))
    if not spans:
        columns = ", ".join(series_of(market, market.directions[0]) for market in Market)
        raise InputError(
            warnings[0][1] if warnings else f"{request.dataset.sources}: there is no price column ({columns})"
        )
    periods = [period for market_spans in spans.values() for period in market_spans]
    start, end = max(period.start for period in periods), min(period.end for period in periods)
    if start >= end:
        held = "; ".join(f"{market.label} from {period}" for market, (period, *_) in spans.items())
        raise InputError(
            f"{request.dataset.sources}: the markets' prices have no time in common ({held}); choose --markets"
        )
    span = Period(start, end)
    for market in (market for market in spans if market is not Market.INTRADAY):
        for series in _prices(request, market, series_of):
            require_no_gap(request.dataset, series, span)
    require_one_pool(request.batteries, list(spans))
    left_out = tuple(f"{market.label} is left out: {cause}" for market, cause in warnings)
    simulated = [SIMULATED_PRICES] * request.dataset.is_simulated(span)
    markets = tuple(market for market in Market if market in spans)
    batteries, notes = limited_by_series(request.batteries, request.dataset, foresight=not whole_days)
    every = (*simulated, *request.warnings, *left_out, *notes)
    return BacktestConfig(replace(request, batteries=batteries), span, markets, every, request.batteries)


def _days_within(request: Request, series: Series, whole_days: bool) -> Period:
    """The days asked for, which `series` must reach from end to end."""
    span, dataset = series.span, request.dataset
    start, end = span.start, span.end
    if whole_days:
        start = day_period(delivery_day(start - timedelta.resolution)).end
        end = local_moment(delivery_day(end))
        if start >= end:
            raise InputError(
                f"{dataset.place_near(series.name, span.start)}: {series.name} covers no whole day, only {span}"
            )
    covered = days_of(Period(start, end))
    for day in filter(None, (request.first_day, request.last_day)):
        if not covered[0] <= day <= covered[-1]:
            raise InputError(
                f"{dataset.place_near(series.name, local_moment(day))}: {day} lies outside the data; "
                f"{series.name} covers {covered[0]} to {covered[-1]}"
            )
    return Period(
        max(start, local_moment(request.first_day)) if request.first_day else start,
        min(end, local_moment(request.last_day + DAY)) if request.last_day else end,
    )


def require_no_gap(dataset: Dataset, series: Series, span: Period) -> None:
    for gap in series.gaps(span)[:1]:
        raise InputError(
            f"{dataset.place_near(series.name, gap.end)}: {series.name} has a gap next to this row, from {gap}; "
            "add those prices or choose other days"
        )


def _require_a_price_for_each_product(config: BacktestConfig, gates: Sequence[Gate], series_of: PriceSeries) -> None:
    dataset, span = config.request.dataset, config.span
    for market in (market for market in config.markets if market is not Market.INTRADAY):
        periods = [one for gate in gates if gate.market is market for one in gate.periods() if span.contains(one)]
        for series in _prices(config.request, market, series_of):
            for index in np.flatnonzero(np.isnan(series.at(periods)))[:1]:
                raise InputError(
                    f"{dataset.place_near(series.name, periods[index].start)}: {series.name} needs one price for "
                    f"the product from {periods[index]}, but the file cuts that time differently"
                )
