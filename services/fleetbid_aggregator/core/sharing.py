"""Shares a set point among the batteries."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fleetbid.markets.products import Market
from fleetbid.markets.rules import ReserveRules
from fleetbid.pools import SetPoint, duty_table
from fleetbid.time import Floats
from fleetbid_aggregator.core.fleet import Charge, Fleet
from fleetbid_aggregator.core.groups import Grouping, sure_mwh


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
    def of(cls, duties: Floats, rules: ReserveRules) -> Self:
        power, fcr, up, down = duties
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
    duties, hours = duty_table(set_point.groups), set_point.period.hours
    power_mw: Floats = duties[0][grouping.group]
    if len(fleet) > grouping.count:
        power_mw *= np.where(power_mw > 0, grouping.share, grouping.charging_share(fleet))
        power_mw += _toward_equal_charge(fleet, charge, grouping, Needs.of(duties, rules), power_mw, hours)
    if not np.count_nonzero(power_mw):
        return power_mw

    lowest_mw, highest_mw = fleet.power_limits(charge, hours, heed_cycles=heed_cycles)
    power_mw = np.minimum(np.maximum(power_mw, lowest_mw), highest_mw)
    if not (missing_mw := duties[0].sum() - power_mw.sum()):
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
    more_mw = np.minimum.reduce(
        [
            beyond_share(energy_mwh) / mwh_per_mw,
            np.where(charging, -power_mw, beyond_share(fleet.daily_limit_mwh - charge.sent_today_mwh) / hours),
            fleet.power_mw - share * needs.up_mw[group] - power_mw,
        ]
    )
    less_mw = np.minimum.reduce(
        [
            beyond_share(room_mwh) / mwh_per_mw,
            np.where(charging, np.inf, power_mw),
            fleet.power_mw - grouping.charging_share(fleet) * needs.down_mw[group] + power_mw,
        ]
    )

    after_mwh = fleet.deliverable_mwh(charge.stored_mwh) - power_mw * mwh_per_mw
    fill = grouping.total(after_mwh) / grouping.total(fleet.capacity_mwh)
    wanted_mw = (after_mwh - fill[group] * fleet.capacity_mwh) / mwh_per_mw
    more_mw, less_mw = np.maximum(np.minimum(wanted_mw, more_mw), 0), np.maximum(np.minimum(-wanted_mw, less_mw), 0)
    more, less = grouping.total(more_mw), grouping.total(less_mw)
    swapped = np.minimum(more, less)
    tiny = np.finfo(float).tiny
    return more_mw * (swapped / np.maximum(more, tiny))[group] - less_mw * (swapped / np.maximum(less, tiny))[group]
