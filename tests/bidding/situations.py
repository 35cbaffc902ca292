"""Gates answered on forecasts that a test states."""

from collections import Counter
from datetime import date

from fleetbid.forecasts import Forecast, PriceForecast
from fleetbid.markets.orders import Position
from fleetbid.markets.products import Market
from fleetbid.pools import Pool
from fleetbid.time import DAY as ONE_DAY
from fleetbid_aggregator.core.fleet import Fleet
from fleetbid_aggregator.core.offer import make_offer
from fleetbid_bidding.core.bid import bid
from fleetbid_bidding.strategies import Situation, find_strategy
from tests.builders import RULES, gate

DAY = "2025-06-02"


def expecting(name, market, prices, spread=0, day=DAY, average=None):
    """For `day` and the next, with the 10 and 90 % quantiles `spread` to either side."""
    periods = (*gate(market, day).periods(), *gate(market, str(date.fromisoformat(day) + ONE_DAY)).periods())
    prices = prices if isinstance(prices, list) else [prices] * len(periods)
    quantiles = tuple((price - spread, price, price + spread) for price in prices)
    averages = average and (average,) * len(periods)
    return PriceForecast(name, "given", periods, tuple(prices), (0.1, 0.5, 0.9), quantiles, averages)


def situation(at, batteries, *prices, markets=None, holdings=()):
    fleet = Fleet(batteries)
    pool = Pool("pool", tuple(map(Market, markets or [at.market])), at.bids_at, at.day)
    offer, _ = make_offer(at, fleet, fleet.first_charge(at.bids_at), {}, {}, RULES)
    return Situation(at, pool, Forecast(at.bids_at, prices), offer, Position(holdings), RULES)


def answer(market, batteries, *prices, day=DAY, strategy="expected-profit", **more):
    return bid(situation(gate(market, day), batteries, *prices, **more), find_strategy(strategy))


def sizes(bids):
    """The MW offered in each product."""
    totals = Counter()
    for order in bids.orders:
        totals[order.product] += order.mw
    return list(totals.values())
