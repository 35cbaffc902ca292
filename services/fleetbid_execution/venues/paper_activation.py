"""The paper TSO activates energy bids as Germany's activation went.

With a bid list, a bid is activated where the activation passes the cheaper bids, and is paid at least its price.
Without one, it is an average bid: it has its share of the activation, at the published price.
"""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

import numpy as np

from fleetbid.markets.orders import Order
from fleetbid.markets.products import Direction, Market, Product
from fleetbid.markets.quarter_hours import rules_of
from fleetbid.markets.rules import RuleBook
from fleetbid.money import exact
from fleetbid.series.catalogue import MERIT_DEPTHS_MW, merit_series
from fleetbid.series.history import MarketView
from fleetbid.time import Floats, to_seconds

_SET_POINT = "afrr_setpoint_mw"


def activation_series(market: Market) -> list[str]:
    means = [f"{market}_{way}_activated_mw" for way in market.directions]
    return [*means, _SET_POINT] if market is Market.AFRR else means


@dataclass
class PaperActivation:
    hindsight: MarketView
    rules: RuleBook
    simulated: bool = True

    def set_points_mw(self, bid: Order, now: datetime) -> Floats:
        product, mw = bid.product, float(bid.mw)
        if now < product.period.end:
            return np.zeros(0)
        if not (germany_mw := self._germany_mw(product)).any():
            return germany_mw
        if (cheaper_mw := self._cheaper_mw(bid)) is not None:
            return np.clip(germany_mw - cheaper_mw, 0, mw)
        rules = rules_of(self.rules, product)
        demand_mw = rules.afrr_demand_mw if product.market is Market.AFRR else rules.mfrr_demand_mw
        return mw * np.minimum(germany_mw / demand_mw, 1)

    def price(self, bid: Order, now: datetime) -> Decimal | None:
        product = bid.product
        price = self.hindsight.value(f"{product.market}_{product.direction}_energy_eur_mwh", product.period)
        if np.isnan(price) or now < product.period.end:
            return None
        return exact(price) if self._cheaper_mw(bid) is None else max(exact(price), bid.price)

    def _germany_mw(self, product: Product) -> Floats:
        """Second by second where Germany's set point is given, and else the quarter hour's mean."""
        period = product.period
        if product.market is Market.AFRR and len(set_points := self.hindsight.read(_SET_POINT, period)):
            seconds = np.arange(to_seconds(period.start), to_seconds(period.end), dtype=np.int64)
            upward_mw = set_points.covering(seconds, seconds + 1)
            return np.maximum(upward_mw[~np.isnan(upward_mw)] * (1 if product.direction is Direction.UP else -1), 0)
        mean_mw = self.hindsight.value(f"{product.market}_{product.direction}_activated_mw", period)
        return np.array([mean_mw if mean_mw > 0 else 0.0])

    def _cheaper_mw(self, bid: Order) -> float | None:
        """None without a bid list."""

        def price_at(depth_mw: int) -> float:
            product = bid.product
            return self.hindsight.value(merit_series(product.market, product.direction, depth_mw), product.period)

        if np.isnan(price_at(MERIT_DEPTHS_MW[0])):
            return None
        known = ~np.isnan(prices := np.array(list(map(price_at, MERIT_DEPTHS_MW))))
        return float(np.interp(float(bid.price), prices[known], np.array(MERIT_DEPTHS_MW)[known], left=0))
