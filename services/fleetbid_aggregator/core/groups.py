"""Represents a whole fleet by a few equivalent batteries, such that whatever they can do, the fleet can do.

Summing power and energy would overstate a fleet. Instead, each member `i` of a group takes a fixed share `k_i` of
the energy that the group delivers. It takes `k_i * R / r_i` of the power that the group draws, where `r_i` is its
round-trip efficiency and `R = 1 / sum(k_i / r_i)` is the group's. Every member's deliverable energy then moves by
`k_i` times the group's, so the group is exactly one battery, limited in each respect by its tightest member.
"""

import heapq
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleetbid.assets import Battery
from fleetbid.time import HOUR, Floats, day_period, delivery_day
from fleetbid_aggregator.core.fleet import Charge, Fleet, Mask

MOST_GROUPS = 16
"""More groups offer more of an unlike fleet, and take longer to plan."""

_TRIED_SOCS = np.linspace(0, 1, 11)
_TRIED_DURATION_QUANTILES = np.linspace(0, 1, 5)
_NOTHING_MWH = 1e-9
_ALIKE = 0.005
"""A group whose members lie this close to its mean in every trait is not worth splitting."""
_NO_BATTERY = Battery("no battery", 1e-6, 1e-6, 1, 1)
"""Stands for a group that has lost all of its members."""


@dataclass(frozen=True, eq=False)
class Grouping:
    group: NDArray[np.intp]
    """Each battery's group, counted from 0."""
    share: Floats
    """Each battery's `k`. They add up to 1 in each group."""
    lost_mwh: Floats | None = None
    """Each battery's faded capacity. It is fixed with the groups, because the day's commitments rest on it."""
    present: Mask | None = None
    """Those that take part, if not all do. The others have no share and stand idle."""
    margin: Floats | None = None
    """The share of each group that is held back for failures."""
    cover: Floats | None = None
    """Once members are dropped: what is left of each group, as a multiple of what it offered."""
    drifted: Mask | None = None
    """Members whose charge has drifted from their group's while they were away, and that are to catch up."""
    rationing: Floats | None = None
    """From yearly budgets: a row with each battery's price on a MWh delivered, and one with its most MWh in the day."""

    def faded(self, fleet: Fleet) -> Fleet:
        """The fleet as the groups can use it."""
        fleet = fleet if self.lost_mwh is None else fleet.without(self.lost_mwh)
        fleet = fleet if self.rationing is None else fleet.rationed(*self.rationing)
        return fleet if self.present is None else fleet.only(self.present)

    @cached_property
    def counted(self) -> Mask:
        return np.ones(len(self.group), bool) if self.present is None else self.present

    @cached_property
    def count(self) -> int:
        return int(self.group.max()) + 1

    def total(self, values: Floats) -> Floats:
        """For each group."""
        return np.asarray(np.bincount(self.group, values), dtype=float)

    def tightest(self, limits: Floats) -> Floats:
        """For each group, the most that it can have if no member's share is to pass that member's limit."""
        most = np.full(self.count, np.inf)
        np.minimum.at(
            most, self.group, np.divide(limits, self.share, out=np.full(len(limits), np.inf), where=self.share > 0)
        )
        return most

    def round_trip(self, fleet: Fleet) -> Floats:
        return 1 / np.maximum(self.total(self.share / fleet.round_trip), 1)

    def charging_share(self, fleet: Fleet) -> Floats:
        weights = self.share / fleet.round_trip
        return weights / np.maximum(self.total(weights), 1)[self.group]

    def power_mw(self, fleet: Fleet) -> Floats:
        """Of each group, either way."""
        most_mw = self.tightest(fleet.power_mw * np.minimum(1, fleet.round_trip / self.round_trip(fleet)[self.group]))
        return np.where(most_mw < np.inf, most_mw, 0)


