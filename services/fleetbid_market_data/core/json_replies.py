"""JSON replies of Energy-Charts, aWATTar and SMARD."""

from typing import Any

import numpy as np

from fleetbid.errors import InputError
from fleetbid.tables import ReadOptions
from fleetbid.tables.moments import EARLIEST, LATEST, NO_OFFSET, parse_moments
from fleetbid.tables.numbers import unit_in
from fleetbid.tables.table import shown
from fleetbid.tables.text import key_of
from fleetbid.time import Floats, Seconds
from fleetbid_market_data.core.documents import numbers_in
from fleetbid_market_data.core.layouts.energy_charts import GRID_SERIES, NO_ZONE
from fleetbid_market_data.core.periods import in_megawatts, inferred_ends
from fleetbid_market_data.core.readings import NotOursError, NoValuesError, Reading, numbered

_DAY_AHEAD = "day_ahead_eur_mwh"
_OUR_AREAS = ("de_lu", "de_at_lu", "de", "germany", "de_freiburg")


def read_reply(reply: Any, source: str, options: ReadOptions) -> list[Reading]:
    fields = reply if isinstance(reply, dict) else {}
    if "unix_seconds" in fields or "schema_version" in fields:
        return _energy_charts(fields, source, options)
    if "meta_data" in fields and "series" in fields:
        return [_smard(fields["series"], source, options.series)]
    if fields.get("object") == "list" and "data" in fields:
        return [_awattar(fields, source)]
    if "timestamps" in fields:
        raise NotOursError(f"{source}: this is SMARD's index of weekly files, which holds no values")
    held = f" (it has {shown(', '.join(fields))})" if fields else ""
    raise NotOursError(f"{source}: this JSON is no reply of Energy-Charts, aWATTar or SMARD with market data{held}")


def _objects(items: Any, source: str, name: str) -> list[dict[str, Any]]:
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise InputError(f"{source}: {name} must be a list of objects")
    return items


def _moments(items: Any, source: str, name: str, per_second: int = 1) -> Seconds:
    seconds = numbers_in(items, source, name) / per_second
    if not len(seconds):
        raise NoValuesError(f"{source}: this reply holds no values")
    for index in np.flatnonzero(~((seconds >= EARLIEST) & (seconds < LATEST)))[:1]:
        raise InputError(f"{source} value {index + 1}: {name} is {shown(items[index])}, no time from 1990 to 2099")
    return seconds.astype(np.int64)


def _in_eur_mwh(prices: Floats, unit: Any, source: str) -> Floats:
    factor = {"eur_mwh": 1, "ct_kwh": 10, "eur_kwh": 1000}.get(unit_in(key_of(str(unit))) or "")
    if factor is None:
        raise InputError(f"{source}: the unit is {shown(unit)}; prices must be in EUR/MWh or ct/kWh")
    return np.round(prices * factor, 6)


def _smard(pairs: Any, source: str, name: str | None) -> Reading:
    if name is None:
        raise NotOursError(
            f"{source}: this is SMARD's chart data, which does not say what series it holds; "
            "name it like --read-as solar_mw, or download the CSV file"
        )
    if not isinstance(pairs, list) or not all(isinstance(pair, list) and len(pair) == 2 for pair in pairs):
        raise InputError(f"{source}: series must be a list of pairs of a time and a value")
    starts = _moments([pair[0] for pair in pairs], source, "the time", 1000)
    ends, values = inferred_ends(source, starts), numbers_in([pair[1] for pair in pairs], source, name)
    return numbered(source, name, starts, ends, values if "_eur_" in name else in_megawatts(values, starts, ends))


def _awattar(reply: dict[str, Any], source: str) -> Reading:
    address = str(reply.get("url", ""))
    if address and "/de/" not in address.lower():
        country = "Austria" if "/at/" in address.lower() else "another country"
        raise NotOursError(f"{source}: these are aWATTar's prices for {country} ({shown(address)}), not for Germany")
    items = _objects(reply["data"], source, "data")
    starts, ends = (
        _moments([item.get(edge) for item in items], source, edge, 1000)
        for edge in ("start_timestamp", "end_timestamp")
    )
    units = {str(item.get("unit")).lower() for item in items}
    prices = numbers_in([item.get("marketprice", "absent") for item in items], source, "marketprice")
    if len(units) > 1:
        raise InputError(f"{source}: the prices have different units, {shown(', '.join(sorted(units)))}")
    reading = numbered(source, _DAY_AHEAD, starts, ends, _in_eur_mwh(prices, units.pop(), source))
    return reading if address else reading.noting(NO_ZONE)


