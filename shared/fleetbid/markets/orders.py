"""Orders, their fills, and the position that the fills add up to."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from typing import Self

import numpy as np

from fleetbid.markets.calendar import Gate
from fleetbid.markets.products import Direction, Product
from fleetbid.time import Floats, Period, Seconds, to_seconds


class OrderState(StrEnum):
    REFUSED = "refused"
    """It failed the check and was never sent."""
    SUBMITTED = "submitted"
    FILLED = "filled"
    UNFILLED = "unfilled"


@dataclass(frozen=True)
class Order:
    id: str
    product: Product
    mw: Decimal
    """Energy is sold if positive and bought if negative. Reserve is always positive; its product has the direction."""
    price: Decimal
    """The limit: EUR/MWh for energy, EUR/MW for FCR, EUR/MW per hour for aFRR and mFRR."""
    reason: str = ""

    @property
    def signed_mw(self) -> Decimal:
        """Positive into the grid, so that downward reserve is negative."""
        return -self.mw if self.product.direction is Direction.DOWN else self.mw


def order_id(pool_id: str, gate: Gate, product: Product, step: int = 1) -> str:
    """The same decision always gets the same id, so it cannot be placed twice. `step` counts a product's orders."""
    return f"{pool_id}.{gate.id}.{product.id}.{step}"


@dataclass(frozen=True)
class Refusal:
    order_id: str
    code: str
    """For programs: `gate-closed`, `product`, `lot`, `minimum`, `tick` or `price-limit`."""
    reason: str


def describe_refusals(refusals: Sequence[Refusal], order_count: int) -> str | None:
    return f"{len(refusals)} of {order_count} orders were refused: {refusals[0].reason}" if refusals else None


@dataclass(frozen=True)
class Fill:
    id: str
    order_id: str
    product: Product
    mw: Decimal
    price: Decimal
    """What is paid, in the unit of the order's price."""
    fee_eur: Decimal
    filled_at: datetime
    simulated: bool
    """True for the paper venue's fills."""


@dataclass(frozen=True)
class Position:
    """The MW that a pool has sold, or bought if negative, by product."""

    holdings: tuple[tuple[Product, Decimal], ...] = ()

    @classmethod
    def of(cls, fills: Iterable[Fill]) -> Self:
        totals: dict[Product, Decimal] = defaultdict(Decimal)
        for fill in fills:
            totals[fill.product] += fill.mw
        return cls(tuple(sorted((product, mw) for product, mw in totals.items() if mw)))

    def reserves(self, during: Period) -> dict[Product, float]:
        return {
            product: float(mw)
            for product, mw in self.holdings
            if product.market.is_reserve and product.period.overlaps(during)
        }

    def energy_mw(self, edges: Seconds) -> Floats:
        """The net sale in each period between `edges`, which must not cut across a shorter product."""
        net_mw = np.zeros(len(edges) - 1)
        for product, mw in self.holdings:
            if not product.market.is_reserve:
                net_mw[periods_inside(edges, product.period)] += float(mw)
        return net_mw


def periods_inside(edges: Seconds, period: Period) -> slice:
    """The periods between `edges` that start within `period`."""
    first, last = np.searchsorted(edges[:-1], [to_seconds(period.start), to_seconds(period.end)])
    return slice(int(first), int(last))
