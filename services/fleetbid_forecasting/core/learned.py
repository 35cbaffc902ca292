"""A forecast from the trained models, and its way from slots of the day to an auction's products."""

from collections.abc import Sequence

import numpy as np

from fleetbid.forecasts import ForecastModel, PriceForecast
from fleetbid.markets.calendar import Gate
from fleetbid.markets.products import Market
from fleetbid.series.history import MarketView
from fleetbid.series.values import bounds
from fleetbid.time import DAY, HOUR_SECONDS, QUARTER_HOUR_SECONDS, QUARTERS_A_DAY, Floats, Period, day_period
from fleetbid_forecasting.core.calibration import calibrated
from fleetbid_forecasting.core.days import PAST_DAYS, Past, day_mean, hour_starts, quarter_table
from fleetbid_forecasting.core.features import Features
from fleetbid_forecasting.core.linear import LinearModel
from fleetbid_forecasting.core.quantiles import HIGH, LOW, MEDIAN, mean_of, price_forecast
from fleetbid_forecasting.core.task import Task
from fleetbid_forecasting.core.trees import TreeModel
from fleetbid_forecasting.core.versions import Trained

_QUARTER_OFFSETS = np.array([-3, -1, 1, 3]) / 8
"""From an hour's middle to the middles of its quarters, in hours."""
_TREES_SHARE_OF_RESERVE = 0.75
_DEVIATIONS_IN_BAND = 2.563
"""Between the 10 and the 90 % quantile of a normal distribution."""


def slot_quantiles(
    model: ForecastModel, task: Task, features: Features, linear: Trained, trees: Trained | None
) -> Floats:
    """The prices of the features' last day, with a row for each slot. The days before it calibrate them."""
    assert isinstance(linear.model, LinearModel)
    centres, by_day = linear.model.predict(features.matrix(linear.features))
    quantiles, reserve = by_day[:, -1], task.market.is_reserve
    if trees:
        assert isinstance(trees.model, TreeModel)
        last_day = features.matrix(trees.features, slice(-1, None))[..., 0]
        change = trees.model.predict(last_day, centres[:, -1], quantiles) - quantiles
        if model == ForecastModel.ENSEMBLE:
            # The trees alone set the level of a day's energy prices, where they err less, and half of its shape.
            change = _TREES_SHARE_OF_RESERVE * change if reserve else (change + change.mean()) / 2
        quantiles = np.sort(quantiles + change, axis=1)
    if len(features.target) > 1:
        # A user's inputs may have been corrected since those days, which would flatter the errors.
        quantiles = calibrated(quantiles, by_day[:, :-1], features.target[:-1].T, may_narrow=not task.asked_at)
    return features.to_price(quantiles)


def for_products(
    series: str, auction: Gate, by_slot: Floats, market_data: MarketView, model: ForecastModel, version: str
) -> PriceForecast:
    periods = auction.periods()
    by_quarter = np.repeat(by_slot, QUARTERS_A_DAY // len(by_slot), axis=0)
    if auction.rules.products == "quarter-hour" and not auction.market.is_reserve:
        by_quarter = _within_hours(series, auction, by_slot, market_data)
    quantiles = _over_periods(auction, periods, by_quarter)
    if auction.market is Market.FCR:
        quantiles *= np.array([period.hours for period in periods])[:, None]
    quantiles = np.clip(quantiles, float(auction.rules.price_min), float(auction.rules.price_max))
    return price_forecast(series, model, periods, mean_of(quantiles), quantiles, version)


def _over_periods(auction: Gate, periods: Sequence[Period], by_quarter: Floats) -> Floats:
    """Each period's mean of the wall clock's 96 quarter hours. Autumn's repeated hour is forecast like the first."""
    starts, ends = bounds(periods)
    moments, hours = np.arange(starts[0], ends[-1], QUARTER_HOUR_SECONDS), hour_starts(auction.day)
    rows = 4 * (np.searchsorted(hours, moments, side="right") - 1) + moments % HOUR_SECONDS // QUARTER_HOUR_SECONDS
    totals: Floats = np.add.reduceat(by_quarter[rows], (starts - starts[0]) // QUARTER_HOUR_SECONDS, axis=0)
    return totals / ((ends - starts) // QUARTER_HOUR_SECONDS)[:, None]


def _within_hours(series: str, auction: Gate, by_hour: Floats, market_data: MarketView) -> Floats:
    """The models learn from years of hourly prices. An hour's quarters follow the slope of that forecast, and differ
    from it as they lately have; on the first day of quarter hours there is only the slope."""
    first_day = auction.day - PAST_DAYS * DAY
    table = quarter_table(market_data.read(series, day_period(first_day, auction.day)), first_day, PAST_DAYS + 1)
    hours = day_mean(table)
    in_quarters = (np.abs(table - hours) > 1e-6).reshape(-1, QUARTERS_A_DAY).sum(axis=1) > 0
    rest = np.where(in_quarters[:, None], (table - hours - _slope(hours[..., 0])).reshape(-1, QUARTERS_A_DAY), np.nan)
    usual = np.nan_to_num(Past(rest, 1, 1).recent(7)[0])
    variance = np.nan_to_num(Past((rest - usual) ** 2, 1, 1).recent(7)[0])

    quantiles = np.repeat(by_hour, 4, axis=0)
    median = quantiles[:, MEDIAN, None]
    band = quantiles[:, HIGH] - quantiles[:, LOW] + 1e-9
    widening = np.sqrt(1 + variance * (_DEVIATIONS_IN_BAND / band) ** 2)
    shift = _slope(mean_of(by_hour)).ravel() + usual
    return np.asarray(median + shift[:, None] + (quantiles - median) * widening[:, None])


def _slope(hours: Floats) -> Floats:
    """How far each quarter lies from its hour's price on a line through the neighbouring hours."""
    return np.asarray(np.multiply.outer(np.gradient(hours, axis=-1), _QUARTER_OFFSETS))
