"""The fleet file: CSV or XLSX, one battery a row."""

from dataclasses import fields
from typing import Any

from fleetbid.assets import FRACTIONS, Battery
from fleetbid.errors import InputError
from fleetbid.tables import Table, read_table

_FIELDS = [field.name for field in fields(Battery)]
_IN_KILO = {"power_mw": "power_kw", "energy_mwh": "energy_kwh"}


def read_fleet_file(content: bytes, source: str) -> tuple[tuple[Battery, ...], list[str]]:
    """The batteries, and a warning about any column that is not used."""
    table = read_table(content, source)
    ids = table.column("id")
    for mega, kilo in _IN_KILO.items():
        if mega not in table.header and kilo not in table.header:
            raise table.error(
                None, f"the column {mega} (or {kilo}) is missing; the header has {', '.join(table.header)}"
            )
    first_rows: dict[str, int] = {}
    for index, name in enumerate(ids):
        if first_rows.setdefault(name, index) != index and name:
            raise table.error(index, f"the id {name!r} is already used in row {table.row_numbers[first_rows[name]]}")
    batteries = tuple(_battery(table, index) for index in range(len(ids)))
    unused = [name for name in table.header if name not in (*_FIELDS, *_IN_KILO.values())]
    return batteries, [f"{source}: these columns are not used: {', '.join(unused)}"] if unused else []


def _battery(table: Table, index: int) -> Battery:
    cells = {name: cell for name, cell in zip(table.header, table.rows[index], strict=True) if cell}
    values: dict[str, Any] = {name: _number(table, index, name, cells[name]) for name in _FIELDS[1:] if name in cells}
    for mega, kilo in _IN_KILO.items():
        if (mega in cells) == (kilo in cells):
            raise table.error(index, f"give exactly one of {mega} and {kilo}")
        if kilo in cells:
            values[mega] = table.number(index, kilo, cells[kilo]) / 1000
            if values[mega] <= 0:
                raise table.error(index, f"{kilo} is {cells[kilo]}; it must be above 0")
    try:
        return Battery(id=cells.get("id", ""), **values)
    except InputError as error:
        raise table.error(index, str(error)) from error


def _number(table: Table, index: int, name: str, cell: str) -> float:
    if name in FRACTIONS and cell.endswith("%"):
        return table.number(index, name, cell.removesuffix("%").strip()) / 100
    return table.number(index, name, cell)
