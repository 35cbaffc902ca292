"""Gives each group the envelope that its members' restrictions and limits by time leave."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fleetbid.assets import Battery
from fleetbid.envelope import Envelope
from fleetbid.time import Floats, Period, Seconds, from_seconds
from fleetbid_aggregator.core.fleet import Charge, Fleet
from fleetbid_aggregator.core.groups import MOST_GROUPS, Grouping

_MOST_SET_APART = 4
"""At one time, and twice as many in all. Each group more makes the day's plans slower."""
_MOST_SHARE_LEFT_OUT = 0.5
_LARGE_SHARE = 0.05
"""Of its group."""


def steps_of(fleet: Fleet, span: Period) -> tuple[Seconds, list[Period]]:
    """The moments at which the fleet's limits change, and the times between them."""
    changes = fleet.narrowing.changes(span, fleet.known_at) if fleet.narrowing else np.zeros(0, np.int64)
    return changes, [Period(*ends) for ends in pairwise([span.start, *map(from_seconds, changes), span.end])]


def with_envelopes(
    groups: Sequence[Battery], fleet: Fleet, charge: Charge, grouping: Grouping, span: Period
) -> tuple[Battery, ...]:
    """A group can do what its tightest member allows, so its members should be limited alike."""
    if (narrowing := fleet.narrowing) is None:
        return tuple(groups)
    fleet = grouping.faded(fleet)
    (changes, periods), drawing = steps_of(fleet, span), fleet.round_trip / grouping.round_trip(fleet)[grouping.group]
    steps = np.array(
        [
            [
                grouping.tightest(limits)
                for limits in (one.export_mw, one.import_mw * drawing, one.room_mwh(charge.stored_mwh))
            ]
            for one in map(fleet.during, periods)
        ]
    ).T
    room_mwh = grouping.tightest(fleet.room_mwh(charge.stored_mwh))
    reserve_mw, ramp_mw = (
        grouping.tightest(mw * np.minimum(drawing, 1)) for mw in (narrowing.reserve_mw, narrowing.ramp_mw)
    )
    freeze_hours = np.zeros(grouping.count)
    np.maximum.at(freeze_hours, grouping.group, narrowing.freeze_hours * grouping.counted)

    def limited(index: int, group: Battery) -> Battery:
        if room_mwh[index] == np.inf:
            return group
        power_mw, lost_mwh = np.minimum(steps[index, :2], group.power_mw), room_mwh[index] - steps[index, 2]
        usable_mwh = np.maximum(group.usable_mwh - lost_mwh / group.discharge_efficiency, 0)
        most_mw = float(power_mw.max()) or group.power_mw
        envelope = replace(
            Envelope.of(changes, np.array([*power_mw, usable_mwh])),
            reserve_mw=float(reserve_mw[index]) if reserve_mw[index] < most_mw else None,
            ramp_mw=float(ramp_mw[index]) if ramp_mw[index] < 2 * most_mw else None,
            freeze_hours=float(freeze_hours[index]),
        )
        is_whole = envelope == Envelope((), (most_mw,), (most_mw,), (group.usable_mwh,))
        return replace(group, power_mw=most_mw, envelope=None if is_whole else envelope)

    return tuple(limited(index, group) for index, group in enumerate(groups))


def kept_apart(fleet: Fleet, grouping: Grouping, span: Period) -> Grouping:
    """For groups that last from day to day. A large member that was ever set apart has a charge of its own since."""
    return set_apart(fleet, set_apart(fleet, grouping, Period(from_seconds(0), span.end), only_large=True), span)


def set_apart(fleet: Fleet, grouping: Grouping, span: Period, *, only_large: bool = False) -> Grouping:
    """Members whose limits by time differ from the rest of their group become a group of their own.

    The parts can do all that the group could. The largest go first. Others are left out, unless they are most of it.
    """
    if fleet.narrowing is None:
        return grouping
    group, counted = grouping.group.copy(), grouping.counted.copy()
    kinds = fleet.narrowing.kinds(span, fleet.known_at)[counted]
    parts, part_of = np.unique(np.column_stack([group[counted], kinds]), axis=0, return_inverse=True)
    if len(parts) == len(np.unique(parts[:, 0])):
        return grouping
    part = np.full(len(fleet), -1)
    part[counted] = part_of.ravel()
    by_power = np.argsort(-np.bincount(part[counted], fleet.power_mw[counted]), kind="stable")
    leaving = np.delete(by_power, np.unique(parts[by_power, 0], return_index=True)[1])
    room = max(min(_MOST_SET_APART, MOST_GROUPS + 2 * _MOST_SET_APART - grouping.count), 0)
    if only_large:
        leaving = leaving[np.bincount(part[counted], grouping.share[counted])[leaving] >= _LARGE_SHARE][:room]
    for index, one in enumerate(leaving[:room], grouping.count):
        group[part == one] = index
    others = np.isin(part, leaving[room:])
    lost = grouping.total(grouping.share * others)
    lost[lost > _MOST_SHARE_LEFT_OUT] = 0
    counted &= ~(others & (lost > 0)[grouping.group])

    share: Floats = grouping.share * counted
    share /= np.maximum(np.bincount(group, share), 1e-12)[group]
    margin = grouping.margin
    if margin is not None:
        margin = np.append(np.maximum(1 - (1 - margin) / (1 - lost), 0), margin[parts[leaving[:room], 0]])
    return replace(grouping, group=group, share=share, present=None if counted.all() else counted, margin=margin)
