"""Turns the devices' counters into each one's net output by quarter hour.

A quarter hour is *read* once a battery's counter is known at both of its ends. Until then its value is an estimate. The
next reading gives the energy of the whole gap, whatever caused it, so none is ever lost. Times are epoch seconds.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from fleetbid.pools import Commitment, SetPoint, commitment_table, fcr_energy_mwh
from fleetbid.time import (
    END_OF_TIME,
    HOUR_SECONDS,
    HOURS_A_QUARTER,
    QUARTER_HOUR_SECONDS,
    Floats,
    Period,
    delivery_day,
    from_seconds,
    local_moment,
)
from fleetbid_aggregator.core.delivery import Activated, Step
from fleetbid_aggregator.core.device_schedules import QUARTER_HOURS
from fleetbid_aggregator.core.fleet import Fleet, Mask
from fleetbid_aggregator.core.groups import Grouping
from fleetbid_aggregator.core.link import PoolState
from fleetbid_aggregator.core.reliability import Reliability, reassigned, without_absent
from fleetbid_aggregator.core.sharing import reserve_shares, within_ratings
from fleetbid_aggregator.core.telemetry import OVERLOAD, Rows

COUNTER = np.dtype(
    [
        *((name, "<f8") for name in ("at", "meter_mwh", "power_mw", "offset_mwh", "set_aside_at")),
        *((name, "<f8", 2) for name in ("edge_at", "edge_mwh")),
    ]
)
"""A battery's last reading; what makes its counter ours, which knows no jump; when a reading was last set aside; and
our counter at the last two quarter hours' edges that a reading followed."""
ANCHOR = np.dtype([(name, "<f8") for name in ("at", "counter_mwh", "estimated_mwh", "unknown_from")])
"""The edge up to which a battery is read, and our counter there; what has been estimated since, and up to when."""

_RESOLUTION_MWH = 0.001
_NOISE = 0.002
"""Of a battery's capacity. By this and the resolution, a counter may pass what the battery can have given."""
_TOLERATED_JUMP = 0.05
"""Of its capacity, in a quarter hour."""
_QUARTER = QUARTER_HOUR_SECONDS


def _slack_mwh(fleet: Fleet) -> Floats:
    return _RESOLUTION_MWH + _NOISE * fleet.energy_mwh


def _most_mwh(fleet: Fleet, seconds: Floats) -> Floats:
    return OVERLOAD * fleet.power_mw * seconds / HOUR_SECONDS + _slack_mwh(fleet)


def is_distrusted(counters: Rows, at: Floats | float) -> Mask:
    return np.asarray((counters["set_aside_at"] > 0) & (at - counters["set_aside_at"] <= _QUARTER))


def counted_on(fleet: Fleet, counters: Rows, latest: Rows, now: float, limit_seconds: float) -> Rows:
    """Takes in the new readings. A counter that moved more than its battery can is set aside for the reported power.

    For a quarter hour after that it must also agree with the power, or a swing would count in one direction only.
    """
    at, power_mw, was_at, was_mw = latest["at"], latest["power_mw"].astype(float), counters["at"], counters["power_mw"]
    is_new, has_before = (at > was_at) & (at <= now), was_at > 0
    seconds, moved_mwh = at - was_at, latest["meter_mwh"] - counters["meter_mwh"]
    ends_mwh = np.array([was_mw, power_mw]) * seconds / HOUR_SECONDS
    disagrees = np.abs(moved_mwh - np.clip(moved_mwh, ends_mwh.min(axis=0), ends_mwh.max(axis=0))) > _slack_mwh(fleet)
    jumped = (np.abs(moved_mwh) > _most_mwh(fleet, seconds)) | (is_distrusted(counters, at) & disagrees)
    jumped &= has_before

    # Set points change with the quarter hour, so a reading's power stands for its own.
    own_seconds = np.minimum(at - (np.ceil(at / _QUARTER) - 1) * _QUARTER, seconds)
    earlier_seconds = np.minimum(-was_at % _QUARTER, seconds - own_seconds)
    bridged_mwh = (power_mw * own_seconds + was_mw * earlier_seconds) / HOUR_SECONDS
    new = counters.copy()
    new["at"], new["meter_mwh"], new["power_mw"] = at, latest["meter_mwh"], power_mw
    new["offset_mwh"] += np.where(jumped, bridged_mwh - moved_mwh, 0)
    new["set_aside_at"][jumped] = at[jumped]

    edge, before_mwh = at // _QUARTER * _QUARTER, counters["meter_mwh"] + counters["offset_mwh"]
    back_mwh = new["meter_mwh"] + new["offset_mwh"] - power_mw * (at - edge) / HOUR_SECONDS
    reach_mwh = np.where(has_before, _most_mwh(fleet, np.abs(edge - was_at)), np.inf)
    back_mwh = np.clip(back_mwh, before_mwh - reach_mwh, before_mwh + reach_mwh)
    is_nearer = edge - was_at < np.minimum(at - edge, limit_seconds)
    edge_mwh = np.where(is_nearer, before_mwh + was_mw * (edge - was_at) / HOUR_SECONDS, back_mwh)
    passed = edge > counters["edge_at"][:, 1]
    for name, newest in ("edge_at", edge), ("edge_mwh", edge_mwh):
        new[name][passed] = np.column_stack([counters[name][:, 1], newest])[passed]
    return np.where(is_new, new, counters)


