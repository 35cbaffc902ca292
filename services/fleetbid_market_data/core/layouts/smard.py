"""Exports of SMARD's download centre, in German and English. Times are local, volumes are MWh for the period."""

import re

import numpy as np

from fleetbid.tables import Table
from fleetbid.tables.table import shown
from fleetbid.tables.text import key_of
from fleetbid.time import Seconds
from fleetbid_market_data.core.activation import activated_reserve
from fleetbid_market_data.core.periods import AUSTRIA_APART_FROM, in_megawatts, inferred_ends, stated_ends
from fleetbid_market_data.core.readings import NotOursError, Reading, reading_of

PUBLISHER = "SMARD"

_START, _END = "datum_von|start_date", "datum_bis|end_date"
_DAY, _FROM = "datum|date", "uhrzeit|anfang|time_of_day|start"
_PRICE, _ENERGY = "_(eur|euro)_mwh(_.*)?", "_mwh(_.*)?"
_PLANTS = {"wind_onshore": "wind_onshore", "wind_offshore": "wind_offshore", "solar": "photovoltai(k|cs)"}
_LOAD = "(gesamt_|total_)?(netzlast|grid_load)"
HEADERS = [(*times, ".+_(mwh?|eur)(_.*)?") for times in ((_START, _END), (_DAY, _FROM))]


def read(table: Table) -> list[Reading]:
    starts, ends = _periods(table)
    if prices := _day_ahead(table, starts, ends):
        return prices
    region = re.search(r"Region: *(\S+)", table.title, re.IGNORECASE)
    if region and key_of(region[1]) not in ("de", "de_lu", "deutschland", "germany"):
        raise NotOursError(f"{table.source}: this is SMARD's data for the region {shown(region[1])}, not for Germany")
    columns = _activation(table) or _imbalance(table) or _generation(table) or _load(table)
    if not columns:
        raise NotOursError(
            f"{table.source}: this export of SMARD ({shown(', '.join(table.header[2:]))}) holds no German day-ahead "
            "price, reBAP, activation, load, wind or solar"
        )
    readings = []
    for name, column in columns.items():
        values = table.numbers(column)
        values = values if "_eur_" in name else in_megawatts(values, starts, ends)
        readings.append(reading_of(table, name, starts, ends, values))
    return readings


def _periods(table: Table) -> tuple[Seconds, Seconds]:
    if (first := table.find(_START)) and (last := table.find(_END)):
        clocks = table.clocks(first)
        starts = table.resolve(clocks, utc=False)
        return starts, stated_ends(table, starts, table.clocks(last).wall - clocks.wall)
    starts = table.moments(table.find(_DAY) or "datum", table.find(_FROM), utc=False)
    return starts, inferred_ends(table.source, starts)


def _day_ahead(table: Table, starts: Seconds, ends: Seconds) -> list[Reading]:
    ours, shared = table.find(f"(deutschland_luxemburg|germany_luxembourg){_PRICE}"), table.find(f"de_at_lu{_PRICE}")
    if not ours and not shared:
        return []
    prices = table.numbers(ours) if ours else np.full(len(table), np.nan)
    if shared:
        prices = np.where(np.isnan(prices) & (starts < AUSTRIA_APART_FROM), table.numbers(shared), prices)
    return [reading_of(table, "day_ahead_eur_mwh", starts, ends, prices)]


def _activation(table: Table) -> dict[str, str]:
    up, down = (table.find(f"(volume_activated|abgerufene_menge)_{sign}{_ENERGY}") for sign in ("plus", "minus"))
    if not up or not down:
        return {}
    reserve = activated_reserve(table, table.numbers(up), table.numbers(down))
    columns = {f"{reserve}_up_activated_mw": up, f"{reserve}_down_activated_mw": down}
    for direction, sign in ("up", "plus"), ("down", "minus"):
        if price := table.find(f"(activation_price|arbeitspreis)_{sign}{_PRICE}"):
            columns[f"{reserve}_{direction}_energy_eur_mwh"] = price
    return columns


def _imbalance(table: Table) -> dict[str, str]:
    price = table.find(f"(preis|price){_PRICE}")
    return {"imbalance_eur_mwh": price} if price and table.find("(volumen?_plus|nettoerloese|net_income)_.*") else {}


def _generation(table: Table) -> dict[str, str]:
    columns = {plant: column for plant, pattern in _PLANTS.items() if (column := table.find(pattern + _ENERGY))}
    if not columns:
        return {}
    forecast = None
    if table.find("(photovoltaik_und_wind|photovoltaics_and_wind)_.*"):
        if "intraday" in table.title.lower() or not table.find(f"(gesamt|total|sonstige|other){_ENERGY}"):
            raise NotOursError(f"{table.source}: this is SMARD's intraday forecast; download the day-ahead forecast")
        forecast = True
    elif table.find("(biomasse?|braunkohle|lignite|erdgas|fossil_gas)_.*"):
        forecast = False
    elif table.find(f"(gesamt|total){_ENERGY}") and table.find(f"(sonstige|other){_ENERGY}"):
        forecast = True
    suffix = _suffix(table, forecast, next(iter(columns)))
    return {plant + suffix: column for plant, column in columns.items()}


def _load(table: Table) -> dict[str, str]:
    if not (column := table.find(_LOAD + _ENERGY)):
        return {}
    # Only the export of the actual load has a column for pumped storage.
    pumped, residual = table.find(".*(pumpspeicher|pumped_storage).*"), table.find("(residuallast|residual_load)_.*")
    return {"load" + _suffix(table, False if pumped else True if residual else None, "load"): column}


def _suffix(table: Table, forecast: bool | None, example: str) -> str:
    """SMARD names a forecast's columns like the actual values'; only the title or the other columns tell."""
    if category := re.search("realisiert|actual|(prognos|forecast)", table.title, re.IGNORECASE):
        forecast = bool(category[1])
    elif forecast is None and (told := table.options.series or "").startswith(("load_", *_PLANTS)):
        forecast = "_forecast_" in told
    if forecast is None:
        raise table.error(
            None,
            "without SMARD's other columns these may be actual values or forecasts; "
            f"give --read-as {example}_mw or --read-as {example}_forecast_mw",
        )
    return "_forecast_mw" if forecast else "_mw"
