"""The series that fleetbid knows, and when their values are published.

Files of history do not record when a value first appeared, so it is taken to be known from its series' usual
publication time. Where that varies, the late end is used: a backtest may know too little, never too much.
"""

import re
from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from functools import partial

import numpy as np
import pandas as pd

from fleetbid.markets.calendar import gate_for
from fleetbid.markets.products import Market
from fleetbid.markets.rules import RuleBook
from fleetbid.series.values import Series
from fleetbid.time import BERLIN, DAY, HOUR, Seconds, local_moment, to_seconds

Publication = Callable[[Series, RuleBook], Seconds]


def local_times(seconds: Seconds) -> pd.DatetimeIndex:
    """What Berlin's clocks show, without a zone."""
    return pd.to_datetime(seconds, unit="s", utc=True).tz_convert(BERLIN).tz_localize(None)


def wall_clock(seconds: Seconds) -> Seconds:
    """The same, as seconds since the epoch."""
    return local_times(seconds).as_unit("s").to_numpy().astype(np.int64)


def _by_delivery_day(series: Series, moment: Callable[[date], datetime]) -> Seconds:
    days, day_of_row = np.unique(local_times(series.starts).to_numpy().astype("datetime64[D]"), return_inverse=True)
    return np.array([to_seconds(moment(day)) for day in days.tolist()], np.int64)[day_of_row]


def _with_results(market: Market, series: Series, rules: RuleBook) -> Seconds:
    """Without rules for the auction, all that is sure is that it ended before delivery began."""
    first_day = min((entry.first_day for entry in rules.auctions if entry.market is market), default=date.max)
    return _by_delivery_day(
        series, lambda day: gate_for(rules, market, day).results_at if day >= first_day else local_moment(day)
    )


def _at(clock: time, days_before: int = 1) -> Publication:
    return lambda series, _: _by_delivery_day(series, lambda day: local_moment(day - days_before * DAY, clock))


def _after_delivery(delay: timedelta) -> Publication:
    return lambda series, _: series.ends + int(delay.total_seconds())


def _with_final_imbalance_prices(series: Series, _: RuleBook) -> Seconds:
    """Due by the 20th working day after the month, which holidays can push to the next month's end."""
    return _by_delivery_day(series, lambda day: local_moment((day.replace(day=1) + 63 * DAY).replace(day=1)))


MERIT_DEPTHS_MW = (1, 10, 25, 50, 75, 100, 150, 200, 300, 400, 500, 750, 1000, 1250, 1500, 1750, 2000, 2500)
"""Where the merit order of energy bids is sampled: closely at its start, since most activations are small."""


def merit_series(market: str, direction: str, depth_mw: int) -> str:
    """The price of the energy bid that an activation of `depth_mw` reaches. It is positive if the grid pays."""
    return f"{market}_{direction}_merit_{depth_mw}mw_eur_mwh"


BOOK_LEVELS = 5
BOOK_NAMES = tuple(
    f"intraday_{side}{level}_{unit}"
    for side in ("bid", "ask")
    for level in range(1, BOOK_LEVELS + 1)
    for unit in ("eur_mwh", "mw")
)
"""Snapshots of the continuous market's order book, the best level first."""

SIMULATED = "simulated"
"""It is 1 wherever the prices beside it are simulated. Being a series, the mark goes wherever they go."""

_PUBLICATION: dict[str, Publication] = {
    "day_ahead_eur_mwh": partial(_with_results, Market.DAY_AHEAD),
    "ida1_eur_mwh": _at(time(15, 30)),
    "ida2_eur_mwh": _at(time(22, 30)),
    "ida3_eur_mwh": _at(time(10, 30), days_before=0),
    "intraday_eur_mwh": _after_delivery(HOUR),
    "imbalance_eur_mwh": _with_final_imbalance_prices,
    "fcr_eur_mw": partial(_with_results, Market.FCR),
    **{
        f"{market}_{direction}_{statistic}_eur_mw_h": partial(_with_results, market)
        for market in (Market.AFRR, Market.MFRR)
        for direction in market.directions
        for statistic in ("min", "average", "marginal")
    },
    **{
        f"{market}_{direction}_{quantity}": _after_delivery(HOUR)
        for market in (Market.AFRR, Market.MFRR)
        for quantity in ("activated_mw", "energy_eur_mwh")
        for direction in Market.AFRR.directions
    },
    # Regulation 543/2013 sets both deadlines. Wind and solar come after the day-ahead gate.
    "load_forecast_mw": _at(time(10)),
    **{f"{source}_forecast_mw": _at(time(18)) for source in ("wind_onshore", "wind_offshore", "solar")},
    **{f"{source}_mw": _after_delivery(HOUR) for source in ("load", "wind_onshore", "wind_offshore", "solar")},
    "frequency_hz": _after_delivery(timedelta()),
    "site_load_mw": _after_delivery(timedelta()),
    "site_generation_mw": _after_delivery(timedelta()),
    "site_generation_forecast_mw": _at(time(10)),
    "site_export_limit_mw": _after_delivery(timedelta()),
    "afrr_setpoint_mw": _after_delivery(HOUR),
    **{
        merit_series(market, direction, depth): _after_delivery(HOUR)
        for market in (Market.AFRR, Market.MFRR)
        for direction in market.directions
        for depth in MERIT_DEPTHS_MW
    },
    SIMULATED: partial(_with_results, Market.DAY_AHEAD),
}

SERIES_NAMES = tuple(_PUBLICATION)


PRICE_NAMES = tuple(name for name in SERIES_NAMES if "_eur_" in name and "_merit_" not in name)

_INPUT = re.compile(r"input_[a-z0-9_]{1,60}")
_FORECAST = re.compile(rf"forecast_({'|'.join(PRICE_NAMES)})(?:_q(0[1-9]|[1-9][0-9]))?")


def site_series(site: str, kind: str) -> str:
    """Such as the `load` or the `generation` of a pool's site, or of the one site that has no name."""
    return f"site_{site}_{kind}_mw" if site else f"site_{kind}_mw"


def is_of_a_named_site(name: str) -> bool:
    return bool(re.fullmatch(r"site_[a-z0-9_]{1,40}_(load|generation|generation_forecast|export_limit)_mw", name))


def is_own_input(name: str) -> bool:
    return bool(_INPUT.fullmatch(name))


def own_forecast_of(name: str) -> tuple[str, float | None] | None:
    """The price series that a user's column forecasts and its quantile, if any: `_q10` is 0.1."""
    match = _FORECAST.fullmatch(name)
    return (match[1], int(match[2]) / 100 if match[2] else None) if match else None


def is_own(name: str) -> bool:
    """A user's own series has no publisher, so its file must say when each value became known."""
    return name in BOOK_NAMES or is_own_input(name) or own_forecast_of(name) is not None


def published_at(series: Series, rules: RuleBook) -> Seconds:
    name = series.name
    if is_of_a_named_site(name):
        name = site_series("", "generation_forecast" if name.endswith("_forecast_mw") else "load")
    return _PUBLICATION[name](series, rules)
