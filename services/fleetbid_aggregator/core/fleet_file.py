"""The fleet file: CSV or XLSX, one battery a row."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

from fleetbid.ageing import Chemistry, wear_price_eur_mwh
from fleetbid.assets import FRACTIONS, Battery
from fleetbid.errors import InputError
from fleetbid.tables import ReadOptions, Table, read_table

_FIELDS = [field.name for field in fields(Battery)]
_IN_KILO = {"power_mw": "power_kw", "energy_mwh": "energy_kwh"}
_WARRANTY = ("cost_eur", "warranty_cycles")
_COLUMNS = (*_FIELDS, *_WARRANTY, *_IN_KILO.values())


def read_fleet_file(
    content: bytes, source: str, options: ReadOptions | None = None
) -> tuple[tuple[Battery, ...], list[str]]:
    """The batteries, and warnings, such as of columns that are not used."""
    table = read_table(content, source, options, _is_header)
    ids = table.column("id").tolist()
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
    unused = [name or "one without a name" for name in table.header if name not in _COLUMNS]
    if unused:
        table.warn(None, f"these columns are not used: {', '.join(unused)}")
    return batteries, table.warnings


def _is_header(names: Sequence[str]) -> bool:
    return sum(name in _COLUMNS for name in names) > 1


def _battery(table: Table, index: int) -> Battery:
    cells = {name: cell for name in _COLUMNS if name in table.header and (cell := str(table.column(name)[index]))}
    values: dict[str, Any] = {name: _number(table, index, name, cells[name]) for name in _FIELDS[1:-1] if name in cells}
    for mega, kilo in _IN_KILO.items():
        if (mega in cells) == (kilo in cells):
            raise table.error(index, f"give exactly one of {mega} and {kilo}")
        if kilo in cells:
            values[mega] = table.number(index, kilo, cells[kilo]) / 1000
            if values[mega] <= 0:
                raise table.error(index, f"{kilo} is {cells[kilo]}; it must be above 0")
    if chemistry := cells.get("chemistry"):
        if chemistry.lower() not in set(Chemistry):
            raise table.error(index, f"chemistry is {chemistry!r}; write LFP or NMC")
        values["chemistry"] = Chemistry(chemistry.lower())
    warranty = [table.number(index, name, cells[name]) for name in _WARRANTY if name in cells]
    if warranty and (len(warranty) == 1 or not min(warranty) > 0):
        raise table.error(index, "give both cost_eur and warranty_cycles, each above 0, or neither")
    try:
        battery = Battery(id=cells.get("id", ""), **values)
        if warranty and "wear_eur_mwh" not in values:
            cycle_mwh = battery.usable_mwh * battery.discharge_efficiency
            battery = replace(battery, wear_eur_mwh=wear_price_eur_mwh(warranty[0], warranty[1], cycle_mwh))
        # The file gives the capacity when new.
        return battery if battery.health == 1 else replace(battery, energy_mwh=battery.energy_mwh * battery.health)
    except InputError as error:
        raise table.error(index, str(error)) from error


def _number(table: Table, index: int, name: str, cell: str) -> float:
    if name in FRACTIONS and cell.endswith("%"):
        return table.number(index, name, cell.removesuffix("%").strip()) / 100
    return table.number(index, name, cell)
