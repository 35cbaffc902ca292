"""Orders, their fills, and the position that the fills add up to."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fleetbid.markets.calendar import Gate
from fleetbid.markets.products import Direction, Product
from fleetbid.money import exact, to_cents
from fleetbid.time import Floats, Period, Seconds, from_seconds


class OrderState(StrEnum):
    REFUSED = "refused"
    """It failed the check and was never sent."""
    QUEUED = "queued"
    """It passed the check, and goes to an outside venue within a tick."""
    UNKNOWN = "unknown"
    """It was sent, and the venue has not yet said whether it has it."""
    REJECTED = "rejected"
    """The venue did not take it."""
    SUBMITTED = "submitted"
    FILLED = "filled"
    PARTLY_FILLED = "partly-filled"
    """It ended with the rest unfilled."""
    UNFILLED = "unfilled"
    CHANGED = "changed"
    """Its rest lives on as another order, with a new price or size."""
    CANCELLING = "cancelling"
    """It can still be filled, until the venue confirms that it is gone."""
    CANCELLED = "cancelled"


OPEN_STATES = (OrderState.QUEUED, OrderState.UNKNOWN, OrderState.SUBMITTED, OrderState.CANCELLING)


class Origin(StrEnum):
    AUTOMATIC = "automatic"
    CHANGED = "changed"
    """Proposed by the strategy, with a size or price from a trader."""
    HAND = "hand"
    DUTY = "duty"
    """Mandatory: an energy bid that an award obliges, or a trade without which a commitment could not be kept."""

    @property
    def is_a_traders(self) -> bool:
        return self is Origin.HAND or self is Origin.CHANGED


class OrderKind(StrEnum):
    LIMIT = "limit"
    MUST_FILL = "must-fill"
    CURVE = "curve"
    BLOCK = "block"
    LOOP = "loop"
    EXCLUSIVE = "exclusive"


class Limit(StrEnum):
    """What keeps a pool from offering more."""

    POWER = "power"
    ENERGY = "energy"
    PRICE = "price"
    """Nothing physical: more is not expected to pay."""
    OTHER_DIRECTION = "other-direction"
    """The power is offered as reserve in the other direction, which is expected to pay more."""


@dataclass(frozen=True)
class Reasons:
    """Why an order is as it is. Prices are in the unit of the order's price."""

    forecast: float
    """The expected clearing price."""
    chance: float
    """Of being filled."""
    opportunity_cost: float | None
    """What the batteries give up for it. None for energy that is ordered at any price."""
    binding: Limit

    def __str__(self) -> str:
        cost = "needed at any price"
        if self.opportunity_cost is not None:
            cost = f"opportunity cost {self.opportunity_cost:.2f}"
        return f"forecast {self.forecast:.2f}; chance of winning {self.chance:.0%}; {cost}; limited by {self.binding}"


@dataclass(frozen=True)
class Order:
    id: str
    product: Product
    """A block's reaches from its first period to its last."""
    mw: Decimal
    """Energy is sold if positive and bought if negative. Reserve is always positive; its product has the direction.
    For a block, the largest in its profile."""
    price: Decimal
    """The limit: EUR/MWh for energy, EUR/MW for FCR, EUR/MW per hour for aFRR and mFRR."""
    reason: str = ""
    why: Reasons | None = None
    full_price: Decimal | None = None
    """Makes it a piece of a curve: the volume grows evenly from nothing at `price` to `mw` at this price."""
    profile: tuple[Decimal, ...] = ()
    """Makes it a block: the MW in each of its periods, filled all or not at all on their average price."""
    loop: str | None = None
    """Names the pair of a buy and a sell block that are filled together or not at all."""
    exclusive_group: str | None = None
    """Names the blocks of which at most one is filled."""
    must_fill: bool = False
    """A continuous intraday order that takes whatever price there is. Its `price` must be the exchange's limit."""
    origin: Origin = Origin.AUTOMATIC

    @property
    def kind(self) -> OrderKind:
        if self.must_fill:
            return OrderKind.MUST_FILL
        if self.exclusive_group:
            return OrderKind.EXCLUSIVE
        if self.profile:
            return OrderKind.LOOP if self.loop else OrderKind.BLOCK
        return OrderKind.LIMIT if self.full_price is None else OrderKind.CURVE

    @property
    def prices(self) -> tuple[Decimal, ...]:
        """The limit, and for a piece of a curve its other end."""
        return (self.price,) if self.full_price is None else (self.price, self.full_price)

    @property
    def signed_mw(self) -> Decimal:
        """Positive into the grid, so that downward reserve is negative."""
        return -self.mw if self.product.direction is Direction.DOWN else self.mw

    @property
    def is_well_formed(self) -> bool:
        """Whether its fields have their types, which an order from a user's code need not."""
        amounts = (self.mw, *self.prices, *self.profile)
        is_exact = all(isinstance(amount, Decimal) and amount.is_finite() and abs(amount) < 10**9 for amount in amounts)
        return is_exact and isinstance(self.id, str) and isinstance(self.product, Product)

    def accepts(self, price: Decimal) -> bool:
        """Whether the price is at its limit or better: higher for a sale, lower for a purchase."""
        return (price - self.price) * self.mw >= 0

    def legs(self) -> list[tuple[Product, Decimal]]:
        """Each of the gate's products in which it has a volume."""
        if not self.profile:
            return [(self.product, self.mw)]
        market, direction, start = self.product.market, self.product.direction, self.product.period.start
        step = (self.product.period.end - start) / len(self.profile)
        return [
            (Product(market, direction, Period(start + index * step, start + (index + 1) * step)), mw)
            for index, mw in enumerate(self.profile)
            if mw
        ]


