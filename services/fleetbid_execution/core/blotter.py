"""A pool's working orders in what is traded by the quarter hour, and how new quotes take their place."""

from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from fleetbid.markets.orders import Fill, Order, OrderState, Origin, Refusal
from fleetbid.markets.products import Product, Segment
from fleetbid.markets.quarter_hours import closes_at
from fleetbid.time import QUARTER_HOUR
from fleetbid_execution.core.account import Account
from fleetbid_execution.core.check import check_orders, would_trade
from fleetbid_execution.core.deliverability import Deliverability, Horizon
from fleetbid_execution.core.holdings import quarter_of


@dataclass(frozen=True)
class WorkingOrder:
    order: Order
    placed_at: datetime
    filled_mw: Decimal = Decimal(0)
    fill_count: int = 0
    rests: bool = False
    """It has met the book once, so further trades are at its own price."""

    @property
    def left_mw(self) -> Decimal:
        return self.order.mw - self.filled_mw

    @property
    def rest(self) -> Order:
        return replace(self.order, mw=self.left_mw) if self.filled_mw else self.order


class Trade(NamedTuple):
    """What a working order has met, before it is a fill with an id and a fee."""

    mw: Decimal
    price: Decimal
    note: str = ""
    passive: bool = False


@dataclass(frozen=True)
class Taken:
    """Depth that the pool has used up in one snapshot of a book."""

    product: Product
    taken_at: int
    side: int
    mw: Decimal


@dataclass(frozen=True)
class Blotter:
    working: tuple[WorkingOrder, ...] = ()
    taken: tuple[Taken, ...] = ()

    def without(self, order_ids: Container[str]) -> "Blotter":
        return replace(self, working=tuple(one for one in self.working if one.order.id not in order_ids))

    def adding(self, orders: Sequence[Order], now: datetime) -> "Blotter":
        return replace(self, working=(*self.working, *(WorkingOrder(order, now) for order in orders)))


@dataclass(frozen=True)
class Change:
    """A step in an order's life."""

    order_id: str
    state: OrderState
    fills: tuple[Fill, ...] = ()
    reason: str | None = None


@dataclass(frozen=True)
class Placing:
    blotter: Blotter
    new: tuple[Order, ...]
    """The quotes that were not already standing, the refused ones too."""
    refusals: tuple[Refusal, ...]
    changes: tuple[Change, ...]


def place_quotes(blotter: Blotter, quotes: Sequence[Order], account: Account) -> Placing:
    """An open continuous order stays if it is quoted again, changes if its product and side are, or is cancelled.

    Orders by hand stay, unless they are in the way of the pool's promises.
    """
    now = account.now
    standing: dict[tuple[Product, bool], list[WorkingOrder]] = defaultdict(list)
    kept: list[WorkingOrder] = []
    for one in blotter.working:
        product, by_hand = one.order.product, one.order.origin is Origin.HAND
        can_change = product.segment is Segment.MAIN and not by_hand and now < closes_at(account.rules, product)
        (standing[product, one.order.mw > 0] if can_change else kept).append(one)
    refusals = check_orders(quotes, replace(account, open_orders=[one.rest for one in kept]))
    refused, new, changes = {refusal.order_id for refusal in refusals}, [], []
    for order in quotes:
        if order.id in refused:
            new.append(order)
            continue
        alike, terms = standing.get((order.product, order.mw > 0), []), (order.mw, order.price, order.origin)
        if same := next((one for one in alike if (one.left_mw, one.order.price, one.order.origin) == terms), None):
            alike.remove(same)
            kept.append(same)
            continue
        new.append(order)
        kept.append(WorkingOrder(order, now))
        if alike:
            changes.append(Change(alike.pop(0).order.id, OrderState.CHANGED, reason=f"it goes on as {order.id}"))
    changes += [Change(one.order.id, OrderState.CANCELLED) for alike in standing.values() for one in alike]
    blotter = replace(blotter, working=tuple(kept))
    if in_the_way := dict(_in_the_way(kept, account)):
        blotter = blotter.without(in_the_way)
        changes += [Change(order_id, OrderState.CANCELLED, reason=reason) for order_id, reason in in_the_way.items()]
    return Placing(blotter, tuple(new), tuple(refusals), tuple(changes))


def _in_the_way(working: Sequence[WorkingOrder], account: Account) -> Iterator[tuple[str, str]]:
    """Orders by hand that a duty would trade with, and those about to close that can no longer be delivered."""
    by_hand = [one.rest for one in working if one.order.origin is Origin.HAND]
    if not by_hand:
        return
    others = [
        one.rest for one in working if one.order.origin is not Origin.HAND and not one.order.product.market.is_reserve
    ]
    closing = []
    for order in by_hand:
        if (closes := closes_at(account.rules, order.product)) <= account.now:
            others.append(order)
        elif commitment := next((one for one in others if one.origin is Origin.DUTY and would_trade(order, one)), None):
            yield order.id, f"it would have traded with {commitment.id}, which the pool's promises need"
        elif closes <= account.now + QUARTER_HOUR and order.product.segment is Segment.MAIN:
            closing.append(order)
    if closing:
        end = max(quarter_of(order.product.period.end) for order in closing)
        horizon = Horizon(quarter_of(account.snapshot.charged_at), end, repairs_from=end)
        deliverability = Deliverability(account, horizon, for_duty=False, is_intraday=True)
        for order_id, (_, reason) in deliverability.refusals(closing, others):
            yield order_id, f"it can no longer be delivered: {reason}"
