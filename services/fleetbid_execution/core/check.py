"""The check that every order passes before it is sent."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime

from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Order, Refusal
from fleetbid.markets.products import Product
from fleetbid.markets.rules import AuctionRules
from fleetbid.time import format_utc

Breach = tuple[str, str]


def check_orders(gate: Gate, orders: Sequence[Order], now: datetime) -> list[Refusal]:
    """The first rule that each order breaks, if any. The two blocks of a loop pass or fail together."""
    products, counts = set(gate.products()), Counter(order.product for order in orders)
    closed = ("gate-closed", f"the gate closed at {format_utc(gate.closes_at)}") if now >= gate.closes_at else None
    breaches = dict(_breaches_of_blocks(gate.rules, orders))
    for order in orders:
        if breach := closed or next(_breaches(gate, order, products, counts[order.product] == 1), None):
            breaches[order.id] = breach
    broken_loops = {order.loop for order in orders if order.loop and order.id in breaches}
    for order in orders:
        if order.loop in broken_loops:
            breaches.setdefault(order.id, ("order-type", "the other block of its loop was refused"))
    return [Refusal(order.id, *breaches[order.id]) for order in orders if order.id in breaches]


def _breaches(gate: Gate, order: Order, products: set[Product], is_sole_bid: bool) -> Iterator[Breach]:
    rules, legs = gate.rules, order.legs()
    minimum_mw = rules.smallest_bid_mw if is_sole_bid else rules.minimum_mw
    for product, mw in legs or [(order.product, 0 * order.mw)]:
        if product not in products:
            yield "product", f"{gate.id} has no product {product.id}"
        if (mw if gate.market.is_reserve else abs(mw)) < minimum_mw:
            yield "minimum", f"{mw} MW is below the smallest bid of {minimum_mw} MW"
        if mw % rules.lot_mw:
            yield "lot", f"{mw} MW is not a multiple of {rules.lot_mw} MW"
    for price in (order.price, *([] if order.full_price is None else [order.full_price])):
        if not rules.price_min <= price <= rules.price_max:
            yield "price-limit", f"the price {price} lies outside {rules.price_min} to {rules.price_max}"
        if price % rules.tick:
            yield "tick", f"the price {price} is not a multiple of {rules.tick}"
    if gate.market.is_reserve and (order.profile or order.full_price is not None):
        yield "order-type", f"{gate.market.label} takes no curves or blocks"
    if order.full_price is not None and (order.profile or (order.full_price - order.price) * order.mw < 0):
        yield "order-type", "a curve covers one period, and sells more or buys less as the price rises"
    if any(mw * order.mw <= 0 for _, mw in legs):
        yield "order-type", "a block either buys or sells; a loop does both"
    if not order.profile and (order.loop or order.exclusive_group):
        yield "order-type", "only blocks can be looped or exclusive"


def _breaches_of_blocks(rules: AuctionRules, orders: Sequence[Order]) -> Iterator[tuple[str, Breach]]:
    blocks = [order for order in orders if order.profile]
    loops: dict[str, list[Order]] = defaultdict(list)
    groups: dict[str, list[Order]] = defaultdict(list)
    for block in blocks:
        if block.loop:
            loops[block.loop].append(block)
        if block.exclusive_group:
            groups[block.exclusive_group].append(block)

    def refuse(some: Sequence[Order], reason: str) -> Iterator[tuple[str, Breach]]:
        return ((block.id, ("order-type", reason)) for block in some)

    yield from refuse(blocks[rules.most_blocks :], f"the auction takes at most {rules.most_blocks} blocks")
    for pair in [pair for pair in loops.values() if not pair[0].exclusive_group][rules.most_loops :]:
        yield from refuse(pair, f"the auction takes at most {rules.most_loops} loops")
    for pair in loops.values():
        if len(pair) != 2 or pair[0].mw * pair[1].mw >= 0 or pair[0].exclusive_group != pair[1].exclusive_group:
            yield from refuse(pair, "a loop is one block that buys and one that sells")
        elif pair[0].exclusive_group and not rules.loops_in_exclusive_group:
            yield from refuse(pair, "the auction takes no loops in exclusive groups")
    for members in groups.values():
        if len({block.loop or block.id for block in members}) > rules.most_in_exclusive_group:
            yield from refuse(members, f"an exclusive group has at most {rules.most_in_exclusive_group} members")
