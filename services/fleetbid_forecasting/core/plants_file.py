"""The table of plants for the merit-order forecast: CSV or XLSX, one plant a row."""

from fleetbid.errors import InputError
from fleetbid.forecasts import Plant
from fleetbid.tables import ReadOptions, read_table

MOST_PLANTS = 2000

_NUMBERS = ("variable_cost_eur_mwh", "minimum_mw", "fcr_mw")
_COLUMNS = ("name", *_NUMBERS)


def read_plants_file(
    content: bytes, source: str, options: ReadOptions | None = None
) -> tuple[tuple[Plant, ...], list[str]]:
    """The plants, and warnings, such as of columns that are not used."""
    table = read_table(content, source, options, lambda names: sum(name in _COLUMNS for name in names) > 1)
    names, columns = table.column("name"), {column: table.column(column) for column in _NUMBERS}
    if not 0 < len(names) <= MOST_PLANTS:
        raise table.error(None, f"the table has {len(names)} plants; it needs from 1 to {MOST_PLANTS}")
    plants: dict[str, Plant] = {}
    for index, name in enumerate(map(str, names)):
        if not name or name in plants:
            raise table.error(index, f"the name {name!r} is already used" if name else "the name is empty")
        numbers = [table.number(index, column, str(cells[index])) for column, cells in columns.items()]
        try:
            plants[name] = Plant(name, *numbers)
        except InputError as error:
            raise table.error(index, str(error)) from error
    table.warn_of_other_columns(_COLUMNS)
    return tuple(plants.values()), table.warnings
