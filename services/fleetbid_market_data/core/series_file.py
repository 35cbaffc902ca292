"""The series file: `start_utc,end_utc`, then one column for each series. An empty cell is a missing value."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from fleetbid.series.catalogue import SERIES_NAMES, is_own
from fleetbid.series.history import History, RevisedSeries
from fleetbid.series.values import Series
from fleetbid.tables import Table, read_table
from fleetbid.time import Seconds, format_utc, from_seconds

_YEARS = range(1990, 2100)


@dataclass(frozen=True, eq=False)
class Reading:
    """A series as one file gives it."""

    series: Series
    source: str
    rows: NDArray[np.int64]
    """Where in the file each value stands."""

    def place(self, index: int | np.integer) -> str:
        return f"{self.source} row {self.rows[index]}"


def read_series_file(content: bytes, source: str) -> list[Reading]:
    table = read_table(content, source)
    starts, ends = _moments(table, "start_utc"), _moments(table, "end_utc")
    table.require_known(["start_utc", "end_utc", "known_utc", *SERIES_NAMES, *filter(is_own, table.header)])
    known_at = _moments(table, "known_utc") if "known_utc" in table.header else None
    for name in filter(is_own, table.header):
        if known_at is None:
            raise table.error(None, f"{name} needs the column known_utc, which says when each row became known")
    if len(table.header) == 2:
        raise table.error(None, "there is no series column, such as day_ahead_eur_mwh")
    for index in np.flatnonzero(ends <= starts)[:1]:
        raise table.error(int(index), "end_utc is not after start_utc")
    readings = [_reading(table, name, starts, ends, known_at) for name in table.header if not name.endswith("_utc")]
    if not (readings := [reading for reading in readings if len(reading.series)]):
        raise table.error(0, "every value is empty")
    return readings


def _moments(table: Table, name: str) -> Seconds:
    seconds = np.empty(len(table.rows), np.int64)
    for index, cell in enumerate(table.column(name)):
        try:
            moment = datetime.fromisoformat(cell.upper())
        except ValueError:
            raise table.error(index, f"{name} is {cell!r}; write it like 2025-10-26T01:00:00Z") from None
        if moment.year not in _YEARS:
            raise table.error(index, f"{name} is {cell!r}; it must lie from {_YEARS[0]} to {_YEARS[-1]}")
        seconds[index] = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    return seconds


def _reading(table: Table, name: str, starts: Seconds, ends: Seconds, known_at: Seconds | None) -> Reading:
    values = np.array(
        [table.number(row, name, cell) if cell else np.nan for row, cell in enumerate(table.column(name))]
    )
    if known_at is not None:
        filled = np.flatnonzero(~np.isnan(values))
        revisions = History.of(Series(name, starts, ends, values), known_at).revisions[filled]
        revised = RevisedSeries.of(History.joined(name, [revisions]))
        rows = filled[np.unique(starts[filled], return_index=True)[1]]
        return Reading(revised, table.source, np.array(table.row_numbers)[rows])
    order = np.argsort(starts, kind="stable")
    order = order[~np.isnan(values[order])]
    series = Series(name, starts[order], ends[order], values[order])
    for clash in np.flatnonzero(series.starts[1:] < series.ends[:-1])[:1]:
        earlier, later = sorted(int(row) for row in order[clash : clash + 2])
        raise table.error(later, f"the period overlaps that of row {table.row_numbers[earlier]} for {name}")
    return Reading(series, table.source, np.array(table.row_numbers)[order])


def write_series_file(all_series: Sequence[Series]) -> str:
    """Series with different periods get different rows; nothing is resampled."""
    cells: dict[tuple[int, int], list[str]] = {}
    for column, series in enumerate(all_series):
        for start, end, value in zip(series.starts.tolist(), series.ends.tolist(), series.values, strict=True):
            row = cells.setdefault((start, end), [""] * len(all_series))
            row[column] = np.format_float_positional(value + 0.0, trim="-")
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["start_utc", "end_utc", *(series.name for series in all_series)])
    writer.writerows([*(format_utc(from_seconds(edge)) for edge in period), *cells[period]] for period in sorted(cells))
    return text.getvalue()
