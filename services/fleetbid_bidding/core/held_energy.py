"""Energy that a pool holds before a day's auction, because it was traded elsewhere."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from fleetbid.backing import sellable_mw
from fleetbid.markets.calendar import gate_for
from fleetbid.markets.orders import periods_inside, periods_of
from fleetbid.markets.products import Market, Product
from fleetbid.time import QUARTER_HOUR, Period, Seconds, delivery_day
from fleetbid_bidding.core.aggregate_battery import aggregate_battery
from fleetbid_bidding.core.situation import TRADING, Situation


def in_split_products(situation: Situation, edges: Seconds) -> NDArray[np.bool_]:
    """The periods that lie in a day-ahead product within which a held trade begins or ends.

    An hourly order cannot follow a quarter-hourly position, so the pool only delivers what it holds in such an hour.
    """
    split, span = np.zeros(len(edges) - 1, bool), Period.of_seconds(edges[0], edges[-1])
    for product, _ in situation.position.holdings:
        if not product.market.is_reserve and span.overlaps(held := product.period):
            for period in gate_for(situation.rules, Market.DAY_AHEAD, delivery_day(held.start)).periods():
                if held.overlaps(period) and not held.contains(period):
                    split[periods_inside(edges, period)] = True
    return split


def beside_held_energy(
    situation: Situation, wanted: Mapping[Product, tuple[float, float]]
) -> Mapping[Product, tuple[float, float]]:
    """Cuts the MW of each reserve to the power that held energy leaves. The check counts on no buying back for that."""
    span, position, rules = situation.gate.delivery, situation.position, situation.gate.rules
    if not (held_mw := position.energy_mw(edges := span.edges(QUARTER_HOUR))).any():
        return wanted
    battery, lot_mw = aggregate_battery(situation.offer.groups), float(rules.lot_mw)
    free_mw = situation.room_left(battery, edges, situation.reserves_with_backing(span))[:, TRADING]
    free_mw = free_mw - np.maximum(np.outer(held_mw, [1, -1]), 0)
    cut = {}
    for product, (mw, gain_eur) in wanted.items():
        taken = situation.room_taken(product, battery)[TRADING]
        most_mw = (free_mw[periods_of(edges, product)].min(axis=0)[taken > 0] / taken[taken > 0]).min()
        mw = min(mw, float(np.floor(sellable_mw(situation.offer.groups, most_mw) / lot_mw + 1e-9)) * lot_mw)
        cut[product] = mw if mw >= rules.smallest_bid_mw else 0.0, gain_eur
    return cut
