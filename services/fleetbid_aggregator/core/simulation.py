"""One quarter hour of a pool whose batteries are simulated."""

from collections.abc import Iterable

import numpy as np

from fleetbid.markets.orders import Fill
from fleetbid.markets.rules import RuleBook
from fleetbid.pools import Pool, SetPoint
from fleetbid.series.history import MarketView
from fleetbid_aggregator.core.activation import follow_activated
from fleetbid_aggregator.core.delivery import Step, follow
from fleetbid_aggregator.core.fleet import Charge, Fleet
from fleetbid_aggregator.core.groups import Grouping
from fleetbid_aggregator.core.reliability import Reliability, reassigned, simulated_absence, standing


def simulate(
    pool: Pool,
    fleet: Fleet,
    charge: Charge,
    grouping: Grouping | None,
    reliability: Reliability | None,
    set_point: SetPoint,
    fills: Iterable[Fill],
    grid: MarketView,
    rules: RuleBook,
) -> tuple[Step, Reliability | None]:
    """The set point was planned without knowing who fails now. A record is kept from the first chance of a failure."""
    absent, now = simulated_absence(pool, fleet, grouping, charge.at), grouping
    if absent is not None or reliability:
        reliability = reliability or Reliability.none(fleet)
        absent = np.zeros(len(fleet), bool) if absent is None else absent
        if grouping:
            now = standing(fleet, charge, grouping, reliability, absent)
            set_point = reassigned(fleet, grouping, now, set_point)
        reliability = reliability.after(grouping, absent)
    if now and pool.is_activated:
        return follow_activated(fleet, charge, now, set_point, fills, grid, rules), reliability
    return follow(fleet, charge, now, set_point, rules), reliability
