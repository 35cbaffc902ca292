"""A site's meter file as grid operators and portals give it: power or energy by local time, in German or English."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fleetbid.tables import Table
from fleetbid.tables.moments import NO_OFFSET, SKIPPED, UNCERTAIN, Clocks
from fleetbid.tables.text import key_of
from fleetbid.time import DAY_SECONDS, HOUR_SECONDS, QUARTERS_A_DAY, Floats, Seconds
from fleetbid_market_data.core.readings import NotOursError, Reading, reading_of

LOAD, GENERATION, FORECAST = "site_load_mw", "site_generation_mw", "site_generation_forecast_mw"

_DAYS = r"(datum|date|tag|day)(_(von|from))?"
_STARTS = r"(.*_)?(von|ab|from|start|beginn?|anfang)(zeit|time)?(_.*)?"
_ENDS = r"(.*_)?(bis|to|until|ende?)(zeit|time)?(_.*)?"
_TIMES = r"(.*_)?(zeit(stempel|punkt|raum)?|uhrzeit|time(stamp)?|datetime|intervall?|period)(_.*)?"
_SMALL_UNIT, _UNIT = r"(?:^|_)(k?wh?)(?=_|$)", r"(?:^|_)([km]?wh?)(?=_|$)"
_NO_POWER = r"(^|_)(eur|euro|ct|preis|price|status|blind\w*|reactive|kvarh?|zaehlerstand|register|counter)(_|$)"
_WITHOUT_A_UNIT = (
    r"(mess)?werte?|values?|menge|leistung|energie|power|energy"
    r"|lastgang|last|load|verbrauch|bezug|erzeugung|einspeisung|consumption|generation"
)
_KINDS = {
    FORECAST: "prognose|forecast",
    "export": "einspeis|feed_in|export|ruecklieferung|(^|_)2_(5|29)_0",
    GENERATION: "erzeug|generat|produ[ck]t|ertrag|yield|(^|_)pv(_|$)|photovolt|solar|wind",
    "import": "bezug|import|(^|_)1_(5|29)_0",
    LOAD: "(^|_)last|load|verbrauch|consum|demand|usage",
}
_MW_PER = {"w": 1e-6, "k": 1e-3, "m": 1.0}


def _is_time(name: str) -> bool:
    return not re.search(_UNIT, name) and any(re.fullmatch(one, name) for one in (_DAYS, _STARTS, _ENDS, _TIMES))


def _values(header: Sequence[str]) -> list[str]:
    names = (name for name in header if not _is_time(name) and not re.search(_NO_POWER, name))
    return [name for name in names if re.search(_UNIT, name) or re.fullmatch(_WITHOUT_A_UNIT, name)]


def recognises(header: Sequence[str], *, surely: bool = False) -> bool:
    """A column in kW or kWh makes it sure, because no market's export has one."""
    values = [name for name in _values(header) if re.search(_SMALL_UNIT, name) or not surely]
    return bool(values) and any(map(_is_time, header))


def read(table: Table) -> list[Reading]:
    table.check_end_of_export()
    columns = _series_columns(table)
    values = {name: table.numbers(column) for name, column in columns.items()}
    starts, step = _starts(table, np.any([np.nan_to_num(one) != 0 for one in values.values()], axis=0))
    readings = []
    for name, column in columns.items():
        unit = _unit(table, column)
        mw: Floats = values[name] * _MW_PER[unit[0]] * (HOUR_SECONDS / step if unit.endswith("h") else 1)
        if name != LOAD and np.nansum(mw) < 0:
            mw = -mw
            table.warn(None, f"{column} is negative, which is taken to mean fed in")
        if unit.endswith("h") and _only_rises(mw):
            raise table.error(None, f"{column} only rises, like a meter's counter; give the energy of each period")
        mw = np.where(starts == SKIPPED, np.nan, mw.round(12))
        readings.append(reading_of(table, name, starts, starts + step, mw))
    return [reading for reading in readings if len(reading.series)]


def _only_rises(values: Floats) -> bool:
    """In most of its steps, and for longer than a load could."""
    steps = np.diff(values)
    return len(values) > QUARTERS_A_DAY and bool((steps >= 0).all() and (steps > 0).mean() > 0.5)


