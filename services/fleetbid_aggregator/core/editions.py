"""A battery's data can change from a day on. Each set of them is an *edition*, and all share the battery's place."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from datetime import date
from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np

from fleetbid.assets import NO_TERMS, Battery
from fleetbid.restrictions import NO_RESTRICTIONS
from fleetbid.time import DAY
from fleetbid_aggregator.core.fleet import Fleet, Roster

Part = TypeVar("Part")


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


def changing_fleet(roster: Roster, earlier: Mapping[int, Sequence[Edition]]) -> Fleet:
    """The roster has the newest editions. `earlier` has the others by place, the oldest first."""
    if not earlier:
        return Fleet(roster)
    days = sorted({one.end_day for own in earlier.values() for one in own})

    @lru_cache(maxsize=3)
    def after(changes: int) -> Fleet:
        fleet = Fleet(roster if changes == len(days) else _roster_on(roster, earlier, days[changes] - DAY))
        fleet.by_day = lambda day: after(bisect_right(days, day))
        return fleet

    return after(len(days))


def _roster_on(roster: Roster, earlier: Mapping[int, Sequence[Edition]], day: date) -> Roster:
    then = {place: edition_on(own, day) for place, own in earlier.items() if day < own[-1].end_day}
    places, own = list(then), Roster.of(list(then.values()))
    table, owners = roster.table.copy(), np.array(roster.owners, object)
    table[:, places], owners[places] = own.table, own.owners

    def merged(newest: Mapping[int, Part], older: Mapping[int, Part]) -> dict[int, Part]:
        kept = {place: part for place, part in newest.items() if place not in then}
        return dict(sorted((kept | {places[index]: part for index, part in older.items()}).items()))

    sites, restrictions = merged(roster.sites, own.sites), merged(roster.restrictions, own.restrictions)
    return replace(roster, table=table, owners=owners.tolist(), sites=sites, restrictions=restrictions)


def for_meters(fleet: Fleet, day: date) -> Fleet:
    """With the greater of that day's ratings and the day before's, because a counter's step can span both."""
    if fleet.by_day is None:
        return fleet
    both, before = copy(fleet.on(day)), fleet.on(day - DAY)
    both.power_mw = np.maximum(both.power_mw, before.power_mw)
    both.energy_mwh = np.maximum(both.energy_mwh, before.energy_mwh)
    return both
