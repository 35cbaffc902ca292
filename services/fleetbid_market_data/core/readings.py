"""A series as one file gives it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fleetbid.errors import InputError
from fleetbid.series.values import Series
from fleetbid.tables import Table
from fleetbid.tables.moments import EARLIEST, LATEST, SKIPPED, UNCERTAIN
from fleetbid.tables.table import place_of
from fleetbid.time import Floats, Seconds


class NotOursError(InputError):
    """The file is sound but holds no series of ours. The message says what it is."""


class NoValuesError(NotOursError):
    """The file is of a kind that we read, but its publisher had nothing yet."""


@dataclass(frozen=True, eq=False)
class Reading:
    series: Series
    source: str
    rows: NDArray[np.int64]
    """Where in the file each value stands."""
    counted_in: str = "row"
    """What `rows` counts. JSON and XML have no rows."""
    notes: tuple[str, ...] = ()

    @classmethod
    def counted(cls, series: Series, source: str, counted_in: str = "value") -> "Reading":
        """For values that stand in no table, and so are counted from 1."""
        return cls(series, source, np.arange(1, len(series) + 1), counted_in)

    def place(self, index: int | np.integer) -> str:
        if self.counted_in == "row":
            return place_of(self.source, self.rows[index])
        return f"{self.source} {self.counted_in} {self.rows[index]}"

    def select(self, rows: NDArray[np.bool_] | NDArray[np.intp]) -> "Reading":
        return replace(self, series=self.series.select(rows), rows=self.rows[rows])

    def noting(self, note: str) -> "Reading":
        return replace(self, notes=(*self.notes, f"{self.source}: {note}"))


def reading_of(
    table: Table, name: str, starts: Seconds, ends: Seconds, values: Floats, *, may_repeat: bool = True
) -> Reading:
    """From one value for each of the table's rows; NaN is missing."""
    filled = ~np.isnan(values)
    skipped = filled & (starts == SKIPPED)
    table.refuse(skipped, "German clocks skip this time in spring, so the file's times cannot be local ones")
    for index in np.flatnonzero(filled & (starts == UNCERTAIN))[:1]:
        table.warn(index, "clocks show this hour twice in autumn, but the file has it once; it is left out")
    reading = Reading(Series(name, starts, ends, values), table.source, table.row_numbers)
    return in_order(reading.select(starts != UNCERTAIN), may_repeat=may_repeat)


def numbered(source: str, name: str, starts: Seconds, ends: Seconds, values: Floats) -> Reading:
    """From the values of a JSON or XML document, in its order."""
    return in_order(Reading.counted(Series(name, starts, ends, values), source))


def end_to_end(parts: Sequence[Series]) -> Series:
    """The parts of one series in the order given, which need not be that of time."""
    columns = (np.concatenate([getattr(one, key) for one in parts]) for key in ("starts", "ends", "values"))
    return Series(parts[0].name, *columns)


def in_order(reading: Reading, *, may_repeat: bool = True) -> Reading:
    """Sorted, without missing values. Periods may not overlap, but a download may repeat a whole row."""
    reading = reading.select(~np.isnan(reading.series.values))
    reading = reading.select(np.argsort(reading.series.starts, kind="stable"))
    series = reading.series
    for index in np.flatnonzero((series.starts < EARLIEST) | (series.ends > LATEST) | (series.ends <= series.starts)):
        raise InputError(f"{reading.place(index)}: the period must end after it starts, and lie from 1990 to 2099")
    if may_repeat and len(series):
        differs = (np.diff(series.starts) != 0) | (np.diff(series.ends) != 0) | (np.diff(series.values) != 0)
        reading = reading.select(np.append(True, differs))
    for clash in np.flatnonzero(reading.series.starts[1:] < reading.series.ends[:-1])[:1]:
        earlier, later = sorted((clash, clash + 1), key=lambda index: int(reading.rows[index]))
        other = reading.place(earlier).removeprefix(f"{reading.source} ")
        raise InputError(f"{reading.place(later)}: the period overlaps that of {other} for {series.name}")
    return reading
