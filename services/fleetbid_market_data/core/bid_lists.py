"""Turns lists of aFRR or mFRR bids into series: the accepted capacity prices, and the merit order of energy."""

import numpy as np
from numpy.typing import NDArray

from fleetbid.markets.peak import off_peak_spans, peak_spans
from fleetbid.series.catalogue import MERIT_DEPTHS_MW, merit_series
from fleetbid.series.values import Series, bounds
from fleetbid.tables import Table
from fleetbid.tables.table import shown
from fleetbid.time import DAY, DAY_SECONDS, HOUR_SECONDS, Floats, Seconds, day_period
from fleetbid_market_data.core.periods import day_numbers, runs_of
from fleetbid_market_data.core.readings import NotOursError, Reading, in_order

_SIGNS = {"grid_to_provider": 1.0, "provider_to_grid": -1.0}
_LEAST_SHARE_OF_USUAL_MW = 0.6


def read_bids(table: Table, reserve: str, starts: Seconds, ends: Seconds, hours: Floats | None = None) -> list[Reading]:
    """Only German bids that were accepted count. `hours` are a product's if it does not fill its period."""
    names = table.words("product")
    up = np.strings.startswith(names, "pos")
    table.refuse(~up & ~np.strings.startswith(names, "neg"), "it must begin with POS or NEG", "product")
    mw = _filled(table, table.find("allocated_(capacity_)?mw") or "allocated_mw")
    counts = (mw > 0) & ~_cut_off(table, up, starts, ends, mw)
    if "country" in table.header:
        counts &= table.words("country") == "de"
    capacity = table.find("(offered_)?capacity_price_eur_mw(_?h)?|price_eur_per_mw_h")
    if hours is not None:
        # The weekly lists call it EUR/MWh, but it is the price of a MW for the whole product.
        capacity = capacity or table.find("capacity_price_eur_mwh")
    elif capacity and not capacity.endswith("h"):
        hours = (ends - starts) / HOUR_SECONDS
    energy = table.find("energy_price_eur_mwh|price_eur_per_mwh")
    if not capacity and not energy:
        raise NotOursError(f"{table.source}: this bid list of regelleistung.net has no prices")
    readings = []
    for direction, rows in ("up", counts & up), ("down", counts & ~up):
        if not rows.any():
            continue
        bids, periods = table.select(rows), (starts[rows], ends[rows])
        if capacity:
            prices = _filled(bids, capacity) / (1 if hours is None else hours[rows])
            products = _Products(bids, *periods, prices, mw[rows])
            readings += products.statistics(f"{reserve}_{direction}")
        if energy and not np.isnan(bids.numbers(energy)).all():
            products = _Products(bids, *periods, _filled(bids, energy) * _signs(bids), mw[rows])
            readings += products.merit_order(reserve, direction)
    return readings


