"""A trader's changes to proposed orders."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

from fleetbid.errors import InputError
from fleetbid.markets.orders import Order, Origin


@dataclass(frozen=True)
class Amendment:
    order_id: str
    mw: Decimal | None = None
    """0 drops the order."""
    price: Decimal | None = None


def amended(orders: Sequence[Order], amendments: Sequence[Amendment]) -> tuple[Order, ...]:
    by_id = {order.id: order for order in orders}
    for number, amendment in enumerate(amendments):
        if (order := by_id.get(amendment.order_id)) is None:
            raise InputError(f"changes.{number}.order_id: the proposal has no order {amendment.order_id}")
        mw = order.mw if amendment.mw is None else amendment.mw
        price = order.price if amendment.price is None else amendment.price
        if not mw:
            del by_id[order.id]
        elif order.profile and mw != order.mw:
            raise InputError(f"changes.{number}.mw: a block keeps its volumes; change its price, or drop it with 0")
        elif (mw, price) != (order.mw, order.price):
            reason = order.reason
            if order.origin is not Origin.CHANGED:
                reason = f"changed from {order.mw} MW at {order.price}; {reason}"
            by_id[order.id] = replace(
                order,
                mw=mw,
                price=price,
                full_price=None if order.full_price is None else order.full_price + price - order.price,
                must_fill=order.must_fill and price == order.price and mw * order.mw > 0,
                origin=Origin.CHANGED,
                reason=reason,
            )
    return tuple(by_id.values())