def sure_mwh(fleet: Fleet, charge: Charge) -> Floats:
    """Each battery's deliverable energy, less all that it could lose to self-discharge before the day ends."""
    days_left = (day_period(delivery_day(charge.at)).end - charge.at) / HOUR / 24
    fullest_mwh = np.maximum(charge.stored_mwh, fleet.ceiling_mwh)
    return fleet.deliverable_mwh(charge.stored_mwh + np.log1p(-fleet.self_discharge_per_day) * days_left * fullest_mwh)


def form_groups(
    fleet: Fleet,
    charge: Charge,
    most_groups: int = MOST_GROUPS,
    *,
    lost_mwh: Floats | None = None,
    lasting: bool = False,
    present: Mask | None = None,
) -> Grouping:
    """Puts batteries of alike duration, charge, efficiency, wear, cycle limit and restrictions together.

    `lasting` groups take no heed of the charge, so they have the same members every day, and one plan can span days.
    """
    new, fleet = fleet, fleet if lost_mwh is None else fleet.without(lost_mwh)
    energy_mwh, room_mwh = sure_mwh(fleet, charge), fleet.room_mwh(charge.stored_mwh)
    # Scaled so that a step of 1 in any of them costs a group about as much.
    traits = np.column_stack(
        [
            np.log(new.capacity_mwh / fleet.power_mw),
            2 * energy_mwh / fleet.capacity_mwh * (not lasting),
            3 * np.log(fleet.round_trip),
            fleet.wear_eur_mwh / 50,
            np.log(np.minimum(new.daily_limit_mwh / new.capacity_mwh, 4)),
            *([fleet.narrowing.traits(fleet.power_mw)] if fleet.narrowing else []),
        ]
    )
    counted = np.ones(len(fleet), bool) if present is None else present
    group, share = np.zeros(len(fleet), np.intp), np.zeros(len(fleet))
    alike = _split_into_alike(traits, fleet.power_mw, np.flatnonzero(counted | lasting), most_groups)
    for index, members in enumerate(filter(len, (places[counted[places]] for places in alike))):
        group[members] = index
        share[members] = _best_shares(fleet.power_mw[members], energy_mwh[members], room_mwh[members])
    return Grouping(group, share, lost_mwh, present)


def _split_into_alike(
    traits: Floats, weights: Floats, places: NDArray[np.intp], most_groups: int
) -> list[NDArray[np.intp]]:
    """Again and again, halves the most scattered group at the mean of its most scattered trait."""
    groups = [places]
    candidates: list[tuple[float, int, Mask]] = []

    def consider(index: int) -> None:
        own, own_weights = traits[groups[index]], weights[groups[index]]
        distances = own - own_weights @ own / own_weights.sum()
        scatter = own_weights @ distances**2
        if np.abs(distances).max() > _ALIKE and (leaving := distances[:, scatter.argmax()] > 1e-9).any():
            heapq.heappush(candidates, (-float(scatter.max()), index, leaving))

    if len(places) > 1:
        consider(0)
    while candidates and len(groups) < most_groups:
        _, index, leaving = heapq.heappop(candidates)
        groups.append(groups[index][leaving])
        groups[index] = groups[index][~leaving]
        consider(index)
        consider(len(groups) - 1)
    return groups


