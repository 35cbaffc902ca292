"""Answers a gate."""

from dataclasses import dataclass

from fleetbid.markets.orders import Order
from fleetbid_bidding.core.situation import Situation
from fleetbid_bidding.core.strategies import Strategy


@dataclass(frozen=True)
class Bids:
    orders: tuple[Order, ...] = ()
    skipped: str | None = None
    """Why the pool could not take part. A pool that finds nothing worth bidding has no orders and no such reason."""


def bid(situation: Situation, strategy: Strategy) -> Bids:
    market = situation.gate.market
    if situation.offer.too_small:
        return Bids(skipped=situation.offer.too_small)
    if not any(situation.prices(market, direction) for direction in market.directions):
        return Bids(skipped=f"no recent {market.label} prices are known to forecast from")
    return Bids(tuple(strategy.orders(situation)))
