"""Counts what each battery really gave, and adds it up for each owner.

A tally has a column for each place, and five rows: energy, reserve and wear as a `Contribution` has them, the MWh sent,
and the hours of full power that were not available.
"""

import math
from calendar import isleap
from collections.abc import Mapping
from datetime import date

import numpy as np

from fleetbid.contracts import NO_FEE, BatteryChange, BatteryContribution, Contract, Contribution, ContributionChange
from fleetbid.pools import commitment_table
from fleetbid.time import END_OF_TIME, Floats, day_period
from fleetbid_aggregator.core.delivery import Step
from fleetbid_aggregator.core.fleet import Fleet, Mask
from fleetbid_aggregator.core.reliability import Reliability

_ROWS = 5
_RESERVE, _UNAVAILABLE = 1, 4


def tally_of(fleet: Fleet, net_mwh: Floats, earning: Mask | bool, churn_mwh: Floats | float = 0.0) -> Floats:
    """What the output alone tells. A battery that earns nothing with it still uses up its cycles."""
    paid_mwh, tally = net_mwh * earning, np.zeros((_ROWS, len(fleet)))
    tally[0] = np.abs(paid_mwh) + 2 * churn_mwh
    tally[2] = (np.maximum(paid_mwh, 0) + churn_mwh) * fleet.wear_eur_mwh
    tally[3] = np.maximum(net_mwh, 0) + churn_mwh
    return tally


def added(tally: Floats | None, more: Floats) -> Floats:
    """A tally that release 0.1.0 began has only the first three rows."""
    total = more.copy()
    if tally is not None:
        total[: len(tally)] += tally
    return total


def tally_after(fleet: Fleet, tally: Floats | None, step: Step, reliability: Reliability | None) -> Floats:
    """The day so far. A battery that is dropped has no share of the reserves, and is not available."""
    period, grouping = step.set_point.period, step.grouping
    earning = step.earning if step.earning is not None else grouping.counted if grouping else False
    more = tally_of(fleet, step.power_mw * period.hours, earning, step.activated.churn_mwh if step.activated else 0.0)
    if grouping and step.set_point.groups:
        reserve_mw = commitment_table(step.set_point.groups)[1:].sum(axis=0)[grouping.group] * grouping.share
        more[_RESERVE] = reserve_mw * period.hours
    if fleet.narrowing or reliability:
        available = fleet.as_of(END_OF_TIME).available_share(period) * (~reliability.absent if reliability else 1)
        more[_UNAVAILABLE] = (1 - available) * period.hours
    return added(tally, more)


def by_place(fleet: Fleet, day: date, tally: Floats, site_eur: Floats) -> Floats:
    """The day's tally as the rows of a `BatteryContribution`, from the power to the cycles. Zero outside the pool."""
    *given, sent_mwh, lost_hours = tally
    unavailable_mw = fleet.power_mw * lost_hours / day_period(day).hours
    rows = fleet.power_mw, *given, site_eur, unavailable_mw, sent_mwh / fleet.capacity_mwh
    return np.asarray(np.array(rows) * fleet.members(day), float)


def by_owner(fleet: Fleet, places: Floats) -> Floats:
    """A row for each owner: the numbers of a `Contribution`, and the power that was not available."""
    names, owner = fleet.owners
    return np.array([np.bincount(owner, row, len(names)) for row in places[:-1]], float).T.round(9)


def contributions(
    fleet: Fleet, totals: Floats, contracts: Mapping[str, Contract]
) -> tuple[list[Contribution], list[float]]:
    """Of the owners with a battery in the pool, and the power that each one's lacked."""
    given = [
        Contribution(name, contracts.get(name, NO_FEE), *row)
        for name, row in zip(fleet.owners[0], totals[:, :-1].tolist(), strict=True)
        if row[0]
    ]
    return given, totals[totals[:, 0] > 0, -1].tolist()


def battery_contributions(fleet: Fleet, day: date, places: Floats) -> list[BatteryContribution]:
    """A battery may have several places in the roster, but is in the pool at only one of them on any day."""
    yearly_mwh = fleet.narrowing.yearly_mwh if fleet.narrowing else np.inf
    allowed = np.minimum(fleet.daily_limit_mwh, yearly_mwh / (365 + isleap(day.year))) / fleet.capacity_mwh
    rows = zip(fleet.roster.owners, fleet.roster.ids, places.T.round(9).tolist(), allowed.tolist(), strict=True)
    return [
        BatteryContribution._make((owner, battery, *row, None if math.isinf(cycles) else cycles))
        for owner, battery, row, cycles in rows
        if row[0]
    ]


def changes_of(
    changing: Fleet, tallies: Mapping[date, Floats]
) -> tuple[tuple[ContributionChange, ...], tuple[BatteryChange, ...]]:
    """By owner and by battery. The tallies hold what late meter values add to days that have been told."""
    owners: list[ContributionChange] = []
    batteries: list[BatteryChange] = []
    for day, tally in tallies.items():
        if not (fleet := changing.on(day)).has_owners:
            continue
        places = by_place(fleet, day, tally, np.zeros(len(fleet)))
        sums = zip(fleet.owners[0], by_owner(fleet, places)[:, [1, 3]].tolist(), strict=True)
        owners += (ContributionChange(day, owner, *more) for owner, more in sums if any(more))
        batteries += (
            BatteryChange(day, one.owner, one.battery, one.energy_mwh, one.wear_eur, one.cycles)
            for one in battery_contributions(fleet, day, places)
            if one.energy_mwh or one.wear_eur or one.cycles
        )
    return tuple(owners), tuple(batteries)