@dataclass(frozen=True, eq=False)
class Reading:
    """What the counters add to the quarter hours up to one's end."""

    anchors: Rows
    added_mwh: dict[int, Floats]
    """By the end of the quarter hour."""
    set_aside: Mask


def read_counters(
    fleet: Fleet, counters: Rows, anchors: Rows, end: int, limit_seconds: float, stated_at: Callable[[int], Mask]
) -> Reading:
    """`stated_at` gives those whose value in the quarter hour with that end was sent by hand, and so stays.

    A counter is carried from its reading to the edge at the reading's power, for as long as the set point held. The
    next quarter hour begins from there, so errors do not add up.
    """
    anchors, set_aside = anchors.copy(), np.zeros(len(fleet), bool)
    added: dict[int, Floats] = {}

    def carried_mwh(until: Floats | float) -> Floats:
        ours_mwh = counters["meter_mwh"] + counters["offset_mwh"]
        return np.asarray(ours_mwh + counters["power_mw"] * (until - counters["at"]) / HOUR_SECONDS)

    is_near = end - counters["at"] < limit_seconds
    passed = zip(counters["edge_at"].T, counters["edge_mwh"].T, strict=True)
    for edge, counter_mwh in *passed, (is_near * end, carried_mwh(end)):
        if not (moves := edge > anchors["at"]).any():
            continue
        closes = moves & (anchors["at"] > 0)
        total_mwh = counter_mwh - anchors["counter_mwh"]
        too_much = closes & (np.abs(total_mwh) > _most_mwh(fleet, edge - anchors["at"]))
        total_mwh = np.where(too_much, counters["power_mw"] * HOURS_A_QUARTER, total_mwh)
        rest_mwh = (total_mwh - anchors["estimated_mwh"]) * closes
        for at, mwh in _spread(fleet, rest_mwh, anchors, edge, stated_at):
            added[at] = added.get(at, 0) + mwh
        set_aside |= too_much
        anchors[moves] = 0
        anchors["at"][moves], anchors["counter_mwh"][moves] = edge[moves], counter_mwh[moves]

    fell_silent = (anchors["at"] > 0) & (anchors["at"] < end) & (anchors["unknown_from"] == 0)
    first_end = anchors["at"] + _QUARTER
    until = np.clip(counters["at"] + limit_seconds, anchors["at"], first_end - 1)
    estimate_mwh = (carried_mwh(until) - anchors["counter_mwh"]) * fell_silent
    for at in np.unique(first_end[fell_silent]).astype(int).tolist():
        added[at] = added.get(at, 0) + estimate_mwh * (first_end == at)
    anchors["estimated_mwh"] += estimate_mwh
    anchors["unknown_from"][fell_silent] = until[fell_silent]
    return Reading(anchors, added, set_aside)


