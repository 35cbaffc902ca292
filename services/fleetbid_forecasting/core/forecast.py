"""The forecast that a gate needs."""

from collections.abc import Iterable

from fleetbid.forecasts import Forecast
from fleetbid.markets.calendar import Gate, gate_for
from fleetbid.markets.products import Market, clearing_series
from fleetbid.markets.rules import RuleBook
from fleetbid.pools import Pool
from fleetbid.series.history import MarketView
from fleetbid.time import DAY, Period
from fleetbid_forecasting.core.seasonal import LOOK_BACK, seasonal_forecast


class Forecaster:
    """Makes the forecasts of any number of pools, and keeps the models that it trains for them."""

    def __init__(self, rules: RuleBook) -> None:
        self._rules = rules

    def forecast(self, gate: Gate, pool: Pool, market_data: MarketView) -> Forecast:
        return forecast(gate, pool.markets, market_data, self._rules)


def forecast(gate: Gate, markets: Iterable[Market], market_data: MarketView, rules: RuleBook) -> Forecast:
    """The clearing prices of all the pool's markets, on the gate's delivery day and on the day after it."""
    past = Period(gate.delivery.start - LOOK_BACK, gate.delivery.end)
    prices = []
    for market in markets:
        periods = [period for day in (gate.day, gate.day + DAY) for period in gate_for(rules, market, day).periods()]
        for direction in market.directions:
            history = market_data.read(clearing_series(market, direction), past)
            if price := seasonal_forecast(history, periods, per_product=market is Market.FCR):
                prices.append(price)
    return Forecast(market_data.moment, tuple(prices))
