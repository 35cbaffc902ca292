"""What dispatch tells bidding every quarter hour: what the pool could trade, and what each MWh is worth to it."""

from dataclasses import dataclass

from fleetbid.markets.products import Product
from fleetbid.snapshot import Snapshot
from fleetbid.time import Period

COMMITMENT_EUR_MWH = 2000.0
"""A value beyond this is no price, but shows that a commitment is at stake."""
RESTORING_SPREAD_EUR_MWH = 150.0
"""A pool that does not trade intraday for profit plans with this spread, which no difference in price may outweigh."""


@dataclass(frozen=True)
class Supply:
    """What the net output in one quarter hour costs, with all that it does to later trades and commitments."""

    period: Period
    held_mw: float
    output_mw: tuple[float, ...]
    """Rising, from the lowest to the highest that is possible."""
    cost_eur_mwh: tuple[float, ...]
    """Of each stretch between them, rising."""
    expected_eur_mwh: float
    quantiles_eur_mwh: tuple[float, ...]
    """Of the index, at `fleetbid.intraday.LEVELS`. None are given while limit orders would be unwise."""
    has_book: bool = False


@dataclass(frozen=True)
class PlannedTrade:
    product: Product
    mw: float
    price_eur_mwh: float
    """The worst price at which it is wanted. For reserve energy, the price at which activation breaks even."""


@dataclass(frozen=True)
class Flexibility:
    basis: Snapshot
    supply: Supply | None = None
    """For the quarter hour that closes next."""
    trades: tuple[PlannedTrade, ...] = ()
    """For later quarter hours with an order book, for an intraday auction, and for reserve energy."""
