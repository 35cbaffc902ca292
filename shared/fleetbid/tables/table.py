"""A table's cells as text, numbers and moments."""

import re
from collections.abc import Callable, Container
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fleetbid.errors import InputError
from fleetbid.tables import moments
from fleetbid.tables.moments import Cells, Clocks
from fleetbid.tables.numbers import MISSING, marks_shown, parse_number, tidy, unit_in
from fleetbid.tables.options import DecimalMark, ReadOptions
from fleetbid.time import Floats, Seconds

ROWS_PER_SHEET = 10_000_000
"""Row numbers count on by this much with each further sheet of a table."""
CUT_OFF = "the file ends in the middle of this row, so it was cut off"
_SAMPLE_ROWS = 2_000
_ROWS_THAT_SHOW_A_HABIT = 20


def place_of(source: str, row_number: int | np.integer) -> str:
    sheet, row = divmod(int(row_number), ROWS_PER_SHEET)
    return f"{source} sheet {sheet + 1} row {row}" if sheet else f"{source} row {row}"


def shown(cell: object) -> str:
    """A cell, to quote in a message."""
    text = str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    """In lower case, with `_` between its words."""
    cells: Cells
    numeric: NDArray[np.bool_]
    """The cells that a workbook holds as numbers, whose spelling is never in doubt."""
    unit: str | None = None
    """From a row of units below the header."""


