"""Spends a yearly budget of cycles where it earns most, by putting a price on each MWh delivered."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from fleetbid.assets import Battery
from fleetbid.intraday import DAY_AHEAD
from fleetbid.optimize import SolverError, compiled
from fleetbid.optimize.arbitrage import linear_terminal_value, stages_of
from fleetbid.pools import Pool
from fleetbid.series.history import MarketView
from fleetbid.time import DAY, HOUR_SECONDS, HOURS_A_YEAR, Floats, Period, Seconds
from fleetbid_aggregator.core.fade import FULL_CYCLES, Use
from fleetbid_aggregator.core.fleet import Charge, Fleet
from fleetbid_aggregator.core.groups import Grouping, group_batteries

_DAYS_A_YEAR = HOURS_A_YEAR // 24
_FEWEST_DAYS_OF_PRICES = 28
_BISECTIONS = 12
_MOST_CYCLES_A_DAY = 6
"""What is left of a budget limits a day only once it is less than this."""


def cycle_price_eur_mwh(battery: Battery, edges: Seconds, price_eur_mwh: Floats, budget_mwh: float) -> float:
    """The least price on each MWh delivered at which the best trades at these prices keep to the budget."""
    path = np.empty((len(price_eur_mwh), 3))
    stages, end = stages_of(battery, edges, price_eur_mwh), linear_terminal_value(battery, 0)
    delivered = np.diff(edges) / HOUR_SECONDS / stages[:, compiled.OUT_PER_MW]
    stages[:, compiled.KEPT], pay = 1, stages[:, compiled.PAY_OUT].copy()

    def keeps_to_it(price: float) -> bool:
        stages[:, compiled.PAY_OUT] = np.minimum(pay - price * delivered, stages[:, compiled.COST_IN])
        if not compiled.best_path(stages, float(battery.floor_mwh), end, True, path):
            raise SolverError(f"no plan was found by which to price the cycles of {battery.id!r}")
        return bool(path[:, 1] @ delivered <= budget_mwh)

    if np.isnan(price_eur_mwh).all() or keeps_to_it(0):
        return 0.0
    low, high = 0.0, 16.0
    while not keeps_to_it(high):
        low, high = high, 2 * high
    for _ in range(_BISECTIONS):
        low, high = (low, middle) if keeps_to_it(middle := (low + high) / 2) else (middle, high)
    return high


@dataclass(frozen=True)
class Budgets:
    """A battery's budget grows with each year in its pool. A pool that ends sooner gets the part for its days."""

    pool: Pool
    use: Use
    view: MarketView

    def rationed(self, fleet: Fleet, charge: Charge, grouping: Grouping, day: date, sent_mwh: Floats) -> Grouping:
        """`sent_mwh` is what each will deliver between the last day that has ended and `day`.

        Each group gets the price at which it would have kept to the pace that is left over the past days' prices.
        """
        if fleet.narrowing is None or np.isinf(yearly_mwh := fleet.narrowing.yearly_mwh).all():
            return grouping
        joined = np.full(len(fleet), self.pool.first_day.toordinal())
        if (stays := fleet.roster.stays) is not None:
            joined[stays[:, 0]] = np.maximum(joined[stays[:, 0]], stays[:, 1])
        days_in = np.maximum(day.toordinal() - joined, 0)
        days_left = np.minimum(_DAYS_A_YEAR - days_in % _DAYS_A_YEAR, ((self.pool.last_day or date.max) - day).days + 1)
        days_left = np.maximum(days_left, 1)
        used_mwh = self.use.table[FULL_CYCLES] * fleet.energy_mwh * fleet.discharge_efficiency + sent_mwh
        left_mwh = np.maximum(yearly_mwh * (days_in + days_left) / _DAYS_A_YEAR - used_mwh, 0)

        now, days = self.view.moment, int(np.clip(days_left.max(), _FEWEST_DAYS_OF_PRICES, _DAYS_A_YEAR))
        prices = self.view.read(DAY_AHEAD, Period(now - days * DAY, now + DAY))
        edges, price_eur_mwh = np.union1d(prices.starts, prices.ends), np.zeros(grouping.count)
        groups, daily_mwh = group_batteries(fleet, charge, grouping), grouping.tightest(left_mwh / days_left)
        for index in np.flatnonzero(np.isfinite(daily_mwh)) if len(prices) else ():
            budget_mwh = daily_mwh[index] * (prices.ends - prices.starts).sum() / DAY.total_seconds()
            known = prices.covering(edges[:-1], edges[1:])
            price_eur_mwh[index] = cycle_price_eur_mwh(groups[index], edges, known, budget_mwh)
        most_mwh = np.where(left_mwh < _MOST_CYCLES_A_DAY * fleet.capacity_mwh, left_mwh, np.inf)
        return replace(grouping, rationing=np.array([price_eur_mwh[grouping.group], most_mwh]))
