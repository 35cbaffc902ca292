"""A battery's data can change from a day on. Each set of them is an *edition*, and all share the battery's place."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fleetbid.assets import NO_TERMS, NUMBERS, Battery
from fleetbid.markets.rules import RuleBook
from fleetbid.pools import Schedule
from fleetbid.restrictions import NO_RESTRICTIONS
from fleetbid.time import DAY, delivery_day, local_moment
from fleetbid_aggregator.core.fleet import Charge, Fleet, Roster
from fleetbid_aggregator.core.groups import Grouping
from fleetbid_aggregator.core.offer import project
from fleetbid_aggregator.core.reliability import Reliability

_RATINGS = [NUMBERS.index("power_mw"), NUMBERS.index("energy_mwh")]


class Edition(NamedTuple):
    end_day: date
    """The first day on which it no longer holds, or `date.max` for the newest."""
    battery: Battery


def data_of(battery: Battery) -> Battery:
    """What an edition holds of it. Limits by time and the owner's contract have their own dates."""
    terms = replace(battery.terms or NO_TERMS, contract=None, outages=(), availability=())
    return replace(
        battery, terms=terms, restrictions=None if battery.restrictions == NO_RESTRICTIONS else battery.restrictions
    )


def edition_on(editions: Iterable[Edition], day: date) -> Battery:
    return next(one.battery for one in editions if day < one.end_day)


def edited(editions: Sequence[Edition], day: date, change: Callable[[Battery], Battery]) -> list[Edition]:
    """The change applies to each edition from that day on, so one that is planned for a later day keeps the rest."""
    editions = [Edition(one.end_day, data_of(one.battery)) for one in editions]
    kept = [one for one in editions if one.end_day < day] + [Edition(day, edition_on(editions, day - DAY))]
    every = kept + [Edition(one.end_day, data_of(change(one.battery))) for one in editions if one.end_day > day]
    return [one for one, after in zip(every, [*every[1:], None], strict=True) if not after or after[1] != one.battery]


class Fleets:
    """A pool's fleet on each day."""

    def __init__(self, roster: Roster, earlier: Mapping[int, Sequence[Edition]]) -> None:
        """The roster has the newest editions. `earlier` has the others by place, the oldest first."""
        self._roster, self._earlier = roster, earlier
        self.change_days = sorted({one.end_day for own in earlier.values() for one in own})
        self._after, self._across = lru_cache(maxsize=3)(self._fleet_after), lru_cache(maxsize=1)(self._fleet_across)

    def on(self, day: date) -> Fleet:
        return self._after(bisect_right(self.change_days, day))

    def for_meters(self, day: date) -> Fleet:
        """With the greater of that day's ratings and the day before's, because a counter's step can span both."""
        return self._across(day) if day in self.change_days else self.on(day)

    def _fleet_across(self, day: date) -> Fleet:
        roster = self.on(day).roster
        table = roster.table.copy()
        table[_RATINGS] = np.maximum(table[_RATINGS], self.on(day - DAY).roster.table[_RATINGS])
        return Fleet(replace(roster, table=table))

    def _fleet_after(self, changes: int) -> Fleet:
        if changes == len(self.change_days):
            return Fleet(self._roster)
        roster, day = self._roster, self.change_days[changes] - DAY
        then = {place: edition_on(own, day) for place, own in self._earlier.items() if day < own[-1].end_day}
        table, owners = roster.table.copy(), list(roster.owners)
        table[:, list(then)] = Roster.of(list(then.values())).table
        sites, restrictions = dict(roster.sites), dict(roster.restrictions)
        for place, battery in then.items():
            terms = battery.terms or NO_TERMS
            owners[place] = terms.owner or ""
            sites.pop(place, None)
            restrictions.pop(place, None)
            sites |= {place: terms.site} if terms.site else {}
            restrictions |= {place: battery.restrictions} if battery.restrictions else {}
        return Fleet(replace(roster, table=table, owners=owners, sites=sites, restrictions=restrictions))

    def carried(self, charge: Charge) -> Charge:
        """As a day begins. Each battery keeps its stored energy, as far as its new capacity holds it."""
        if (day := delivery_day(charge.at)) not in self.change_days:
            return charge
        return replace(charge, stored_mwh=np.minimum(charge.stored_mwh, self.on(day).energy_mwh))

    def past_changes(
        self,
        charge: Charge,
        last_day: date,
        groupings: Mapping[date, Grouping],
        schedules: Mapping[date, Schedule],
        rules: RuleBook,
        reliability: Reliability | None,
    ) -> Charge:
        """Projects the charge to the last change up to that day, from where that day's fleet can take it on."""
        for day in (day for day in self.change_days if delivery_day(charge.at) < day <= last_day):
            before = self.on(day - DAY)
            charge = self.carried(project(before, charge, local_moment(day), groupings, schedules, rules, reliability))
        return charge
