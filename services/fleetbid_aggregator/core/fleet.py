"""A pool's batteries as arrays, and their state at one moment."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from functools import cached_property, lru_cache, partial
from operator import attrgetter
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fleetbid.ageing import Chemistry
from fleetbid.assets import NO_TERMS, NUMBERS, Battery, SitePart, charge_equation
from fleetbid.contracts import Contract
from fleetbid.restrictions import Availability, Restrictions
from fleetbid.sites.lending import Loan, kept_by_the_site
from fleetbid.sites.site import Sharing
from fleetbid.time import END_OF_TIME, Floats, Period, delivery_day
from fleetbid_aggregator.core.narrowing import Narrowing

Mask = NDArray[np.bool_]
Whole = NDArray[np.int64]

CHEMISTRIES = (None, *Chemistry)


@dataclass(frozen=True, eq=False)
class Charge:
    at: datetime
    stored_mwh: Floats
    sent_today_mwh: Floats
    """Delivered to the grid since the delivery day began, which is what a cycle limit counts."""


@dataclass(frozen=True, eq=False)
class Roster:
    """Every battery that is, was or will be in a pool. Each keeps its *place*, its index in all of the arrays."""

    ids: Sequence[str]
    owners: Sequence[str]
    table: Floats
    """A row for each of a battery's `NUMBERS`, then its failure rate and its index in `CHEMISTRIES`."""
    availability: Sequence[Availability]
    """Of its batteries and their connections."""
    stays: Whole | None = None
    """A row for each: the place, and the ordinals of the first day and of the day after the last. None: all, always."""
    numbers: Whole = field(default_factory=lambda: np.zeros(0, np.int64))
    """Each battery's number in the register."""
    sites: Mapping[int, SitePart] = field(default_factory=dict)
    """By place, of those that stand at one."""
    restrictions: Mapping[int, Restrictions] = field(default_factory=dict)
    """By place, of those that have any."""
    loans: Mapping[int, Sequence[Loan]] = field(default_factory=dict)
    """By place, when its site does without its part."""
    left_by_plants: Sequence[Availability] = ()

    @classmethod
    def of(cls, batteries: Sequence[Battery]) -> Self:
        numbers, terms = attrgetter(*NUMBERS), [battery.terms or NO_TERMS for battery in batteries]
        rows = [
            (*numbers(battery), own.failure_rate, CHEMISTRIES.index(battery.chemistry))
            for battery, own in zip(batteries, terms, strict=True)
        ]
        return cls(
            [battery.id for battery in batteries],
            [own.owner or "" for own in terms],
            np.array(rows, float).T.copy(),
            list(dict.fromkeys(limit for battery in batteries if battery.terms for limit in battery.limits_by_time)),
            sites={place: own.site for place, own in enumerate(terms) if own.site},
            restrictions={place: one.restrictions for place, one in enumerate(batteries) if one.restrictions},
        )

    def battery(self, place: int) -> Battery:
        """Without its terms and restrictions."""
        return _battery(self.ids, self.table, place)


def contracts_of(batteries: Sequence[Battery]) -> Mapping[str, Contract]:
    every = (battery.terms for battery in batteries if battery.terms)
    return {terms.owner: terms.contract for terms in every if terms.owner and terms.contract}