@dataclass(frozen=True, eq=False)
class Table:
    source: str
    title: str
    """What stands above the header."""
    header_row: int
    columns: tuple[Column, ...]
    row_numbers: NDArray[np.int64]
    """As an editor or a spreadsheet shows them."""
    options: ReadOptions
    separator: str | None = None
    open_row: int | None = None
    """The last row, if no line end follows it: a download may have been cut there."""
    open_row_is_short: bool = False
    warnings: list[str] = field(default_factory=list)
    whole: "Table | None" = None
    """The table of which this is a part. It may show a spelling that the part does not."""
    _decimal_marks: dict[str, DecimalMark | None] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.row_numbers)

    @cached_property
    def header(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def _all(self) -> "Table":
        return self if self.whole is None else self.whole

    def place(self, index: int | np.integer | None) -> str:
        return place_of(self.source, self.header_row if index is None else self.row_numbers[index])

    def error(self, index: int | np.integer | None, cause: str) -> InputError:
        """An error in the row at `index`, or in the header."""
        return InputError(f"{self.place(index)}: {cause}")

    def refuse(self, wrong: NDArray[np.bool_], cause: str, name: str | None = None, cells: Cells | None = None) -> None:
        """Raises an error for the first of the `wrong` rows, if any. It quotes that column, or `cells` cut from it."""
        for index in np.flatnonzero(wrong)[:1]:
            if name is not None:
                cause = f"{name} is {shown((self.column(name) if cells is None else cells)[index])}; {cause}"
            raise self.error(index, cause)

    def warn(self, index: int | np.integer | None, cause: str) -> None:
        if (warning := f"{self.source if index is None else self.place(index)}: {cause}") not in self.warnings:
            self.warnings.append(warning)

    def warn_of_other_columns(self, used: Container[str]) -> None:
        if others := [name or "one without a name" for name in self.header if name not in used]:
            self.warn(None, f"these columns are not used: {', '.join(others)}")

    def select(self, rows: NDArray[np.bool_]) -> "Table":
        columns = tuple(replace(one, cells=one.cells[rows], numeric=one.numeric[rows]) for one in self.columns)
        return replace(self, columns=columns, row_numbers=self.row_numbers[rows], whole=self._all)

    def find(self, pattern: str) -> str | None:
        """The first column whose whole name matches."""
        return next((name for name in self.header if re.fullmatch(pattern, name)), None)

    def _column(self, name: str) -> Column:
        if name not in self.header:
            raise self.error(None, f"the column {name} is missing; the header has {', '.join(self.header[:20])}")
        if self.header.count(name) > 1:
            raise self.error(None, f"the column {name!r} appears twice")
        return self.columns[self.header.index(name)]

    def column(self, name: str) -> Cells:
        return self._column(name).cells

    def words(self, name: str) -> Cells:
        """A column of keywords, in lower case."""
        return np.strings.lower(self.column(name))

    def unit(self, name: str) -> str | None:
        """As the column's name or the row of units gives it."""
        named, below = unit_in(name), self._column(name).unit
        if named and below and named != below:
            raise self.error(None, f"the row below gives {name} in {below}; convert the column or rename it")
        return named or below

    def number(self, index: int, name: str, cell: str) -> float:
        """The number in `cell`, which is all or part of the cell at `index`."""
        text = tidy(cell, self.unit(name))
        if self._column(name).numeric[index]:
            return float(text)
        if (value := self._parser(name)(text)) is None:
            raise self._not_a_number(index, name, cell)
        return value

    def numbers(self, name: str) -> Floats:
        """NaN where a value is missing."""
        column, unit = self._column(name), self.unit(name)
        values = np.empty(len(self))
        values[column.numeric] = column.cells[column.numeric].astype(float)
        typed, parse = column.cells[~column.numeric].tolist(), self._parser(name)
        parsed = {cell: np.nan if cell.lower() in MISSING else parse(tidy(cell, unit)) for cell in dict.fromkeys(typed)}
        for cell in (cell for cell, value in parsed.items() if value is None):
            raise self._not_a_number(int(np.flatnonzero(~column.numeric)[typed.index(cell)]), name, cell)
        values[~column.numeric] = np.fromiter(map(parsed.__getitem__, typed), float, len(typed))
        self._check_last_cell(column)
        return values

    def _parser(self, name: str) -> Callable[[str], float | None]:
        if mark := self._all._decimal_mark(name):
            return lambda text: parse_number(text, mark)
        return lambda text: value if (value := parse_number(text, ".")) == parse_number(text, ",") else None

    def _decimal_mark(self, name: str) -> DecimalMark | None:
        """The mark that the column shows first, else the table's, else the user's word."""
        if name not in self._decimal_marks:
            column, unit = self._column(name), self.unit(name)
            typed = dict.fromkeys(column.cells[~column.numeric].tolist())
            marks = next(filter(None, (marks_shown([tidy(cell.rstrip("% "), unit)]) for cell in typed)), None)
            marks = marks or self._marks_anywhere
            mark = next(iter(marks)) if len(marks) == 1 else self.options.decimal_mark
            if mark is None and self.separator == "," and not any("," in cell for cell in typed):
                mark = "."
            self._decimal_marks[name] = mark
        return self._decimal_marks[name]

    @cached_property
    def _marks_anywhere(self) -> set[DecimalMark]:
        step = 1 + len(self) // _SAMPLE_ROWS
        # An id such as 1.2 is a name, and says nothing of how numbers are written.
        typed = (one.cells[::step][~one.numeric[::step]].tolist() for one in self.columns if one.name != "id")
        return marks_shown({cell.rstrip("% ") for cells in typed for cell in cells})

    def _not_a_number(self, index: int, name: str, cell: str) -> InputError:
        text = tidy(cell, self.unit(name))
        point, comma = parse_number(text, "."), parse_number(text, ",")
        if point is not None and comma is not None:
            advice = f"that may be {point:g} or {comma:g}; give --read-as decimal-point or --read-as decimal-comma"
        elif point is not None or comma is not None:
            advice = f"other numbers here have a decimal {'point' if point is None else 'comma'}; write all alike"
        else:
            advice = "write a number"
        return self.error(index, f"{name} is {shown(cell)}; {advice}")

    def check_end_of_export(self) -> None:
        """A program fills every row to its end. A person may not, so this is not for typed files."""
        if self.open_row_is_short:
            raise self.error(-1, CUT_OFF)
        if self.open_row and len(self) < _ROWS_THAT_SHOW_A_HABIT:
            self.warn(-1, "no line end follows this row; check that the file was not cut off")

    def _check_last_cell(self, column: Column) -> None:
        if column is not self.columns[-1] or len(self) < _ROWS_THAT_SHOW_A_HABIT:
            return
        *before, last = column.cells[-_ROWS_THAT_SHOW_A_HABIT:].tolist()
        if self.row_numbers[-1] != self.open_row or last.lower() in MISSING:
            return
        usual = [_decimals(cell) for cell in before if cell.lower() not in MISSING]
        if len(usual) == len(before) and min(usual) == max(usual) > _decimals(last):
            raise self.error(-1, f"the file ends inside the number {shown(last)}, so it was cut off")
        if _decimals(last) < max(usual, default=0) or len(last) < len(before[-1]):
            self.warn(-1, f"no line end follows {shown(last)}; check that the file was not cut off")

    def clocks(self, name: str, cells: Cells | None = None, *, day_first: bool | None = None) -> Clocks:
        """The dates and times in a column, or in `cells` cut from it. `day_first` is the layout's habit."""
        cells = self.column(name) if cells is None else cells
        clocks = moments.parse_moments(cells, lambda: self._all._day_first(name, day_first))
        self.refuse(~clocks.valid, "write it like 2025-10-26T01:00:00Z", name, cells)
        outside = (clocks.wall < moments.EARLIEST) | (clocks.wall >= moments.LATEST)
        self.refuse(outside, "it must lie from 1990 to 2099", name, cells)
        return clocks

    def times_of_day(self, name: str, cells: Cells | None = None) -> Seconds:
        clocks = moments.parse_moments(self.column(name) if cells is None else cells, time_only=True)
        self.refuse(~clocks.valid, "write it like 13:15", name, cells)
        return clocks.wall

    def moments(self, name: str, time_of_day: str | None = None, *, utc: bool) -> Seconds:
        """The time of day may have a column of its own. Times without an offset are UTC or Berlin's."""
        clocks = self.clocks(name)
        if time_of_day:
            clocks = replace(clocks, wall=clocks.wall + self.times_of_day(time_of_day))
        return self.resolve(clocks, utc=utc)

    def separate_moments(self, name: str) -> Seconds:
        """For rows in any order, where no other row tells which of the autumn's two hours from 02:00 is meant.

        Times without an offset are Berlin's, unless the column's name ends in `_utc`.
        """
        clocks = self.clocks(name)
        seconds = self.resolve(clocks, utc=True)
        for index in () if name.endswith("_utc") else np.flatnonzero(clocks.offsets == moments.NO_OFFSET):
            (seconds[index],) = moments.from_berlin(clocks.wall[index : index + 1])
        unclear = np.isin(seconds, (moments.SKIPPED, moments.UNCERTAIN))
        self.refuse(unclear, f"{name} lies in the hour in which the clocks change; add its offset, like +01:00")
        return seconds

    def resolve(self, clocks: Clocks, *, utc: bool) -> Seconds:
        """Berlin's times may come out as `SKIPPED` or `UNCERTAIN`."""
        bare = clocks.offsets == moments.NO_OFFSET
        seconds = clocks.wall - np.where(bare, 0, clocks.offsets)
        if not utc:
            seconds[bare] = moments.from_berlin(clocks.wall[bare])
        return seconds

    @cached_property
    def _shown_day_first(self) -> bool | None:
        dated = (one.cells for one in self.columns if moments.SLASHED.search("\n".join(one.cells[:100].tolist())))
        found = {date for cells in dated for date in moments.SLASHED.findall("\n".join(cells.tolist()))}
        return moments.shows_day_first((int(first), int(then), int(year)) for first, then, year in found)

    def _day_first(self, name: str, habit: bool | None) -> bool:
        for answer in self._shown_day_first, self.options.day_first, habit:
            if answer is not None:
                return answer
        raise self.error(
            0,
            f"{name} is {shown(self.column(name)[0])}, and no row shows whether the day or the month comes first; "
            "give --read-as day-first or --read-as month-first",
        )


def _decimals(cell: str) -> int:
    return len(match[1]) if (match := re.search(r"[.,](\d*)$", cell)) else 0
