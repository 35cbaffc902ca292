"""The TSOs' measurements by the second: the aFRR set point and the frequency, in local time."""

from fleetbid.tables import Table
from fleetbid_market_data.core.periods import inferred_ends
from fleetbid_market_data.core.readings import Reading, reading_of

PUBLISHER = "the TSOs"

_COLUMNS = {"afrr_setpoint_mw": "germany_afrr_setpoint_mw", "frequency_hz": "frequen(cy|z)_hz"}
HEADERS = [("time", pattern) for pattern in _COLUMNS.values()]


def read(table: Table) -> list[Reading]:
    times = ("date", "time") if "date" in table.header else ("time",)
    starts = table.moments(*times, utc=False)
    ends = inferred_ends(table.source, starts)
    columns = {name: column for name, pattern in _COLUMNS.items() if (column := table.find(pattern))}
    return [reading_of(table, name, starts, ends, table.numbers(column)) for name, column in columns.items()]
