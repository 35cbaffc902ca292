"""How each quarter hour's quotes take the place of a pool's working orders."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from fleetbid.markets.orders import Order, OrderState, Origin, Refusal
from fleetbid.markets.products import Product, Segment
from fleetbid.markets.quarter_hours import closes_at
from fleetbid.time import QUARTER_HOUR
from fleetbid_execution.core.account import Account
from fleetbid_execution.core.blotter import Blotter, WorkingOrder
from fleetbid_execution.core.check import check_orders, with_true_origins
from fleetbid_execution.core.deliverability import undeliverable
from fleetbid_execution.core.exposure import Horizon
from fleetbid_execution.core.holdings import quarter_of
from fleetbid_execution.core.limits import would_trade
from fleetbid_execution.core.sizing import within_limits


@dataclass(frozen=True)
class Change:
    """The end of a working order."""

    order_id: str
    state: OrderState
    reason: str | None = None


@dataclass(frozen=True)
class Placing:
    blotter: Blotter
    new: tuple[Order, ...]
    """The quotes that were not already standing, the refused ones too."""
    refusals: tuple[Refusal, ...]
    changes: tuple[Change, ...]
    """They may name an order of one of the account's neighbours."""


def place_quotes(blotter: Blotter, quotes: Sequence[Order], account: Account) -> Placing:
    """An open continuous order stays if it is quoted again, changes if its product and side are, or is cancelled.

    Orders by hand stay, unless they are in the way of the pool's commitments.
    """
    now = account.now
    standing: dict[tuple[Product, bool], list[WorkingOrder]] = defaultdict(list)
    kept: list[WorkingOrder] = []
    for one in blotter.working:
        product, by_hand = one.order.product, one.order.origin is Origin.HAND
        can_change = product.segment is Segment.MAIN and not by_hand and now < closes_at(account.rules, product)
        (standing[product, one.order.mw > 0] if can_change else kept).append(one)
    account = replace(account, open_orders=[one.rest for one in kept])
    quotes = within_limits(with_true_origins(quotes, account), account)
    refusals = check_orders(quotes, account)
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
            changes.append(Change(alike.pop(0).order.id, OrderState.CHANGED, f"it goes on as {order.id}"))
    changes += [Change(one.order.id, OrderState.CANCELLED) for alike in standing.values() for one in alike]
    in_the_way = dict(_in_the_way(kept, account))
    changes += [Change(order_id, OrderState.CANCELLED, reason) for order_id, reason in in_the_way.items()]
    working = tuple(one for one in kept if one.order.id not in in_the_way)
    return Placing(Blotter(working, blotter.taken), tuple(new), tuple(refusals), tuple(changes))


def _in_the_way(working: Sequence[WorkingOrder], account: Account) -> Iterator[tuple[str, str]]:
    """Orders that a mandatory one would trade with, and those by hand that close next and cannot be delivered."""
    by_hand = [one.rest for one in working if one.order.origin is Origin.HAND]
    if not (by_hand or account.neighbours):
        return
    energy = [one.rest for one in working if not one.order.product.market.is_reserve]
    mandatory, closing = [order for order in energy if order.origin is Origin.DUTY], []
    for order in (*by_hand, *account.neighbours):
        if order.origin is Origin.DUTY or (closes := closes_at(account.rules, order.product)) <= account.now:
            continue
        if needed := next((one for one in mandatory if would_trade(order, one)), None):
            yield order.id, f"it would have traded with {needed.id}, which that pool's commitments need"
        elif order in by_hand and closes <= account.now + QUARTER_HOUR and order.product.segment is Segment.MAIN:
            closing.append(order)
    if closing:
        end = max(quarter_of(order.product.period.end) for order in closing)
        horizon = Horizon(quarter_of(account.snapshot.charged_at), end, repairs_from=end)
        firm = [
            order
            for order in energy
            if order.origin is not Origin.HAND or closes_at(account.rules, order.product) <= account.now
        ]
        for order, reason in undeliverable(closing, replace(account, open_orders=firm), horizon):
            yield order.id, f"it can no longer be delivered: {reason}"
