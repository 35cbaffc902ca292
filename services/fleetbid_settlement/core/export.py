"""A statement with its lines, as a file."""

import io
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal

from pydantic import TypeAdapter

from fleetbid.tables.writer import Rows, plain, write_csv
from fleetbid_settlement.core.lines import Line
from fleetbid_settlement.core.statement import Statement

Format = Literal["json", "csv", "xlsx"]
_XLSX_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
MEDIA_TYPES: dict[Format, str] = {"json": "application/json", "csv": "text/csv", "xlsx": _XLSX_TYPE}
FILE_RESPONSES: dict[int | str, Any] = {200: {"content": {MEDIA_TYPES["csv"]: {}, MEDIA_TYPES["xlsx"]: {}}}}


@dataclass(frozen=True)
class FullStatement:
    total: Statement
    days: tuple[Statement, ...]
    lines: tuple[Line, ...]


def export(full: FullStatement, kind: Format) -> bytes:
    if kind == "json":
        return TypeAdapter(FullStatement).dump_json(full) + b"\n"
    lines = rows_of(Line, full.lines)
    if kind == "csv":
        return write_csv(lines)
    items = list(full.total.items_eur)
    header: list[object] = ["day", *items, "profit_eur", "undelivered_mwh", "settled", "provisional_quarter_hours"]
    header.append("simulated")

    def summary(name: object, one: Statement) -> list[object]:
        amounts = (one.items_eur.get(item, 0) for item in items)
        return [name, *amounts, one.profit_eur, one.undelivered_mwh, one.settled, len(one.provisional), one.simulated]

    days = [header, *(summary(day.day, day) for day in full.days), summary("total", full.total)]
    return write_xlsx({"days": days, "lines": lines})


def rows_of(kind: Any, records: Iterable[Any]) -> list[list[object]]:
    """A header of the dataclass's fields, and a row for each record."""
    return [[field.name for field in fields(kind)], *(list(vars(one).values()) for one in records)]


def write_xlsx(sheets: Mapping[str, Rows]) -> bytes:
    """The first row of each sheet is its header. Text stays text, even if it looks like a formula."""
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
            cells = [plain(value) for value in row]
            for index, value in enumerate(cells):
                if isinstance(value, str):
                    cells[index] = text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
                    text.data_type = "s"
            sheet.append(cells)
    workbook.save(content := io.BytesIO())
    return content.getvalue()
