"""The seasonal model: a period's price is like the prices at the same time on recent days of the same kind."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from fleetbid.forecasts import PriceForecast
from fleetbid.series.catalogue import local_times
from fleetbid.series.values import Series, bounds
from fleetbid.time import Floats, Period

LEVELS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
LOOK_BACK = timedelta(days=35)

_HALF_LIFE_DAYS = 7
_OTHER_KIND_WEIGHT = 0.25
"""What a weekend day counts toward a working day, and the other way round."""
_DAY_SECONDS = 86_400


def seasonal_forecast(history: Series, periods: Sequence[Period], *, per_product: bool) -> PriceForecast | None:
    """None if some time of day has no price in `history`.

    `per_product` says that a price is for a whole product, and so grows with its length.
    """
    if not len(history):
        return None
    starts, ends = bounds(periods)
    targets = local_times((starts + ends) // 2).as_unit("s").to_numpy().astype(np.int64)
    days_back = np.arange(1, LOOK_BACK.days + 1)
    earlier = targets[:, None] - days_back * _DAY_SECONDS
    hourly = history.values / ((history.ends - history.starts) / 3600) if per_product else history.values
    samples = _on_the_wall_clock(history, hourly, earlier)
    if per_product:
        samples *= (ends - starts)[:, None] / 3600

    same_kind = _is_weekend(earlier) == _is_weekend(targets)[:, None]
    weights = 0.5 ** (days_back / _HALF_LIFE_DAYS) * np.where(same_kind, 1, _OTHER_KIND_WEIGHT) * ~np.isnan(samples)
    if not weights.any(axis=1).all():
        return None
    samples = np.nan_to_num(samples)
    quantiles = np.quantile(samples, LEVELS, axis=1, weights=weights, method="inverted_cdf").T
    return PriceForecast(
        series=history.name,
        model="seasonal",
        periods=tuple(periods),
        mean=tuple(np.average(samples, axis=1, weights=weights).round(3).tolist()),
        levels=LEVELS,
        quantiles=tuple(map(tuple, quantiles.round(3).tolist())),
    )


def _on_the_wall_clock(history: Series, values: Floats, wall_seconds: np.ndarray) -> Floats:
    """The values in force when Berlin's clocks showed these times, or NaN."""
    starts, ends = (
        local_times(edges).as_unit("s").to_numpy().astype(np.int64) for edges in (history.starts, history.ends - 1)
    )
    order = np.argsort(starts, kind="stable")
    rows = order[np.maximum(np.searchsorted(starts[order], wall_seconds, side="right") - 1, 0)]
    return np.where((starts[rows] <= wall_seconds) & (wall_seconds <= ends[rows]), values[rows], np.nan)


def _is_weekend(wall_seconds: np.ndarray) -> np.ndarray:
    return ~np.is_busday(wall_seconds.astype("datetime64[s]").astype("datetime64[D]"))
