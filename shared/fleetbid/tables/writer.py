"""Writes tables that spreadsheets open safely: text stays text, even if it looks like a formula."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime

from fleetbid.time import format_utc

Rows = Iterable[Sequence[object]]
XLSX_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(rows: Rows) -> bytes:
    """Text that begins like a formula gets an apostrophe before it."""

    def cell(value: object) -> object:
        if isinstance(value, str) and value.startswith(_FORMULA_STARTS):
            return f"'{value}"
        return str(value).lower() if isinstance(value, bool) else _plain(value)

    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(map(cell, row) for row in rows)
    return text.getvalue().encode()


def write_xlsx(sheets: Mapping[str, Rows]) -> bytes:
    """The first row of each sheet is its header."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.utils import get_column_letter

    workbook = Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        sheet.freeze_panes = "A2"
        for column in range(1, 27):
            sheet.column_dimensions[get_column_letter(column)].width = 21
        for row in rows:
            cells = [_plain(value) for value in row]
            for index, value in enumerate(cells):
                if isinstance(value, str):
                    cells[index] = text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
                    text.data_type = "s"
            sheet.append(cells)
    workbook.save(content := io.BytesIO())
    return content.getvalue()


def _plain(value: object) -> object:
    return format_utc(value) if isinstance(value, datetime) else value
