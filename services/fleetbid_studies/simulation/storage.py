"""Storage as an agent, after Klempp 2015, section 5.5: it plans on a forecast that errs, and its trades move the price.

Each day it plans over its horizon, to end half full, and trades the first day. The plan is a dynamic programme on the
marginal value of a stored MWh. At a given value the agent sells while the price lies above what that MWh costs to
deliver, and buys while it lies below, so going back through the periods gives the charge at which each value holds.
"""

from collections.abc import Sequence

import numpy as np

from fleetbid.assets import charge_equation
from fleetbid.jit import jit
from fleetbid.markets.orders import periods_inside
from fleetbid.scenarios import Storage
from fleetbid.time import HOUR_SECONDS, Floats, day_period
from fleetbid_studies.simulation.conditions import Conditions
from fleetbid_studies.simulation.day_ahead import Supply

_VALUES = 64
"""The marginal values that are tried: this many evenly spaced, and as many where the prices are dense."""
_BEYOND_ANY_PRICE = 1e6
_ROUNDS = 3
"""Several agents plan in turn, each around the others' latest plans."""


class Agent:
    """Its sales and purchases, by period and then by value, are what it expects the market to take and to give
    before the price passes its limit."""

    def __init__(self, storage: Storage, supply: Supply, demand_mw: Floats, error_eur_mwh: Floats) -> None:
        self.storage = storage
        into, out, wear = storage.charge_efficiency, storage.discharge_efficiency, storage.wear_eur_mwh
        expected = supply.clear(demand_mw) + error_eur_mwh
        turning = np.append(expected / into, (expected - wear) * out)
        even = np.linspace(turning.min() - 1, turning.max() + 1, _VALUES)
        values = np.union1d(np.quantile(turning, np.linspace(0, 1, _VALUES)), even)
        values = np.concatenate([[-_BEYOND_ANY_PRICE], values, [_BEYOND_ANY_PRICE]])
        buy_below = values * into
        # Where stored energy is a burden, the two limits would cross, and it would charge and discharge at once.
        sell_above = np.maximum(values / out + wear, buy_below)
        if storage.bidding == "price-taker":
            sells, buys = expected[:, None] > sell_above, expected[:, None] < buy_below
            self.sales_mw, self.purchases_mw = np.where(sells, np.inf, -np.inf), np.where(buys, np.inf, -np.inf)
        else:
            self.sales_mw = demand_mw[:, None] - supply.offered_mw(sell_above - error_eur_mwh[:, None])
            self.purchases_mw = supply.offered_mw(buy_below - error_eur_mwh[:, None]) - demand_mw[:, None]


def schedules(
    agents: Sequence[Agent], conditions: Conditions, day_count: int, stored_mwh: Floats, held_mw: Floats
) -> tuple[Floats, Floats]:
    """Each agent's MW by period over the first `day_count` days, and its charge after them.

    `held_mw` is the reserve that each keeps free, upward and downward, by period.
    """
    net_mw, stored_mwh = np.zeros((len(agents), len(conditions.hours))), stored_mwh.copy()
    for day in conditions.days[:day_count]:
        today, at_midnight = periods_inside(conditions.edges, day_period(day)), stored_mwh.copy()
        for index, agent in list(enumerate(agents)) * (_ROUNDS if len(agents) > 1 else 1):
            own = agent.storage
            horizon = np.searchsorted(
                conditions.edges[:-1], conditions.edges[today.stop] + HOUR_SECONDS * (own.forecast_hours - 24)
            )
            rows = slice(today.start, int(horizon))
            equation = charge_equation(conditions.hours[rows], own.charge_efficiency, own.discharge_efficiency)
            net_mw[index, rows], path_mwh = _plan(
                agent.sales_mw[rows],
                agent.purchases_mw[rows],
                net_mw[:, rows].sum(axis=0) - net_mw[index, rows],
                own.power_mw - held_mw[index, 0, rows],
                own.power_mw - held_mw[index, 1, rows],
                equation.in_per_mw,
                equation.out_per_mw,
                float(at_midnight[index]),
                float(own.power_mw * own.hours),
            )
            stored_mwh[index] = path_mwh[today.stop - today.start - 1]
    return net_mw[:, : today.stop], stored_mwh


@jit
def _plan(
    sales_mw: Floats,
    purchases_mw: Floats,
    others_mw: Floats,
    most_out_mw: Floats,
    most_in_mw: Floats,
    in_per_mw: Floats,
    out_per_mw: Floats,
    stored_mwh: float,
    energy_mwh: float,
) -> tuple[Floats, Floats]:
    """The MW in each period and the charge after it."""
    periods, values = sales_mw.shape
    drawn, level = np.empty((periods, values)), np.full((periods + 1, values), energy_mwh / 2)
    for t in range(periods - 1, -1, -1):
        for k in range(values):
            out_mw = min(max(sales_mw[t, k] - others_mw[t], 0.0), most_out_mw[t])
            in_mw = min(max(purchases_mw[t, k] + others_mw[t], 0.0), most_in_mw[t])
            drawn[t, k] = out_mw * out_per_mw[t] - in_mw * in_per_mw[t]
            level[t, k] = min(max(level[t + 1, k] + drawn[t, k], 0.0), energy_mwh)
    net_mw, path_mwh = np.empty(periods), np.empty(periods)
    for t in range(periods):
        k = 1
        while k < values - 1 and level[t + 1, k] + drawn[t, k] > stored_mwh:
            k += 1
        more, less = level[t + 1, k - 1] + drawn[t, k - 1], level[t + 1, k] + drawn[t, k]
        share = min(max((more - stored_mwh) / (more - less), 0.0), 1.0) if more > less else 1.0
        mwh = drawn[t, k - 1] + share * (drawn[t, k] - drawn[t, k - 1])
        mwh = min(max(mwh, stored_mwh - energy_mwh), stored_mwh)
        stored_mwh -= mwh
        net_mw[t], path_mwh[t] = mwh / (out_per_mw[t] if mwh > 0 else in_per_mw[t]), stored_mwh
    return net_mw, path_mwh
