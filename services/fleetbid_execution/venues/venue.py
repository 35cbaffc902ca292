"""What every outside venue does."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal

from pydantic import BaseModel, ConfigDict, field_validator

from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Fill, Order, exchange_fee_eur
from fleetbid.markets.products import Market, Product
from fleetbid.pools import Pool
from fleetbid_execution.core.order_states import BatchStatus, OrderBatch


class VenueError(Exception):
    """It is open what the venue has done. The message goes to traders, so it holds no address and no secret."""


class NotSentError(VenueError):
    """Nothing has left, for certain."""


class OutsideVenue(BaseModel, ABC):
    """It can fail or stay silent, so it is never called inside a transaction. Its fields are its settings."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    pools: dict[str, str]
    """The pools that may use it, each with the name under which it trades there."""

    @field_validator("pools")
    @classmethod
    def _apart(cls, pools: dict[str, str]) -> dict[str, str]:
        if len(set(pools.values())) < len(pools):
            raise ValueError("two pools have the same name at the venue; their orders would replace each other's")
        return pools

    @property
    @abstractmethod
    def markets(self) -> tuple[Market, ...]:
        """Those whose auctions it takes orders for."""

    @property
    def takes_schedules(self) -> bool:
        return False

    @abstractmethod
    def send(self, batch: OrderBatch) -> BatchStatus | None:
        """Makes the ticket's orders stand, and no others of the pool's at that gate. None if the answer comes later."""

    @abstractmethod
    def look_up(self, batch: OrderBatch) -> BatchStatus | None:
        """What has become of a ticket, without sending anything. None while the venue has not said."""

    @abstractmethod
    def results(self, pool: Pool, gate: Gate, orders: Sequence[Order], now: datetime) -> tuple[Fill, ...] | None:
        """The fills of the orders that stood when the gate closed, or None while they are not final."""


def reference(*names: str) -> str:
    """Stands for our ids at a venue, whose fields are shorter. The same names always give the same one."""
    return hashlib.sha256("\n".join(names).encode()).hexdigest()[:32]


def real_fill(
    pool: Pool, order: Order, number: int, product: Product, mw: Decimal, price: Decimal, now: datetime
) -> Fill:
    fee_eur = exchange_fee_eur(product, mw, pool.fee_eur_mwh)
    return Fill(f"{order.id}.fill-{number:03}", order.id, product, mw, price, fee_eur, now, simulated=False)
