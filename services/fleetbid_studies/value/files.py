"""The files of a valuation: figures by year, and the JSON of a run."""

import math

from pydantic import ValidationError

from fleetbid.errors import InputError
from fleetbid.investment.assumptions import FIRST_YEAR, LAST_YEAR, LEAST_COST_FACTOR, MOST_EUR, MOST_FACTOR
from fleetbid.investment.results import Run
from fleetbid.tables import ReadOptions, read_table
from fleetbid.tables.limits import MOST_DOCUMENT_BYTES, require_size
from fleetbid.tables.table import shown
from fleetbid.tables.text import decode

_COLUMNS = {
    "revenue": ("revenue_eur", -MOST_EUR, MOST_EUR),
    "price_path": ("factor", 0, MOST_FACTOR),
    "cost_path": ("factor", LEAST_COST_FACTOR, MOST_FACTOR),
}


def read_yearly_file(
    content: bytes, source: str, kind: str, options: ReadOptions | None = None
) -> tuple[dict[int, float], list[str]]:
    """The figures of a `revenue`, a `price_path` or a `cost_path`, and warnings."""
    name, least, most = _COLUMNS[kind]
    table = read_table(content, source, options, lambda names: "year" in names and name in names)
    figures: dict[int, float] = {}
    for index, cells in enumerate(zip(table.column("year").tolist(), table.column(name).tolist(), strict=True)):
        year, cell = table.number(index, "year", cells[0]), cells[1]
        if not (FIRST_YEAR <= year <= LAST_YEAR and year == math.floor(year)):
            raise table.error(index, f"year is {shown(cells[0])}; write one from {FIRST_YEAR} to {LAST_YEAR}")
        if year in figures:
            raise table.error(index, f"the year {year:.0f} appears twice")
        in_per_cent = name == "factor" and cell.endswith("%")
        figure = table.number(index, name, cell[:-1].strip()) / 100 if in_per_cent else table.number(index, name, cell)
        if not least <= figure <= most:
            raise table.error(index, f"{name} is {shown(cell)}; it must lie from {least:g} to {most:g}")
        figures[int(year)] = figure
    table.warn_of_other_columns(("year", name))
    return figures, table.warnings


def read_run_file(content: bytes, source: str) -> Run:
    require_size(source, len(content), MOST_DOCUMENT_BYTES, "for JSON")
    try:
        return Run.model_validate_json(decode(content, source, None))
    except ValidationError as error:
        problem = error.errors()[0]
        cause = ": ".join([*map(str, problem["loc"][:1]), problem["msg"].removeprefix("Value error, ")])
        raise InputError(f"{source}: {cause}; give what optimize, backtest, replay or site print with --json") from None
