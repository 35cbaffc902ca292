"""The default venue. It holds an order from the moment it is stored, and clears it against the published results."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Fill, Order
from fleetbid.pools import Pool
from fleetbid.series.history import MarketView
from fleetbid_execution.core.paper import clear
from fleetbid_execution.venues.venue import Venue


@dataclass(frozen=True)
class PaperVenue(Venue):
    market: MarketView

    def results(self, pool: Pool, gate: Gate, orders: Sequence[Order], now: datetime) -> tuple[Fill, ...] | None:
        return clear(gate, orders, self.market.earlier(now), pool.fee_eur_mwh)
