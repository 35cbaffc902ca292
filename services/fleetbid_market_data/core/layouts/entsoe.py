"""Exports of the ENTSO-E Transparency Platform's old and new web pages."""

import re

import numpy as np

from fleetbid.tables import Table
from fleetbid.tables.table import shown
from fleetbid.tables.text import key_of
from fleetbid.time import Seconds
from fleetbid_market_data.core.periods import AUSTRIA_APART_FROM, stated_ends
from fleetbid_market_data.core.readings import NotOursError, NoValuesError, Reading, reading_of

PUBLISHER = "ENTSO-E"

_TIME = r"mtu|(mtu|time)_(utc|[cew]et(_[cew]est)?)"
_PRICE = "day_ahead_price_eur_mwh"
_AREA_IN_NAME = re.compile(r"(?:^|_)((?:bzn|cta|cty|mba)_.+|germany_de)$|(?:load|forecast)_mw_(.+)$")
_GERMANY = ("bzn_de_lu", "germany_de", "cty_germany_de", "cty_de", "de_lu", "de")
_WITH_AUSTRIA = "bzn_de_at_lu"
_PLANTS = ("solar", "wind_onshore", "wind_offshore")
_COLUMNS = {
    "day_ahead_eur_mwh": _PRICE,
    "load_mw": "actual_total_load_mw.*",
    "load_forecast_mw": "day_ahead_total_load_forecast_mw.*",
    **{f"{plant}_forecast_mw": f"generation_{plant}_mw_day_ahead.*" for plant in _PLANTS},
    **{f"{plant}_mw": f"{plant}_actual_aggregated_mw" for plant in _PLANTS},
}
_RANGE = re.compile(r"(.+?) +[-\u2013\u2014] +(.+?)(?: *\((CET/CEST|UTC)\))?", re.IGNORECASE)
HEADERS = [(_TIME, ".*_mw.*")]


def read(table: Table) -> list[Reading]:
    table, with_austria = _german_rows(table)
    if "sequence" in table.header:
        first = np.array([not re.search("[2-9]", cell) for cell in table.column("sequence").tolist()])
        if not first.any():
            raise NoValuesError(
                f"{table.source}: this holds only sequence 2, EXAA's 10:15 auction; the day-ahead price is missing"
            )
        table = table.select(first)
    if "currency" in table.header:
        currencies = np.strings.rstrip(table.words("currency"), ".")
        table.refuse(~np.isin(currencies, ["eur", ""]), "it must be EUR", "currency")
    parts = [(table, name, column) for name, pattern in _COLUMNS.items() if (column := table.find(pattern))]
    if "production_type" in table.header and "generation_mw" in table.header:
        plants = np.strings.replace(table.words("production_type"), " ", "_")
        parts += [(table.select(plants == one), f"{one}_mw", "generation_mw") for one in _PLANTS if one in plants]
    if not parts:
        raise NotOursError(
            f"{table.source}: this export of ENTSO-E ({shown(', '.join(table.header))}) holds no day-ahead price in "
            "EUR, load, wind or solar"
        )
    periods = {part: _periods(part) for part in {part for part, _, _ in parts}}
    readings = [reading_of(part, name, *periods[part], part.numbers(column)) for part, name, column in parts]
    if (intraday := table.find("intraday_price_.*")) and (table.column(intraday) != "").any():
        table.warn(None, "the intraday prices are left out, because the export does not say which auction's they are")
    return [one.select(one.series.starts < AUSTRIA_APART_FROM) if with_austria else one for one in readings]


def _german_rows(table: Table) -> tuple[Table, bool]:
    """And whether they are of the zone that Germany once shared with Austria, whose prices alone are ours."""
    ours = (*_GERMANY, _WITH_AUSTRIA) if table.find(_PRICE) else _GERMANY
    if "area" in table.header:
        cells = table.column("area")
        areas = {key_of(cell): cell for cell in dict.fromkeys(cells.tolist())}
        if area := next((area for area in ours if area in areas), None):
            return table.select(np.strings.lower(cells) == areas[area].lower()), area == _WITH_AUSTRIA
        named = set(areas)
    else:
        named = {match[1] or match[2] for name in table.header if (match := _AREA_IN_NAME.search(name))}
    if others := sorted(named - set(ours)):
        raise NotOursError(f"{table.source}: this is ENTSO-E's data for another area, {shown(others[0].upper())}")
    if not named:
        table.warn(None, "the file does not name its area; it is taken to be Germany")
    return table, _WITH_AUSTRIA in named


def _periods(table: Table) -> tuple[Seconds, Seconds]:
    name = table.find(_TIME) or "mtu"
    parts = []
    for index, cell in enumerate(table.column(name).tolist()):
        if not (match := _RANGE.fullmatch(cell)):
            raise table.error(index, f"{name} is {shown(cell)}; it must be like 25.03.2023 00:00 - 25.03.2023 00:15")
        parts.append(match.groups(""))
    firsts, lasts, zones = np.array(parts, np.dtypes.StringDType()).T
    zone = key_of(zones[0]) if name == "mtu" else name.partition("_")[2]
    if zone not in ("utc", "cet", "cet_cest"):
        raise table.error(None, f"the times are in {zone.upper() or 'no stated zone'}; export them in UTC or CET/CEST")
    first, last = (table.clocks(name, cells, day_first=True) for cells in (firsts, lasts))
    starts = table.resolve(first, utc=zone == "utc")
    return starts, stated_ends(table, starts, last.wall - first.wall)
