"""What is asked of an outside venue, what it reports, and what that means for each order."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Order, OrderState

SETTLING = timedelta(minutes=2)
"""A request that timed out may still be on its way. Only after this long does its absence prove that it is lost."""


@dataclass(frozen=True)
class OrderBatch:
    """All of a pool's orders at one gate, as they should stand. Sending it twice asks for nothing more."""

    pool_id: str
    gate: Gate
    revision: int
    made_at: datetime
    orders: tuple[Order, ...]
    before: tuple[Order, ...] = ()
    """What the venue last confirmed."""

    @property
    def ids(self) -> frozenset[str]:
        return frozenset(order.id for order in self.orders)

    @property
    def ids_before(self) -> frozenset[str]:
        return frozenset(order.id for order in self.before)


@dataclass(frozen=True)
class BatchStatus:
    held: frozenset[str]
    """The ids of the orders that stand at the venue."""
    rejected: Mapping[str, str] = field(default_factory=dict)
    """Why it would not take an order, or not give one back."""

    def settles(self, batch: OrderBatch, now: datetime) -> bool:
        return (self.held ^ batch.ids) <= self.rejected.keys() or now >= batch.made_at + SETTLING


def state_after(order_id: str, state: OrderState, status: BatchStatus) -> tuple[OrderState, str | None]:
    """For an order of the batch that the status answers."""
    reason = status.rejected.get(order_id)
    if order_id in status.held:
        if state == OrderState.CANCELLING:
            return (OrderState.SUBMITTED, f"the venue did not cancel it: {reason}") if reason else (state, None)
        return OrderState.SUBMITTED, None
    if state == OrderState.UNKNOWN:
        return (OrderState.REJECTED, reason) if reason else (OrderState.QUEUED, "the venue has not received it")
    return OrderState.CANCELLED, "the venue no longer has it" if state == OrderState.SUBMITTED else None
