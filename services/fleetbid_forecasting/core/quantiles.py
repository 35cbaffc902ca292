"""The levels that every model forecasts, and the way from quantiles to a forecast."""

from collections.abc import Sequence

import numpy as np

from fleetbid.forecasts import PriceForecast
from fleetbid.time import Floats, Period

LEVELS = (0.02, *(step / 20 for step in range(1, 20)), 0.98)
LOW, MEDIAN, HIGH = map(LEVELS.index, (0.1, 0.5, 0.9))

_SHARES = np.diff([0, *np.convolve(LEVELS, [0.5, 0.5], mode="valid"), 1])
"""The probability that each level stands for."""
_DECIMALS = 4


def mean_of(quantiles: Floats) -> Floats:
    return np.asarray((quantiles * _SHARES).sum(axis=-1))


def rounded(values: Floats) -> tuple[float, ...]:
    return tuple(values.round(_DECIMALS).tolist())


def price_forecast(
    series: str, model: str, periods: Sequence[Period], mean: Floats, quantiles: Floats, version: str | None = None
) -> PriceForecast:
    rows = tuple(map(tuple, quantiles.round(_DECIMALS).tolist()))
    return PriceForecast(series, model, tuple(periods), rounded(mean), LEVELS, rows, version=version)
