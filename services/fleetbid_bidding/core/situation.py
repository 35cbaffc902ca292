"""All that is known when a gate is answered."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fleetbid.assets import Battery
from fleetbid.backing import with_backing_mw
from fleetbid.forecasts import Forecast
from fleetbid.limits import Limits
from fleetbid.markets.calendar import Gate, gate_for, gates_for
from fleetbid.markets.orders import Position, periods_inside
from fleetbid.markets.products import Direction, Market, Product, clearing_series
from fleetbid.markets.rules import RuleBook
from fleetbid.optimize import Energy
from fleetbid.optimize.compiled import FREE_BOTH, FREE_HIGH, FREE_IN, FREE_LOW, FREE_OUT, ROOM_COLUMNS
from fleetbid.pools import Offer, Pool
from fleetbid.snapshot import Expected, Snapshot
from fleetbid.time import DAY, Floats, Period, Seconds, day_period, days_of, delivery_day
from fleetbid_bidding.core.prices import Prices

TRADING = slice(FREE_OUT, FREE_IN + 1)
"""The columns of a battery's room that hold the power left to sell and to buy."""


@dataclass(frozen=True, eq=False)
class Situation:
    gate: Gate
    pool: Pool
    forecast: Forecast
    offer: Offer
    position: Position
    rules: RuleBook
    limits: Limits = field(default_factory=Limits)

    def prices(self, market: Market, direction: Direction = Direction.BOTH) -> Prices | None:
        return self._prices.get(clearing_series(market, direction))

    @cached_property
    def _prices(self) -> dict[str, Prices]:
        return {price.series: Prices.of(price) for price in self.forecast.prices}

    @property
    def snapshot(self) -> Snapshot:
        expected = (
            Expected(name, (*prices.starts.tolist(), prices.end), tuple(prices.mean.tolist()))
            for name, prices in self._prices.items()
        )
        return Snapshot(self.gate.bids_at, self.plannable.start, self.offer.groups, tuple(expected))

    def open_gates(self, during: Period, markets: Iterable[Market]) -> list[Gate]:
        """This gate and the later ones at which the pool can bid, in their order."""
        gate, own = self.gate, [market for market in markets if market in self.pool.markets]
        return [
            other
            for other in gates_for(self.rules, own, days_of(during))
            if (other.closes_at, other.id) >= (gate.closes_at, gate.id)
            and any(self.prices(other.market, direction) for direction in other.market.directions)
        ]

    @cached_property
    def plannable(self) -> Period:
        """From the first day on which energy can still be traded, to the end of the gate's delivery.

        A weekly gate closes days ahead. The batteries have the offer's charge until they trade again.
        """
        first_day = self.gate.day
        earliest = max(self.pool.first_day, delivery_day(self.gate.closes_at) + DAY)
        while first_day > earliest and self.open_gates(day_period(first_day - DAY), [Market.DAY_AHEAD]):
            first_day -= DAY
        return day_period(first_day, self.gate.last_day)

    @cached_property
    def committed(self) -> Period:
        """`plannable`, and on to the end of the last reserve that is held."""
        ends = (product.period.end for product, _ in self.position.holdings if product.market.is_reserve)
        return Period(self.plannable.start, max([self.plannable.end, *ends]))

    def energy(self, edges: Seconds) -> Energy:
        """The energy market at its expected prices, where its gates are still open."""
        price_eur_mwh, lot_mw = np.full(len(edges) - 1, np.nan), np.zeros(len(edges) - 1)
        if prices := self.prices(Market.DAY_AHEAD):
            expected = prices.mean_between(edges)
            for auction in self.open_gates(Period.of_seconds(edges[0], edges[-1]), [Market.DAY_AHEAD]):
                during = periods_inside(edges, auction.delivery)
                price_eur_mwh[during], lot_mw[during] = expected[during], auction.rules.lot_mw
        return Energy(price_eur_mwh, self.position.energy_mw(edges), lot_mw, float(self.pool.fee_eur_mwh))

    @cached_property
    def lot_hours(self) -> float:
        """How long an energy trade lasts; 0 if the pool makes none."""
        if Market.DAY_AHEAD not in self.pool.markets:
            return 0.0
        return gate_for(self.rules, Market.DAY_AHEAD, self.gate.day).periods()[0].hours

    @property
    def lot_mwh(self) -> float:
        """The smallest energy trade."""
        return self.lot_hours and self.lot_hours * float(self.rules.auction(Market.DAY_AHEAD, self.gate.day).lot_mw)

    def reserves_with_backing(self, during: Period) -> list[tuple[Product, float]]:
        """What the pool holds for those that it has sold, if its groups share them by their power."""
        return [(one, with_backing_mw(self.offer.groups, mw)) for one, mw in self.position.reserves(during).items()]

    def room_taken(self, product: Product, battery: Battery) -> Floats:
        """What each MW of the reserve takes from the columns of a battery's room."""
        per_mw = self.rules.headroom_per_mw(product)
        above_floor_mwh, below_ceiling_mwh = per_mw.inside_mwh(battery.charge_efficiency, battery.discharge_efficiency)
        return np.array([per_mw.up_mw, per_mw.down_mw, per_mw.both_ways_mw, -above_floor_mwh, below_ceiling_mwh])

    def room_left(self, battery: Battery, edges: Seconds, held: Iterable[tuple[Product, float]]) -> Floats:
        """The battery's room in each period, beside the reserves that it holds."""
        (export_mw, import_mw, _), room = battery.bounds(edges), np.empty((len(edges) - 1, ROOM_COLUMNS))
        room[:, FREE_OUT], room[:, FREE_IN], room[:, FREE_BOTH] = export_mw, import_mw, np.minimum(export_mw, import_mw)
        room[:, FREE_LOW], room[:, FREE_HIGH] = battery.floor_mwh, battery.ceilings_mwh(edges)
        for product, mw in held:
            room[periods_inside(edges, product.period)] -= mw * self.room_taken(product, battery)
        return room
