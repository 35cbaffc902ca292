"""Each device's part of the rolling schedule, which it can follow if it loses its link."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from fleetbid.markets.rules import RuleBook
from fleetbid.pools import Commitment, SetPoint, commitment_table
from fleetbid.time import delivery_day
from fleetbid_aggregator.core.delivery import follow
from fleetbid_aggregator.core.fleet import Fleet, Mask
from fleetbid_aggregator.core.groups import Grouping
from fleetbid_aggregator.core.link import PoolState
from fleetbid_aggregator.core.reliability import reassigned, without_absent
from fleetbid_aggregator.core.sharing import reserve_shares
from fleetbid_aggregator.core.telemetry import TOLD, Rows

QUARTER_HOURS = 5
"""The present one, and the next four."""
SCHEDULED = np.dtype(
    [("inputs", "<u4"), ("start", "<i8"), ("count", "i1"), ("is_real", "?"), ("kw", "<f4", (QUARTER_HOURS, len(TOLD)))]
)
"""A battery's schedule, with a checksum of what it was made from. It is real if no paper fill is behind it."""


def shared_out(set_point: SetPoint, fleet: Fleet, grouping: Grouping | None) -> SetPoint:
    """What no plan has given to a group yet, such as a later quarter hour's intraday trade, goes by their power."""
    if grouping is None or not (power_mw := grouping.power_mw(fleet)).any():
        return replace(set_point, groups=())
    fitting = len(set_point.groups) == grouping.count
    parts = commitment_table(set_point.groups) if fitting else np.zeros((len(TOLD), grouping.count))
    parts += (commitment_table([set_point.promised]) - parts.sum(axis=1, keepdims=True)) * power_mw / power_mw.sum()
    return replace(set_point, groups=tuple(Commitment(*part) for part in parts.T.tolist()))


def device_schedules(
    state: PoolState, set_points: Sequence[SetPoint], groupings: Mapping[date, Grouping], absent: Mask, rules: RuleBook
) -> Rows:
    """The absent get nothing, and no battery more than its charge will then allow."""
    fleet, charge, rows = state.fleet, state.charge, np.zeros(len(state.fleet), SCHEDULED)
    rows["start"], rows["count"] = set_points[0].period.start.timestamp(), len(set_points)
    for index, set_point in enumerate(set_points):
        if set_point.groups and (grouping := groupings.get(delivery_day(set_point.period.start))):
            now = without_absent(fleet, charge, grouping, state.reliability, absent)
            step = follow(fleet, charge, now, reassigned(fleet, grouping, now, set_point), rules)
            reserves_mw = reserve_shares(now.faded(fleet), now, step.set_point)
            rows["kw"][:, index], charge = 1000 * np.vstack([step.power_mw, reserves_mw]).T, step.after
    return rows
