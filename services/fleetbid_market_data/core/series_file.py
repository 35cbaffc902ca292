"""The series file: `start_utc,end_utc`, then one column for each series. An empty cell is a missing value."""

import re
from collections.abc import Sequence
from difflib import get_close_matches

import numpy as np

from fleetbid.series.catalogue import PRICE_NAMES, SERIES_NAMES, is_of_a_named_site, is_own
from fleetbid.series.history import NO_REVISIONS, History, RevisedSeries
from fleetbid.series.values import Series
from fleetbid.tables import Table, read_table
from fleetbid.tables.numbers import unit_in
from fleetbid.time import Floats, Seconds
from fleetbid_market_data.core.periods import inferred_ends
from fleetbid_market_data.core.readings import Reading, reading_of

_TIMES = ("start_utc", "end_utc", "known_utc")
_BY_THE_SECOND = {
    "frequency_hz": "frequency_hz",
    "afrr_setpoint_mw": "afrr_setpoint_mw",
    "de_setpoint_mw": "afrr_setpoint_mw",
}
"""Measurements whose file may leave out `end_utc`, by their column's name."""
_LINES_AT_ONCE = 100_000
_MOST_OWN_VALUE = 1e12
"""Weather files mark a missing value with numbers like 9.97e36, which the models cannot compute with."""


def series_of(column: str) -> str | None:
    """A site's series may also be given in kW."""
    name = re.sub(r"^(site_.*)_kw$", r"\1_mw", _BY_THE_SECOND.get(column, column))
    return name if name in SERIES_NAMES or is_own(name) or is_of_a_named_site(name) else None


def recognises(header: Sequence[str]) -> bool:
    return any(name in _TIMES or name in SERIES_NAMES for name in header)


def read_series_file(content: bytes, source: str) -> list[Reading]:
    """For a file that is known to be a series file."""
    return read(read_table(content, source, is_header=recognises))


def read(table: Table) -> list[Reading]:
    starts = table.moments("start_utc", utc=True)
    if "end_utc" not in table.header and set(table.header) <= {"start_utc", *_BY_THE_SECOND}:
        ends = inferred_ends(table.source, starts)
    else:
        ends = table.moments("end_utc", utc=True)
    columns = _series_columns(table)
    table.refuse(ends <= starts, "end_utc is not after start_utc")
    known_at = np.zeros(len(table), np.int64)
    if "known_utc" in table.header:
        stated = table.column("known_utc") != ""
        known_at[stated] = table.select(stated).moments("known_utc", utc=True)
    readings = []
    for column, name in columns.items():
        is_in_kw = column.endswith("_kw") and column != name
        values = np.round(table.numbers(column) / 1000, 12) if is_in_kw else table.numbers(column)
        if is_own(name):
            _require_known_at(table, name, known_at, values)
            for index in np.flatnonzero(np.abs(values) > _MOST_OWN_VALUE)[:1]:
                cause = f"{name} is {values[index]:g}; it must lie within ±{_MOST_OWN_VALUE:g}, or be empty if missing"
                raise table.error(index, cause)
        if known_at[~np.isnan(values)].any():
            readings.append(_revised(table, Series(name, starts, ends, values), known_at))
        else:
            readings.append(reading_of(table, name, starts, ends, values, may_repeat=False))
    if not (readings := [reading for reading in readings if len(reading.series)]):
        raise table.error(0, "every value is empty")
    return readings


def _series_columns(table: Table) -> dict[str, str]:
    """The series of each column. A near miss is an error, because the series would be lacking without a word."""
    columns: dict[str, str] = {}
    others = []
    for column in table.header:
        if name := series_of(column):
            if name in columns.values():
                raise table.error(None, f"the column {name!r} appears twice")
            columns[column] = name
        elif (name := column) not in _TIMES:
            own = [f"forecast_{price}" for price in PRICE_NAMES] if name.startswith("forecast_") else []
            likeness = 0.6 if own or unit_in(name) else 0.8
            if close := get_close_matches(name, own or [*SERIES_NAMES, *_TIMES], n=1, cutoff=likeness):
                raise table.error(None, f"the column {name!r} is unknown; did you mean {close[0]}?")
            others.append(name or "one without a name")
    if not columns:
        found = f"; unknown are {', '.join(others[:10])}" if others else ""
        raise table.error(None, f"there is no series column, such as day_ahead_eur_mwh{found}")
    if others:
        table.warn(None, f"these columns are not used: {', '.join(others)}; your own inputs are named input_NAME")
    return columns


def _require_known_at(table: Table, name: str, known_at: Seconds, values: Floats) -> None:
    if "known_utc" not in table.header:
        raise table.error(None, f"{name} needs the column known_utc, which says when each row became known")
    table.refuse((known_at == 0) & ~np.isnan(values), f"known_utc is empty, but {name} needs it")


def _revised(table: Table, rows: Series, known_at: Seconds) -> Reading:
    """Periods may overlap only if they became known at different times."""
    filled = np.flatnonzero(~np.isnan(rows.values))
    order = filled[np.lexsort((rows.starts[filled], known_at[filled]))]
    overlapping = (np.diff(known_at[order]) == 0) & (rows.starts[order[1:]] < rows.ends[order[:-1]])
    for clash in np.flatnonzero(overlapping)[:1]:
        earlier, later = sorted(order[clash : clash + 2])
        cause = f"the period overlaps that of row {table.row_numbers[earlier]} for {rows.name}, with the same known_utc"
        raise table.error(later, cause)
    series = RevisedSeries.of(History.joined(rows.name, [History.of(rows, known_at).revisions[filled]]))
    order = filled[np.lexsort((known_at[filled], rows.starts[filled]))]
    newest = order[np.searchsorted(rows.starts[order], series.starts, "right") - 1]
    return Reading(series, table.source, table.row_numbers[newest])


def write_series_file(all_series: Sequence[Series]) -> str:
    """Series with different periods get different rows; nothing is resampled."""
    parts = [History.stated(series).revisions for series in all_series]
    rows = np.concatenate([NO_REVISIONS, *parts])
    order = np.lexsort((rows["known_at"], rows["end"], rows["start"]))
    times = [rows[name][order] for name in ("start", "end", "known_at")]
    is_new = np.any([np.diff(column, prepend=-1) != 0 for column in times], axis=0)
    line_of_row = np.empty(len(rows), np.intp)
    line_of_row[order] = np.cumsum(is_new) - 1
    times = [column[is_new] for column in times[: 3 if times[2].any() else 2]]
    cells = np.full((len(parts), len(times[0])), "", object)
    for column, part, lines in zip(cells, parts, np.split(line_of_row, np.cumsum(list(map(len, parts)))), strict=False):
        values, value_of_row = np.unique(part["value"] + 0.0, return_inverse=True)  # Adding 0 turns -0 into 0.
        texts = np.array([np.format_float_positional(value, trim="-") for value in values], object)
        column[lines] = texts[value_of_row]
    text = [",".join([*_TIMES[: len(times)], *(series.name for series in all_series)])]
    for first in range(0, len(times[0]), _LINES_AT_ONCE):
        block = slice(first, first + _LINES_AT_ONCE)
        columns = [*(_written(column[block]) for column in times), *cells[:, block].tolist()]
        text.append("\n".join(map(",".join, zip(*columns, strict=True))))
    return "\n".join(text) + "\n"


def _written(moments: Seconds) -> list[str]:
    texts = np.datetime_as_string(moments.astype("datetime64[s]"), timezone="UTC")
    return list(np.where(moments == 0, "", texts).tolist())
