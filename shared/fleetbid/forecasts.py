"""Price forecasts, as forecasting hands them to bidding."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from fleetbid.series.values import Series, bounds
from fleetbid.time import Floats, Period


@dataclass(frozen=True)
class PriceForecast:
    series: str
    model: str
    periods: tuple[Period, ...]
    mean: tuple[float, ...]
    levels: tuple[float, ...]
    """The probabilities of the quantiles, rising."""
    quantiles: tuple[tuple[float, ...], ...]
    """One row for each period, one column for each level."""

    def mean_at(self, periods: Sequence[Period]) -> Floats:
        return np.array(self.mean)[self._rows(periods)]

    def quantiles_at(self, periods: Sequence[Period]) -> Floats:
        return np.array(self.quantiles)[self._rows(periods)]

    def _rows(self, periods: Sequence[Period]) -> list[int]:
        rows = Series(self.series, *bounds(self.periods), np.arange(len(self.periods), dtype=float)).at(periods)
        if np.isnan(rows).any():
            raise LookupError(f"{self.series} has no forecast for {periods[int(np.isnan(rows).argmax())]}")
        return [int(row) for row in rows]


@dataclass(frozen=True)
class Forecast:
    """A series of which too little was known has no entry."""

    issued_at: datetime
    prices: tuple[PriceForecast, ...]

    def of(self, series: str) -> PriceForecast | None:
        return next((price for price in self.prices if price.series == series), None)
