"""Two models that need no training, and so work from the first day of history."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from fleetbid.forecasts import ForecastModel, PriceForecast
from fleetbid.markets.calendar import Gate
from fleetbid.markets.products import Market
from fleetbid.series.catalogue import wall_clock
from fleetbid.series.history import MarketView
from fleetbid.series.values import Series, bounds
from fleetbid.time import DAY, DAY_SECONDS, Floats, Period, Seconds
from fleetbid_forecasting.core.quantiles import LEVELS, price_forecast

_AUCTIONS_BACK = 35
_HALF_LIFE_DAYS = 7
_OTHER_KIND_WEIGHT = 0.25
"""What a weekend day counts toward a working day, and the other way round."""


def seasonal_forecast(series: str, auction: Gate, market_data: MarketView) -> PriceForecast | None:
    """A price is like those at the same time on recent days of the same kind. None if a time of day has none."""
    periods = auction.periods()
    samples, times = _earlier_prices(series, auction, periods, market_data)
    same_kind = _is_weekend(times[:, 1:]) == _is_weekend(times[:, :1])
    days_back = (times[:, :1] - times[:, 1:]) / DAY_SECONDS
    weights = 0.5 ** (days_back / _HALF_LIFE_DAYS) * np.where(same_kind, 1, _OTHER_KIND_WEIGHT) * ~np.isnan(samples)
    if not weights.any(axis=1).all():
        return None
    samples = np.nan_to_num(samples)
    order = np.argsort(samples, axis=1, kind="stable")
    reached = np.take_along_axis(weights, order, axis=1).cumsum(axis=1)
    ranks = (reached[:, None, :] < np.array(LEVELS)[:, None] * reached[:, None, -1:]).sum(axis=2)
    quantiles = np.take_along_axis(samples, np.take_along_axis(order, ranks, axis=1), axis=1)
    mean = np.average(samples, axis=1, weights=weights)
    return price_forecast(series, ForecastModel.SEASONAL, periods, mean, quantiles)


def naive_forecast(series: str, auction: Gate, market_data: MarketView) -> PriceForecast | None:
    """The last auction's price, give or take what prices have lately moved from one auction to the next."""
    periods = auction.periods()
    samples, _ = _earlier_prices(series, auction, periods, market_data)
    known = ~np.isnan(samples)
    if not known.any(axis=1).all():
        return None
    last = samples[np.arange(len(periods)), known.argmax(axis=1)]
    if auction.market.is_reserve:
        # Reserve prices move by factors. The offset lets a price of zero move too.
        offset = 0.05 * float(np.nanmean(np.abs(samples))) + 1e-4
        factors = np.exp(_moves(np.log(np.maximum(samples, 0) + offset)))
        quantiles = np.maximum((np.maximum(last, 0)[:, None] + offset) * factors - offset, 0)
    else:
        quantiles = last[:, None] + _moves(samples)
    return price_forecast(series, ForecastModel.NAIVE, periods, last, quantiles)


BASELINES = {ForecastModel.SEASONAL: seasonal_forecast, ForecastModel.NAIVE: naive_forecast}


def _moves(samples: Floats) -> Floats:
    """The quantiles of the change from one auction to the next, taken to be as likely up as down."""
    moves = np.diff(samples, axis=1)
    moves = moves[~np.isnan(moves)]
    return np.quantile(np.concatenate([moves, -moves]), LEVELS) if len(moves) else np.zeros(len(LEVELS))


def _earlier_prices(
    series: str, auction: Gate, periods: Sequence[Period], market_data: MarketView
) -> tuple[Floats, Seconds]:
    """For each period, the prices at its time in earlier auctions, newest first, and its and their wall-clock times."""
    step = 7 * DAY if auction.rules.is_weekly else DAY
    past = Period(auction.delivery.start - _AUCTIONS_BACK * step - timedelta(hours=1), auction.delivery.start)
    history = market_data.read(series, past)
    starts, ends = bounds(periods)
    times = wall_clock((starts + ends) // 2)[:, None] - np.arange(_AUCTIONS_BACK + 1) * int(step.total_seconds())
    if not len(history):
        return np.full(times[:, 1:].shape, np.nan), times
    if auction.market is not Market.FCR:
        return _in_force(history, history.values, times[:, 1:]), times
    # FCR is priced for a whole product, and so grows with its length.
    per_second = history.values / (history.ends - history.starts)
    return _in_force(history, per_second, times[:, 1:]) * (ends - starts)[:, None], times


def _in_force(history: Series, values: Floats, wall_seconds: Seconds) -> Floats:
    """The values in force when Berlin's clocks showed these times, or NaN."""
    starts, ends = wall_clock(history.starts), wall_clock(history.ends - 1)
    order = np.argsort(starts, kind="stable")
    rows = order[np.maximum(np.searchsorted(starts[order], wall_seconds, side="right") - 1, 0)]
    return np.where((starts[rows] <= wall_seconds) & (wall_seconds <= ends[rows]), values[rows], np.nan)


def _is_weekend(wall_seconds: Seconds) -> np.ndarray:
    return ~np.is_busday(wall_seconds.astype("datetime64[s]").astype("datetime64[D]"))
