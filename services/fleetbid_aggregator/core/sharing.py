"""Shares a set point among the batteries."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fleetbid.markets.rules import Headroom, ReserveRules
from fleetbid.pools import SetPoint, commitment_table
from fleetbid.time import Floats
from fleetbid_aggregator.core.fleet import Charge, Fleet, Mask
from fleetbid_aggregator.core.groups import Grouping, sure_mwh

_TINY = np.finfo(float).tiny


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
        if commitments[0].any():
            way = np.sign(commitments[0])[grouping.group]
            balancing = _Balancing(fleet, charge, grouping, rules.headroom(*commitments[1:]), way, hours)
            power_mw += balancing.toward_equal_charge(power_mw)
            if grouping.drifted is not None and grouping.drifted.any():
                power_mw += balancing.catching_up(power_mw, grouping.drifted)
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


def within_ratings(
    shares_mw: Floats, totals_mw: Floats, rated_mw: Floats, lowest_mw: Floats, highest_mw: Floats
) -> Floats:
    """Rows of output, FCR, upward and downward reserve that each battery can give at once. Reserves come first.

    `rated_mw` has a row for export and one for import.
    """
    none, (export_mw, import_mw) = np.zeros(len(lowest_mw)), rated_mw
    fcr_mw = within_limits(shares_mw[1], totals_mw[1], none, rated_mw.min(axis=0))
    up_mw, down_mw = (
        within_limits(shares_mw[2 + way], totals_mw[2 + way], none, rated_mw[way] - fcr_mw) for way in (0, 1)
    )
    lowest_mw = np.maximum(lowest_mw, fcr_mw + down_mw - import_mw)
    highest_mw = np.minimum(highest_mw, export_mw - fcr_mw - up_mw)
    return np.array([within_limits(shares_mw[0], totals_mw[0], lowest_mw, highest_mw), fcr_mw, up_mw, down_mw])


@dataclass(frozen=True, eq=False)
class _Balancing:
    """Changes to the fixed shares that add up to nothing in each group and even out its members' charge."""

    fleet: Fleet
    charge: Charge
    grouping: Grouping
    headroom: Headroom[Floats]
    """By group."""
    way: Floats
    """For each battery, the sign of its group's output."""
    hours: float

    @cached_property
    def _mwh_per_mw(self) -> Floats:
        return self.hours * np.where(self.way < 0, self.fleet.round_trip, 1)

    def toward_equal_charge(self, power_mw: Floats) -> Floats:
        """Members that are equally full offer the most.

        Each gives up only what it has beyond its share of the group's energy, room, cycles and reserves, so the group
        can still meet all of its commitments.
        """
        fleet, charge, charging = self.fleet, self.charge, self.way < 0
        free_up_mw, free_down_mw = self._free_mw(power_mw)
        cycles_mw = self._beyond_share(fleet.daily_limit_mwh - charge.sent_today_mwh) / self.hours
        more_mw = np.minimum(self._beyond_share(sure_mwh(fleet, charge)) / self._mwh_per_mw, free_up_mw)
        more_mw = np.minimum(more_mw, np.where(charging, -power_mw, cycles_mw))
        less_mw = np.minimum(self._beyond_share(fleet.room_mwh(charge.stored_mwh)) / self._mwh_per_mw, free_down_mw)
        less_mw = np.minimum(less_mw, np.where(charging, np.inf, power_mw))
        wanted_mw = self._to_the_mean_soc(power_mw)
        return _swapped(self.grouping, np.minimum(wanted_mw, more_mw), np.minimum(-wanted_mw, less_mw))

    def catching_up(self, power_mw: Floats, drifted: Mask) -> Floats:
        """Those that have been away do more of the group's work while that leads them to its charge."""
        wanted_mw = self.way * self._to_the_mean_soc(power_mw)
        more_mw = np.minimum(wanted_mw, np.where(self.way > 0, *self._free_mw(power_mw))) * drifted
        return np.asarray(self.way * _swapped(self.grouping, more_mw, self.way * power_mw * ~drifted))

    def _beyond_share(self, limits: Floats) -> Floats:
        most = self.grouping.tightest(limits)
        return np.maximum(limits - self.grouping.share * np.where(most < np.inf, most, 0)[self.grouping.group], 0)

    def _free_mw(self, power_mw: Floats) -> tuple[Floats, Floats]:
        """How far each can raise and lower its output beside its part of the reserves, as `reserve_shares` gives it."""
        fleet, headroom, group, share = self.fleet, self.headroom, self.grouping.group, self.grouping.share
        frr_mw = headroom.both_ways_mw - headroom.up_mw
        down_mw = share * (headroom.down_mw - frr_mw)[group] + self.grouping.charging_share(fleet) * frr_mw[group]
        return fleet.export_mw - share * headroom.up_mw[group] - power_mw, fleet.import_mw - down_mw + power_mw

    def _to_the_mean_soc(self, power_mw: Floats) -> Floats:
        """The further output with which each would end as full as its group."""
        fleet, grouping = self.fleet, self.grouping
        after_mwh = (fleet.deliverable_mwh(self.charge.stored_mwh) - power_mw * self._mwh_per_mw) * grouping.counted
        capacity_mwh = fleet.capacity_mwh * grouping.counted
        soc = grouping.total(after_mwh) / np.maximum(grouping.total(capacity_mwh), _TINY)
        return np.asarray((after_mwh - soc[grouping.group] * capacity_mwh) / self._mwh_per_mw)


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
