"""Counts what each battery really gave, and adds it up for each owner."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from fleetbid.contracts import NO_FEE, Contract, Contribution
from fleetbid.pools import commitment_table
from fleetbid.time import Floats
from fleetbid_aggregator.core.delivery import Step
from fleetbid_aggregator.core.fleet import Fleet


def tally_of(
    fleet: Fleet, net_mwh: Floats, reserve_mwh: Floats | float = 0.0, churn_mwh: Floats | float = 0.0
) -> Floats:
    """With a row for energy, reserve and wear as a `Contribution` has them."""
    wear_eur = (np.maximum(net_mwh, 0) + churn_mwh) * fleet.wear_eur_mwh
    return np.array(np.broadcast_arrays(np.abs(net_mwh) + 2 * churn_mwh, reserve_mwh, wear_eur))


def tally_after(fleet: Fleet, tally: Floats | None, step: Step) -> Floats:
    """The day so far. A battery that is dropped has no share of the reserves."""
    hours, grouping, reserve_mw = step.set_point.period.hours, step.grouping, np.zeros(len(fleet))
    earning = step.earning if step.earning is not None else grouping.counted if grouping else False
    if grouping and step.set_point.groups:
        reserve_mw = commitment_table(step.set_point.groups)[1:].sum(axis=0)[grouping.group] * grouping.share
    churn_mwh = step.activated.churn_mwh if step.activated else 0.0
    more = tally_of(fleet, step.power_mw * earning * hours, reserve_mw * hours, churn_mwh)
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
