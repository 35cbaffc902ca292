"""A user's own forecasts: the series `forecast_<price series>` and `forecast_<price series>_qNN`."""

from collections.abc import Iterable, Sequence

import numpy as np

from fleetbid.forecasts import ForecastModel, PriceForecast, at_other_levels
from fleetbid.markets.calendar import Gate
from fleetbid.markets.products import Market
from fleetbid.series.catalogue import own_forecast_of
from fleetbid.series.history import MarketView
from fleetbid.series.values import Series, bounds
from fleetbid.time import Floats, Period
from fleetbid_forecasting.core.quantiles import LEVELS, mean_of, price_forecast


def own_columns(series: str, names: Iterable[str]) -> dict[float | None, str]:
    """The user's series that forecast `series`, by their quantile's level. None is the expected price."""
    return {found[1]: name for name in names if (found := own_forecast_of(name)) and found[0] == series}


def own_forecast(
    series: str, auction: Gate, columns: dict[float | None, str], market_data: MarketView, ours: PriceForecast | None
) -> PriceForecast | None:
    """None unless a column covers the whole auction. With fewer than two quantiles, `ours` lends its spread."""
    periods = auction.periods()
    read = {
        level: _over(market_data.read(name, auction.delivery), periods, per_product=auction.market is Market.FCR)
        for level, name in columns.items()
    }
    given = {level: values for level, values in read.items() if not np.isnan(values).any()}
    if not given:
        return None
    levels = sorted(level for level in given if level is not None)
    if len(levels) > 1:
        rising = np.sort(np.stack([given[level] for level in levels], axis=1), axis=1)
        quantiles = at_other_levels(levels, rising, LEVELS)
    else:
        spread = np.array(ours.quantiles) if ours else np.zeros((len(periods), len(LEVELS)))
        level = levels[0] if levels else None
        anchor = mean_of(spread) if level is None else np.array([np.interp(level, LEVELS, row) for row in spread])
        quantiles = spread + (given[level] - anchor)[:, None]
    limits = float(auction.rules.price_min), float(auction.rules.price_max)
    quantiles = np.clip(quantiles, *limits)
    mean = np.clip(given[None], *limits) if None in given else mean_of(quantiles)
    return price_forecast(series, ForecastModel.OWN, periods, mean, quantiles)


def _over(forecast: Series, periods: Sequence[Period], *, per_product: bool) -> Floats:
    """The user's rows may be longer or shorter than the products. NaN where they leave a gap."""
    starts, ends = bounds(periods)
    overlap = np.maximum(np.minimum(ends[:, None], forecast.ends) - np.maximum(starts[:, None], forecast.starts), 0)
    shares = overlap / (forecast.ends - forecast.starts if per_product else (ends - starts)[:, None])
    return np.where(overlap.sum(axis=1) == ends - starts, (shares * forecast.values).sum(axis=1), np.nan)
