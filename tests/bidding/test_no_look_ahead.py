"""For every gate and every series: change all that was not yet known, and see the same orders."""

import re
from dataclasses import replace
from datetime import date, time
from functools import cache

import numpy as np
import pytest

from fleetbid.forecasts import ForecastModel
from fleetbid.markets.calendar import gates_for
from fleetbid.markets.products import Market
from fleetbid.series.catalogue import SERIES_NAMES
from fleetbid.series.history import History, RevisedSeries
from fleetbid.time import DAY, HOUR, day_period, days_between, local_moment, to_seconds
from fleetbid_market_data.core.merge import merge
from fleetbid_market_data.core.readings import Reading
from fleetbid_studies.backtest import backtest
from fleetbid_studies.config import Request, configure_backtest
from tests.builders import REFERENCE, RULES, series

ERAS = {
    "daily": (date(2024, 9, 10), date(2025, 4, 3), date(2025, 4, 3), ("day-ahead", "fcr", "afrr", "mfrr")),
    "weekly": (date(2017, 2, 6), date(2017, 3, 6), date(2017, 3, 12), ("day-ahead", "fcr", "afrr")),
}
"""The first day of history, the first and the last day of trading, and the markets."""
INPUT = "input_weather"

# The earliest that a day's values can be known, in days before it and by Berlin's clock. This is written from the
# markets' timetable and not taken from the catalogue, so that a mistake there shows. All else is known afterwards.
EARLIEST = {
    "daily": {"fcr_eur_mw": (1, time(8)), "afrr_.*_mw_h": (1, time(9)), "mfrr_.*_mw_h": (1, time(10))},
    "weekly": {"fcr_eur_mw": (6, time(15)), "afrr_.*_mw_h": (5, time(15))},
}
ALWAYS = {
    "day_ahead_eur_mwh|ida._eur_mwh": (1, time(12)),
    "(load|site_generation)_forecast_mw": (1, time(10)),
    "(wind|solar).*_forecast_mw": (1, time(18)),
    INPUT: (1, time(9, 30)),
}


def earliest_known(era, one):
    days = days_between(ERAS[era][0], ERAS[era][2] + 7 * DAY)
    for pattern, (days_before, clock) in (EARLIEST[era] | ALWAYS).items():
        if re.fullmatch(pattern, one.name):
            by_week = era == "weekly" and pattern in EARLIEST[era]
            known = [local_moment(day - (days_before + day.weekday() * by_week) * DAY, clock) for day in days]
            midnights = np.array([to_seconds(local_moment(day)) for day in days])
            return np.array(list(map(to_seconds, known)))[midnights.searchsorted(one.starts, "right") - 1]
    return one.ends


@cache
def every_series(era):
    """Random, with a shape over the day and a level that all share, so that the models find a use for each."""
    first, _, last, markets = ERAS[era]
    days, random = days_between(first, last + 7 * DAY), np.random.default_rng(0)
    hours, level = day_period(days[0], days[-1]).split(HOUR), random.normal(size=len(days) + 1)
    sold = {
        market: sorted(period for gate in gates_for(RULES, [Market(market)], days) for period in gate.periods())
        for market in markets
    }
    found = []
    for name in (*SERIES_NAMES, INPUT):
        periods = sold.get(name.split("_")[0], hours) if name.endswith(("_eur_mw", "_mw_h")) else hours
        one = series(name, periods, 0)
        shape = 0.3 * level[(one.starts - one.starts[0]) // 86_400] + 0.5 * np.sin(one.starts / 86_400 * 4 * np.pi)
        scale = {"day_ahead_eur_mwh": 60, "fcr_eur_mw": 15 * periods[0].hours}.get(name, 15)
        found.append(replace(one, values=(scale * random.lognormal(shape, 0.2)).round(2)))
    return found


def traded(era, change=lambda one: one.values):
    _, first, last, markets = ERAS[era]
    changed = [replace(one, values=change(one)) for one in every_series(era)]
    dataset = merge([Reading(one, "made up", np.arange(len(one))) for one in changed[:-1]])
    own = RevisedSeries.of(History.of(changed[-1], earliest_known(era, changed[-1])))
    dataset = replace(dataset, series={**dataset.series, INPUT: own})
    config = configure_backtest(
        Request((REFERENCE,), dataset, RULES, first, last, tuple(map(Market, markets)), capacity_only=True)
    )
    return backtest(config, config.pool("pool"))


unchanged = cache(traded)


@pytest.mark.parametrize(("era", "market"), [(era, market) for era in ERAS for market in ERAS[era][3]])
def test_changing_all_that_a_gate_could_not_know_leaves_its_orders_alone(era, market):
    gate, forecast = next(pair for pair in unchanged(era).forecasts if pair[0].market == market)
    changed = set()

    def change(one):
        unknown = earliest_known(era, one) > to_seconds(gate.bids_at)
        changed.update([one.name] * unknown.any().item())
        return np.where(unknown, 3 * one.values[::-1] + 7, one.values)

    records = unchanged(era), traded(era, change)
    before, after = ([one for one in record.submissions if one.at <= gate.bids_at] for record in records)
    assert before == after
    assert (gate, forecast) in records[1].forecasts
    assert before[-1].at == gate.bids_at
    assert changed == {*SERIES_NAMES, INPUT}
    assert records[0].ledger != records[1].ledger
    assert era == "weekly" or ForecastModel.ENSEMBLE in {price.model for price in forecast.prices}
