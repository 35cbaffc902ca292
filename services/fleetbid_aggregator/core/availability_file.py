"""The availability file: CSV or XLSX, one limit by time a row."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from fleetbid.assets import NO_TERMS, Battery
from fleetbid.errors import InputError
from fleetbid.restrictions import LIMITS_BY_TIME, Availability
from fleetbid.tables import ReadOptions, Table, read_table
from fleetbid.time import Floats, Period, from_seconds
from fleetbid_aggregator.core.entries import Problems

_TIMES = ("start", "end", "known")
_IN_KILO = {name: name.replace("_mw", "_kw") for name in LIMITS_BY_TIME}
_COLUMNS = ("id", *_TIMES, *(f"{name}_utc" for name in _TIMES), *LIMITS_BY_TIME, *_IN_KILO.values())

Placed = tuple[str, Availability]
"""With where the user wrote it, for messages."""


def read_availability_file(
    content: bytes, source: str, options: ReadOptions | None = None
) -> tuple[list[Placed], list[str]]:
    """The limits, and warnings. Times without an offset are German local time, unless their column ends in _utc."""
    table = read_table(content, source, options, lambda names: sum(name in _COLUMNS for name in names) > 1)
    if not {*LIMITS_BY_TIME, *_IN_KILO.values()} & set(table.header):
        raise table.error(
            None, f"it needs any of {', '.join(LIMITS_BY_TIME)}; the header has {', '.join(table.header[:20])}"
        )
    columns = table.column("id").tolist(), *(_moments(table, name) for name in _TIMES)
    amounts = np.column_stack([_amounts(table, name) for name in LIMITS_BY_TIME]).tolist()
    limits, problems = [], Problems()
    for index, (name, start, end, known, own) in enumerate(zip(*columns, amounts, strict=True)):
        try:
            if not (name and start and end):
                raise InputError("each row needs an id, a start and an end")
            if end <= start:
                raise InputError("end must lie after start")
            export_mw, import_mw, energy_mwh = (None if np.isnan(amount) else amount for amount in own)
            limits.append(
                (table.place(index), Availability(name, Period(start, end), export_mw, import_mw, energy_mwh, known))
            )
        except InputError as error:
            problems.add(table.place(index), error)
    problems.refuse()
    table.warn_of_other_columns(_COLUMNS)
    return limits, table.warnings


def _amounts(table: Table, name: str) -> Floats:
    given = {own: factor for own, factor in ((name, 1), (_IN_KILO[name], 1e-3)) if own in table.header}
    if len(given) > 1:
        raise table.error(None, f"give only one of {name} and {_IN_KILO[name]}")
    return next((table.numbers(own) * factor for own, factor in given.items()), np.full(len(table), np.nan))


def _moments(table: Table, name: str) -> list[datetime | None]:
    name = table.find(f"{name}_utc") or name
    found: list[datetime | None] = [None] * len(table)
    if name == "known" and name not in table.header:
        return found
    filled = table.column(name) != ""
    if filled.any():
        for place, seconds in zip(np.flatnonzero(filled), table.select(filled).separate_moments(name), strict=True):
            found[place] = from_seconds(seconds)
    return found


def with_availability(batteries: Sequence[Battery], limits: Sequence[Placed]) -> tuple[Battery, ...]:
    """Each battery takes its own limits and those of its connection."""
    by_name, problems = defaultdict(list), Problems()
    known = {name for battery in batteries for name in _names(battery)}
    for place, limit in limits:
        by_name[limit.id].append(limit)
        if limit.id not in known:
            problems.add(place, f"{limit.id!r} is neither a battery nor a connection in the fleet")
    problems.refuse()

    def limited(battery: Battery) -> Battery:
        own, terms = [limit for name in _names(battery) for limit in by_name[name]], battery.terms or NO_TERMS
        return replace(battery, terms=replace(terms, availability=(*terms.availability, *own))) if own else battery

    return tuple(map(limited, batteries))


def _names(battery: Battery) -> Iterator[str]:
    yield battery.id
    if battery.restrictions and (connection := battery.restrictions.connection) not in (None, battery.id):
        yield str(connection)
