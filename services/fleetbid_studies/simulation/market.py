"""Runs the markets in Nitsch's order: a price forecast, the reserve auctions, then day-ahead around the awards."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from itertools import groupby

import numpy as np
from threadpoolctl import threadpool_limits

from fleetbid.errors import InputError
from fleetbid.markets.products import Direction, Market
from fleetbid.markets.rules import RuleBook, german_rules
from fleetbid.scenarios import MOST_SEED, WEATHER, Scenario
from fleetbid.series.catalogue import SIMULATED
from fleetbid.series.values import Series, bounds
from fleetbid.time import Floats, Period
from fleetbid_market_data.core.merge import Dataset
from fleetbid_market_data.core.plausibility import require_plausible
from fleetbid_market_data.core.readings import Reading
from fleetbid_studies.results import Progress
from fleetbid_studies.simulation.conditions import ACTIVATIONS, Conditions, conditions_of
from fleetbid_studies.simulation.day_ahead import Supply, blocks_of
from fleetbid_studies.simulation.outcome import Simulation
from fleetbid_studies.simulation.reserves import hold_auctions
from fleetbid_studies.simulation.storage import Agent, schedules
from fleetbid_studies.simulation.weather import FIRST_FREE_STREAM, noise

_DAYS_OF_FORESIGHT = 7
_ERROR_MEMORY_HOURS = 4


@dataclass(frozen=True, eq=False)
class _Week:
    day_ahead_eur_mwh: Floats
    upward_energy_eur_mwh: Floats | None
    reserve_results: dict[str, list[tuple[Period, float]]]
    storage_mw: Floats
    stored_mwh: Floats
    renewable_mw: Floats
    shortage_hours: float


def simulate(
    scenario: Scenario,
    first_day: date | None = None,
    last_day: date | None = None,
    *,
    data: Dataset | None = None,
    seed: int = 0,
    rules: RuleBook | None = None,
    progress: Progress = lambda _: None,
) -> Simulation:
    """The days default to those of the load and weather in `data`, or without it to the scenario's year.

    Products and price limits are those that `rules` has for each day.
    """
    if not 0 <= seed <= MOST_SEED:
        raise InputError(f"the seed is {seed}; it must lie from 0 to {MOST_SEED}")
    rules = rules or german_rules()
    conditions = conditions_of(scenario, first_day, last_day, data, seed, rules)
    grid = _grid_series(conditions)
    stores = scenario.stores
    stored_mwh = np.array([store.power_mw * store.hours / 2 for store in stores.values()])
    weeks, done = [], 0
    # The matrices are small, and more threads only wait for each other.
    with threadpool_limits(1):
        # No product reaches across two weeks.
        for _, days in groupby(conditions.days, lambda day: day.isocalendar()[:2]):
            count = len(list(days))
            seen = conditions.part(conditions.days[done : done + count + _DAYS_OF_FORESIGHT])
            weeks.append(_trade_week(scenario, seen, count, stored_mwh, seed, rules))
            stored_mwh, done = weeks[-1].stored_mwh, done + count
            progress(done / len(conditions.days))

    warnings = conditions.warnings
    if shortage_hours := sum(week.shortage_hours for week in weeks):
        warnings += (f"Supply falls short of demand for {shortage_hours:g} hours, which clear at the price limit.",)
    return Simulation(
        series={one.name: one for one in [*_price_series(conditions, weeks), *grid]},
        stores=stores,
        storage_mw=dict(zip(stores, np.hstack([week.storage_mw for week in weeks]), strict=True)),
        residual_load_mw=conditions.mw["load"] - np.concatenate([week.renewable_mw for week in weeks]),
        warnings=warnings,
    )


def _trade_week(
    scenario: Scenario, seen: Conditions, day_count: int, stored_mwh: Floats, seed: int, rules: RuleBook
) -> _Week:
    """`seen` holds the week's `day_count` days, and then those to which the storage looks ahead."""
    days, blocks, stores = seen.days[:day_count], blocks_of(scenario, seen), scenario.stores
    auctions = [rules.auction(Market.DAY_AHEAD, day) for day in days]
    limits = float(max(one.price_min for one in auctions)), float(min(one.price_max for one in auctions))
    available_mw = np.column_stack([block.available_mw for block in blocks])
    must_run_mw = available_mw * [block.must_run_share for block in blocks]
    supply = Supply.of(blocks, must_run_mw, available_mw - must_run_mw, limits)
    demand_mw = seen.mw["load"] + scenario.neighbours.export_mw

    streams = {name: stream for stream, name in enumerate(scenario.storage, FIRST_FREE_STREAM)}
    errors = {name: noise(seed, streams[name], seen.edges[:-1], _ERROR_MEMORY_HOURS) for name in stores}
    agents = [Agent(one, supply, demand_mw, one.forecast_error_eur_mwh * errors[n]) for n, one in stores.items()]
    held_mw = np.zeros((len(agents), 2, len(demand_mw)))
    planned_mw, _ = schedules(agents, seen, day_count, stored_mwh, held_mw)
    week = slice(planned_mw.shape[1])
    forecast = Supply(supply.prices_eur_mwh, supply.mw[week]).clear(demand_mw[week] - planned_mw.sum(axis=0))

    bidders = hold_auctions(scenario.reserves, blocks, list(stores.values()), seen, days, forecast, rules)
    up_mw, down_mw, own = bidders.held_mw(Direction.UP), bidders.held_mw(Direction.DOWN), slice(len(blocks))
    held_mw[:, 0, week], held_mw[:, 1, week] = up_mw[:, own.stop :].T, down_mw[:, own.stop :].T
    storage_mw, stored_mwh = schedules(agents, seen, day_count, stored_mwh, held_mw)

    minimum_mw = bidders.running_share[:, own] * available_mw[week] * [block.minimum_share for block in blocks]
    forced_mw = np.maximum(must_run_mw[week], minimum_mw) + down_mw[:, own]
    free_mw = available_mw[week] - forced_mw - up_mw[:, own]
    left_mw = demand_mw[week] - storage_mw.sum(axis=0)
    return _Week(
        Supply.of(blocks, forced_mw, free_mw, limits).clear(left_mw),
        bidders.upward_energy_eur_mwh(seen.mw[ACTIVATIONS[0]][week]) if scenario.reserves.afrr_mw else None,
        bidders.results,
        storage_mw,
        stored_mwh,
        available_mw[week] @ [block.is_renewable for block in blocks],
        float(seen.hours[week] @ (left_mw > (forced_mw + free_mw).sum(axis=1) + 1e-3)),
    )


