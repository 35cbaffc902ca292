"""A forecast as arrays, and the asks that it makes worth weighing."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fleetbid.forecasts import PriceForecast, at_other_levels, normal_scores
from fleetbid.markets.products import Product
from fleetbid.series.values import bounds
from fleetbid.time import DAY_SECONDS, QUARTER_HOUR_SECONDS, Floats, Seconds

LEVELS = (np.arange(50) + 0.5) / 50
"""Each stands for the same probability, so their prices are the outcomes to average over."""
SCORES = normal_scores(LEVELS.tolist())

_SHARES_OF_THE_TOP_PAY = np.linspace(0, 1, 33) ** 2


@dataclass(frozen=True, eq=False)
class Prices:
    """A time that the forecast does not reach has the price of its nearest day."""

    starts: Seconds
    end: int
    mean: Floats
    average: Floats
    outcomes: Floats
    """For each period, the price at each of `LEVELS`."""

    @classmethod
    def of(cls, forecast: PriceForecast) -> Self:
        starts, ends = bounds(forecast.periods)
        outcomes = np.array(forecast.quantiles, float) @ _spreading(forecast.levels)
        average = forecast.average or forecast.mean
        return cls(starts, int(ends[-1]), np.array(forecast.mean, float), np.array(average, float), outcomes)

    def rows(self, moments: Seconds) -> NDArray[np.intp]:
        days_late = np.maximum((moments - self.end) // DAY_SECONDS + 1, 0)
        days_early = np.minimum((moments - self.starts[0]) // DAY_SECONDS, 0)
        after = self.starts.searchsorted(moments - (days_late + days_early) * DAY_SECONDS, "right")
        return np.asarray(np.maximum(after - 1, 0))

    def mean_between(self, edges: Seconds) -> Floats:
        quarters = self.mean[self.rows(np.arange(edges[0], edges[-1], QUARTER_HOUR_SECONDS))]
        places = (edges - edges[0]) // QUARTER_HOUR_SECONDS
        return np.asarray(np.add.reduceat(quarters, places[:-1]) / np.diff(places))

    def of_product(self, product: Product) -> "Expectation":
        starts, ends = bounds(product.spans)
        if len(starts) == 1:
            row = self.rows((starts + ends) // 2)[0]
            return Expectation(float(self.mean[row]), float(self.average[row]), np.maximum(self.outcomes[row], 0))
        rows, weights = self.rows((starts + ends) // 2), (ends - starts) / (ends - starts).sum()
        return Expectation(
            float(weights @ self.mean[rows]),
            float(weights @ self.average[rows]),
            np.maximum(weights @ self.outcomes[rows], 0),
        )


@lru_cache(maxsize=16)
def _spreading(levels: tuple[float, ...]) -> Floats:
    """The matrix that turns quantiles at `levels` into those at `LEVELS`."""
    return at_other_levels(levels, np.eye(len(levels)), LEVELS.tolist())


@dataclass(frozen=True, eq=False)
class Expectation:
    """What is expected of one reserve product, in the unit of its orders."""

    mean: float
    """Of the clearing price, which is the dearest accepted bid."""
    average: float
    """Of all accepted bids."""
    outcomes: Floats
    """Equally likely clearing prices, rising."""

    @property
    def median(self) -> float:
        return float(np.median(self.outcomes))

    def chance(self, limit: Floats | float) -> Floats:
        """That a bid at `limit` wins."""
        return np.asarray(1 - self.outcomes.searchsorted(np.asarray(limit) - 1e-9) / len(self.outcomes))


@dataclass(frozen=True, eq=False)
class Asks:
    """The limits that a strategy would name for a product. Costs and gains are EUR per MW."""

    limits: Floats
    chances: Floats
    weights: Floats
    """The chances as the strategy counts them. A cautious one counts them lower."""
    pay_eur: Floats
    """What a MW is expected to be paid if the bid wins."""

    def best(self, cost_eur: Floats) -> tuple[Floats, NDArray[np.intp]]:
        """The expected gain over each cost, and the ask that brings it. A MW that gains nothing is not offered."""
        gains = (self.pay_eur - cost_eur[..., None]) * self.weights
        return np.maximum(gains.max(axis=-1), 0), gains.argmax(axis=-1)

    def gain(self, cost_eur: Floats) -> Floats:
        """As `best`, for many costs at once: the gain is convex in the cost, so a few exact points carry it."""
        return np.asarray(np.interp(cost_eur, *self._gain_by_cost))

    @cached_property
    def _gain_by_cost(self) -> tuple[Floats, Floats]:
        cost_eur = _SHARES_OF_THE_TOP_PAY * max(float(self.pay_eur.max()), 1e-9)
        return cost_eur, self.best(cost_eur)[0]

    def chance(self, cost_eur: Floats) -> Floats:
        gain, best = self.best(cost_eur)
        return np.asarray(self.chances[best] * (gain > 0))
