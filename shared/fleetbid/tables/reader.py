"""Finds the table in a file: its separator, its header, and the rows that belong to it."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice, zip_longest

import numpy as np
from numpy.typing import NDArray

from fleetbid.errors import InputError
from fleetbid.tables import limits
from fleetbid.tables.archives import is_zip, unpack
from fleetbid.tables.numbers import unit_in
from fleetbid.tables.options import ReadOptions
from fleetbid.tables.sheets import Number, sheets_of
from fleetbid.tables.table import CUT_OFF, ROWS_PER_SHEET, Column, Table, place_of
from fleetbid.tables.text import decode, key_of

Row = tuple[int, list[str]]
IsHeader = Callable[[Sequence[str]], bool]

_SEPARATORS = ",;\t|"
_HEAD_ROWS = 50
_MOST_NAME_CHARACTERS = 200
_HEAD_CHARACTERS, _TAIL_CHARACTERS = 100_000, 5_000
_BATCH_ROWS = 1_000
"""Larger batches outlive the young garbage collections, and the old ones then take most of the time."""
_TEXT = np.dtypes.StringDType()
_BARE_UNITS = {"", "-", "€", "%"}
_TOTAL = re.compile(r"(grand )?totals?:?|sum(me)?:?|gesamt(summe)?:?|insgesamt:?", re.IGNORECASE)


def read_table(
    content: bytes, source: str, options: ReadOptions | None = None, is_header: IsHeader = lambda _: False
) -> Table:
    """The one table in a file, which may be packed. It has at least one row."""
    (content, source), *others = islice(unpack(content, source), 2)
    if others:
        raise InputError(f"{source}: the archive holds more files than this one; unpack it and name one")
    table, *further = read_tables(content, source, options or ReadOptions(), is_header)
    if further:
        table.warn(None, "only the first sheet with such a table is read")
    if not len(table):
        raise InputError(f"{source}: the file has no rows below a header")
    return table


def read_tables(content: bytes, source: str, options: ReadOptions, is_header: IsHeader) -> list[Table]:
    """The tables of an unpacked file whose header `is_header` accepts, or else the likeliest one."""
    if is_zip(content):
        return _workbook_tables(content, source, options, is_header)
    return [text_table(decode(content, source, options.encoding), source, options, is_header)]


def text_table(text: str, source: str, options: ReadOptions, is_header: IsHeader, *, inner: bool = False) -> Table:
    limits.require_within(source, max(text.count("\n"), text.count("\r")), limits.MOST_ROWS, "rows")
    limits.require_within(source, max(map(text.count, ";\t|")), limits.MOST_CELLS, "cells")
    heads = {one: _head(_split(text[:_HEAD_CHARACTERS], one, source, whole=False)) for one in _SEPARATORS}
    found = {separator: _find_header(head, is_header) for separator, head in heads.items()}
    separator = max(found, key=lambda one: found[one])
    if not inner and not found[separator].is_known:
        for outer, head in heads.items():
            if _is_one_column(head):
                return text_table(_lines(_split(text, outer, source)), source, options, is_header, inner=True)
    rows = _split(text, separator, source)
    table = _build(source, _head(rows), found[separator].place, rows, options)
    last_line = text[max(text.rfind("\n"), text.rfind("\r")) + 1 :]
    if not last_line.strip() or not len(table):
        return replace(table, separator=separator)
    widths = [len(cells) for _, cells in _split(text[-_TAIL_CHARACTERS:], separator, source, whole=False)]
    is_short = len(widths) > 1 and widths[-1] < min(widths[-2], len(table.columns))
    # The tail's first row may be a part of one, so three whole rows before the last take five.
    is_shorter_than_usual = len(widths) >= 5 and widths[-1] < min(*widths[-4:-1], len(table.columns))
    if last_line.count('"') % 2 or is_shorter_than_usual:
        raise table.error(-1, CUT_OFF)
    return replace(table, separator=separator, open_row=int(table.row_numbers[-1]), open_row_is_short=is_short)


def _workbook_tables(content: bytes, source: str, options: ReadOptions, is_header: IsHeader) -> list[Table]:
    tables: list[Table] = []
    guesses = []
    for position, rows in sheets_of(content, source):
        rows = ((position * ROWS_PER_SHEET + number, cells) for number, cells in rows)
        head = _head(rows)
        found = _find_header(head, is_header)
        if _is_one_column(head):
            table = text_table(_lines(chain(head, rows)), source, options, is_header, inner=True)
            if is_header(table.header):
                tables.append(table)
        elif not found.is_known:
            guesses.append((found, head, rows))
        else:
            table = _build(source, head, found.place, rows, options)
            if len(table) and tables and tables[-1].header == table.header:
                table = _continued(tables.pop(), table)
            tables.append(table)
    if tables:
        return [table for table in tables if len(table)] or tables[:1]
    found, head, rows = max(guesses, key=lambda guess: guess[0], default=(_Header(), [], iter(())))
    return [_build(source, head, found.place, rows, options)]


def _continued(table: Table, further: Table) -> Table:
    """A long list goes on in the next sheet, under the same header."""
    columns = tuple(
        replace(one, cells=np.append(one.cells, more.cells), numeric=np.append(one.numeric, more.numeric))
        for one, more in zip(table.columns, further.columns, strict=True)
    )
    row_numbers = np.append(table.row_numbers, further.row_numbers)
    return replace(table, columns=columns, row_numbers=row_numbers, warnings=table.warnings + further.warnings)


def _split(text: str, separator: str, source: str, *, whole: bool = True) -> Iterator[Row]:
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        if whole:
            raise InputError(f"{source} row {number}: a quote is not closed, or a cell is too long") from error


def _head(rows: Iterator[Row]) -> list[Row]:
    return list(islice((row for row in rows if any(map(str.strip, row[1]))), _HEAD_ROWS))


def _is_one_column(head: Sequence[Row]) -> bool:
    """A spreadsheet that expects another separator puts each whole line into one cell, and saves it so."""
    return (
        len(head) > 1
        and not any(any(cells[1:]) for _, cells in head)
        and any(separator in head[-1][1][0] for separator in _SEPARATORS)
    )


def _lines(rows: Iterable[Row]) -> str:
    return "".join(f"{cells[0] if cells else ''}\n" for _, cells in rows)


@dataclass(frozen=True, order=True)
class _Header:
    place: int = field(default=0, compare=False)
    is_known: bool = False
    names: int = 0


def _find_header(head: Sequence[Row], is_header: IsHeader) -> _Header:
    """The row with the most names, among those that the caller knows if any."""
    candidates = []
    for place, (_, cells) in enumerate(head):
        names = [key_of(cell[:_MOST_NAME_CHARACTERS]) for cell in cells[: limits.MOST_COLUMNS]]
        candidates.append(_Header(place, any(names) and is_header(names), sum(name[:1].isalpha() for name in names)))
    return max(candidates, default=_Header())


def _build(source: str, head: list[Row], index: int, rest: Iterator[Row], options: ReadOptions) -> Table:
    if not head:
        raise InputError(f"{source}: the file is empty")
    (header_row, labels), below = head[index], head[index + 1 :]
    while not labels[-1].strip():
        labels = labels[:-1]
    limits.require_within(source, len(labels), limits.MOST_COLUMNS, "columns")
    units: list[str | None] = []
    if below and not any(re.match(r"\W*\d", cell) for cell in below[0][1]):
        units = [unit_in(key_of(cell)) for cell in below[0][1]]
        if any(units) or {cell.strip() for cell in below[0][1]} <= _BARE_UNITS:
            below = below[1:]
    row_numbers, cells, numeric = _gather(source, chain(below, rest), len(labels))
    units += [None] * len(labels)
    names = [key_of(label[:_MOST_NAME_CHARACTERS]) for label in labels]
    columns = tuple(map(Column, names, cells, numeric, units))
    title = "\n".join(" ".join(cells).strip() for _, cells in head[:index])
    table = Table(source, title, header_row, columns, row_numbers, options)
    return _without_other_rows(table, labels)


def _gather(
    source: str, rows: Iterator[Row], width: int
) -> tuple[NDArray[np.int64], list[np.ndarray], list[NDArray[np.bool_]]]:
    """Turns rows into columns a batch at a time; NumPy's strings take a fifth of the memory of Python's."""
    numbers = [np.empty(0, np.int64)]
    cells, numeric = [[np.empty(0, _TEXT)] for _ in range(width)], [[np.empty(0, bool)] for _ in range(width)]
    count = 0
    while batch := list(islice(rows, _BATCH_ROWS)):
        limits.require_within(source, count := count + len(batch) * width, limits.MOST_CELLS, "cells")
        for number, row in batch:
            if len(row) > width and any(map(str.strip, row[width:])):
                raise InputError(f"{place_of(source, number)}: there are {len(row)} cells under a header of {width}")
        numbers.append(np.array([number for number, _ in batch]))
        columns = zip_longest(*(row for _, row in batch), fillvalue="")
        for n in range(width):
            column = next(columns, ("",) * len(batch))
            cells[n].append(np.strings.strip(np.array(column, _TEXT)))
            if Number in set(map(type, column)):
                numeric[n].append(np.array([type(one) is Number for one in column]))
            else:
                numeric[n].append(np.zeros(len(batch), bool))
    return np.concatenate(numbers), list(map(np.concatenate, cells)), list(map(np.concatenate, numeric))


def _without_other_rows(table: Table, labels: Sequence[str]) -> Table:
    """Leaves out empty rows and columns, remarks, the header where files were joined, and a last row of totals."""
    filled = sum(((column.cells != "").astype(np.int16) for column in table.columns), np.int16(0))
    first = table.columns[0].cells
    keep = (filled > 1) | ((filled == 1) & ~np.strings.startswith(first, "#") & ~np.strings.startswith(first, "```"))
    for index in np.flatnonzero(table.columns[-1].cells == labels[-1].strip()):
        keep[index] &= [key_of(column.cells[index]) for column in table.columns] != table.header
    for index in np.flatnonzero(keep)[1:][-1:]:
        if _TOTAL.fullmatch(next(cell for column in table.columns if (cell := column.cells[index]))):
            keep[index] = False
            table.warn(index, "this row of totals is left out")
    columns = tuple(column for column in table.columns if column.name or (column.cells != "").any())
    table = replace(table, columns=columns)
    return table if keep.all() else replace(table.select(keep), whole=None)
