"""Turns a site's series into limits by time: the grid operator's orders, and with foresight the plant's output."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fleetbid.assets import Battery
from fleetbid.restrictions import NO_RESTRICTIONS, Availability
from fleetbid.series.catalogue import is_of_a_named_site, site_series
from fleetbid.series.history import History
from fleetbid.series.values import Series
from fleetbid.time import DAY, Period, from_seconds
from fleetbid_aggregator.core.availability_file import with_availability
from fleetbid_aggregator.core.plants import UNNAMED, plant_series
from fleetbid_market_data.core.merge import Dataset

_ORDERS, _GENERATION = "export_limit", "generation"
_DAYS_AHEAD = 2
"""An order is expected again this many days later. The gates for the next day have closed when an evening's is seen."""


def limited_by_series(
    batteries: Sequence[Battery], dataset: Dataset, *, foresight: bool
) -> tuple[tuple[Battery, ...], list[str]]:
    """The batteries, and notes on how the series count."""
    batteries, notes = _behind_the_unnamed_site(batteries, dataset)
    limits_mw: dict[str, float] = {}
    for own in (one.restrictions for one in batteries if one.restrictions and one.restrictions.connection):
        name = str(own.connection)
        limits_mw[name] = min(
            limits_mw.get(name, np.inf), np.inf if own.export_limit_mw is None else own.export_limit_mw
        )
    notes += _on_unused_series(batteries, limits_mw, dataset)
    limits: list[Availability] = []
    for name, most_mw in limits_mw.items():
        if orders := dataset.series.get(plant_series(name, _ORDERS)):
            limits += ordered_limits(name, orders, foresight=foresight)
            if not foresight:
                notes.append(
                    f"{orders.name} counts as ordered without notice, and each order is expected to recur. "
                    "Give limits that are known ahead with --availability."
                )
        if foresight and most_mw < np.inf and (output := dataset.series.get(plant_series(name, _GENERATION))):
            limits += _limits(name, replace(output, values=most_mw - output.values).select(output.values > 0))
    return with_availability(batteries, [("", limit) for limit in limits]), notes


def _on_unused_series(batteries: Sequence[Battery], limits_mw: Mapping[str, float], dataset: Dataset) -> Iterator[str]:
    used = {site_series(one.terms.site.name, _GENERATION) for one in batteries if one.terms and one.terms.site}
    for name, most_mw in limits_mw.items():
        kinds = (_ORDERS, _GENERATION, f"{_GENERATION}_forecast") if most_mw < np.inf else (_ORDERS,)
        used |= {plant_series(name, kind) for kind in kinds}
    for name in dataset.series:
        if is_of_a_named_site(name) and not name.endswith("_load_mw") and name not in used:
            yield f"{name} is not used: no battery has a site of that name, or a connection with an export_limit_mw."


def ordered_limits(name: str, orders: Series, *, foresight: bool) -> Iterator[Availability]:
    """Without foresight, each is known once it has ended, unless its file says otherwise."""
    if foresight:
        yield from _limits(name, orders)
        return
    stated = History.stated(orders).revisions
    known = {int(start): int(at) for start, at in zip(stated["start"], stated["known_at"], strict=True)}
    for limit, start in zip(_limits(name, orders), orders.starts.tolist(), strict=True):
        told = from_seconds(known[start]) if known.get(start, 0) > 0 else limit.period.end
        yield replace(limit, known=told)
        if told > limit.period.start:
            again = Period(limit.period.start + _DAYS_AHEAD * DAY, limit.period.end + _DAYS_AHEAD * DAY)
            yield replace(limit, period=again, known=told)


def _limits(name: str, series: Series) -> Iterator[Availability]:
    for start, end, mw in zip(series.starts, series.ends, series.values.tolist(), strict=True):
        yield Availability(name, Period.of_seconds(start, end), max_export_mw=max(mw, 0))


def _behind_the_unnamed_site(batteries: Sequence[Battery], dataset: Dataset) -> tuple[tuple[Battery, ...], list[str]]:
    """A fleet that is on one connection stands at the site whose series have no name."""
    owns = [battery.restrictions or NO_RESTRICTIONS for battery in batteries]
    kinds = [_ORDERS, *[_GENERATION] * any(own.export_limit_mw is not None for own in owns)]
    given = [name for kind in kinds if (name := plant_series(UNNAMED, kind)) in dataset.series]
    names = {own.connection for own in owns}
    if not given or UNNAMED in names:
        return tuple(batteries), []
    has_own_limits = any((own.import_limit_mw, own.export_limit_mw) != (None, None) for own in owns)
    if len(names) > 1 or (names == {None} and len(batteries) > 1 and has_own_limits):
        return tuple(batteries), [f"{' and '.join(given)} is not used; name the connection that it limits {UNNAMED!r}."]

    def moved(battery: Battery) -> Battery:
        if terms := battery.terms:
            limits = (replace(one, id=UNNAMED) if one.id in names else one for one in terms.availability)
            terms = replace(terms, availability=tuple(limits))
        own = replace(battery.restrictions or NO_RESTRICTIONS, connection=UNNAMED)
        return replace(battery, restrictions=own, terms=terms)

    return tuple(map(moved, batteries)), []
