"""What execution asks of the outside world. A paper adapter and a real one answer alike.

A venue may report a trade late, out of order or more than once, and may take it back. Its id tells it apart.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import Protocol

from fleetbid.markets.book import Books
from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Order
from fleetbid.markets.products import Product
from fleetbid.pools import Pool
from fleetbid.time import Floats, Period
from fleetbid_execution.core.blotter import Blotter, Taken
from fleetbid_execution.core.order_states import BatchStatus, OrderBatch


class VenueError(Exception):
    """It is open what the venue has done. The message goes to traders, so it holds no address and no secret."""


class NotSentError(VenueError):
    """Nothing has left, for certain."""


@dataclass(frozen=True)
class Trade:
    """As a venue reports it."""

    id: str
    """The venue's. No other trade of the order has it."""
    order_id: str
    product: Product
    mw: Decimal
    price: Decimal
    simulated: bool
    note: str = ""
    passive: bool = False
    taken_back: bool = False
    settled_alone: bool = False
    """Its money is rounded by itself, and not together with the order's other trades at that price."""


@dataclass(frozen=True)
class Executions:
    trades: Sequence[Trade] = ()
    ended: Collection[str] = ()
    """The ids of the orders that can no longer be filled."""
    taken: tuple[Taken, ...] = ()
    """The depth that the pool has used up, where the venue's book does not show that itself."""


class AuctionVenue(Protocol):
    def send(self, batch: OrderBatch) -> BatchStatus | None:
        """Makes the batch's orders stand, and cancels the pool's others at that gate. None if it answers later."""

    def look_up(self, batch: OrderBatch) -> BatchStatus | None:
        """What has become of a batch, without sending anything. None while the venue has not said."""

    def executions(self, pool_id: str, gate: Gate, orders: Sequence[Order], now: datetime) -> Executions:
        """All that is known by `now` of the orders that stood when the gate closed."""


class ContinuousVenue(Protocol):
    def book(self, period: Period, now: datetime) -> Books | None:
        """Of each quarter hour in the period."""

    def trade(self, pool: Pool, blotter: Blotter, now: datetime) -> Executions:
        """Places, changes and cancels until the blotter's intraday orders stand, and tells what has happened by `now`.

        It is asked inside a transaction, so it never waits for the network. Asking again asks for nothing more.
        """

    def published_price(self, pool: Pool, order: Order) -> Decimal | None:
        """What its fills are paid by the newest published prices. None unless they are on paper and rest on one."""


class ActivationSource(Protocol):
    simulated: bool

    def set_points_mw(self, bid: Order, now: datetime) -> Floats:
        """What the TSO asked of an energy bid, in equal steps through its quarter hour. Empty until that has ended."""

    def price(self, bid: Order, now: datetime) -> Decimal | None:
        """What that energy is paid, if it is known."""


@dataclass(frozen=True)
class Nomination:
    """A day's net sales, by quarter hour."""

    pool_id: str
    day: date
    revision: int
    made_at: datetime
    net_mw: tuple[Decimal, ...]


@dataclass(frozen=True)
class Answer:
    refusal: str | None


class Nominations(Protocol):
    @property
    def nominate_paper_trades(self) -> bool: ...

    def nominate(self, nomination: Nomination) -> None:
        """Does nothing if that revision has left before."""

    def answer_to(self, nomination: Nomination) -> Answer | None:
        """None until the TSO has answered that revision."""


@dataclass(frozen=True)
class Venues:
    """The adapters. Those that a pool chooses are found by its id and their name."""

    auction: Callable[[str, str], AuctionVenue]
    continuous: ContinuousVenue
    activation: ActivationSource
    nominations: Callable[[str, str], Nominations]