def _by_period(conditions: Conditions, name: str, values: Floats) -> Series:
    return Series(name, conditions.edges[:-1], conditions.edges[1:], values)


def _price_series(conditions: Conditions, weeks: list[_Week]) -> list[Series]:
    day_ahead = np.concatenate([week.day_ahead_eur_mwh for week in weeks]).round(2)
    series = [_by_period(conditions, SIMULATED, np.ones_like(day_ahead))]
    series.append(_by_period(conditions, "day_ahead_eur_mwh", day_ahead))
    results: dict[str, list[tuple[Period, float]]] = defaultdict(list)
    for week in weeks:
        for name, rows in week.reserve_results.items():
            results[name] += rows
    for name in sorted(results):
        periods, prices = zip(*sorted(results[name]), strict=True)
        series.append(Series(name, *bounds(periods), np.round(prices, 2)))
    if upward := [week.upward_energy_eur_mwh for week in weeks if week.upward_energy_eur_mwh is not None]:
        series.append(_by_period(conditions, "afrr_up_energy_eur_mwh", np.concatenate(upward).round(2)))
        # Everyone bids nothing for downward energy (Nitsch's equation 4).
        series.append(_by_period(conditions, "afrr_down_energy_eur_mwh", np.zeros_like(day_ahead)))
    return series


def _grid_series(conditions: Conditions) -> list[Series]:
    """They are checked as a reader would check them, so that every command takes the output."""
    series = [
        _by_period(conditions, f"{name}_forecast_mw" if name in ("load", *WEATHER) else f"{name}_mw", mw.round())
        for name, mw in conditions.mw.items()
    ]
    for one in series:
        require_plausible(Reading.counted(one, "the scenario", "period"))
    return series
