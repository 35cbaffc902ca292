"""CSV and XLSX exports of Energy-Charts' diagrams. A row of units stands below the header."""

import re

import numpy as np

from fleetbid.tables import Table
from fleetbid.tables.moments import NO_OFFSET, berlin_offsets, from_berlin
from fleetbid.tables.table import shown
from fleetbid.time import Seconds
from fleetbid_market_data.core.periods import AUSTRIA_APART_FROM, inferred_ends
from fleetbid_market_data.core.readings import NotOursError, Reading, reading_of

PUBLISHER = "Energy-Charts"

GRID_SERIES = {
    "load": "load_mw",
    "last": "load_mw",
    "solar": "solar_mw",
    "wind_onshore": "wind_onshore_mw",
    "wind_offshore": "wind_offshore_mw",
}
NO_ZONE = "the file does not name its country or bidding zone; it is taken to be Germany's"

_TIME = r"(date|datum)_(utc|gmt|mes?z|ces?t)(_\d+)?"
_AUCTION = "day_ahead_au[ck]tion"
_PRICES = {
    f"{_AUCTION}(_de_lu|_de_at_lu)?": "day_ahead_eur_mwh",
    "intraday_au[ck]tion_ida_?1_(price_|preis_)?de_lu": "ida1_eur_mwh",
    "intraday_au[ck]tion_ida_?2_(price_|preis_)?de_lu": "ida2_eur_mwh",
    "intraday_au[ck]tion_ida_?3_(price_|preis_)?de_lu": "ida3_eur_mwh",
}
_FACTORS = {"eur_mwh": 1, "ct_kwh": 10, "mw": 1, "gw": 1000}
HEADERS = [(_TIME,)]


def read(table: Table) -> list[Reading]:
    columns = {
        column: name
        for column in table.header
        for pattern, name in (_PRICES | GRID_SERIES).items()
        if re.fullmatch(pattern, column)
    }
    zones = [column for column in table.header if re.fullmatch(f"{_AUCTION}_(?!exaa).*", column)]
    if not columns or (zones and not any("_de_" in zone for zone in zones)):
        exaa = table.find(".*exaa.*")
        held = "EXAA's 10:15 auction" if exaa else shown(", ".join(zones or table.header[1:]))
        raise NotOursError(
            f"{table.source}: this export of Energy-Charts holds {held}, not Germany's day-ahead auction"
        )
    if not zones:
        table.warn(None, NO_ZONE)
    starts = _starts(table)
    ends, readings = inferred_ends(table.source, starts), []
    for column, name in columns.items():
        unit = table.unit(column) or ("eur_mwh" if "_eur_" in name else "no unit")
        if unit not in _FACTORS or ("_" in unit) != ("_eur_" in name):
            raise table.error(None, f"{column} is given in {unit}; export it in MW or EUR/MWh, with the row of units")
        values = np.round(table.numbers(column) * _FACTORS[unit], 6)
        if column.endswith("_de_at_lu"):
            values[starts >= AUSTRIA_APART_FROM] = np.nan
        readings.append(reading_of(table, name, starts, ends, values))
    return readings


def _starts(table: Table) -> Seconds:
    name = table.find(_TIME) or ""
    clocks = table.clocks(name)
    starts = table.resolve(clocks, utc=name.endswith(("_utc", "_gmt", "_0")))
    strays = (clocks.offsets != NO_OFFSET) & (clocks.offsets != berlin_offsets(starts))
    # Exports exist in which a few rows show Berlin's clock with a wrong offset, and so fall on their neighbours.
    if 0 < strays.sum() < len(starts) / 4 and len(np.unique(starts)) < len(starts):
        starts[strays] = from_berlin(clocks.wall[strays])
        table.warn(strays.argmax(), f"{strays.sum()} rows from here have a wrong offset; their local time is used")
    return starts
