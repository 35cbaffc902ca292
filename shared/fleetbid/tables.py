"""Reads the cells of a user's CSV or XLSX file, and says where a bad one is."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from python_calamine import CalamineError, CalamineWorkbook

from fleetbid.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


@dataclass(frozen=True)
class Table:
    source: str
    header: list[str]
    """In lower case."""
    header_row: int
    rows: list[list[str]]
    row_numbers: list[int]
    """As an editor or a spreadsheet shows them."""
    decimal_comma: bool

    def error(self, index: int | None, cause: str) -> InputError:
        """An error in the row at `index`, or in the header."""
        return InputError(f"{self.source} row {self.header_row if index is None else self.row_numbers[index]}: {cause}")

    def require_known(self, known: Iterable[str]) -> None:
        known = list(known)
        for name in self.header:
            if name not in known:
                close = get_close_matches(name, known, n=1)
                advice = f"did you mean {close[0]}?" if close else f"the columns are {', '.join(known)}"
                raise self.error(None, f"the column {name!r} is unknown; {advice}")

    def column(self, name: str) -> list[str]:
        if name not in self.header:
            raise self.error(None, f"the column {name} is missing; the header has {', '.join(self.header)}")
        index = self.header.index(name)
        return [row[index] for row in self.rows]

    def number(self, index: int, name: str, cell: str) -> float:
        text = cell.replace(",", ".") if self.decimal_comma else cell
        if not _NUMBER.fullmatch(text) or abs(value := float(text)) == float("inf"):
            raise self.error(index, f"{name} is {cell!r}; write a number without thousands separators")
        return value


def read_table(content: bytes, source: str) -> Table:
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.decompress(content)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{source}: the gzip file is damaged ({error})") from error
    if content.startswith(b"PK"):
        return _table(source, _sheet_rows(content, source), decimal_comma=False)
    text = _decode(content, source)
    separator = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator)
    try:
        return _table(source, [(reader.line_num, row) for row in reader], decimal_comma=separator != ",")
    except csv.Error as error:
        raise InputError(f"{source} row {reader.line_num}: {error}") from error


def _decode(content: bytes, source: str) -> str:
    try:
        return content.decode("utf-16" if content[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig")
    except UnicodeDecodeError as error:
        row = content[: error.start].count(b"\n") + 1
        raise InputError(f"{source} row {row}: this is not UTF-8 text; save the file as CSV UTF-8") from error


def _sheet_rows(content: bytes, source: str) -> list[tuple[int, list[str]]]:
    try:
        sheet = CalamineWorkbook.from_filelike(io.BytesIO(content)).get_sheet_by_index(0)
    except CalamineError as error:
        raise InputError(f"{source}: the workbook cannot be read ({error})") from error
    rows = sheet.to_python(skip_empty_area=False)
    return [
        (number, [str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell) for cell in row])
        for number, row in enumerate(rows, 1)
    ]


def _table(source: str, lines: Sequence[tuple[int, list[str]]], decimal_comma: bool) -> Table:
    filled = [(number, cells) for number, row in lines if any(cells := [cell.strip() for cell in row])]
    if len(filled) < 2:
        raise InputError(f"{source}: the file has no rows below a header")
    (header_row, header), *body = filled
    while not header[-1]:
        header.pop()
    width = len(header)
    rows = [(cells + [""] * (width - len(cells)))[:width] for _, cells in body]
    table = Table(source, [name.lower() for name in header], header_row, rows, [n for n, _ in body], decimal_comma)
    for name in table.header:
        if table.header.count(name) > 1:
            raise table.error(None, f"the column {name!r} appears twice")
    for index, (_, cells) in enumerate(body):
        if any(cells[width:]):
            raise table.error(index, f"there are {len(cells)} cells under a header of {width}")
    return table
