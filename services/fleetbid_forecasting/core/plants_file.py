"""The table of plants for the merit-order forecast: CSV or XLSX, one plant a row."""

from fleetbid.errors import InputError
from fleetbid.forecasts import Plant
from fleetbid.tables import read_table

MOST_PLANTS = 2000

_NUMBERS = ("variable_cost_eur_mwh", "minimum_mw", "fcr_mw")


def read_plants_file(content: bytes, source: str) -> tuple[Plant, ...]:
    table = read_table(content, source)
    names, columns = table.column("name"), {column: table.column(column) for column in _NUMBERS}
    if not 0 < len(names) <= MOST_PLANTS:
        raise table.error(None, f"the table has {len(names)} plants; it needs from 1 to {MOST_PLANTS}")
    plants: dict[str, Plant] = {}
    for index, name in enumerate(map(str, names)):
        if not name or name in plants:
            raise table.error(index, f"the name {name!r} is already used" if name else "the name is empty")
        numbers = [table.number(index, column, cells[index]) for column, cells in columns.items()]
        try:
            plants[name] = Plant(name, *numbers)
        except InputError as error:
            raise table.error(index, str(error)) from error
    return tuple(plants.values())
