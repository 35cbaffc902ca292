"""The paper venue: clears orders against the published results. Our orders do not move its prices."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Fill, Order
from fleetbid.markets.products import clearing_series
from fleetbid.markets.rules import Pricing
from fleetbid.money import exact, to_cents
from fleetbid.series.history import MarketView


def clear(
    gate: Gate, orders: Sequence[Order], market_data: MarketView, fee_eur_mwh: Decimal
) -> tuple[Fill, ...] | None:
    """The fills, or None while a result is not yet published. An order at the clearing price is filled."""
    fills = []
    for direction in gate.market.directions:
        results = market_data.read(clearing_series(gate.market, direction), gate.delivery)
        own = [order for order in orders if order.product.direction is direction]
        prices = results.at([order.product.period for order in own])
        if np.isnan(prices).any():
            return None
        for order, price in zip(own, map(exact, prices), strict=True):
            if (order.price <= price) if order.mw > 0 else (order.price >= price):
                energy_mwh = 0 if gate.market.is_reserve else abs(order.mw) * exact(order.product.period.hours)
                fills.append(
                    Fill(
                        id=f"{order.id}.fill",
                        order_id=order.id,
                        product=order.product,
                        mw=order.mw,
                        price=order.price if gate.rules.pricing is Pricing.PAY_AS_BID else price,
                        fee_eur=to_cents(fee_eur_mwh * energy_mwh),
                        filled_at=market_data.moment,
                        simulated=True,
                    )
                )
    return tuple(sorted(fills, key=lambda fill: fill.id))
