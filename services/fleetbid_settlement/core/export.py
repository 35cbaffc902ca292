"""A statement with its lines, as a file."""

from dataclasses import dataclass, fields
from typing import Literal

from pydantic import TypeAdapter

from fleetbid.tables.writer import XLSX_TYPE, write_csv, write_xlsx
from fleetbid_settlement.core.lines import Line
from fleetbid_settlement.core.statement import Statement

Format = Literal["json", "csv", "xlsx"]
MEDIA_TYPES: dict[Format, str] = {"json": "application/json", "csv": "text/csv", "xlsx": XLSX_TYPE}


@dataclass(frozen=True)
class FullStatement:
    total: Statement
    days: tuple[Statement, ...]
    lines: tuple[Line, ...]


def export(full: FullStatement, kind: Format) -> bytes:
    if kind == "json":
        return TypeAdapter(FullStatement).dump_json(full) + b"\n"
    lines: list[list[object]] = [
        [field.name for field in fields(Line)],
        *(list(vars(line).values()) for line in full.lines),
    ]
    if kind == "csv":
        return write_csv(lines)
    items = list(full.total.items_eur)
    header: list[object] = ["day", *items, "profit_eur", "undelivered_mwh", "settled", "provisional_quarter_hours"]

    def summary(name: object, one: Statement) -> list[object]:
        amounts = (one.items_eur.get(item, 0) for item in items)
        return [name, *amounts, one.profit_eur, one.undelivered_mwh, one.settled, len(one.provisional)]

    days = [header, *(summary(day.day, day) for day in full.days), summary("total", full.total)]
    return write_xlsx({"days": days, "lines": lines})
