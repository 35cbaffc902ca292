"""Each device's part of the set point, and of the rolling schedule that it can follow if it loses its link."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from fleetbid.markets.rules import ReserveRules, RuleBook
from fleetbid.pools import SetPoint, commitment_table
from fleetbid.time import HOUR_SECONDS, HOURS_A_QUARTER, Floats, delivery_day
from fleetbid_aggregator.core.fleet import Charge, Mask
from fleetbid_aggregator.core.groups import Grouping
from fleetbid_aggregator.core.link import PoolState
from fleetbid_aggregator.core.reliability import reassigned, shared_out, without_absent
from fleetbid_aggregator.core.sharing import reserve_shares, share_set_point, within_ratings
from fleetbid_aggregator.core.telemetry import TOLD, Rows

QUARTER_HOURS = 5
"""The present one, and the next four."""
SCHEDULED = np.dtype(
    [("inputs", "<u4"), ("start", "<i8"), ("count", "i1"), ("is_real", "?"), ("kw", "<f4", (QUARTER_HOURS, len(TOLD)))]
)
"""A battery's schedule, with a checksum of what it was made from. It is real if no paper fill is behind it."""


def _shares_mw(
    state: PoolState, set_point: SetPoint, absent: Mask, measured: Charge, hours: float, rules: ReserveRules
) -> Floats:
    """A row for each of `TOLD`. No battery gets more than it can keep up for `hours` from the `measured` charge."""
    fleet, charge, grouping = state.fleet, state.charge, state.grouping
    if not (grouping and set_point.groups):
        return np.zeros((len(TOLD), len(fleet)))
    now = without_absent(fleet, charge, grouping, state.reliability, absent)
    set_point, working = reassigned(fleet, grouping, now, set_point), now.faded(fleet).during(set_point.period)
    shares_mw = np.vstack(
        [share_set_point(working, charge, now, set_point, rules), reserve_shares(working, now, set_point)]
    )
    totals_mw, rated_mw = (
        commitment_table(set_point.groups).sum(axis=1),
        np.array([working.export_mw, working.import_mw]),
    )
    return within_ratings(shares_mw, totals_mw, rated_mw, *working.power_limits(measured, hours))


class Sharing(NamedTuple):
    issued: Rows
    absent: Mask
    missing_mw: Floats
    """Of the pool's commitment, for each of `TOLD`."""


def issue(
    state: PoolState, set_point: SetPoint, latest: Rows, judged: Rows, rules: ReserveRules, limit_seconds: float
) -> Sharing:
    """A battery that answers again gets work from the next quarter hour on, or at once if the pool falls short.

    The split rests on the charge at the quarter hour's start, so that it changes only when a battery drops out or
    reaches a limit. A set point expires at the moment at which its battery would count as silent, so the others take
    over just when it stops.
    """
    measured = replace(state.charge, stored_mwh=latest["soc"] * state.fleet.energy_mwh)

    def shared(set_point: SetPoint, absent: Mask) -> Sharing:
        table, issued = (
            _shares_mw(state, set_point, absent, measured, limit_seconds / HOUR_SECONDS, rules),
            judged.copy(),
        )
        for name, mw in zip(TOLD, table, strict=True):
            issued[name] = 1000 * mw
        issued["valid_until"] = latest["at"] + limit_seconds
        missing_mw = np.abs(commitment_table([set_point.promised])[:, 0] - table.sum(axis=1))
        return Sharing(issued, absent, missing_mw.round(4))

    away = judged["state"] > 0
    sharing = shared(set_point, away | (state.reliability.absent if state.reliability else False))
    if sharing.missing_mw.any() and (sharing.absent & ~away).any():
        return shared(shared_out(set_point, state.fleet, state.grouping), away)
    return sharing


def device_schedules(
    state: PoolState, set_points: Sequence[SetPoint], groupings: Mapping[date, Grouping], absent: Mask, rules: RuleBook
) -> Rows:
    """The absent get nothing, and no battery more than its charge will then allow."""
    fleet, charge, rows = state.fleet, state.charge, np.zeros(len(state.fleet), SCHEDULED)
    rows["start"], rows["count"] = set_points[0].period.start.timestamp(), len(set_points)
    for index, set_point in enumerate(set_points):
        day = delivery_day(set_point.period.start)
        then = replace(state, fleet=(fleet := fleet.on(day)), charge=charge, grouping=groupings.get(day))
        table = _shares_mw(then, set_point, absent, charge, HOURS_A_QUARTER, rules.reserve(day))
        rows["kw"][:, index], charge = 1000 * table.T, fleet.run(charge, table[0], set_point.period)
    return rows
