"""The one check that every order passes before it is sent, whoever made it and for whichever market.

It is a list of rules over one snapshot of the pool, its `Account`. It trusts nothing that an order says of itself:
whether an order is sure to be filled follows from its price, and whether it is mandatory from the pool's commitments.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from fleetbid.markets.orders import Code, Order, Origin, Refusal, passed
from fleetbid.markets.products import Segment
from fleetbid_execution.core import deliverability, limits, market_rules, worst_case
from fleetbid_execution.core.account import Account


class Rule(NamedTuple):
    code: Code
    breaches: Callable[[Sequence[Order], Account], Iterable[tuple[Order, str]]]
    """Those of the orders that break it, each with the reason."""
    binds_mandatory_orders: bool = False


def _each(breach: Callable[[Order, Account], str | None]) -> Callable[..., Iterable[tuple[Order, str]]]:
    """For a rule that looks at one order at a time."""
    return lambda orders, account: [(order, reason) for order in orders if (reason := breach(order, account))]


RULES = (
    Rule(Code.DEAD_LETTER, _each(limits.position_in_doubt), binds_mandatory_orders=True),
    Rule(Code.KILL_SWITCH, _each(limits.kill_switch)),
    Rule(Code.PRODUCT, market_rules.unknown_products, binds_mandatory_orders=True),
    Rule(Code.GATE_CLOSED, _each(market_rules.closed_gate), binds_mandatory_orders=True),
    Rule(Code.MINIMUM, market_rules.below_the_minimum, binds_mandatory_orders=True),
    Rule(Code.LOT, _each(market_rules.broken_lot), binds_mandatory_orders=True),
    Rule(Code.PRICE_LIMIT, _each(market_rules.beyond_the_price_limits), binds_mandatory_orders=True),
    Rule(Code.TICK, _each(market_rules.broken_tick), binds_mandatory_orders=True),
    Rule(Code.ORDER_TYPE, _each(market_rules.unknown_order_type), binds_mandatory_orders=True),
    Rule(Code.ORDER_TYPE, market_rules.beyond_the_limits_on_blocks, binds_mandatory_orders=True),
    Rule(Code.STALE_DATA, limits.stale_data),
    Rule(Code.FAR_FROM_FORECAST, _each(limits.far_from_the_forecast)),
    Rule(Code.ORDER_VALUE, _each(limits.order_value)),
    Rule(Code.DAILY_LOSS, _each(limits.daily_loss)),
    Rule(Code.SELF_TRADE, limits.self_trades),
    Rule(Code.POSITION_LIMIT, deliverability.over_the_position_limit),
    Rule(Code.UNDELIVERABLE, _each(deliverability.inside_the_freeze)),
    Rule(Code.UNDELIVERABLE, deliverability.beyond_the_award, binds_mandatory_orders=True),
    Rule(Code.UNDELIVERABLE, deliverability.undeliverable, binds_mandatory_orders=True),
    Rule(Code.UNDELIVERABLE, worst_case.undeliverable_by_the_groups),
)
_RULES_FOR_MANDATORY_ORDERS = [rule for rule in RULES if rule.binds_mandatory_orders]


def check_orders(orders: Sequence[Order], account: Account) -> list[Refusal]:
    """The first rule that each order breaks, if any. The others can be sent together, beside the open ones.

    Mandatory orders go first, and a trader's open orders give way to them.
    """
    orders, refusals = with_true_origins(orders, account), {}
    if mandatory := [order for order in orders if order.origin is Origin.DUTY]:
        firm = [order for order in account.open_orders if order.origin is not Origin.HAND]
        refusals = _first_breaches(_RULES_FOR_MANDATORY_ORDERS, mandatory, replace(account, open_orders=firm))
        account = replace(account, open_orders=[*account.open_orders, *passed(mandatory, refusals.values())])
    refusals |= _first_breaches(RULES, [order for order in orders if order.origin is not Origin.DUTY], account)
    return [refusals[order.id] for order in orders if order.id in refusals]


def _first_breaches(rules: Sequence[Rule], orders: Sequence[Order], account: Account) -> dict[str, Refusal]:
    refusals: dict[str, Refusal] = {}
    for rule in rules:
        if not orders:
            break
        if breaches := list(rule.breaches(orders, account)):
            broken_loops = {order.loop for order, _ in breaches if order.loop}
            for order in (order for order in orders if order.loop in broken_loops):
                refusals[order.id] = Refusal(order.id, Code.ORDER_TYPE, "the other block of its loop was refused")
            refusals |= {order.id: Refusal(order.id, rule.code, reason) for order, reason in breaches}
            orders = [order for order in orders if order.id not in refusals]
    return refusals


def without_claims(bids: Iterable[Order]) -> tuple[Order, ...]:
    """A strategy's orders are automatic ones with a limit, whatever it has written on them."""
    return tuple(
        replace(bid, origin=Origin.AUTOMATIC, must_fill=False)
        if bid.must_fill or bid.origin is not Origin.AUTOMATIC
        else bid
        for bid in bids
    )


def with_true_origins(orders: Sequence[Order], account: Account) -> list[Order]:
    """An order that is marked as mandatory, and that no commitment needs, is an automatic one like any other."""
    needed = {order.id for order in _needed([order for order in orders if order.origin is Origin.DUTY], account)}
    return [
        replace(order, origin=Origin.AUTOMATIC) if order.origin is Origin.DUTY and order.id not in needed else order
        for order in orders
    ]


def _needed(claimed: Sequence[Order], account: Account) -> Iterator[Order]:
    if claimed and account.gate:
        if [replace(order, id="") for order in claimed] == worst_case.restoring_orders(account.gate, account):
            yield from claimed
        return
    beside: list[Order] = []
    for order in claimed:
        if order.product.segment is Segment.ENERGY:
            # An award obliges it, and a rule holds it to the award.
            yield order
        elif deliverability.is_needed(order, beside, account):
            beside.append(order)
            yield order
