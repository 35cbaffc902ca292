"""All that the check knows of a pool."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime

from fleetbid.intraday import DAY_AHEAD
from fleetbid.markets.orders import Code, Order
from fleetbid.markets.products import Market, Product, clearing_series
from fleetbid.markets.rules import RuleBook
from fleetbid.pools import Pool
from fleetbid.series.history import MarketView
from fleetbid.snapshot import Snapshot
from fleetbid.time import DAY, QUARTER_HOUR, Period, delivery_day
from fleetbid_execution.core.controls import Limits
from fleetbid_execution.core.holdings import Holdings

Breach = tuple[Code, str]

_DEFAULT_LIMITS = Limits()


@dataclass(frozen=True)
class Account:
    pool: Pool
    rules: RuleBook
    market: MarketView
    """As of the moment of the check."""
    snapshot: Snapshot
    holdings: Holdings = field(default_factory=Holdings)
    open_orders: Sequence[Order] = ()
    """Each with the MW that can still be filled."""
    limits: Limits = _DEFAULT_LIMITS
    killed: str | None = None
    """Why the kill switch is on, if it is."""
    barred: Breach | None = None
    """Refuses everything, because the position itself is in doubt."""
    neighbours: Sequence[Order] = ()
    """Open in the organisation's other pools."""

    @property
    def now(self) -> datetime:
        return self.market.moment

    def takes_any_price(self, order: Order) -> bool:
        if order.must_fill:
            return True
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
