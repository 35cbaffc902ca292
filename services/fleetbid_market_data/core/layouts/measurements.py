"""The TSOs' measurements by the second: the aFRR set point and the frequency, in local time."""

import re
from collections.abc import Sequence
from dataclasses import replace

from fleetbid.tables import Table
from fleetbid_market_data.core.periods import inferred_ends
from fleetbid_market_data.core.readings import Reading, reading_of

PUBLISHER = "the TSOs"

_COLUMNS = {"afrr_setpoint_mw": "germany_afrr_setpoint_mw", "frequency_hz": "frequen(cy|z)_hz"}


def recognises(header: Sequence[str]) -> bool:
    return "time" in header and any(re.fullmatch(pattern, name) for pattern in _COLUMNS.values() for name in header)


def read(table: Table) -> list[Reading]:
    clocks = table.clocks("date" if "date" in table.header else "time")
    if "date" in table.header:
        clocks = replace(clocks, wall=clocks.wall + table.times_of_day("time"))
    starts = table.resolve(clocks, utc=False)
    ends = inferred_ends(table.source, starts)
    columns = {name: column for name, pattern in _COLUMNS.items() if (column := table.find(pattern))}
    return [reading_of(table, name, starts, ends, table.numbers(column)) for name, column in columns.items()]
