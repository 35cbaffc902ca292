"""Our orders in the shapes of Nord Pool's auction API, and its trades as fills. There a positive volume buys."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any

from fleetbid.markets.orders import Order
from fleetbid.markets.rules import AuctionRules
from fleetbid.money import CENT, round_to
from fleetbid.time import Period
from fleetbid_execution.venues.venue import reference

Json = dict[str, Any]
MARK = "fleetbid "
"""Begins the comment of each order that we send. The rest names what it holds."""


def comment_for(orders: Sequence[Order]) -> str:
    return MARK + reference(*sorted(order.id for order in orders))


def parcels_of(orders: Sequence[Order]) -> tuple[list[Order], list[list[Order]]]:
    """What goes into the portfolio's one curve order, and the blocks of each list: one, a loop or a group."""
    lists: dict[str, list[Order]] = defaultdict(list)
    for order in (order for order in orders if order.profile):
        lists[order.exclusive_group or order.loop or order.id].append(order)
    return [order for order in orders if not order.profile], list(lists.values())


def curves(orders: Sequence[Order], contracts: Mapping[Period, str], rules: AuctionRules) -> list[Json]:
    """All orders of a period add up to one curve, from the lowest price to the highest."""
    by_period: dict[Period, list[Order]] = defaultdict(list)
    for order in orders:
        by_period[order.product.period].append(order)
    return [
        {"contractId": contracts[period], "curvePoints": list(_points(alike, rules))}
        for period, alike in sorted(by_period.items())
    ]


def _points(orders: Sequence[Order], rules: AuctionRules) -> Iterator[Json]:
    ramps = [(order.mw, *_ramp(order, rules)) for order in orders]
    corners = {price for _, *ends in ramps for price in ends if rules.price_min <= price <= rules.price_max}
    for price in sorted({rules.price_min, rules.price_max, *corners}):
        shares = (mw * min(max((price - none) / (full - none), Decimal(0)), Decimal(1)) for mw, none, full in ramps)
        bought_mw = round_to(-sum(shares, Decimal(0)), rules.lot_mw)
        yield {"price": float(price), "volume": float(bought_mw)}


def _ramp(order: Order, rules: AuctionRules) -> tuple[Decimal, Decimal]:
    """The prices at which nothing and all is filled. A curve has no steps, so a limit rises within one cent."""
    if order.full_price is not None and order.full_price != order.price:
        return order.price, order.full_price
    cent = CENT.copy_sign(order.mw)
    if order.price in (rules.price_min, rules.price_max):
        return order.price - cent, order.price
    return order.price, order.price + cent


def blocks(orders: Sequence[Order], contracts: Mapping[Period, str]) -> list[Json]:
    """A loop is a pair of spread blocks, whose second is linked to the first."""
    firsts = {order.loop: order for order in reversed(orders) if order.loop}
    return [
        {
            "name": reference(order.id),
            "price": float(order.price),
            "minimumAcceptanceRatio": 1,
            "linkedTo": reference(firsts[order.loop].id) if order.loop and order is not firsts[order.loop] else None,
            "exclusiveGroup": order.exclusive_group and reference(order.exclusive_group),
            "isSpreadBlock": order.loop is not None,
            "periods": [{"contractId": contracts[leg.period], "volume": -float(mw)} for leg, mw in order.legs()],
        }
        for order in orders
    ]


def shares_of(sold_mw: Decimal, orders: Sequence[Order]) -> Iterator[tuple[Order, Decimal]]:
    """Gives a curve's net trade to its orders of that side, the keenest first. The last takes what rounding leaves."""
    side = sorted((one for one in orders if one.mw * sold_mw > 0), key=lambda one: (one.price * sold_mw, one.id))
    *keener, last = side or orders
    for order in keener if side else ():
        if mw := min(sold_mw, order.mw, key=abs):
            yield order, mw
            sold_mw -= mw
    if sold_mw:
        yield last, sold_mw
