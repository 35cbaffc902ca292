"""A pool's working orders in what is traded by the quarter hour."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal

from fleetbid.markets.orders import Fill, Order
from fleetbid.markets.products import Product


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

    def after(self, fills: Sequence[Fill], ended: Container[str], taken: tuple[Taken, ...], now: datetime) -> "Blotter":
        """A trade that is taken back gives its order no volume again."""
        working = []
        for one in (one for one in self.working if one.order.id not in ended):
            own = [fill.mw for fill in fills if fill.order_id == one.order.id and not fill.undoes]
            if abs(filled_mw := one.filled_mw + sum(own)) < abs(one.order.mw):
                count, rests = one.fill_count + len(own), one.placed_at <= now
                working.append(WorkingOrder(one.order, one.placed_at, filled_mw, count, rests))
        return Blotter(tuple(working), taken)
