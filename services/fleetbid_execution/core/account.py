"""All that the check knows of a pool, as one snapshot."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from fleetbid.intraday import DAY_AHEAD
from fleetbid.limits import Limits
from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Order
from fleetbid.markets.products import Market, Product, clearing_series
from fleetbid.markets.quarter_hours import rules_of
from fleetbid.markets.rules import RuleBook
from fleetbid.pools import Pool
from fleetbid.series.history import MarketView
from fleetbid.snapshot import Snapshot
from fleetbid.time import DAY, QUARTER_HOUR, Period, delivery_day
from fleetbid_execution.core.holdings import Holdings

_DEFAULT_LIMITS = Limits()


@dataclass(frozen=True)
class Account:
    pool: Pool
    rules: RuleBook
    market: MarketView
    """As of the moment of the check."""
    snapshot: Snapshot
    holdings: Holdings = field(default_factory=Holdings)
    gate: Gate | None = None
    """For which the orders are. None for what is traded by the quarter hour."""
    open_orders: Sequence[Order] = ()
    """Each with the MW that can still be filled."""
    limits: Limits = _DEFAULT_LIMITS
    killed: str | None = None
    """Why the kill switch is on, if it is."""
    doubt: str | None = None
    """Why the position itself may be wrong, if it may."""
    neighbours: Sequence[Order] = ()
    """Open in the organisation's other pools."""
    solve: Callable[[Hashable, Callable[[], Any]], Any] = lambda key, function: function()
    """Runs a solve, which the key tells apart from others. The services run it outside their transaction."""

    @property
    def now(self) -> datetime:
        return self.market.moment

    @property
    def open_at_the_gate(self) -> list[Order]:
        return [order for order in self.open_orders if self.gate and self.gate.sells(order.product)]

    def takes_any_price(self, order: Order) -> bool:
        """Only its price makes an order sure to be filled."""
        if order.product.market is Market.INTRADAY:
            return order.must_fill and order.price == rules_of(self.rules, order.product).any_price(order.mw)
        if order.product.market is not Market.DAY_AHEAD or order.profile or order.full_price is not None:
            return False
        rules = self.rules.auction(Market.DAY_AHEAD, delivery_day(order.product.period.start))
        return order.price == rules.any_price(order.mw)

    def expected_price(self, order: Order) -> float | None:
        """In the unit of the order's price. A block's periods count by their volume."""
        if not order.profile:
            return self._expected(order.product)
        total = weights = 0.0
        for product, mw in order.legs():
            if (price := self._expected(product)) is None:
                return None
            total, weights = total + price * abs(float(mw)), weights + abs(float(mw))
        return total / weights

    def _expected(self, product: Product) -> float | None:
        """Before its forecast is made, the newest published price for that time of day stands in."""
        series, start = clearing_series(product.market, product.direction), product.spans[0].start
        for forecast in self.snapshot.prices:
            if forecast.series == series and (price := forecast.at(start.timestamp())) is not None:
                return price
        for days in range(self.limits.price_age_days + (start - self.now).days + 2):
            then = Period(start - days * DAY, start - days * DAY + QUARTER_HOUR)
            for name in (series, DAY_AHEAD) if product.market is Market.INTRADAY else (series,):
                if not math.isnan(price := self.market.value(name, then)):
                    return price
        return None
