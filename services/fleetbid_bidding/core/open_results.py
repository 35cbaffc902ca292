"""Allows for earlier gates whose outcome the offer does not hold, so that bids are safe whichever way it falls."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fleetbid.assets import Battery
from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Fill, Order, OrderKind, Position, periods_inside
from fleetbid.markets.products import Product
from fleetbid.time import HOURS_A_QUARTER, QUARTER_HOUR, Floats, Period
from fleetbid_bidding.core.situation import Situation

_NOTHING_MWH = 1e-6


@dataclass(frozen=True)
class OpenResult:
    gate: Gate
    orders: tuple[Order, ...] = ()
    """Their result is overdue."""
    fills: tuple[Fill, ...] = ()
    """They are in the position, and came after the offer's charge was projected."""

    def __str__(self) -> str:
        return f"the {'missing' if self.orders else 'late'} result of {self.gate.id}"

    def trades(self) -> Iterator[tuple[Product, float, bool]]:
        """Each with its MW, and whether it is sure to be among the fills."""
        yield from ((fill.product, float(fill.mw), True) for fill in self.fills)
        for order in self.orders:
            is_sure = order.kind is OrderKind.LIMIT and order.price == self.gate.rules.any_price(order.mw)
            yield from ((product, float(mw), is_sure) for product, mw in order.legs())


def allowing_for(situation: Situation, results: Sequence[OpenResult]) -> Situation | None:
    """Open reserve bids count as awarded, and open trades narrow the groups' limits. None if nothing safe is left.

    Rolling dispatch trades the charge to where a day needs it, whatever the day before has left.
    """
    bids = (order for result in results if result.gate.market.is_reserve for order in result.orders)
    awarded = dict(situation.position.holdings)
    for bid in bids:
        awarded[bid.product] = awarded.get(bid.product, 0) + bid.mw
    situation = replace(situation, position=Position(tuple(sorted(awarded.items()))))
    energy = [result for result in results if not result.gate.market.is_reserve]
    if any(result.gate.delivery.overlaps(situation.plannable) for result in energy):
        return None
    if not energy or situation.pool.has_rolling_dispatch:
        return situation
    output_mw = _furthest_output_mw(energy, Period(situation.gate.bids_at, situation.plannable.start))
    if len(situation.offer.groups) > 1:
        # One group may be given the sales and another the purchases, so neither makes up for the other.
        output_mw = np.array([np.maximum(output_mw[0], 0), np.minimum(output_mw[1], 0)])
    groups = tuple(filter(None, (_narrowed(group, output_mw) for group in situation.offer.groups)))
    return replace(situation, offer=replace(situation.offer, groups=groups)) if groups else None


def _furthest_output_mw(results: Sequence[OpenResult], during: Period) -> Floats:
    """The highest and the lowest net sale in each quarter hour, as two rows."""
    edges = during.edges(QUARTER_HOUR)
    output_mw = np.zeros((2, len(edges) - 1))
    for product, mw, is_sure in (trade for result in results for trade in result.trades()):
        output_mw[slice(None) if is_sure else int(mw < 0), periods_inside(edges, product.period)] += mw
    return output_mw


def _narrowed(group: Battery, output_mw: Floats) -> Battery | None:
    """A result may come at any moment, and only the rest of it is then delivered. So sums run back from the end."""
    output_mw = np.clip(output_mw, -group.power_mw, group.power_mw)
    drawn_mw = np.maximum(output_mw / group.discharge_efficiency, output_mw * group.charge_efficiency)
    highest_mwh, lowest_mwh = HOURS_A_QUARTER * drawn_mw[:, ::-1].cumsum(axis=1)
    drawn_mwh = min(float(highest_mwh.max(initial=0)), max(group.stored_mwh - group.floor_mwh, 0))
    added_mwh = min(-float(lowest_mwh.min(initial=0)), max(group.ceiling_mwh - group.stored_mwh, 0))
    if (usable_mwh := group.usable_mwh - drawn_mwh - added_mwh) < _NOTHING_MWH:
        return None
    low, high = group.soc_min + drawn_mwh / group.energy_mwh, group.soc_max - added_mwh / group.energy_mwh
    if group.soc_min <= group.soc <= group.soc_max:
        # Rounding must not leave the charge outside its new limits.
        low, high = min(low, group.soc), max(high, group.soc)
    cycles = group.cycles_per_day and group.cycles_per_day * group.usable_mwh / usable_mwh
    return replace(group, soc_min=low, soc_max=high, cycles_per_day=cycles)
