"""Result overviews and bid lists of regelleistung.net. Columns change their names and order over the years."""

import re
from datetime import date, time, timedelta

import numpy as np

from fleetbid.tables import Table
from fleetbid.tables.table import shown
from fleetbid.time import DAY_SECONDS, HOUR_SECONDS, QUARTER_HOUR_SECONDS, Seconds, day_period, local_moment, to_seconds
from fleetbid_market_data.core.bid_lists import read_bids, read_weekly_bids
from fleetbid_market_data.core.readings import NotOursError, Reading, reading_of

PUBLISHER = "regelleistung.net"

_RESERVES = {"fcr": "fcr", "prl": "fcr", "afrr": "afrr", "srl": "afrr", "mfrr": "mfrr", "mrl": "mfrr"}
_PRODUCT = re.compile(r"(?:negpos|pos|neg)_(?:(\d\d)_(\d\d)|(\d{3}))", re.ASCII)
_GERMANY = "(germany|de)"
HEADERS = [("date_from|delivery_date", "product|productname")]


def read(table: Table) -> list[Reading]:
    if table.find("gate_(open|cl?osure)_time"):
        raise NotOursError(
            f"{table.source}: this is regelleistung.net's list of tenders, with demand and gate times but no prices; "
            "download the results"
        )
    kind = "product_type" if "product_type" in table.header else "type_of_reserves"
    words = np.strings.rstrip(table.words(kind), ".")
    readings = []
    for word in dict.fromkeys(words.tolist()):
        rows = table.select(words == word)
        if word not in _RESERVES:
            raise rows.error(0, f"{kind} is {shown(rows.column(kind)[0])}; it must be FCR, aFRR or mFRR")
        readings += _read_reserve(rows, _RESERVES[word])
    return readings


def _read_reserve(table: Table, reserve: str) -> list[Reading]:
    product = "productname" if "productname" in table.header else "product"
    if table.words(product)[0].endswith(("_ht", "_nt")):
        return read_weekly_bids(table, reserve)
    starts, ends = _periods(table, product)
    if reserve == "fcr":
        return [_fcr(table, starts, ends)]
    if "allocated_capacity_mw" in table.header:
        return read_bids(table, reserve, starts, ends)
    readings = []
    for statistic in "min", "average", "marginal":
        if not (column := table.find(f"{_GERMANY}_{statistic}_capacity_price_eur_mw(_h)?")):
            continue
        prices = table.numbers(column)
        if not column.endswith("_h"):
            prices = np.asarray(np.round(prices * HOUR_SECONDS / (ends - starts), 6), float)
        for direction, prefix in ("up", "pos_"), ("down", "neg_"):
            values = np.where(np.strings.startswith(table.words(product), prefix), prices, np.nan)
            readings.append(_first_tender(table, f"{reserve}_{direction}_{statistic}_eur_mw_h", starts, ends, values))
    if readings:
        return readings
    if table.find(".*_energy_price_.*") and not table.find(".*_capacity_price_.*"):
        raise NotOursError(
            f"{table.source}: this is regelleistung.net's energy overview; its prices are offered ones, not what "
            "activation was paid. For the merit order, download the list of anonymous bids"
        )
    raise NotOursError(f"{table.source}: this overview of regelleistung.net has no capacity prices for Germany")


def _periods(table: Table, product: str) -> tuple[Seconds, Seconds]:
    days = table.clocks("delivery_date" if "delivery_date" in table.header else "date_from").wall // DAY_SECONDS
    if "date_to" in table.header:
        last_days = table.clocks("date_to").wall // DAY_SECONDS
        table.refuse(last_days != days, "date_to is not date_from, but the product is one of a single day")
    keys = list(zip(days.tolist(), table.words(product).tolist(), strict=True))
    periods = {key: _period(date(1970, 1, 1) + timedelta(key[0]), key[1]) for key in dict.fromkeys(keys)}
    for key in (key for key, (start, end) in periods.items() if end <= start):
        raise table.error(keys.index(key), f"{product} is {shown(key[1].upper())}, which that day does not have")
    starts, ends = np.array([periods[key] for key in keys], np.int64).T
    return starts, ends


def _period(day: date, product: str) -> tuple[int, int]:
    """Blocks follow the wall clock; quarter hours are counted from midnight. Empty if there is no such product."""
    if not (match := _PRODUCT.fullmatch(product)):
        return 0, 0
    midnight, next_midnight = to_seconds(day_period(day).start), to_seconds(day_period(day).end)
    if match[3]:
        end = midnight + int(match[3]) * QUARTER_HOUR_SECONDS
        return (end - QUARTER_HOUR_SECONDS, end) if midnight < end <= next_midnight else (0, 0)
    first, last = int(match[1]), int(match[2])
    if not first < last <= 24:
        return 0, 0
    end = next_midnight if last == 24 else to_seconds(local_moment(day, time(last)))
    return to_seconds(local_moment(day, time(first))), end


def _fcr(table: Table, starts: Seconds, ends: Seconds) -> Reading:
    if column := table.find(f"{_GERMANY}_settlement_?capacity_price_eur_mw"):
        return _first_tender(table, "fcr_eur_mw", starts, ends, table.numbers(column))
    if (column := table.find("settlement_?capacity_price_eur_mw")) and "country" in table.header:
        german = (table.words("country") == "de") & (table.numbers("allocated_capacity_mw") > 0)
        return reading_of(table, "fcr_eur_mw", starts, ends, np.where(german, table.numbers(column), np.nan))
    raise NotOursError(f"{table.source}: these FCR results of regelleistung.net have no settlement price for Germany")


def _first_tender(table: Table, name: str, starts: Seconds, ends: Seconds, prices: np.ndarray) -> Reading:
    """A second tender buys what the first left open. Its price counts only if the first has none."""
    if "tender_number" in table.header:
        tenders = table.numbers("tender_number")
        prices = np.where((tenders > 1) & (prices == 0), np.nan, prices)
        first = np.full(len(moments := np.unique(starts)), np.inf)
        product = np.searchsorted(moments, starts)
        np.fmin.at(first, product, np.where(np.isnan(prices), np.nan, tenders))
        prices = np.where(tenders > first[product], np.nan, prices)
    return reading_of(table, name, starts, ends, prices)