def _best_shares(power_mw: Floats, energy_mwh: Floats, room_mwh: Floats) -> Floats:
    """Tries groups of several durations and states of charge, and keeps the one with the most power times energy.

    To a group of a given duration and charge, each member brings the most power that its energy and room can back.
    """
    if len(power_mw) == 1:
        return np.ones(1)
    usable_mwh = np.maximum(energy_mwh + room_mwh, _NOTHING_MWH)
    best, best_size = usable_mwh, -np.inf
    for hours in np.unique(np.quantile(usable_mwh / power_mw, _TRIED_DURATION_QUANTILES)):
        for soc in (np.clip(energy_mwh.sum() / usable_mwh.sum(), 0, 1), *_TRIED_SOCS):
            brought_mw = np.minimum(power_mw, usable_mwh / hours)
            for limit_mwh, part in ((energy_mwh, soc), (room_mwh, 1 - soc)):
                if part > 0:
                    brought_mw = np.minimum(brought_mw, np.maximum(limit_mwh, 0) / (part * hours))
            if not (active := brought_mw > 0).any():
                continue
            power, energy, room = (
                np.min(limit[active] / brought_mw[active]) for limit in (power_mw, energy_mwh, room_mwh)
            )
            size = power * (energy + room) * brought_mw.sum() ** 2
            if size > best_size:
                best, best_size = brought_mw, size
    return best / float(best.sum())


def group_batteries(fleet: Fleet, charge: Charge, grouping: Grouping) -> tuple[Battery, ...]:
    """One battery for each group, valid from `charge.at` to the end of that day. A lone member stands for itself."""
    fleet = grouping.faded(fleet)
    if len(fleet) == 1 and grouping.present is None:
        return (_as_it_is(fleet, charge, 0),)
    round_trip, power_mw = grouping.round_trip(fleet), grouping.power_mw(fleet)
    energy_mwh = grouping.tightest(sure_mwh(fleet, charge))
    room_mwh = grouping.tightest(fleet.room_mwh(charge.stored_mwh))
    daily_limit_mwh = np.maximum(grouping.tightest(fleet.daily_limit_mwh - charge.sent_today_mwh), _NOTHING_MWH)
    wear_eur_mwh = grouping.total(grouping.share * fleet.wear_eur_mwh)

    batteries = []
    for index in range(grouping.count):
        if not power_mw[index]:
            batteries.append(_NO_BATTERY)
            continue
        members = np.flatnonzero((grouping.group == index) & grouping.counted)
        if len(members) == 1:
            batteries.append(_as_it_is(fleet, charge, int(members[0])))
            continue
        below_mwh, above_mwh = max(-energy_mwh[index], 0), max(-room_mwh[index], 0)
        usable_mwh = max(energy_mwh[index] + room_mwh[index], _NOTHING_MWH)
        size_mwh = below_mwh + usable_mwh + above_mwh
        batteries.append(
            Battery(
                id=f"group {index + 1} of {len(members)} batteries",
                power_mw=float(power_mw[index]),
                energy_mwh=float(size_mwh),
                charge_efficiency=float(min(round_trip[index], 1)),
                discharge_efficiency=1.0,
                wear_eur_mwh=float(wear_eur_mwh[index]),
                soc=float(min((below_mwh + energy_mwh[index]) / size_mwh, 1)),
                soc_min=float(below_mwh / size_mwh),
                soc_max=float(min((below_mwh + usable_mwh) / size_mwh, 1)),
                cycles_per_day=float(daily_limit_mwh[index] / usable_mwh) if daily_limit_mwh[index] < np.inf else None,
            )
        )
    return tuple(batteries)


def _as_it_is(fleet: Fleet, charge: Charge, place: int) -> Battery:
    battery = fleet.battery(place)
    changes: dict[str, Any] = {"soc": min(max(float(charge.stored_mwh[place]) / battery.energy_mwh, 0.0), 1.0)}
    if (ceiling_mwh := float(fleet.ceiling_mwh[place])) != battery.ceiling_mwh:
        changes["soc_max"] = ceiling_mwh / battery.energy_mwh
    if (wear_eur_mwh := float(fleet.wear_eur_mwh[place])) != battery.wear_eur_mwh:
        changes["wear_eur_mwh"] = wear_eur_mwh
    if (left_mwh := float(fleet.daily_limit_mwh[place] - charge.sent_today_mwh[place])) < np.inf:
        changes["cycles_per_day"] = max(left_mwh / float(fleet.capacity_mwh[place]), _NOTHING_MWH)
    return replace(battery, **changes)
