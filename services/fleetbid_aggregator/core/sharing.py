"""Shares a set point among the batteries."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fleetbid.markets.products import Market
from fleetbid.markets.rules import ReserveRules
from fleetbid.pools import SetPoint, commitment_table
from fleetbid.time import Floats
from fleetbid_aggregator.core.fleet import Charge, Fleet, Mask
from fleetbid_aggregator.core.groups import Grouping, sure_mwh

_TINY = np.finfo(float).tiny


@dataclass(frozen=True, eq=False)
class Needs:
    """What each group's duty asks of it: its output, and the power and energy to keep free each way."""

    power_mw: Floats
    up_mw: Floats
    down_mw: Floats
    both_ways_mw: Floats
    up_mwh: Floats
    down_mwh: Floats

    @classmethod
    def of(cls, commitments: Floats, rules: ReserveRules) -> Self:
        power, fcr, up, down = commitments
        fcr_mw, fcr_mwh = fcr * rules.power_factor(Market.FCR), fcr * rules.energy_hours(Market.FCR)
        hours = rules.energy_hours(Market.AFRR)
        return cls(power, fcr_mw + up, fcr_mw + down, fcr_mw + up + down, fcr_mwh + up * hours, fcr_mwh + down * hours)


def share_set_point(
    fleet: Fleet,
    charge: Charge,
    grouping: Grouping,
    set_point: SetPoint,
    rules: ReserveRules,
    *,
    heed_cycles: bool = True,
) -> Floats:
    """Each battery's net output. No battery passes a limit, even if the set point is then missed."""
    commitments, hours = commitment_table(set_point.groups), set_point.period.hours
    power_mw: Floats = commitments[0][grouping.group]
    if len(fleet) > grouping.count:
        power_mw *= np.where(power_mw > 0, grouping.share, grouping.charging_share(fleet))
        needs = Needs.of(commitments, rules)
        if commitments[0].any():
            power_mw += _toward_equal_charge(fleet, charge, grouping, needs, power_mw, hours)
            if grouping.astray is not None and grouping.astray.any():
                power_mw += _catching_up(fleet, charge, grouping, grouping.astray, needs, power_mw, hours)
    if not commitments[0].any():
        return power_mw
    return within_limits(power_mw, commitments[0].sum(), *fleet.power_limits(charge, hours, heed_cycles=heed_cycles))


def within_limits(power_mw: Floats, total_mw: float, lowest_mw: Floats, highest_mw: Floats) -> Floats:
    """What some cannot do of the total goes to those that can do more."""
    power_mw = np.minimum(np.maximum(power_mw, lowest_mw), highest_mw)
    if not (missing_mw := total_mw - power_mw.sum()):
        return power_mw
    spare_mw = np.abs((highest_mw if missing_mw > 0 else lowest_mw) - power_mw)
    if spare_mw.any():
        power_mw += spare_mw * np.clip(missing_mw / spare_mw.sum(), -1, 1)
    return power_mw


def _toward_equal_charge(
    fleet: Fleet, charge: Charge, grouping: Grouping, needs: Needs, power_mw: Floats, hours: float
) -> Floats:
    """Changes to the fixed shares that add up to nothing in each group and bring its members' fills closer.

    Members of equal fill offer the most. Each gives up only what it has beyond its share of the group's energy, room,
    cycles and reserves, so the group can still do all that it promised.
    """
    group, share, charging = grouping.group, grouping.share, needs.power_mw[grouping.group] < 0

    def beyond_share(limits: Floats) -> Floats:
        most = grouping.tightest(limits)
        return np.maximum(limits - share * np.where(most < np.inf, most, 0)[group], 0)

    energy_mwh, room_mwh = sure_mwh(fleet, charge), fleet.room_mwh(charge.stored_mwh)
    mwh_per_mw = hours * np.where(charging, fleet.round_trip, 1)
    free_up_mw, free_down_mw = _free_mw(fleet, grouping, needs, power_mw)
    more_mw = np.minimum(beyond_share(energy_mwh) / mwh_per_mw, free_up_mw)
    more_mw = np.minimum(
        more_mw, np.where(charging, -power_mw, beyond_share(fleet.daily_limit_mwh - charge.sent_today_mwh) / hours)
    )
    less_mw = np.minimum(beyond_share(room_mwh) / mwh_per_mw, free_down_mw)
    less_mw = np.minimum(less_mw, np.where(charging, np.inf, power_mw))
    wanted_mw = _to_the_mean_fill(fleet, charge, grouping, power_mw, mwh_per_mw)
    return _swapped(grouping, np.minimum(wanted_mw, more_mw), np.minimum(-wanted_mw, less_mw))


def _catching_up(
    fleet: Fleet, charge: Charge, grouping: Grouping, astray: Mask, needs: Needs, power_mw: Floats, hours: float
) -> Floats:
    """Those that have been away do more of the group's work while that leads them to its fill, and the others less."""
    way = np.sign(needs.power_mw)[grouping.group]
    mwh_per_mw = hours * np.where(way < 0, fleet.round_trip, 1)
    wanted_mw = way * _to_the_mean_fill(fleet, charge, grouping, power_mw, mwh_per_mw)
    more_mw = np.minimum(wanted_mw, np.where(way > 0, *_free_mw(fleet, grouping, needs, power_mw))) * astray
    return np.asarray(way * _swapped(grouping, more_mw, way * power_mw * ~astray))


def _free_mw(fleet: Fleet, grouping: Grouping, needs: Needs, power_mw: Floats) -> tuple[Floats, Floats]:
    """How far each can raise and lower its output beside its part of the reserves, as `reserve_shares` gives it."""
    group, down_mw = grouping.group, needs.both_ways_mw - needs.up_mw
    kept_mw = grouping.share * (needs.down_mw - down_mw)[group] + grouping.charging_share(fleet) * down_mw[group]
    return fleet.power_mw - grouping.share * needs.up_mw[group] - power_mw, fleet.power_mw - kept_mw + power_mw


def _to_the_mean_fill(fleet: Fleet, charge: Charge, grouping: Grouping, power_mw: Floats, mwh_per_mw: Floats) -> Floats:
    """The further output with which each would end at the mean fill of its group."""
    after_mwh = (fleet.deliverable_mwh(charge.stored_mwh) - power_mw * mwh_per_mw) * grouping.counted
    capacity_mwh = fleet.capacity_mwh * grouping.counted
    fill = grouping.total(after_mwh) / np.maximum(grouping.total(capacity_mwh), _TINY)
    return np.asarray((after_mwh - fill[grouping.group] * capacity_mwh) / mwh_per_mw)


def _swapped(grouping: Grouping, more_mw: Floats, less_mw: Floats) -> Floats:
    """As much of both as cancels out in each group."""
    more_mw, less_mw, group = np.maximum(more_mw, 0), np.maximum(less_mw, 0), grouping.group
    more, less = grouping.total(more_mw), grouping.total(less_mw)
    swapped = np.minimum(more, less)
    return more_mw * (swapped / np.maximum(more, _TINY))[group] - less_mw * (swapped / np.maximum(less, _TINY))[group]


def reserve_shares(fleet: Fleet, grouping: Grouping, set_point: SetPoint) -> Floats:
    """Each battery's MW of FCR, of upward and of downward reserve, as rows."""
    shares = np.array([grouping.share, grouping.share, grouping.charging_share(fleet)])
    return np.asarray(commitment_table(set_point.groups)[1:, grouping.group] * shares)
