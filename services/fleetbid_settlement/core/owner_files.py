"""Payouts and an owner's statement as files."""

from collections.abc import Iterator, Sequence
from dataclasses import fields
from datetime import date
from decimal import Decimal
from importlib.resources import files
from typing import Literal

from pydantic import TypeAdapter

from fleetbid.contracts import CONTRACT_NUMBERS
from fleetbid.tables.writer import write_csv
from fleetbid_settlement.core import export
from fleetbid_settlement.core.battery_lines import BatteryLine
from fleetbid_settlement.core.ledger import ZERO_EUR
from fleetbid_settlement.core.owner_statement import OwnerDay, OwnerStatement
from fleetbid_settlement.core.owner_tables import Words, amount_due, details, in_english, marks
from fleetbid_settlement.core.payouts import Payout

OwnerFormat = Literal["json", "csv", "xlsx", "html"]
MEDIA_TYPES: dict[OwnerFormat, str] = {**export.MEDIA_TYPES, "html": "text/html"}  # type: ignore[dict-item]

_PAYOUT = [one.name for one in fields(Payout)]
_TERMS = [name for name in CONTRACT_NUMBERS if name not in _PAYOUT]
_BATTERY = [one.name for one in fields(BatteryLine) if one.name != "revenue_eur"]
_GERMAN_MARKS = str.maketrans(",.", ".,")


def payout_rows(lines: Sequence[Payout]) -> list[list[object]]:
    def row(line: Payout) -> list[object]:
        cells = vars(line) | {"contract": line.contract and line.contract.kind}
        return [*(cells[name] for name in _PAYOUT), *(getattr(line.contract, name, None) for name in _TERMS)]

    return [[*_PAYOUT, *_TERMS], *map(row, lines)]


def export_statement(statement: OwnerStatement, kind: OwnerFormat, today: date, *, by_battery: bool = False) -> bytes:
    """A CSV file holds one table, so that each of its columns can be added up: the lines, or their batteries."""
    if kind == "json":
        return TypeAdapter(OwnerStatement).dump_json(statement) + b"\n"
    if kind == "html":
        return _credit_note(statement, today).encode()
    lines, batteries = _rows(statement)
    if kind == "csv":
        return write_csv(batteries if by_battery else lines)
    days = export.rows_of(OwnerDay, statement.days)
    return export.write_xlsx({"payouts": lines, "days": days, "batteries": batteries, "statement": _sheet(statement)})


def _rows(statement: OwnerStatement) -> tuple[list[list[object]], list[list[object]]]:
    markets = sorted({market for line in statement.lines for market in line.revenue_eur})
    more = [*(f"revenue_{market.replace('-', '_')}_eur" for market in markets), "number"]
    whose, about = ("pool_id", "month", "owner"), ("vat_rate", "simulated", "provisional")

    def last_cells(revenue_eur: dict[str, Decimal]) -> list[object]:
        return [*(revenue_eur.get(market, ZERO_EUR) for market in markets), statement.number]

    header, *rows = payout_rows(statement.lines)
    lines = [[*row, *last_cells(line.revenue_eur)] for row, line in zip(rows, statement.lines, strict=True)]
    batteries = [
        [*map((vars(line) | vars(one)).get, (*whose, *_BATTERY, *about)), *last_cells(one.revenue_eur)]
        for line in statement.lines
        for one in line.batteries
    ]
    return [[*header, *more], *lines], [[*whose, *_BATTERY, *about, *more], *batteries]


def _sheet(statement: OwnerStatement) -> Iterator[Sequence[object]]:
    yield [f"Statement {statement.number} of {statement.owner}"]
    yield from ([mark.english] for mark in marks(statement.lines))
    for table in (amount_due(statement), *(table for line in statement.lines for table in details(line))):
        yield from ([], [table.title.english])
        yield from (list(map(in_english, row)) for row in (table.header, *table.rows))


def _credit_note(statement: OwnerStatement, today: date) -> str:
    import jinja2

    pages = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    pages.filters["german"], pages.tests["words"] = _in_german, lambda cell: isinstance(cell, Words)
    return pages.from_string(files(__package__).joinpath("credit_note.html").read_text("utf-8")).render(
        statement=statement,
        today=today,
        marks=marks(statement.lines),
        due=amount_due(statement),
        details=[(marks([line]), details(line)) for line in statement.lines],
    )


def _in_german(cell: object) -> str:
    if isinstance(cell, Decimal | int):
        return f"{cell:,}".translate(_GERMAN_MARKS)
    return f"{cell:%d.%m.%Y}" if isinstance(cell, date) else "\N{EN DASH}" if cell is None else str(cell)
