"""The markets' own rules: gates, products, lots, ticks, price limits and order types."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from decimal import Decimal

from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Code, Order
from fleetbid.markets.products import Product, Segment
from fleetbid.markets.quarter_hours import closes_at, intraday_gate_of, opens_at, rules_of
from fleetbid.markets.rules import AuctionRules, RuleBook
from fleetbid.time import QUARTER_HOUR, QUARTER_HOUR_SECONDS, format_utc
from fleetbid_execution.core.account import Breach


def is_at(gate: Gate, order: Order) -> bool:
    product = order.product
    return product.venue == gate.market and gate.delivery.contains(product.period)


def breaches_at_gate(gate: Gate, orders: Sequence[Order], beside: Sequence[Order], now: datetime) -> dict[str, Breach]:
    """The orders `beside` them at the same gate count first toward the limits on blocks and on small bids."""
    if now >= gate.closes_at:
        return {order.id: (Code.GATE_CLOSED, f"the gate closed at {format_utc(gate.closes_at)}") for order in orders}
    there = [order for order in beside if is_at(gate, order)]
    products, counts = set(gate.products()), Counter(order.product for order in (*there, *orders))
    breaches = dict(_breaches_of_blocks(gate.rules, [*there, *orders]))
    for order in orders:
        if breach := next(_breaches(gate, order, products, counts[order.product] == 1), None):
            breaches[order.id] = breach
    return breaches


def breaches_by_the_quarter_hour(orders: Sequence[Order], now: datetime, rules: RuleBook) -> dict[str, Breach]:
    return {order.id: breach for order in orders if (breach := next(_breaches_of_quote(order, now, rules), None))}


def _breaches_of_quote(order: Order, now: datetime, rules: RuleBook) -> Iterator[Breach]:
    product, own = order.product, rules_of(rules, order.product)
    start, is_reserve = product.period.start, product.segment is Segment.ENERGY
    is_quarter_hour = product.period.end - start == QUARTER_HOUR and not start.timestamp() % QUARTER_HOUR_SECONDS
    if not is_quarter_hour or not (is_reserve or product.segment is Segment.MAIN or intraday_gate_of(rules, product)):
        yield Code.PRODUCT, f"{product.venue} has no product {product.period}"
    if now >= (closes := closes_at(rules, product)):
        yield Code.GATE_CLOSED, f"the gate closed at {format_utc(closes)}"
    if product.segment is Segment.MAIN and now < (opens := opens_at(rules, start)):
        yield Code.GATE_CLOSED, f"trading opens at {format_utc(opens)}"
    lot_mw = 1 if is_reserve else own.lot_mw
    if not order.mw or order.mw % lot_mw:
        yield Code.LOT, f"{order.mw} MW is not a multiple of {lot_mw} MW"
    if abs(order.price) > (limit := own.energy_price_limit if is_reserve else own.price_limit):
        yield Code.PRICE_LIMIT, f"the price {order.price} lies outside -{limit} to {limit}"
    if not is_reserve and order.price % own.tick:
        yield Code.TICK, f"the price {order.price} is not a multiple of {own.tick}"


def _breaches(gate: Gate, order: Order, products: set[Product], is_sole_bid: bool) -> Iterator[Breach]:
    rules, legs = gate.rules, order.legs()
    minimum_mw = rules.smallest_bid_mw if is_sole_bid else rules.minimum_mw
    for product, mw in legs or [(order.product, Decimal(0))]:
        if product not in products:
            yield Code.PRODUCT, f"{gate.id} has no product {product.id}"
        if (mw if gate.market.is_reserve else abs(mw)) < minimum_mw:
            yield Code.MINIMUM, f"{mw} MW is below the smallest bid of {minimum_mw} MW"
        if mw % rules.lot_mw:
            yield Code.LOT, f"{mw} MW is not a multiple of {rules.lot_mw} MW"
    for price in order.prices:
        if not rules.price_min <= price <= rules.price_max:
            yield Code.PRICE_LIMIT, f"the price {price} lies outside {rules.price_min} to {rules.price_max}"
        if price % rules.tick:
            yield Code.TICK, f"the price {price} is not a multiple of {rules.tick}"
    if gate.market.is_reserve and (order.profile or order.full_price is not None):
        yield Code.ORDER_TYPE, f"{gate.market.label} takes no curves or blocks"
    if order.full_price is not None and (order.profile or (order.full_price - order.price) * order.mw < 0):
        yield Code.ORDER_TYPE, "a curve covers one period, and sells more or buys less as the price rises"
    if any(mw * order.mw <= 0 for _, mw in legs):
        yield Code.ORDER_TYPE, "a block either buys or sells; a loop does both"
    if not order.profile and (order.loop or order.exclusive_group):
        yield Code.ORDER_TYPE, "only blocks can be looped or exclusive"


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
        return ((block.id, (Code.ORDER_TYPE, reason)) for block in some)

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