def _spread(
    fleet: Fleet, rest_mwh: Floats, anchors: Rows, edge: Floats, stated_at: Callable[[int], Mask]
) -> Iterator[tuple[int, Floats]]:
    """Evenly over the time for which a cut-off device has a schedule, or as much longer as its power needs."""
    if not len(places := np.flatnonzero(np.abs(rest_mwh) > 1e-9)):
        return
    rest_mwh, start = rest_mwh[places], np.maximum(anchors["unknown_from"], anchors["at"])[places]
    scheduled = anchors["at"][places] + QUARTER_HOURS * _QUARTER
    needed = start + np.abs(rest_mwh) / fleet.power_mw[places] * HOUR_SECONDS
    end = np.minimum(np.maximum(scheduled, needed), edge[places])
    firsts, lasts = (start // _QUARTER + 1).astype(int), np.ceil(end / _QUARTER).astype(int)
    spans = (range(first, lasts[firsts == first].max() + 1) for first in np.unique(firsts).tolist())
    ends = sorted({number * _QUARTER for span in spans for number in span})
    seconds = [np.maximum(np.minimum(end, at) - np.maximum(start, at - _QUARTER), 0) for at in ends]
    seconds = [own * ~stated_at(at)[places] for at, own in zip(ends, seconds, strict=True)]
    total = np.sum(seconds, axis=0)
    for at, own in zip(ends, seconds, strict=True):
        mwh = np.zeros(len(fleet))
        mwh[places] = rest_mwh * own / np.where(total > 0, total, 1)
        yield at, mwh


def unread_periods(fleet: Fleet, anchors: Rows, end: int) -> tuple[Period, ...]:
    """In which some member's value is an estimate. One whose battery is still silent has no end."""
    is_unread, spans = (anchors["at"] > 0) & (anchors["at"] < end), []
    stays = fleet.roster.stays
    assert stays is not None
    for first, last in np.unique(stays[is_unread, 1:], axis=0).tolist():
        since = anchors["at"][is_unread & (stays[:, 1] == first) & (stays[:, 2] == last)].min()
        start = local_moment(max(date.fromordinal(first), delivery_day(from_seconds(since))))
        until = END_OF_TIME if last == date.max.toordinal() else local_moment(date.fromordinal(last))
        if (start := max(start, from_seconds(since))) < until:
            spans.append(Period(start, until))
    return tuple(sorted(spans))


def _as_shared(fleet: Fleet, grouping: Grouping, set_point: SetPoint) -> SetPoint:
    """The rounds give what is past one group's ratings to the others."""
    if not set_point.groups:
        return set_point
    table, fleet = commitment_table(set_point.groups), fleet.during(set_point.period)
    rated_mw = np.array([fleet.export_mw, fleet.import_mw])
    shares_mw = np.vstack([table[0, grouping.group] * grouping.share, reserve_shares(fleet, grouping, set_point)])
    table = np.array(
        [grouping.total(mw) for mw in within_ratings(shares_mw, table.sum(axis=1), rated_mw, -rated_mw[1], rated_mw[0])]
    )
    return replace(set_point, groups=tuple(Commitment(*part) for part in table.T.tolist()))


def measured_step(
    state: PoolState, set_point: SetPoint, net_mwh: Floats, stored_mwh: Floats, absent: Mask, earning: Mask
) -> tuple[Step, Reliability]:
    """The quarter hour as the devices lived it. Where `stored_mwh` is NaN, it follows the meter."""
    fleet, charge, grouping = state.fleet, state.charge, state.grouping
    reliability = state.reliability or Reliability.none(fleet)
    power_mw, now = net_mwh * fleet.members(delivery_day(charge.at)) / HOURS_A_QUARTER, grouping
    if grouping:
        now = without_absent(fleet, charge, grouping, reliability, absent | reliability.absent)
        set_point = _as_shared(now.faded(fleet), now, reassigned(fleet, grouping, now, set_point))
    expected = fleet.run(charge, power_mw, set_point.period)
    stored_mwh = np.where(np.isnan(stored_mwh), np.clip(expected.stored_mwh, 0, fleet.energy_mwh), stored_mwh)
    jumped = np.abs(stored_mwh - expected.stored_mwh) > _TOLERATED_JUMP * fleet.energy_mwh
    activated = None
    if state.pool.is_activated:
        fcr_mwh = fcr_energy_mwh(set_point.promised, float(power_mw.sum()) * HOURS_A_QUARTER)
        activated = Activated(0.0, fcr_mwh, np.zeros(len(fleet)), simulated_frequency=False)
    step = Step(set_point, power_mw, charge, replace(expected, stored_mwh=stored_mwh), activated, now, earning)
    return step, reliability.after(grouping, absent, jumped)
