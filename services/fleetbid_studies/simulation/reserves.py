"""The FCR and aFRR auctions. Each agent bids what holding the reserve would cost it on the day-ahead market."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date

import numpy as np
from numpy.typing import NDArray

from fleetbid.errors import InputError
from fleetbid.markets.calendar import gates_for
from fleetbid.markets.orders import periods_inside, periods_of
from fleetbid.markets.products import Direction, Market, Product, average_series, clearing_series
from fleetbid.markets.rules import RuleBook
from fleetbid.scenarios import Reserves, Storage
from fleetbid.time import Floats, Period, day_period
from fleetbid_forecasting.core.merit_order import accepted_mw, fcr_cost_eur_mw_h
from fleetbid_studies.simulation.conditions import Conditions
from fleetbid_studies.simulation.day_ahead import Block

_LIMITS = {Direction.BOTH: "fcr_mw", Direction.UP: "afrr_up_mw", Direction.DOWN: "afrr_down_mw"}
_HALF_DAY_HOURS = 12
_NO_MW = 1e-9
"""Stands for 0 in a divisor."""


def plant_cost_eur_mw_h(direction: Direction, margin_eur_mwh: Floats, minimum_per_mw: Floats) -> Floats:
    """Nitsch's equations 1 and 2, with the forecast price p and the plant's cost c. FCR follows Fleer.

    up   = p - c  if c <= p,  else  (c - p) minimum / reserve
    down = 0      if c <= p,  else  (c - p) (minimum + reserve) / reserve
    """
    if direction is Direction.BOTH:
        return fcr_cost_eur_mw_h(margin_eur_mwh, minimum_per_mw)
    if direction is Direction.UP:
        return np.where(margin_eur_mwh >= 0, margin_eur_mwh, -margin_eur_mwh * minimum_per_mw)
    return np.maximum(-margin_eur_mwh, 0) * (minimum_per_mw + 1)


class Bidders:
    """Their offers and awards. Tables are by period, then by bidder: the blocks first, and then the storage."""

    def __init__(self, blocks: Sequence[Block], stores: Sequence[Storage], forecast: Floats, day_mean: Floats) -> None:
        """Storage bids like a plant without a minimum load whose cost is the day's mean price.

        A store of h hours would use a MW for only h hours in each half day, so it forgoes that share of the margin.
        """
        count, idle = len(forecast), [np.zeros_like(forecast) for _ in stores]
        costs = np.column_stack([*(np.full(count, one.cost_eur_mwh) for one in blocks), *(day_mean for _ in stores)])
        use = np.array([*(1.0 for _ in blocks), *(min(one.hours / _HALF_DAY_HOURS, 1) for one in stores)])
        minimum_mw = np.column_stack([*(one.minimum_share * one.available_mw[:count] for one in blocks), *idle])
        rooms = [one.available_mw[:count] * (1 - max(one.minimum_share, one.must_run_share)) for one in blocks]
        rooms += [np.full(count, one.power_mw) for one in stores]
        bidders = [*(one.reserves for one in blocks), *stores]
        self.most_mw = {way: np.array([getattr(one, name) for one in bidders], float) for way, name in _LIMITS.items()}
        """By bidder."""
        self.forgone_eur_mw_h = {
            way: use * plant_cost_eur_mw_h(way, forecast[:, None] - costs, minimum_mw / np.maximum(mw, _NO_MW))
            for way, mw in self.most_mw.items()
        }
        self.room_mw = np.column_stack(rooms)
        """A plant has one range for both directions, above its least load. Storage has its power each way."""
        self.cost_eur_mwh, self.block_count = costs, len(blocks)
        self.awarded_mw = {way: np.zeros_like(costs) for way in _LIMITS}
        """FCR is the direction `BOTH`."""
        self.running_share = np.zeros_like(costs)
        """Of each block's plants, those that must run because they hold reserve."""
        self.results: dict[str, list[tuple[Period, float]]] = defaultdict(list)
        """By series."""

    def held_mw(self, direction: Direction) -> Floats:
        return np.asarray(self.awarded_mw[direction] + self.awarded_mw[Direction.BOTH])

    def upward_energy_eur_mwh(self, activated_mw: Floats) -> Floats:
        """Awarded bidders ask their cost (equation 3), and the dearest that is activated sets the price."""
        order = np.argsort(self.cost_eur_mwh, axis=1, kind="stable")
        cumulative_mw = np.take_along_axis(self.awarded_mw[Direction.UP], order, axis=1).cumsum(axis=1)
        rank = (cumulative_mw < np.clip(activated_mw, 1e-5, cumulative_mw[:, -1])[:, None] - 1e-6).sum(axis=1)
        rows = np.arange(len(rank))
        return np.asarray(self.cost_eur_mwh[rows, order[rows, rank]])

    def offered_mw(self, way: Direction, rows: NDArray[np.intp]) -> Floats:
        """What each can hold through all of `rows`, beside its earlier awards."""
        fcr, up, down = (self.awarded_mw[one][rows] for one in _LIMITS)
        room_mw, stores = self.room_mw[rows], slice(self.block_count, None)
        free_mw = (room_mw - 2 * fcr - up - down) / (2 if way is Direction.BOTH else 1)
        same_way = np.maximum(up, down) if way is Direction.BOTH else up if way is Direction.UP else down
        free_mw[:, stores] = (room_mw - fcr - same_way)[:, stores]
        return np.asarray(np.clip(free_mw.min(axis=0), 0, self.most_mw[way]))


