"""The pool as one battery."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fleetbid.assets import Battery
from fleetbid.envelope import Envelope
from fleetbid.time import END_OF_TIME, to_seconds


def aggregate_battery(groups: Sequence[Battery]) -> Battery:
    """One battery with the groups' sums. It overstates them, so it serves to find prices and never to size a bid."""
    if len(groups) == 1:
        return replace(groups[0], soc=min(max(groups[0].soc, groups[0].soc_min), groups[0].soc_max))
    power_mw, capacity_mwh, round_trip, wear = np.transpose(
        [(group.power_mw, group.capacity_mwh, group.round_trip, group.wear_eur_mwh) for group in groups]
    )
    energy_mwh = np.array(
        [np.clip(one.stored_mwh - one.floor_mwh, 0, one.usable_mwh) * one.discharge_efficiency for one in groups]
    )
    return Battery(
        "pool",
        power_mw=float(power_mw.sum()),
        energy_mwh=float(capacity_mwh.sum()),
        charge_efficiency=min(float(np.average(round_trip, weights=capacity_mwh)), 1),
        discharge_efficiency=1.0,
        wear_eur_mwh=float(np.average(wear, weights=capacity_mwh)),
        soc=min(float(energy_mwh.sum() / capacity_mwh.sum()), 1),
        envelope=_sum_of_envelopes(groups),
    )


def _sum_of_envelopes(groups: Sequence[Battery]) -> Envelope | None:
    if not (envelopes := [group.envelope for group in groups if group.envelope]):
        return None
    changes = np.unique([change for one in envelopes for change in one.changes]).astype(np.int64)
    edges = np.concatenate([[0], changes, [to_seconds(END_OF_TIME)]])
    steps = np.sum([np.array(one.bounds(edges)) * [[1], [1], [one.discharge_efficiency]] for one in groups], axis=0)
    reserve_mw = sum(min(group.most_reserve_mw, group.power_mw) for group in groups)
    return replace(Envelope.of(changes, steps), reserve_mw=reserve_mw)
