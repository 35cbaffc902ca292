"""What to ask for reserve, and what it can be expected to pay. Prices are in the unit of the product's orders."""

import numpy as np

from fleetbid.forecasts import PriceForecast
from fleetbid.markets.products import Product
from fleetbid.markets.rules import AuctionRules, Pricing


def best_ask(forecast: PriceForecast, product: Product, cost: float) -> tuple[float, float]:
    """Under pay-as-bid: the price with the greatest expected gain over `cost`, and its chance of winning.

    A bid wins if it is no dearer than the dearest accepted one, whose quantiles the forecast gives.
    """
    prices = np.maximum(forecast.quantiles_at([product.period])[0], cost)
    chances = 1 - np.array(forecast.levels)
    best = int(np.argmax((prices - cost) * chances))
    return float(prices[best]), float(chances[best])


def expected_pay(forecast: PriceForecast, product: Product, rules: AuctionRules) -> float:
    if rules.pricing is Pricing.MARGINAL:
        return float(forecast.mean_at([product.period])[0])
    price, chance = best_ask(forecast, product, cost=0)
    return price * chance