def hold_auctions(
    demand: Reserves,
    blocks: Sequence[Block],
    stores: Sequence[Storage],
    conditions: Conditions,
    days: Sequence[date],
    forecast_eur_mwh: Floats,
    rules: RuleBook,
) -> Bidders:
    """For `days`, with which `conditions` begins. A product that reaches beyond them is priced on those within."""
    day_mean = np.empty_like(forecast_eur_mwh)
    for today in (periods_inside(conditions.edges, day_period(day)) for day in days):
        day_mean[today] = forecast_eur_mwh[today].mean()
    bidders = Bidders(blocks, stores, forecast_eur_mwh, day_mean)
    wanted_mw = {Market.FCR: demand.fcr_mw, Market.AFRR: demand.afrr_mw}
    markups = {Market.FCR: demand.fcr_markup_eur_mw_h, Market.AFRR: demand.afrr_markup_eur_mw_h}
    for gate in gates_for(rules, [market for market, mw in wanted_mw.items() if mw], days):
        for product in gate.products():
            way, rows = product.direction, periods_of(conditions.edges[: len(day_mean) + 1], product)
            if not len(rows):
                continue
            offered_mw, hours = bidders.offered_mw(way, rows), conditions.hours[rows]
            if offered_mw.sum() < wanted_mw[gate.market] - 1e-6:
                raise InputError(
                    f"for {product.label} from {product.period}, the agents offer {offered_mw.sum():,.0f} MW "
                    f"of the {wanted_mw[gate.market]:,g} MW in [reserves]; give the scenario more {_LIMITS[way]}"
                )
            bids = hours @ bidders.forgone_eur_mw_h[way][rows] / hours.sum() + markups[gate.market]
            bidders.awarded_mw[way][rows] = taken_mw = accepted_mw(bids, offered_mw, wanted_mw[gate.market])
            used = taken_mw / np.maximum(bidders.most_mw[way], _NO_MW)
            bidders.running_share[rows] = np.maximum(bidders.running_share[rows], used)
            for name, price in _published(product, bids[taken_mw > 0], taken_mw[taken_mw > 0]).items():
                allowed = min(max(price, float(gate.rules.price_min)), float(gate.rules.price_max))
                bidders.results[name] += [(span, allowed) for span in product.spans]
    return bidders


def _published(product: Product, bids_eur_mw_h: Floats, taken_mw: Floats) -> dict[str, float]:
    market, way = product.market, product.direction
    if market is Market.FCR:
        return {clearing_series(market, way): bids_eur_mw_h.max() * product.hours}
    return {
        f"{market}_{way}_min_eur_mw_h": bids_eur_mw_h.min(),
        average_series(market, way): float(bids_eur_mw_h @ taken_mw / taken_mw.sum()),
        clearing_series(market, way): bids_eur_mw_h.max(),
    }