def order_id(pool_id: str, gate: Gate, product: Product, step: int = 1) -> str:
    """The same decision always gets the same id, so it cannot be placed twice. `step` counts a product's orders."""
    return f"{pool_id}.{gate.id}.{product.id}.{step}"


class Code(StrEnum):
    """Why an order was refused. docs/risk.md has each rule."""

    DEAD_LETTER = "dead-letter"
    KILL_SWITCH = "kill-switch"
    NOT_APPROVED = "not-approved"
    GATE_CLOSED = "gate-closed"
    PRODUCT = "product"
    MINIMUM = "minimum"
    LOT = "lot"
    TICK = "tick"
    PRICE_LIMIT = "price-limit"
    ORDER_TYPE = "order-type"
    STALE_DATA = "stale-data"
    FAR_FROM_FORECAST = "far-from-forecast"
    ORDER_VALUE = "order-value"
    DAILY_LOSS = "daily-loss"
    SELF_TRADE = "self-trade"
    POSITION_LIMIT = "position-limit"
    UNDELIVERABLE = "undeliverable"


@dataclass(frozen=True)
class Refusal:
    order_id: str
    code: Code
    reason: str


def passed(orders: Iterable[Order], refusals: Iterable[Refusal]) -> list[Order]:
    refused = {refusal.order_id for refusal in refusals}
    return [order for order in orders if order.id not in refused]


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
    note: str = ""
    """What the paper venue assumed for want of data."""
    passive: bool = False
    """On the continuous market, the price came to the order's limit."""
    prior_mw: Decimal = Decimal(0)
    """What the order had filled of this product at this price before. Money is rounded on the running total."""
    undoes: str | None = None
    """The id of a fill that the venue has taken back. This one has the opposite volume."""

    @property
    def pay_eur(self) -> Decimal:
        """Before the fee, and not yet rounded to cents. Negative if the pool pays."""
        return self.mw * self.price * exact(self.product.paid_units)

    def undone(self, now: datetime) -> "Fill":
        return replace(self, id=f"{self.id}.undone", mw=-self.mw, filled_at=now, passive=False, undoes=self.id)


def merged(known: Iterable[Fill], more: Iterable[Fill]) -> tuple[Fill, ...]:
    """Each once."""
    return tuple({fill.id: fill for fill in (*known, *more)}.values())


def exchange_fee_eur(product: Product, mw: Decimal, fee_eur_mwh: Decimal) -> Decimal:
    """Energy pays it whether it is bought or sold. The TSOs charge none."""
    return to_cents(0 if product.market.is_reserve else fee_eur_mwh * abs(mw) * exact(product.hours))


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
        """By unbroken stretch within `during`, so a week's product comes in pieces."""
        return {
            stretch: float(mw)
            for product, mw in self.holdings
            if product.market.is_reserve
            for stretch in product.stretches(during)
        }

    def energy_mw(self, edges: Seconds) -> Floats:
        """The net sale in each period between `edges`, which must not cut across a shorter product."""
        net_mw, start = np.zeros(len(edges) - 1), from_seconds(edges[0])
        for product, mw in self.holdings:
            if not product.market.is_reserve and product.period.end > start:
                net_mw[periods_inside(edges, product.period)] += float(mw)
        return net_mw


def periods_inside(edges: Seconds, period: Period) -> slice:
    """The periods between `edges` that start within `period`."""
    first, last = edges[:-1].searchsorted((int(period.start.timestamp()), int(period.end.timestamp()))).tolist()
    return slice(first, last)


def periods_of(edges: Seconds, product: Product) -> NDArray[np.intp]:
    """The periods between `edges` in which `product` is delivered."""
    inside = (periods_inside(edges, span) for span in product.spans)
    return np.concatenate([np.arange(part.start, part.stop) for part in inside])
