"""A pool's working orders in what is traded by the quarter hour, and how new quotes take their place."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal

from fleetbid.markets.orders import Fill, Order, OrderState, Refusal
from fleetbid.markets.products import Product, Segment
from fleetbid.markets.quarter_hours import closes_at, opens_at, rules_of
from fleetbid.markets.rules import RuleBook
from fleetbid.time import QUARTER_HOUR, format_utc


@dataclass(frozen=True)
class Working:
    order: Order
    placed_at: datetime
    filled_mw: Decimal = Decimal(0)
    fill_count: int = 0
    rests: bool = False
    """It has met the book once, so further trades are at its own price."""

    @property
    def left_mw(self) -> Decimal:
        return self.order.mw - self.filled_mw


@dataclass(frozen=True)
class Taken:
    """Depth that the pool has used up in one snapshot of a book."""

    product: Product
    taken_at: int
    side: int
    mw: Decimal


@dataclass(frozen=True)
class Blotter:
    working: tuple[Working, ...] = ()
    taken: tuple[Taken, ...] = ()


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


def place_quotes(
    blotter: Blotter, quotes: Sequence[Order], now: datetime, rules: RuleBook, barred: tuple[str, str] | None = None
) -> Placing:
    """An open continuous order stays if it is quoted again, changes if its product and side are, or is cancelled.

    `barred` is the code and the reason with which to refuse everything.
    """
    standing: dict[tuple[Product, bool], list[Working]] = defaultdict(list)
    kept: list[Working] = []
    new, refusals, changes = [], [], []
    for one in blotter.working:
        product = one.order.product
        can_change = product.segment is Segment.MAIN and now < closes_at(rules, product)
        (standing[product, one.order.mw > 0] if can_change else kept).append(one)
    placed: list[Working] = []
    for order in quotes:
        alike = standing.get((order.product, order.mw > 0), [])
        same = next((one for one in alike if (one.left_mw, one.order.price) == (order.mw, order.price)), None)
        if same and not barred:
            alike.remove(same)
            placed.append(same)
            continue
        new.append(order)
        if breach := barred or next(_breaches(order, placed, now, rules), None):
            refusals.append(Refusal(order.id, *breach))
            continue
        placed.append(Working(order, now))
        if alike:
            changes.append(Change(alike.pop(0).order.id, OrderState.CHANGED, reason=f"it goes on as {order.id}"))
    changes += [Change(one.order.id, OrderState.CANCELLED) for alike in standing.values() for one in alike]
    return Placing(replace(blotter, working=(*kept, *placed)), tuple(new), tuple(refusals), tuple(changes))


def _breaches(order: Order, beside: Sequence[Working], now: datetime, rules: RuleBook) -> Iterator[tuple[str, str]]:
    product, own = order.product, rules_of(rules, order.product)
    start, is_reserve = product.period.start, product.segment is Segment.ENERGY
    if product.period.end - start != QUARTER_HOUR or start.minute % 15 or start.second:
        yield "product", f"{product.venue} has no product {product.id}"
    if now >= (closes := closes_at(rules, product)):
        yield "gate-closed", f"the gate closed at {format_utc(closes)}"
    if product.segment is Segment.MAIN and now < (opens := opens_at(rules, start)):
        yield "gate-closed", f"trading opens at {format_utc(opens)}"
    if not order.mw or order.mw % (1 if is_reserve else own.lot_mw):
        yield "lot", f"{order.mw} MW is not a multiple of {1 if is_reserve else own.lot_mw} MW"
    if abs(order.price) > (limit := own.energy_price_limit if is_reserve else own.price_limit):
        yield "price-limit", f"the price {order.price} lies outside -{limit} to {limit}"
    if not is_reserve and order.price % own.tick:
        yield "tick", f"the price {order.price} is not a multiple of {own.tick}"
    for other in (one.order for one in beside if one.order.mw * order.mw < 0 and one.order.product == product):
        if (other.price - order.price) * order.mw >= 0:
            yield "self-trade", f"it would trade with the pool's own order {other.id}"
