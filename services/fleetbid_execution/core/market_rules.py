"""The markets' rules: products, gates, lots, price limits, ticks and order types. Their figures are dated data."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from fleetbid.markets.orders import Order
from fleetbid.markets.products import Market, Product, Segment
from fleetbid.markets.quarter_hours import closes_at, intraday_gate_of, lot_of, opens_at, rules_of
from fleetbid.time import QUARTER_HOUR, QUARTER_HOUR_SECONDS, format_utc
from fleetbid_execution.core.account import Account


def unknown_products(orders: Sequence[Order], account: Account) -> Iterator[tuple[Order, str]]:
    gate = account.gate
    products = set(gate.products()) if gate else set()
    for order in orders:
        if not gate:
            if not _is_traded_by_the_quarter_hour(order.product, account):
                yield order, f"{order.product.venue} has no product {order.product.period}"
        elif unknown := [one for one, _ in order.legs() or [(order.product, order.mw)] if one not in products]:
            yield order, f"{gate.id} has no product {unknown[0].id}"


def _is_traded_by_the_quarter_hour(product: Product, account: Account) -> bool:
    start = product.period.start
    if product.period.end - start != QUARTER_HOUR or start.timestamp() % QUARTER_HOUR_SECONDS:
        return False
    if product.market is not Market.INTRADAY:
        return product.segment is Segment.ENERGY
    return product.segment is Segment.MAIN or intraday_gate_of(account.rules, product) is not None


def closed_gate(order: Order, account: Account) -> str | None:
    gate, product = account.gate, order.product
    if account.now >= (closes := gate.closes_at if gate else closes_at(account.rules, product)):
        return f"the gate closed at {format_utc(closes)}"
    is_continuous = not gate and product.segment is Segment.MAIN
    if is_continuous and account.now < (opens := opens_at(account.rules, product.period.start)):
        return f"trading opens at {format_utc(opens)}"
    return None


def below_the_minimum(orders: Sequence[Order], account: Account) -> Iterator[tuple[Order, str]]:
    """A product's only bid may be allowed to be smaller."""
    if not (gate := account.gate):
        return
    counts = Counter(order.product for order in (*account.open_at_the_gate, *orders))
    for order in orders:
        minimum_mw = gate.rules.smallest_bid_mw if counts[order.product] == 1 else gate.rules.minimum_mw
        sizes = [mw for _, mw in order.legs()] or [0 * order.mw]
        if small := [mw for mw in sizes if (mw if gate.market.is_reserve else abs(mw)) < minimum_mw]:
            yield order, f"{small[0]} MW is below the smallest bid of {minimum_mw} MW"


def broken_lot(order: Order, account: Account) -> str | None:
    lot_mw = account.gate.rules.lot_mw if account.gate else lot_of(account.rules, order.product)
    broken = [mw for _, mw in order.legs() if not mw or mw % lot_mw]
    return f"{broken[0]} MW is not a multiple of {lot_mw} MW" if broken else None


def beyond_the_price_limits(order: Order, account: Account) -> str | None:
    if account.gate:
        lowest, highest = account.gate.rules.price_min, account.gate.rules.price_max
    else:
        rules = rules_of(account.rules, order.product)
        highest = rules.energy_price_limit if order.product.segment is Segment.ENERGY else rules.price_limit
        lowest = -highest
    beyond = [price for price in order.prices if not lowest <= price <= highest]
    return f"the price {beyond[0]} lies outside {lowest} to {highest}" if beyond else None


def broken_tick(order: Order, account: Account) -> str | None:
    if order.product.segment is Segment.ENERGY:
        return None
    tick = (account.gate.rules if account.gate else rules_of(account.rules, order.product)).tick
    broken = [price for price in order.prices if price % tick]
    return f"the price {broken[0]} is not a multiple of {tick}" if broken else None


def unknown_order_type(order: Order, account: Account) -> str | None:
    is_curve, market = order.full_price is not None, order.product.market
    if market is not Market.DAY_AHEAD and (order.profile or is_curve):
        return f"{market.label} takes no curves or blocks"
    if order.full_price is not None and (order.profile or (order.full_price - order.price) * order.mw < 0):
        return "a curve covers one period, and sells more or buys less as the price rises"
    if any(mw * order.mw <= 0 for _, mw in order.legs()):
        return "a block either buys or sells; a loop does both"
    if not order.profile and (order.loop or order.exclusive_group):
        return "only blocks can be looped or exclusive"
    if order.must_fill and not account.takes_any_price(order):
        return "an order that must fill has the market's price limit as its price"
    return None


def beyond_the_limits_on_blocks(orders: Sequence[Order], account: Account) -> Iterator[tuple[Order, str]]:
    """The blocks that already stand at the gate count first."""
    if not (gate := account.gate):
        return
    rules, blocks = gate.rules, [order for order in (*account.open_at_the_gate, *orders) if order.profile]
    loops: dict[str, list[Order]] = defaultdict(list)
    groups: dict[str, list[Order]] = defaultdict(list)
    for block in blocks:
        if block.loop:
            loops[block.loop].append(block)
        if block.exclusive_group:
            groups[block.exclusive_group].append(block)

    def refuse(some: Sequence[Order], reason: str) -> Iterator[tuple[Order, str]]:
        return ((block, reason) for block in some if block in orders)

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
