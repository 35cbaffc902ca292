"""What the agents face in each period of the day-ahead auction: the user's series, or else seeded ones.

Only the series named here are read, so no price in the user's files can reach the simulation.
"""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from fleetbid.errors import InputError
from fleetbid.markets.calendar import gate_for
from fleetbid.markets.orders import periods_inside
from fleetbid.markets.products import Market
from fleetbid.markets.rules import RuleBook
from fleetbid.scenarios import WEATHER, Scenario
from fleetbid.series.values import Series, bounds
from fleetbid.time import (
    DAY,
    HOUR,
    HOUR_SECONDS,
    HOURS_A_YEAR,
    Floats,
    Period,
    Seconds,
    day_period,
    days_between,
    delivery_day,
)
from fleetbid_market_data.core.merge import Dataset
from fleetbid_studies.simulation.weather import activated_shares, capacity_factors, relative_load

MOST_DAYS = 3660
ACTIVATIONS = ("afrr_up_activated", "afrr_down_activated")
_LONGEST_BRIDGED_GAP = 3 * HOUR

_SOURCES = {
    "load": ("load_mw", "load_forecast_mw"),
    # The auction clears on what the wind and the sun were expected to give.
    **{name: (f"{name}_forecast_mw", f"{name}_mw") for name in WEATHER},
    **{name: (f"{name}_mw",) for name in ACTIVATIONS},
}
"""The series that may stand for each quantity, the better one first."""


@dataclass(frozen=True, eq=False)
class Conditions:
    days: list[date]
    edges: Seconds
    """The starts of the periods, and the end of the last."""
    mw: dict[str, Floats]
    """The load, what each weather-driven renewable could give, and the activations of aFRR."""
    warnings: tuple[str, ...] = ()

    @cached_property
    def hours(self) -> Floats:
        return np.diff(self.edges) / HOUR_SECONDS

    def part(self, days: list[date]) -> "Conditions":
        rows = periods_inside(self.edges, day_period(days[0], days[-1]))
        return Conditions(days, self.edges[rows.start : rows.stop + 1], {n: mw[rows] for n, mw in self.mw.items()})


def conditions_of(
    scenario: Scenario, first_day: date | None, last_day: date | None, data: Dataset | None, seed: int, rules: RuleBook
) -> Conditions:
    days = _days(scenario, first_day, last_day, data)
    starts, ends = bounds([period for day in days for period in gate_for(rules, Market.DAY_AHEAD, day).periods()])
    generated = Conditions(days, np.append(starts, ends[-1]), _generated(scenario, (starts + ends) // 2, seed))
    return generated if data is None else _with_given(generated, scenario, data)


def _with_given(generated: Conditions, scenario: Scenario, data: Dataset) -> Conditions:
    span, mw, warnings = day_period(generated.days[0], generated.days[-1]), dict(generated.mw), []
    for name in mw:
        given = [data.series[source] for source in _SOURCES[name] if source in data.series]
        if not any(len(series.during(span)) for series in given):
            if name not in ACTIVATIONS or given:
                warnings.append(f"The data has no {' or '.join(_SOURCES[name])} for these days, so it is generated.")
            continue
        series = _without_long_gaps(given, span, data)
        if missing_hours := sum(gap.hours for gap in series.gaps(span)):
            warnings.append(f"{series.name} is missing for {missing_hours:g} h, and is interpolated there.")
        if (factor := _scale(scenario, name)) != 1:
            warnings.append(f"{series.name} is scaled by {factor:.3g}, as the scenario says.")
        mw[name] = factor * np.maximum(_means(series.during(span), generated.edges), 0)
    return replace(generated, mw=mw, warnings=tuple(warnings))


def _without_long_gaps(choices: list[Series], span: Period, data: Dataset) -> Series:
    for series in choices:
        if not _long_gaps(series, span):
            return series
    fullest = max(choices, key=lambda one: len(one.during(span)))
    gap = _long_gaps(fullest, span)[0]
    raise InputError(
        f"{data.place_near(fullest.name, gap.end)}: {fullest.name} is missing from {gap}, and at most "
        f"{_LONGEST_BRIDGED_GAP / HOUR:g} hours are bridged; add those values or choose other days"
    )


def _days(scenario: Scenario, first_day: date | None, last_day: date | None, data: Dataset | None) -> list[date]:
    if data is None:
        year = day.year if (day := first_day or last_day) else scenario.year
        first, last = date(year, 1, 1), date(year, 12, 31)
    else:
        first, last = _covered_days(data)
        for day in filter(None, (first_day, last_day)):
            if not first <= day <= last:
                raise InputError(
                    f"{data.sources}: {day} lies outside the load and weather, which cover {first} to {last}"
                )
    first, last = first_day or first, last_day or last
    if not 0 <= (last - first).days < MOST_DAYS:
        raise InputError(f"the days are {first} to {last}; they must be in order, and at most {MOST_DAYS:,}")
    return days_between(first, last)


def _covered_days(data: Dataset) -> tuple[date, date]:
    """The whole days that all of the given load and weather reach."""
    given = [[data.series[one].span for one in _SOURCES[name] if one in data.series] for name in ("load", *WEATHER)]
    if not any(given):
        raise InputError(f"{data.sources}: there is no load or weather, such as load_mw or solar_forecast_mw")
    start = max(min(span.start for span in spans) for spans in given if spans)
    end = min(max(span.end for span in spans) for spans in given if spans)
    first, last = delivery_day(start - timedelta.resolution) + DAY, delivery_day(end) - DAY
    if first > last:
        raise InputError(f"{data.sources}: the load and the weather have no whole day in common")
    return first, last


def _generated(scenario: Scenario, moments: Seconds, seed: int) -> dict[str, Floats]:
    mw = {"load": relative_load(seed, moments) * scenario.demand.yearly_twh * 1e6 / HOURS_A_YEAR}
    for name, factors in capacity_factors(seed, moments).items():
        if name in scenario.renewables:
            mw[name] = factors * scenario.renewables[name].capacity_mw
    if afrr_mw := scenario.reserves.afrr_mw:
        mw.update(zip(ACTIVATIONS, (shares * afrr_mw for shares in activated_shares(seed, moments)), strict=True))
    return mw


def _scale(scenario: Scenario, name: str) -> float:
    if name in WEATHER:
        renewable = scenario.renewables[name]
        return renewable.capacity_mw / renewable.series_capacity_mw if renewable.series_capacity_mw else 1
    demand = scenario.demand
    return demand.yearly_twh / demand.series_yearly_twh if name == "load" and demand.series_yearly_twh else 1


def _long_gaps(series: Series, span: Period) -> list[Period]:
    return [gap for gap in series.gaps(span) if gap.end - gap.start > _LONGEST_BRIDGED_GAP]


def _means(series: Series, edges: Seconds) -> Floats:
    """Over each period. Where the series has no value, a line joins its neighbours."""
    cuts = np.union1d(edges, np.clip(np.append(series.starts, series.ends), edges[0], edges[-1]))
    values = series.covering(cuts[:-1], cuts[1:])
    bridged = np.interp(cuts[:-1] + cuts[1:], series.starts + series.ends, series.values)
    areas = np.where(np.isnan(values), bridged, values) * np.diff(cuts)
    return np.add.reduceat(areas, np.searchsorted(cuts, edges[:-1])) / np.diff(edges)