def read_weekly_bids(table: Table, reserve: str) -> list[Reading]:
    """The aFRR auctions were weekly until July 2018, for peak hours (HT) and all others (NT).

    Each product's values stand in all of its stretches of time, and capacity prices are per hour.
    """
    firsts, lasts = (table.clocks(name).wall // DAY_SECONDS for name in ("date_from", "date_to"))
    table.refuse(lasts - firsts != 6, "date_from to date_to is not one week, but HT and NT are weekly products")
    products = table.words("product")
    peak = np.strings.endswith(products, "_ht")
    table.refuse(~peak & ~np.strings.endswith(products, "_nt"), "in a weekly list it must end in HT or NT", "product")
    days, week_of_row = np.unique(firsts, return_inverse=True)
    weeks = [day_period(monday, monday + 6 * DAY) for monday in days.astype("datetime64[D]").tolist()]
    starts, ends = bounds(weeks)
    readings = []
    for is_peak in np.unique(peak).tolist():
        rows = peak == is_peak
        stretches = [np.column_stack(bounds((peak_spans if is_peak else off_peak_spans)(week))) for week in weeks]
        hours, week = np.array([np.diff(some).sum() / HOUR_SECONDS for some in stretches]), week_of_row[rows]
        for reading in read_bids(table.select(rows), reserve, starts[week], ends[week], hours[week]):
            if own := [stretches[n] for n in np.searchsorted(starts, reading.series.starts)]:
                spread = reading.select(np.repeat(np.arange(len(own)), list(map(len, own))))
                edges = np.concatenate(own)
                series = Series(spread.series.name, edges[:, 0], edges[:, 1], spread.series.values)
                readings.append(in_order(Reading(series, table.source, spread.rows)))
    return readings


def _filled(table: Table, column: str) -> Floats:
    values = table.numbers(column)
    table.refuse(np.isnan(values), f"{column} is empty, but every bid needs it")
    return values


def _signs(table: Table) -> Floats:
    """Positive if the grid pays the provider."""
    column = table.find("(energy_price_)?payment_direction") or "energy_price_payment_direction"
    words = table.words(column)
    signs = np.select([words == word for word in _SIGNS], list(_SIGNS.values()), np.nan)
    table.refuse(np.isnan(signs), "it must be GRID_TO_PROVIDER or PROVIDER_TO_GRID", column)
    return signs


def _cut_off(table: Table, up: NDArray[np.bool_], starts: Seconds, ends: Seconds, mw: Floats) -> NDArray[np.bool_]:
    """The last product's bids, if the list ends early. Part of a product's bids would give a wrong marginal price."""
    keys, firsts, product = np.unique(2 * starts + up, return_index=True, return_inverse=True)
    days, volumes = day_numbers(starts[firsts]), np.bincount(product, mw)
    seconds = (ends - starts)[firsts][days == days[product[-1]]].sum()
    if len(keys) == 1:
        table.warn(None, "the list holds a single product; check that it was not cut off")
        return np.zeros(len(starts), bool)
    others = np.arange(len(keys)) != product[-1]
    alike = others & (keys % 2 == up[-1])
    usual_mw = np.median(volumes[alike if alike.any() else others])
    if seconds >= 2 * 23 * HOUR_SECONDS and volumes[product[-1]] >= _LEAST_SHARE_OF_USUAL_MW * usual_mw:
        return np.zeros(len(starts), bool)
    table.warn(-1, f"the list seems cut off in {shown(table.column('product')[-1])}, so that product is left out")
    return np.asarray(product == product[-1])


class _Products:
    """The bids of one direction, sorted by period and then from cheap to dear."""

    def __init__(self, table: Table, starts: Seconds, ends: Seconds, prices: Floats, mw: Floats) -> None:
        order = np.lexsort((prices, starts))
        self._table, self._prices, self._mw = table, prices[order], mw[order]
        self._firsts = runs_of(starts[order])
        self._lasts = np.append(self._firsts[1:], len(order)) - 1
        self._rows = order[self._firsts]
        self._periods = starts[self._rows], ends[self._rows]

    def _reading(self, name: str, values: Floats) -> Reading:
        series = Series(name, *self._periods, np.round(values, 6))
        return in_order(Reading(series, self._table.source, self._table.row_numbers[self._rows]))

    def statistics(self, prefix: str) -> list[Reading]:
        average = np.add.reduceat(self._prices * self._mw, self._firsts) / np.add.reduceat(self._mw, self._firsts)
        values = {"min": self._prices[self._firsts], "average": average, "marginal": self._prices[self._lasts]}
        return [self._reading(f"{prefix}_{statistic}_eur_mw_h", prices) for statistic, prices in values.items()]

    def merit_order(self, reserve: str, direction: str) -> list[Reading]:
        """The price of the bid that an activation of each depth reaches; missing where the list is not as deep."""
        through = np.cumsum(self._mw)
        before = (through - self._mw)[self._firsts]
        readings = []
        for depth in MERIT_DEPTHS_MW:
            reached = np.searchsorted(through, before + depth - 1e-6)
            prices = np.where(reached <= self._lasts, self._prices[np.minimum(reached, self._lasts)], np.nan)
            readings.append(self._reading(merit_series(reserve, direction, depth), prices))
        return readings
