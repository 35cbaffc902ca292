"""The one check that every order passes before it is sent, whoever made it and for whichever market."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Code, Order, Origin, Refusal
from fleetbid.markets.products import Direction, Market, Segment
from fleetbid_execution.core.account import Account, Breach
from fleetbid_execution.core.by_the_model import breach_by_the_model
from fleetbid_execution.core.deliverability import TOLERANCE, Deliverability, Horizon
from fleetbid_execution.core.holdings import DOWN, NOTHING, UP, quarter_of
from fleetbid_execution.core.limits import breaches_of_limits, stale_data
from fleetbid_execution.core.market_rules import breaches_at_gate, breaches_by_the_quarter_hour, is_at


def check_orders(orders: Sequence[Order], account: Account, gate: Gate | None = None) -> list[Refusal]:
    """The first rule that each order breaks, if any. The others can be sent together, beside the open ones.

    The orders are for one `gate`, or else for what is traded by the quarter hour. Duties come first, and answer only
    to the markets' rules and to what the batteries can do.
    """
    if not orders:
        return []
    if account.barred:
        return [Refusal(order.id, *account.barred) for order in orders]
    if gate:
        breaches = breaches_at_gate(gate, orders, account.open_orders, account.now)
    else:
        breaches = breaches_by_the_quarter_hour(orders, account.now, account.rules)
    commitments: list[Order] = []
    others: list[Order] = []
    for order in orders:
        if order.product.segment is Segment.ENERGY:
            if order.id not in breaches and (breach := _beyond_the_award(order, account)):
                breaches[order.id] = breach
        elif is_duty(order, account):
            commitments.append(order)
        elif account.killed is not None:
            breaches[order.id] = Code.KILL_SWITCH, f"the kill switch is on: {account.killed}"
        else:
            others.append(order)

    def passing(some: Iterable[Order]) -> list[Order]:
        return [order for order in some if order.id not in breaches]

    beside = [order for order in account.open_orders if order.product.segment is not Segment.ENERGY]
    if commitments := passing(commitments):
        before_traders = [order for order in beside if order.origin is not Origin.HAND]
        breaches.update(_beyond_reach(commitments, replace(account, open_orders=before_traders), gate, for_duty=True))
        beside += passing(commitments)
    if others := passing(others):
        stale, sound = stale_data(account, gate), [*account.neighbours, *beside]
        for order in others:
            if breach := stale or next(breaches_of_limits(order, account), None) or _self_trade(order, sound):
                breaches[order.id] = breach
            else:
                sound.append(order)
    broken_loops = {order.loop for order in orders if order.loop and order.id in breaches}
    for order in orders if broken_loops else ():
        if order.loop in broken_loops:
            breaches.setdefault(order.id, (Code.ORDER_TYPE, "the other block of its loop was refused"))
    if others := passing(others):
        breaches.update(_beyond_reach(others, replace(account, open_orders=beside), gate))
    return [Refusal(order.id, *breaches[order.id]) for order in orders if order.id in breaches]


def is_duty(order: Order, account: Account) -> bool:
    """Without a reserve or a position from its quarter hour on, an order serves no duty, whatever it claims."""
    if order.origin is not Origin.DUTY:
        return False
    first, loads = quarter_of(order.product.period.start), account.holdings.loads
    return any(loads.get(first, NOTHING)) or any(quarter > first and any(load) for quarter, load in loads.items())


def relying_on(order: Order, account: Account, gate: Gate) -> list[str]:
    """The open orders that could no longer be delivered if this one were cancelled."""
    if not account.takes_any_price(order):
        return []
    at_gate = [one for one in account.open_orders if is_at(gate, one)]
    elsewhere = [
        one for one in account.open_orders if not is_at(gate, one) and one.product.segment is not Segment.ENERGY
    ]
    deliverability = Deliverability(account, Horizon.of(at_gate, account, gate), for_duty=False, is_intraday=False)
    lost = dict(deliverability.refusals([one for one in at_gate if one.id != order.id], elsewhere))
    return sorted(lost.keys() - dict(deliverability.refusals(at_gate, elsewhere)).keys())


def would_trade(order: Order, other: Order) -> bool:
    """At an auction, a strategy's orders are steps of one net curve, so only an order by hand can meet them."""
    if (order.mw > 0) == (other.mw > 0) or not order.accepts(other.price):
        return False
    one, two = order.product, other.product
    if one.market is Market.INTRADAY:
        return one == two
    by_hand = Origin.HAND in (order.origin, other.origin)
    return by_hand and bool({product for product, _ in order.legs()} & {product for product, _ in other.legs()})


def _self_trade(order: Order, beside: Sequence[Order]) -> Breach | None:
    for other in beside:
        if would_trade(order, other):
            return Code.SELF_TRADE, f"it would trade with our own order {other.id}"
    return None


def _beyond_the_award(bid: Order, account: Account) -> Breach | None:
    product = bid.product
    load = account.holdings.loads.get(quarter_of(product.period.start), NOTHING)
    awarded_mw = load[UP if product.direction is Direction.UP else DOWN]
    offered_mw = float(bid.mw + sum(other.mw for other in account.open_orders if other.product == product))
    if offered_mw > awarded_mw + TOLERANCE:
        return Code.UNDELIVERABLE, f"{offered_mw:g} MW of energy would be offered for an award of {awarded_mw:g} MW"
    return None


def _beyond_reach(
    orders: Sequence[Order], account: Account, gate: Gate | None, *, for_duty: bool = False
) -> Iterator[tuple[str, Breach]]:
    horizon, beside = Horizon.of(orders, account, gate), account.open_orders
    breaches = dict(
        Deliverability(account, horizon, for_duty=for_duty, is_intraday=gate is None).refusals(orders, beside)
    )
    yield from breaches.items()
    left = [order for order in orders if order.id not in breaches]
    unplanned = [order for order in left if order.origin.is_a_traders]
    if unplanned and (breach := breach_by_the_model(left, beside, account, horizon)):
        yield from ((order.id, breach) for order in left)
