"""The strategies from which a pool chooses. A user's own is a subclass of `Strategy`."""

from collections.abc import Iterable, Mapping

from fleetbid.markets.orders import Order
from fleetbid.markets.products import Product
from fleetbid.pools import DEFAULT_STRATEGY
from fleetbid_bidding.core.energy_orders import energy_orders
from fleetbid_bidding.core.ladders import reserve_orders
from fleetbid_bidding.core.prices import Expectation
from fleetbid_bidding.core.pricing_policy import PricingPolicy, Risk
from fleetbid_bidding.core.situation import Situation


class Strategy(PricingPolicy):
    """Seeks the greatest expected profit.

    A subclass may set `risk`, and override `limit` or `orders`. It keeps no state between gates: the same situation
    must give the same orders.
    """

    def orders(self, situation: Situation) -> Iterable[Order]:
        return (reserve_orders if situation.gate.market.is_reserve else energy_orders)(situation, self)


class Cautious(Strategy):
    """Counts the worst 30 % of the outcomes as much as all of them."""

    risk = Risk(caution=0.5, tail=0.3)


class ShareOfAverage(Strategy):
    """Fleer et al. 2017, table 3: a share of the expected average of the accepted bids."""

    def __init__(self, share: float) -> None:
        self._share = share

    def limit(self, product: Product, expected: Expectation) -> float:
        return self._share * expected.average


class TopBid(Strategy):
    """Klempp 2015, section 4.3: the dearest accepted bid. The study knows it afterwards; here it is forecast."""

    def limit(self, product: Product, expected: Expectation) -> float:
        return expected.median


class MedianBid(Strategy):
    """Klempp 2015, section 4.3: the median accepted bid, which is not published.

    The average stands in for it. A few dear bids can lift that above the usual clearing price, which then caps it.
    """

    def limit(self, product: Product, expected: Expectation) -> float:
        return min(expected.average, expected.median)


BUILT_IN: Mapping[str, Strategy] = {
    DEFAULT_STRATEGY: Strategy(),
    "cvar": Cautious(),
    **{f"fleer-{percent}": ShareOfAverage(percent / 100) for percent in (95, 100, 105)},
    "klempp-median": MedianBid(),
    "klempp-top": TopBid(),
}
