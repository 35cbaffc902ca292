"""Price forecasts, as forecasting hands them to bidding, and a pool's choice of how they are made."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from statistics import NormalDist

import numpy as np

from fleetbid.errors import InputError
from fleetbid.series.values import Series, bounds
from fleetbid.time import Floats, Period

_MOST_COST_EUR_MWH = 10_000
_MOST_PLANT_MW = 100_000


class ForecastModel(StrEnum):
    ENSEMBLE = "ensemble"
    LINEAR = "linear"
    TREES = "trees"
    SEASONAL = "seasonal"
    NAIVE = "naive"
    MERIT_ORDER = "merit-order"
    """Fleer's forecast for FCR, and the ensemble for the other markets."""
    OWN = "own"
    """The user's forecasts where there are some, and the ensemble elsewhere."""


@dataclass(frozen=True)
class Plant:
    """A power station that can hold FCR."""

    name: str
    variable_cost_eur_mwh: float
    minimum_mw: float
    """The least that it must produce while it runs."""
    fcr_mw: float

    def __post_init__(self) -> None:
        if not abs(self.variable_cost_eur_mwh) <= _MOST_COST_EUR_MWH:
            raise InputError(
                f"variable_cost_eur_mwh is {self.variable_cost_eur_mwh:g}; it must lie within ±{_MOST_COST_EUR_MWH}"
            )
        if not 0 <= self.minimum_mw <= _MOST_PLANT_MW:
            raise InputError(f"minimum_mw is {self.minimum_mw:g}; it must lie from 0 to {_MOST_PLANT_MW}")
        if not 0.001 <= self.fcr_mw <= _MOST_PLANT_MW:
            raise InputError(f"fcr_mw is {self.fcr_mw:g}; it must lie from 0.001 to {_MOST_PLANT_MW}")


@dataclass(frozen=True)
class ForecastChoice:
    model: ForecastModel = ForecastModel.ENSEMBLE
    plants: tuple[Plant, ...] = ()
    fcr_demand_mw: float = 0.0
    """The merit order takes `plants` until they hold this much."""

    def __post_init__(self) -> None:
        if self.model != ForecastModel.MERIT_ORDER:
            return
        if not self.plants or not self.fcr_demand_mw > 0:
            raise InputError("the merit-order forecast needs a table of plants and a demand for FCR above 0 MW")
        if (held_mw := sum(plant.fcr_mw for plant in self.plants)) < self.fcr_demand_mw - 1e-9:
            raise InputError(f"the plants hold {held_mw:g} MW of FCR, less than the demand of {self.fcr_demand_mw:g}")


@dataclass(frozen=True)
class PriceForecast:
    series: str
    model: str
    """The model that made it, which is not the chosen one if the forecast's notes say so."""
    periods: tuple[Period, ...]
    mean: tuple[float, ...]
    levels: tuple[float, ...]
    """The probabilities of the quantiles, rising."""
    quantiles: tuple[tuple[float, ...], ...]
    """One row for each period, one column for each level."""
    average: tuple[float, ...] | None = None
    """The expected average of the accepted bids, where that differs from the clearing price."""
    version: str | None = None
    """The stored version of a trained model."""

    def mean_at(self, periods: Sequence[Period]) -> Floats:
        return np.array(self.mean)[self._rows(periods)]

    def quantiles_at(self, periods: Sequence[Period]) -> Floats:
        return np.array([self.quantiles[row] for row in self._rows(periods)]).reshape(-1, len(self.levels))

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
    notes: tuple[str, ...] = ()
    """Where another model stood in for the chosen one, or an input was missing, and why."""

    def of(self, series: str) -> PriceForecast | None:
        return next((price for price in self.prices if price.series == series), None)


def at_other_levels(levels: Sequence[float], quantiles: Floats, wanted: Sequence[float]) -> Floats:
    """From a column for each of `levels` to one for each of `wanted`.

    Between and beyond the given ones, quantiles lie on straight lines over their normal scores.
    """
    if len(levels) == 1:
        return np.repeat(quantiles, len(wanted), axis=1)
    given, scores = normal_scores(levels), normal_scores(wanted)
    left = np.clip(np.searchsorted(given, scores) - 1, 0, len(levels) - 2)
    share = (scores - given[left]) / (given[left + 1] - given[left])
    return np.asarray(quantiles[:, left] * (1 - share) + quantiles[:, left + 1] * share)


def normal_scores(levels: Sequence[float]) -> Floats:
    return np.array([NormalDist().inv_cdf(level) for level in levels])
