"""The paper auctions clear orders against the published results. Our orders do not move their prices."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import ROUND_DOWN, Decimal
from typing import NoReturn

import numpy as np

from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Order
from fleetbid.markets.products import Product, clearing_series
from fleetbid.markets.rules import Pricing, RuleBook
from fleetbid.money import exact, round_to
from fleetbid.series.history import MarketView
from fleetbid_execution.core.order_states import BatchStatus, OrderBatch
from fleetbid_execution.core.ports import Executions, NotSentError, Trade, Venues
from fleetbid_execution.venues.paper_activation import PaperActivation
from fleetbid_execution.venues.paper_intraday import PaperIntraday

Legs = list[tuple[Product, Decimal]]


def paper_venues(hindsight: MarketView, rules: RuleBook) -> Venues:
    auctions = PaperAuctions(hindsight)
    intraday, activation = PaperIntraday(hindsight, rules), PaperActivation(hindsight, rules)
    return Venues(lambda pool_id, name: auctions, intraday, activation, _no_nominations)


def _no_nominations(pool_id: str, name: str) -> NoReturn:
    raise NotSentError("the paper market takes no schedules")


@dataclass(frozen=True)
class PaperAuctions:
    hindsight: MarketView

    def send(self, batch: OrderBatch) -> BatchStatus:
        """It takes every order, because the check has applied the market's rules."""
        return BatchStatus(batch.ids)

    look_up = send

    def executions(self, pool_id: str, gate: Gate, orders: Sequence[Order], now: datetime) -> Executions:
        """Nothing until all results are published. An order at the clearing price is filled."""
        legs = {order.id: order.legs() for order in orders}
        traded = {product for of_order in legs.values() for product, _ in of_order}
        prices: dict[Product, Decimal] = {}
        for direction in gate.market.directions:
            products = [product for product in traded if product.direction is direction]
            results = self.hindsight.earlier(now).read(clearing_series(gate.market, direction), gate.delivery)
            if np.isnan(found := results.at([product.spans[0] for product in products])).any():
                return Executions()
            prices |= dict(zip(products, map(exact, found), strict=True))

        filled = [(order, legs[order.id]) for order in _accepted_blocks(orders, legs, prices)]
        for order in orders:
            if not order.profile and (mw := _filled_mw(order, prices[order.product], gate.rules.lot_mw)):
                filled.append((order, [(order.product, mw)]))
        trades = []
        for order, of_order in sorted(filled, key=lambda one: one[0].id):
            for number, (product, mw) in enumerate(of_order, 1):
                trade_id = f"fill-{number:03}" if order.profile else "fill"
                price = order.price if gate.rules.pricing is Pricing.PAY_AS_BID else prices[product]
                trades.append(Trade(trade_id, order.id, product, mw, price, simulated=True))
        return Executions(trades, ended=legs.keys())


def _filled_mw(order: Order, price: Decimal, lot_mw: Decimal) -> Decimal:
    """A curve is read at the clearing price, and cut down to whole lots."""
    if order.full_price is None or order.full_price == order.price:
        return order.mw if order.accepts(price) else Decimal(0)
    share = (price - order.price) / (order.full_price - order.price)
    return round_to(order.mw * min(max(share, Decimal(0)), Decimal(1)), lot_mw, ROUND_DOWN)


def _accepted_blocks(
    orders: Sequence[Order], legs: Mapping[str, Legs], prices: Mapping[Product, Decimal]
) -> Iterator[Order]:
    """A block, or a loop as a whole, is filled if it is in the money; of a group, the one that is so by most.

    A real auction may also reject a block that is in the money.
    """
    groups: dict[tuple[str | None, str], dict[str, list[Order]]] = defaultdict(lambda: defaultdict(list))
    for order in sorted(orders, key=lambda order: order.id):
        if order.profile:
            together = order.loop or order.id
            # A block or a loop outside any exclusive group is a group of its own.
            group = (order.exclusive_group, "") if order.exclusive_group else (None, together)
            groups[group][together].append(order)

    def surplus(blocks: list[Order]) -> Decimal:
        each = ((prices[product] - block.price) * mw for block in blocks for product, mw in legs[block.id])
        return sum(each, Decimal(0))

    for members in groups.values():
        if surplus(best := max(members.values(), key=surplus)) >= 0:
            yield from best
