"""Simulated batteries. They follow each set point, answer the grid's real frequency, and fail as the pool asks."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from fleetbid.markets.orders import Fill
from fleetbid.markets.rules import RuleBook
from fleetbid.pools import Pool, SetPoint
from fleetbid.series.history import MarketView
from fleetbid.time import HOUR, QUARTER_HOUR, day_period, delivery_day
from fleetbid_aggregator.core.activation import follow_activated
from fleetbid_aggregator.core.delivery import Step, follow
from fleetbid_aggregator.core.fleet import Fleet, Mask
from fleetbid_aggregator.core.link import PoolState
from fleetbid_aggregator.core.reliability import Reliability, reassigned, without_absent

SILENCE = 4 * HOUR


@dataclass(frozen=True)
class SimulatedBatteries:
    hindsight: MarketView
    rules: RuleBook

    def deliver(self, state: PoolState, set_point: SetPoint, fills: Sequence[Fill]) -> tuple[Step, Reliability | None]:
        """The set point was planned without knowing who fails. A record is kept once a failure is possible."""
        fleet, charge, grouping, reliability = state.fleet, state.charge, state.grouping, state.reliability
        absent, now = _absence(state.pool, fleet, charge.at), grouping
        if absent is not None or reliability:
            reliability = reliability or Reliability.none(fleet)
            absent = np.zeros(len(fleet), bool) if absent is None else absent
            if grouping:
                now = without_absent(fleet, charge, grouping, reliability, absent)
            reliability = reliability.after(grouping, absent)
        if grouping and now:
            set_point = reassigned(fleet, grouping, now, set_point)
        if now and state.pool.is_activated:
            return follow_activated(fleet, charge, now, set_point, fills, self.hindsight, self.rules), reliability
        return follow(fleet, charge, now, set_point, self.rules), reliability


def _absence(pool: Pool, fleet: Fleet, at: datetime) -> Mask | None:
    """The simulated batteries that do not answer in the quarter hour from `at`. None where none can fail.

    The pool's `silent_share` of them go silent together once a day, at a moment of which nothing knows beforehand.
    """
    if not pool.silent_share:
        return None
    day, absent = delivery_day(at), np.zeros(len(fleet), bool)
    random, span = np.random.default_rng(day.toordinal()), day_period(day)
    start = span.start + int(random.integers((span.end - span.start - SILENCE) // QUARTER_HOUR + 1)) * QUARTER_HOUR
    if day >= pool.first_day and start <= at < start + SILENCE:
        absent[random.choice(len(fleet), round(pool.silent_share * len(fleet)), replace=False)] = True
    return absent