def _series_columns(table: Table) -> dict[str, str]:
    """Either the site's own load and generation, or what its grid meter drew and fed in. Their difference is alike."""
    found: dict[str, str] = {}
    named = table.options.series if table.options.series in (GENERATION, FORECAST) else LOAD
    for column in (names := _values(table.header)):
        found.setdefault(next((kind for kind, words in _KINDS.items() if re.search(words, column)), named), column)
    if {"import", "export"} <= found.keys() and not {LOAD, GENERATION} <= found.keys():
        kinds = {LOAD: "import", GENERATION: "export"}
    else:
        kinds = {LOAD: LOAD if LOAD in found else "import", GENERATION: GENERATION if GENERATION in found else "export"}
    columns = {name: found[kind] for name, kind in (kinds | {FORECAST: FORECAST}).items() if kind in found}
    if unused := [name for name in names if name not in columns.values()]:
        table.warn(None, f"these columns are not used: {', '.join(unused)}")
    return columns


def _unit(table: Table, column: str) -> str:
    """From the column's name, a row or a column of units, or the lines above the header."""
    stated = table.find("einheit|unit")
    in_cells = " ".join(set(table.words(stated).tolist())) if stated else ""
    for text in table.unit(column) or column, in_cells, table.title:
        if len(units := set(re.findall(_UNIT, re.sub("(^|_)([km])_w", r"\1\2w", key_of(text))))) == 1:
            return str(units.pop())
    raise NotOursError(f"{table.place(None)}: {column} has no unit; name it like {column} [kW] or {column} [kWh]")


def _starts(table: Table, is_used: np.ndarray) -> tuple[Seconds, int]:
    """A time is its period's end if its column says so, or if the file runs from a step past midnight to midnight."""
    column, clocks = _clocks(table)
    steps = np.abs(np.diff(clocks.wall))
    if not steps.any():
        raise table.error(0, "with a single time, the length of its period cannot be told")
    lengths, counts = np.unique(steps[steps > 0], return_counts=True)
    if HOUR_SECONDS % (step := int(lengths[counts.argmax()])):
        raise table.error(0, f"the rows lie {step / 60:g} minutes apart; export hours, quarter hours or finer")
    off_step = (clocks.wall - clocks.wall[0]) % step != 0
    table.refuse(off_step, f"the time does not fit the other rows, which lie {step / 60:g} minutes apart")
    is_start = bool(re.fullmatch(_STARTS, column))
    is_end = not is_start and bool(re.fullmatch(_ENDS, column))
    runs_to_midnight = clocks.wall.min() % DAY_SECONDS == step and clocks.wall.max() % DAY_SECONDS == 0
    if runs_to_midnight and not (is_start or is_end):
        is_end = True
        table.warn(None, "its times are taken as the ends of their periods; name the column start if they are not")
    is_utc = bool(re.search("(^|_)(utc|gmt)(_|$)", column))
    return _in_utc(table, clocks, step if is_end else 0, is_utc, is_used), step


def _clocks(table: Table) -> tuple[str, Clocks]:
    """The column that holds the times, and those times. Their days may stand in a column of their own."""
    times = [name for name in table.header if _is_time(name) and "zone" not in name]
    day = next((name for name in times if re.fullmatch(_DAYS, name)), None)
    others = [name for name in times if name != day]
    column = next((name for one in (_STARTS, _ENDS, _TIMES) for name in others if re.fullmatch(one, name)), day or "")
    cells = np.strings.partition(table.column(column), np.array(" - ", table.column(column).dtype))[0]
    if not day or column == day or np.strings.str_len(cells).max() > len("12:00:00 p.m."):
        return column, table.clocks(column, cells)
    cells = np.strings.partition(cells, np.array("-", cells.dtype))[0]
    days = table.clocks(day)
    wall = days.wall // DAY_SECONDS * DAY_SECONDS + table.times_of_day(column, np.strings.strip(cells))
    # A day's last period may end at 00:00 under that same day's date.
    wraps = np.append(False, (np.diff(wall) < -DAY_SECONDS / 2) & (np.diff(days.wall) == 0))
    return column, replace(days, wall=wall + DAY_SECONDS * wraps)


def _in_utc(table: Table, clocks: Clocks, back: int, is_utc: bool, is_used: np.ndarray) -> Seconds:
    """At a change of the clocks, exports write an end either as the clocks show it or as its start plus a step."""
    shown = table.resolve(clocks, utc=is_utc)
    tries = (
        np.where(shown < 0, shown, shown - back),
        table.resolve(replace(clocks, wall=clocks.wall - back), utc=is_utc),
    )

    def faults(starts: Seconds) -> int:
        return int(np.isin(starts, (SKIPPED, UNCERTAIN)).sum()) + len(starts) - len(np.unique(starts))

    starts = min(tries, key=faults)
    if ((starts == SKIPPED) & is_used).any():
        table.warn(None, "it has the hour that the clocks skip in spring, so its times are taken as winter time")
        return clocks.wall - back - np.where(clocks.offsets == NO_OFFSET, HOUR_SECONDS, clocks.offsets)
    return starts
