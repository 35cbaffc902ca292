"""Downloads and API replies of netztransparenz.de, and the TSOs' older files of the same build."""

import re
from dataclasses import replace

import numpy as np

from fleetbid.tables import Table
from fleetbid.tables.moments import NO_OFFSET, ZONES
from fleetbid.tables.table import shown
from fleetbid.tables.text import key_of
from fleetbid.time import DAY_SECONDS, Floats, Seconds
from fleetbid_market_data.core.activation import activated_reserve
from fleetbid_market_data.core.periods import stated_ends
from fleetbid_market_data.core.readings import NotOursError, Reading, reading_of

PUBLISHER = "netztransparenz.de"

_DATE, _FROM, _TO = "datum(_von)?", "(uhrzeit_)?von", "(uhrzeit_)?bis"
_PRICES = {
    "imbalance_eur_mwh": "rebap(_unterdeckt)?(_eur_mwh)?",
    "intraday_eur_mwh": "id_aep(_in)?(_eur_mwh)?",
    "day_ahead_eur_mwh": "spotmarktpreis(_in)?(_ct_kwh|_eur_mwh)?",
}
HEADERS = [(_DATE, _FROM, _TO)]


def read(table: Table) -> list[Reading]:
    values = {name: _prices(table, column) for name, pattern in _PRICES.items() if (column := table.find(pattern))}
    values |= _activation(table)
    if frequency := table.find("(.*_)?frequenz(_in)?(_hz)?"):
        values["frequency_hz"] = table.numbers(frequency)
    if not values:
        kind = table.column("datenkategorie")[0] if "datenkategorie" in table.header else ", ".join(table.header[4:])
        raise NotOursError(
            f"{table.source}: this file of netztransparenz.de ({shown(kind)}) holds no reBAP, ID AEP, spot price, "
            "aFRR or mFRR activation, or frequency"
        )
    if "imbalance_eur_mwh" in values and (long := table.find("rebap_ueberdeckt.*")):
        for index in np.flatnonzero(np.abs(_prices(table, long) - values["imbalance_eur_mwh"]) > 0)[:1]:
            table.warn(index, "the reBAP differs for short and long balance groups; the one for short groups is used")
    starts, ends = _periods(table)
    return [reading_of(table, name, starts, ends, numbers) for name, numbers in values.items()]


def _periods(table: Table) -> tuple[Seconds, Seconds]:
    days, first = table.clocks(table.find(_DATE) or "", day_first=True), table.times_of_day(table.find(_FROM) or "")
    offsets = np.full(len(table), NO_OFFSET)
    if zone := table.find("zeitzone(_von)?"):
        zones = np.strings.rstrip(table.words(zone), ".")
        for word, offset in ZONES.items():
            offsets[zones == word] = offset
        table.refuse(offsets == NO_OFFSET, "it must be UTC, CET or CEST", zone)
    starts = table.resolve(replace(days, wall=days.wall + first, offsets=offsets), utc=False)
    return starts, stated_ends(table, starts, (table.times_of_day(table.find(_TO) or "") - first) % DAY_SECONDS)


def _factors(table: Table, column: str, factors: dict[str, int]) -> Floats:
    """The unit stands in the column's name or in a column of its own."""
    units = [table.unit(column) or next(iter(factors))] * len(table)
    if "einheit" in table.header and not table.unit(column):
        keys = {cell: key_of(cell) for cell in set(table.column("einheit").tolist())}
        units = [keys[cell] for cell in table.column("einheit").tolist()]
    for index in (index for index, unit in enumerate(units) if unit not in factors):
        raise table.error(index, f"the unit of {column} is {shown(units[index])}; it must be {' or '.join(factors)}")
    return np.array([factors[unit] for unit in units], float)


def _prices(table: Table, column: str) -> Floats:
    if column == "spotmarktpreis" and "einheit" not in table.header and not table.unit(column):
        raise table.error(None, "the spot price has no unit; name its column Spotmarktpreis in ct/kWh")
    return np.round(table.numbers(column) * _factors(table, column, {"eur_mwh": 1, "ct_kwh": 10}), 6)


def _activation(table: Table) -> dict[str, Floats]:
    """Of the older files' operational and quality-assured values, the first are used: they are what was known."""
    columns = [table.find(f"(deutschland|betr)_{sign}[a-z]*") for sign in ("pos", "neg")]
    if None in columns:
        return {}
    up, down = (np.abs(table.numbers(one or "")) * _factors(table, one or "", {"mw": 1}) for one in columns)
    kind = key_of(table.column("datenkategorie")[0]) if "datenkategorie" in table.header else ""
    if not kind:
        reserve = activated_reserve(table, up, down)
    elif match := re.fullmatch("(aktivierte_?)?(srl|afrr|(mrl|mfrr))", kind):
        reserve = "mfrr" if match[3] else "afrr"
    else:
        return {}
    return {f"{reserve}_up_activated_mw": up, f"{reserve}_down_activated_mw": down}