class Fleet:
    def __init__(self, batteries: Sequence[Battery] | Roster) -> None:
        self.roster = roster = batteries if isinstance(batteries, Roster) else Roster.of(batteries)
        table, kept = _with_sites_parts(roster)
        each: dict[str, Floats] = dict(zip((*NUMBERS, "failure_rate", "chemistry"), table, strict=True))
        self.power_mw, self.energy_mwh = each["power_mw"], each["energy_mwh"]
        self.floor_mwh, self.ceiling_mwh = each["soc_min"] * self.energy_mwh, each["soc_max"] * self.energy_mwh
        self.charge_efficiency, self.discharge_efficiency = each["charge_efficiency"], each["discharge_efficiency"]
        self.wear_eur_mwh, self.self_discharge_per_day = each["wear_eur_mwh"], each["self_discharge_per_day"]
        self.health, self.failure_rate, self._soc = each["health"], each["failure_rate"], each["soc"]
        self.fades = each["chemistry"] > 0
        is_nmc = each["chemistry"] == CHEMISTRIES.index(Chemistry.NMC)
        kinds = {Chemistry.NMC: is_nmc, Chemistry.LFP: ~is_nmc}
        self.by_chemistry = {kind: np.flatnonzero(members) for kind, members in kinds.items() if members.any()}
        """One that names none is reported as LFP."""
        self.round_trip = self.charge_efficiency * self.discharge_efficiency
        self.capacity_mwh = self.deliverable_mwh(self.ceiling_mwh)
        """What a full battery can deliver to the grid."""
        self.daily_limit_mwh = np.nan_to_num(each["cycles_per_day"] * self.capacity_mwh, nan=np.inf, posinf=np.inf)
        self.narrowing = None
        if roster.restrictions or roster.availability or kept:
            sizes = self.power_mw, self.capacity_mwh, self.ceiling_mwh - self.floor_mwh
            self.narrowing = Narrowing(
                roster.ids, roster.restrictions, roster.availability, [*kept, *roster.left_by_plants], *sizes
            )
        self.export_mw = self.import_mw = self.power_mw
        """Narrower in the fleet that `during` gives."""
        self.known_at = END_OF_TIME
        self.by_day: Callable[[date], Fleet] | None = None
        """Where some battery's data change from a day on."""
        self.has_owners = any(roster.owners)
        losses = self.charge_efficiency, self.discharge_efficiency, self.self_discharge_per_day
        self._charge_equation = lru_cache(maxsize=4)(lambda hours: charge_equation(hours, *losses))
        self.battery = lru_cache(maxsize=16)(partial(_battery, roster.ids, table))
        """The one at a place, without its terms and restrictions. It includes a part that its site may lend."""

    def __len__(self) -> int:
        return len(self.power_mw)

    @cached_property
    def owners(self) -> tuple[list[str], Whole]:
        """Their names in order, and each battery's index among them."""
        index = {name: number for number, name in enumerate(sorted(set(self.roster.owners)))}
        return list(index), np.array([index[name] for name in self.roster.owners])

    def names(self, which: Mask, most: int = 10) -> str:
        places = np.flatnonzero(which)
        more = f" and {len(places) - most:,} more" if len(places) > most else ""
        return ", ".join(self.roster.ids[place] for place in places[:most].tolist()) + more

    def members(self, first_day: date, last_day: date | None = None) -> Mask:
        """Those that are in the pool on all of these days."""
        if (stays := self.roster.stays) is None:
            return np.ones(len(self), bool)
        place, first, end = stays.T
        return self._at(place[(first <= first_day.toordinal()) & (end > (last_day or first_day).toordinal())])

    def batteries_on(self, day: date) -> tuple[Battery, ...]:
        """With their restrictions, and without their terms."""
        roster, places = self.roster, np.flatnonzero(self.members(day)).tolist()
        return tuple(replace(roster.battery(place), restrictions=roster.restrictions.get(place)) for place in places)

    def on(self, day: date) -> "Fleet":
        """With the batteries' data of that day."""
        return self.by_day(day).as_of(self.known_at) if self.by_day else self

    def carried(self, charge: Charge) -> Charge:
        """Each battery keeps its stored energy, as far as its capacity on the charge's day holds it."""
        if self.by_day is None:
            return charge
        return replace(charge, stored_mwh=np.minimum(charge.stored_mwh, self.on(delivery_day(charge.at)).energy_mwh))

    def as_of(self, moment: datetime) -> "Fleet":
        """With only the limits by time that stood announced at that moment. Every decision takes its fleet so."""
        if self.narrowing is None and self.by_day is None:
            return self
        fleet = copy(self)
        fleet.known_at = moment
        return fleet

    def during(self, period: Period) -> "Fleet":
        """With the tightest limits in that time, and each connection's shared among those that have power."""
        if self.narrowing is None:
            return self
        limits = self.narrowing.during(period, self.known_at, self.power_mw)
        fleet = copy(self)
        fleet.export_mw, fleet.import_mw = limits.export_mw, limits.import_mw
        fleet.ceiling_mwh = np.minimum(self.ceiling_mwh, self.floor_mwh + limits.usable_mwh)
        return fleet

    def through(self, periods: Sequence[Period]) -> "Fleet":
        """Like `during`, with a row of limits for each period."""
        if self.narrowing is None:
            return self
        fleet, limits = copy(self), attrgetter("export_mw", "import_mw", "ceiling_mwh")
        fleet.export_mw, fleet.import_mw, fleet.ceiling_mwh = np.stack([limits(self.during(one)) for one in periods], 1)
        return fleet

    def rationed(self, price_eur_mwh: Floats, most_mwh: Floats) -> "Fleet":
        """Plans count that price as more wear, and let each deliver at most that much in the day."""
        fleet = copy(self)
        fleet.wear_eur_mwh = self.wear_eur_mwh + price_eur_mwh
        fleet.daily_limit_mwh = np.minimum(self.daily_limit_mwh, most_mwh)
        return fleet

    def available_share(self, period: Period) -> Floats:
        """How much of each battery its own limits by time leave, from 0 in an outage to 1. The grid's do not count."""
        return self.narrowing.available_share(period, self.known_at) if self.narrowing else np.ones(len(self))

    def in_outage(self, period: Period) -> Mask:
        """At any time in it."""
        return np.equal(self.available_share(period), 0)

    def _at(self, places: Whole) -> Mask:
        mask = np.zeros(len(self), bool)
        mask[places] = True
        return mask

    def without(self, lost_mwh: Floats) -> "Fleet":
        """With that much less room at the top."""
        fleet = copy(self)
        fleet.ceiling_mwh = np.maximum(self.ceiling_mwh - lost_mwh, self.floor_mwh + 1e-6 * self.energy_mwh)
        fleet.capacity_mwh = fleet.deliverable_mwh(fleet.ceiling_mwh)
        fleet.daily_limit_mwh = self.daily_limit_mwh * (fleet.capacity_mwh / self.capacity_mwh)
        return fleet

    def only(self, present: Mask) -> "Fleet":
        """The others have no power."""
        fleet = copy(self)
        fleet.power_mw, fleet.export_mw, fleet.import_mw = (
            mw * present for mw in (self.power_mw, self.export_mw, self.import_mw)
        )
        return fleet

    def first_charge(self, at: datetime) -> Charge:
        return Charge(at, self._soc * self.energy_mwh, np.zeros(len(self)))

    def deliverable_mwh(self, stored_mwh: Floats) -> Floats:
        """What each could give to the grid before its floor; negative below it."""
        return (stored_mwh - self.floor_mwh) * self.discharge_efficiency

    def room_mwh(self, stored_mwh: Floats) -> Floats:
        """How much more each could hold of deliverable energy; negative above its ceiling."""
        return (self.ceiling_mwh - stored_mwh) * self.discharge_efficiency

    def power_limits(self, charge: Charge, hours: float, *, heed_cycles: bool = True) -> tuple[Floats, Floats]:
        """The lowest and the highest net output that each battery can keep up for `hours`."""
        equation = self._charge_equation(hours)
        idle_mwh = equation.kept * charge.stored_mwh
        out_mw = self.deliverable_mwh(idle_mwh) / equation.effective_hours
        if heed_cycles:
            out_mw = np.minimum(out_mw, (self.daily_limit_mwh - charge.sent_today_mwh) / hours)
        in_mw = self.room_mwh(idle_mwh) / self.round_trip / equation.effective_hours
        return -np.minimum(np.maximum(in_mw, 0), self.import_mw), np.minimum(np.maximum(out_mw, 0), self.export_mw)

    def run(self, charge: Charge, power_mw: Floats, period: Period) -> Charge:
        """The charge after each battery has kept its net output through `period`."""
        same_day = delivery_day(period.end) == delivery_day(period.start)
        return Charge(
            period.end,
            self._charge_equation(period.hours).stored_after(charge.stored_mwh, power_mw),
            (charge.sent_today_mwh + np.maximum(power_mw, 0) * period.hours) * same_day,
        )


