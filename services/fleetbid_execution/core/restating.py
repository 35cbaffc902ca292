"""Brings an order's fills in line with a result that has changed. What differs is taken back and reported anew."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal

from fleetbid.errors import InputError
from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Fill, Order
from fleetbid.markets.rules import Pricing
from fleetbid_execution.core.ports import Trade

_BY_HAND = "hand"


def standing(fills: Sequence[Fill]) -> list[Fill]:
    undone = {fill.undoes for fill in fills}
    return [fill for fill in fills if not fill.undoes and fill.id not in undone]


def trade_of(fill: Fill) -> Trade:
    trade_id = fill.id.removeprefix(f"{fill.order_id}.")
    return Trade(trade_id, fill.order_id, fill.product, fill.mw, fill.price, fill.simulated, fill.note, fill.passive)


def taken_back(fill: Fill) -> Trade:
    return replace(trade_of(fill), taken_back=True)


def is_by_hand(fill: Fill) -> bool:
    return trade_of(fill).id.startswith(f"{_BY_HAND}-")


def restated(fills: Sequence[Fill], trades: Iterable[Trade]) -> Iterator[Trade]:
    """`fills` are all that one order has had, and `trades` all that it should have now."""
    left = standing(fills)
    for trade in trades:
        if same := next(
            (one for one in left if (one.product, one.mw, one.price) == (trade.product, trade.mw, trade.price)), None
        ):
            left.remove(same)
        else:
            yield replace(trade, id=f"{trade.id}-r{len(fills)}") if fills else trade
    yield from map(taken_back, left)


@dataclass(frozen=True)
class StatedFill:
    order_id: str
    mw: Decimal
    price: Decimal | None = None
    start: datetime | None = None


def stated_trades(stated: Sequence[StatedFill], orders: Sequence[Order], gate: Gate, *, simulated: bool) -> list[Trade]:
    """A trader's word for a gate's result. It must be one that the orders could have had."""
    by_id, trades = {order.id: order for order in orders}, {}
    for number, one in enumerate(stated):
        if (order := by_id.get(one.order_id)) is None:
            raise InputError(f"fills.{number}.order_id: no order {one.order_id} stood at {gate.id}")
        legs = [leg for leg in enumerate(order.legs(), 1) if one.start in (None, leg[1][0].period.start)]
        if len(legs) != 1:
            raise InputError(f"fills.{number}.start: give the start of one of the order's periods")
        index, (product, most_mw) = legs[0]
        if not 0 < one.mw / most_mw <= 1 or one.mw % gate.rules.lot_mw:
            raise InputError(
                f"fills.{number}.mw: it must lie between 0 and the order's {most_mw}, in lots of {gate.rules.lot_mw}"
            )
        is_as_bid = gate.rules.pricing is Pricing.PAY_AS_BID
        if (price := order.price if one.price is None and is_as_bid else one.price) is None:
            raise InputError(f"fills.{number}.price: give the clearing price")
        if is_as_bid and price != order.price:
            raise InputError(f"fills.{number}.price: {gate.market.label} pays the order's own price, {order.price}")
        if not (order.profile or order.accepts(price)) or price != gate.rules.within_limits(price):
            raise InputError(
                f"fills.{number}.price: {price} lies beyond the order's limit of {order.price}, or the market's"
            )
        if (order.id, index) in trades:
            raise InputError(f"fills.{number}: an earlier fill is for the same order and period")
        trades[order.id, index] = Trade(
            f"{_BY_HAND}-{index:03}", order.id, product, one.mw, price, simulated, "entered by hand"
        )
    return list(trades.values())
