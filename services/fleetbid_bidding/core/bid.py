"""Answers a gate."""

from dataclasses import dataclass

from fleetbid.markets.orders import Order
from fleetbid.snapshot import Snapshot
from fleetbid_bidding.core.situation import Situation
from fleetbid_bidding.core.strategies import Strategy


@dataclass(frozen=True)
class Bids:
    snapshot: Snapshot
    """Taken before the strategy runs, so that it cannot change the facts by which it is checked."""
    orders: tuple[Order, ...] = ()
    skipped: str | None = None
    """Why the pool could not take part. A pool that finds nothing worth bidding has no orders and no such reason."""


def bid(situation: Situation, strategy: Strategy) -> Bids:
    market, snapshot = situation.gate.market, situation.snapshot
    if situation.offer.too_small:
        return Bids(snapshot, skipped=situation.offer.too_small)
    if not any(situation.prices(market, direction) for direction in market.directions):
        return Bids(snapshot, skipped=f"no recent {market.label} prices are known to forecast from")
    return Bids(snapshot, tuple(strategy.orders(situation)))
