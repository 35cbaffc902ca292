"""Counts what each battery really gave, and adds it up for each owner."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from fleetbid.contracts import NO_FEE, Contract, Contribution
from fleetbid.pools import commitment_table
from fleetbid.time import Floats
from fleetbid_aggregator.core.delivery import Step
from fleetbid_aggregator.core.fleet import Fleet


def tally_after(fleet: Fleet, tally: Floats | None, step: Step) -> Floats:
    """The day so far, with a row for energy, reserve and wear as a `Contribution` has them."""
    hours, churn_mwh = step.set_point.period.hours, step.activated.churn_mwh if step.activated else 0
    power_mw = reserve_mw = np.zeros(len(fleet))
    if grouping := step.grouping:
        # What a battery does while it is dropped does not count for the pool, and it has no share of the reserves.
        power_mw = step.power_mw * grouping.counted
        if step.set_point.groups:
            reserve_mw = commitment_table(step.set_point.groups)[1:].sum(axis=0)[grouping.group] * grouping.share
    sent_mwh = np.maximum(power_mw, 0) * hours + churn_mwh
    more = np.array([np.abs(power_mw) * hours + 2 * churn_mwh, reserve_mw * hours, sent_mwh * fleet.wear_eur_mwh])
    return more if tally is None else tally + more


def by_owner(fleet: Fleet, day: date, tally: Floats) -> Floats:
    """A row for each owner: the power in the pool, and the day's tally, whose last row is the sites' savings."""
    (names, owner), members = fleet.owners, fleet.members(day)
    sums = [np.bincount(owner, row * members, len(names)) for row in (fleet.power_mw, *tally)]
    return np.array(sums, float).T.round(9)


def contributions(fleet: Fleet, totals: Floats, contracts: Mapping[str, Contract]) -> list[Contribution]:
    return [
        Contribution(name, contracts.get(name, NO_FEE), *row)
        for name, row in zip(fleet.owners[0], totals.tolist(), strict=True)
        if row[0]
    ]
