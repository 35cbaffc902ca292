"""How a strategy prices reserve and weighs risk."""

from dataclasses import dataclass

import numpy as np

from fleetbid.markets.products import Product
from fleetbid.markets.rules import Pricing
from fleetbid.time import Floats
from fleetbid_bidding.core.prices import LEVELS, Asks, Expectation

_DISTRUST = 0.5
"""The best of many asks tends to be one whose chance is overrated, and long shots most of all. So a chance `p`
counts as `p ** (1 + _DISTRUST)`."""


@dataclass(frozen=True)
class Risk:
    """The aim `(1 - caution) * mean + caution * CVaR`, where CVaR is the mean of the worst `tail` of the outcomes."""

    caution: float = 0.0
    tail: float = 0.5

    def weight(self, chance: Floats) -> Floats:
        """What the aim makes of a gain of 1 that comes with this chance."""
        return (1 - self.caution) * chance + self.caution * np.maximum(chance - 1 + self.tail, 0) / self.tail

    def objective(self, outcomes: Floats) -> float:
        worst = np.sort(outcomes)[: max(round(self.tail * len(outcomes)), 1)]
        return float((1 - self.caution) * outcomes.mean() + self.caution * worst.mean())


class PricingPolicy:
    risk = Risk()

    def limit(self, product: Product, expected: Expectation) -> float | None:
        """The price to ask for every MW of a reserve product. None asks, MW by MW, what is expected to gain most."""
        return None

    def asks(self, product: Product, expected: Expectation, pricing: Pricing, paid_units: float) -> Asks:
        outcomes, limit = expected.outcomes, self.limit(product, expected)
        limits = outcomes if limit is None else np.array([float(limit)])
        losing = outcomes.searchsorted(limits - 1e-9)
        chances = np.append(1 - LEVELS, 0)[losing] if limit is None else expected.chance(limits)
        pay, trusted = limits, chances ** (1 + _DISTRUST)
        if pricing is Pricing.MARGINAL:
            trusted = chances
            # Spikes lie beyond the quantiles, so what the mean has beyond them goes to the dearest outcome.
            beyond = max(expected.mean * len(outcomes) - outcomes.sum(), 0)
            tails = (np.cumsum(outcomes[::-1]) + beyond) / np.arange(1, len(outcomes) + 1)
            pay = np.maximum(tails[::-1][np.minimum(losing, len(outcomes) - 1)], limits)
        # A fixed price is named even if the forecast gives it no chance.
        weights = self.risk.weight(trusted) + 1e-6
        return Asks(limits, chances, weights, pay * paid_units)