def _energy_charts(reply: dict[str, Any], source: str, options: ReadOptions) -> list[Reading]:
    area = next((str(reply[key]) for key in ("bzn", "bidding_zone", "country", "region") if reply.get(key)), None)
    if area and key_of(area) not in _OUR_AREAS:
        raise NotOursError(f"{source}: this is Energy-Charts' data for {shown(area)}, not for Germany")
    if "private and internal use" in str(reply.get("license_info", reply.get("license"))).lower():
        raise NotOursError(f"{source}: these are Energy-Charts' prices for another zone; Germany's are under CC BY 4.0")
    starts, columns = (_second_form if "schema_version" in reply else _first_form)(reply, source)
    ends = inferred_ends(source, starts)
    forecast = key_of(str(reply.get("forecast_type") or ""))
    if forecast not in ("", "day_ahead"):
        raise NotOursError(f"{source}: this is Energy-Charts' {shown(forecast)} forecast, not the day-ahead one")
    readings = []
    for key, items in columns.items():
        name = {"price": _DAY_AHEAD, "day_ahead_price": _DAY_AHEAD, "frequency": "frequency_hz"}.get(key)
        if not (name := name or _grid_name(key, reply, source, options)):
            continue
        if len(values := numbers_in(items, source, key)) != len(starts):
            raise InputError(f"{source}: there are {len(values)} values of {key} for {len(starts)} times")
        if name == _DAY_AHEAD:
            values = _in_eur_mwh(values, reply.get("unit", "EUR/MWh"), source)
        elif name.endswith("_mw") and key_of(str(reply.get("unit", "MW"))) != "mw":
            raise InputError(f"{source}: the unit is {shown(reply['unit'])}; power must be in MW")
        reading = numbered(source, name, starts, ends, values)
        readings.append(reading if area or options.series == name else reading.noting(NO_ZONE))
    if not readings:
        raise NotOursError(f"{source}: this reply of Energy-Charts holds no price, load, wind, solar or frequency")
    return readings


def _grid_name(key: str, reply: dict[str, Any], source: str, options: ReadOptions) -> str | None:
    name = GRID_SERIES.get(key_of(str(reply.get("production_type"))) if key == "forecast_values" else key)
    if reply.get("forecast_type") and name:
        return name.replace("_mw", "_forecast_mw")
    if key != "forecast_values" and "forecast" not in str(reply.get("endpoint", "")):
        return name
    if options.series is None:
        raise NotOursError(
            f"{source}: this is a forecast from Energy-Charts that does not say of what; "
            "name it like --read-as solar_forecast_mw"
        )
    return options.series


def _first_form(reply: dict[str, Any], source: str) -> tuple[Seconds, dict[str, Any]]:
    kinds = _objects(reply.get("production_types") or [], source, "production_types")
    columns = {key_of(str(kind.get("name"))): kind.get("data") for kind in kinds}
    columns |= {key: reply[key] for key in ("price", "forecast_values") if key in reply}
    return _moments(reply["unix_seconds"] or [], source, "unix_seconds"), columns


def _second_form(reply: dict[str, Any], source: str) -> tuple[Seconds, dict[str, Any]]:
    if not (items := _objects(reply.get("data"), source, "data")):
        raise NoValuesError(f"{source}: this reply holds no values")
    stamps = np.array([ascii(item.get("timestamp")).strip("'") for item in items], np.dtypes.StringDType())
    clocks = parse_moments(stamps)
    sound = clocks.valid & (clocks.offsets != NO_OFFSET) & (clocks.wall >= EARLIEST) & (clocks.wall < LATEST)
    for index in np.flatnonzero(~sound)[:1]:
        raise InputError(f"{source} value {index + 1}: timestamp is {shown(stamps[index])}; it needs a time and offset")
    rows = _objects([item.get("values") for item in items], source, "values")
    keys = [str(series.get("id")) for series in _objects(reply.get("series"), source, "series")]
    limit = {"price", "day_ahead_price", "frequency", "forecast_values", *GRID_SERIES}
    columns = {key_of(key): [row.get(key) for row in rows] for key in dict.fromkeys(keys) if key_of(key) in limit}
    return clocks.wall - clocks.offsets, columns