def _with_sites_parts(roster: Roster) -> tuple[Floats, list[Availability]]:
    """A battery whose site may lend its part counts whole, and is limited to the rest while nothing is lent."""
    table = roster.table
    kept: list[Availability] = []
    rows = [NUMBERS.index(name) for name in ("power_mw", "energy_mwh", "soc", "soc_min", "soc_max")]
    for place, part in roster.sites.items():
        if part.sharing is Sharing.DYNAMIC:
            table, rest = table.copy() if table is roster.table else table, roster.battery(place)
            whole_mwh, more_mwh = rest.energy_mwh + part.energy_mwh, part.energy_mwh * (rest.soc_max - rest.soc_min)
            charges = np.array([rest.stored_mwh, rest.floor_mwh, rest.ceiling_mwh + more_mwh]) / whole_mwh
            table[rows, place] = rest.power_mw + part.power_mw, whole_mwh, *np.minimum(charges, 1)
            kept += kept_by_the_site(rest, roster.loans.get(place, ()))
    return table, kept


def _battery(ids: Sequence[str], table: Floats, place: int) -> Battery:
    *numbers, _, chemistry = table[:, place].tolist()
    values: dict[str, Any] = {name: value for name, value in zip(NUMBERS, numbers, strict=True) if not np.isnan(value)}
    return Battery(ids[place], **values, chemistry=CHEMISTRIES[int(chemistry)])
