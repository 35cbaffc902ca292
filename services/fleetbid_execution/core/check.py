"""The check that every order passes before it is sent."""

from collections.abc import Sequence
from datetime import datetime

from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Order, Refusal
from fleetbid.time import format_utc


def check_orders(gate: Gate, orders: Sequence[Order], now: datetime) -> list[Refusal]:
    """The first rule that each order breaks, if any."""
    rules, products, refusals = gate.rules, set(gate.products()), []
    for order in orders:
        is_sole_bid = sum(other.product == order.product for other in orders) == 1
        minimum_mw = rules.smallest_bid_mw if is_sole_bid else rules.minimum_mw
        size_mw = order.mw if gate.market.is_reserve else abs(order.mw)
        broken = {
            "gate-closed": now >= gate.closes_at and f"the gate closed at {format_utc(gate.closes_at)}",
            "product": order.product not in products and f"{gate.id} has no product {order.product.id}",
            "minimum": size_mw < minimum_mw and f"{order.mw} MW is below the smallest bid of {minimum_mw} MW",
            "lot": order.mw % rules.lot_mw != 0 and f"{order.mw} MW is not a multiple of {rules.lot_mw} MW",
            "tick": order.price % rules.tick != 0 and f"the price {order.price} is not a multiple of {rules.tick}",
            "price-limit": not rules.price_min <= order.price <= rules.price_max
            and f"the price {order.price} lies outside {rules.price_min} to {rules.price_max}",
        }
        refusals += [Refusal(order.id, code, reason) for code, reason in broken.items() if reason][:1]
    return refusals
