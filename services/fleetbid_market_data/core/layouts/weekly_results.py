"""Results of the weekly aFRR auctions: a row for each week and product, with the price of a MW for all its hours."""

import numpy as np

from fleetbid.markets.products import Direction, Market, Part, Product
from fleetbid.series.values import Series, bounds
from fleetbid.tables import Table
from fleetbid.tables.moments import EARLIEST, LATEST
from fleetbid.tables.table import shown
from fleetbid.time import DAY, day_period, delivery_day, from_seconds, to_seconds
from fleetbid_market_data.core.readings import Reading, in_order

PUBLISHER = "regelleistung.net"

_COLUMNS = {
    statistic: f"de_{name}_eur_per_mw_per_week_product"
    for statistic, name in (("min", "min"), ("average", "avg"), ("marginal", "marginal"))
}
_PRODUCTS = {
    f"{sign}_{time}": (direction, part)
    for sign, direction in (("pos", Direction.UP), ("neg", Direction.DOWN))
    for time, part in (("ht", Part.PEAK), ("nt", Part.OFF_PEAK))
}
HEADERS = [("start_utc", "product", _COLUMNS["marginal"])]


def read(table: Table) -> list[Reading]:
    """Each product's price, per hour, stands in all of its stretches of time."""
    products = _products(table)
    hours, readings = np.array([product.hours for product in products]), []
    prices = {statistic: table.numbers(name) / hours for statistic, name in _COLUMNS.items() if name in table.header}
    for direction in Market.AFRR.directions:
        own = [(row, span) for row, one in enumerate(products) if one.direction is direction for span in one.spans]
        rows, spans = [row for row, _ in own], bounds([span for _, span in own])
        for statistic, values in prices.items() if own else ():
            series = Series(f"afrr_{direction}_{statistic}_eur_mw_h", *spans, values[rows].round(6))
            readings.append(in_order(Reading(series, table.source, table.row_numbers[rows])))
    return readings


def _products(table: Table) -> list[Product]:
    starts, ends = table.moments("start_utc", utc=True), table.moments("end_utc", utc=True)
    products = []
    for index, (start, end, name) in enumerate(zip(starts, ends, table.words("product").tolist(), strict=True)):
        if name not in _PRODUCTS:
            raise table.error(index, f"product is {shown(name)}; it must be POS_HT, POS_NT, NEG_HT or NEG_NT")
        if not EARLIEST <= start <= LATEST:
            raise table.error(index, "start_utc must lie from 1990 to 2099")
        monday = delivery_day(from_seconds(start))
        week = day_period(monday, monday + 6 * DAY)
        if monday.weekday() or (start, end) != (to_seconds(week.start), to_seconds(week.end)):
            raise table.error(index, "start_utc to end_utc is not a week from Monday to Sunday in Berlin")
        direction, part = _PRODUCTS[name]
        products.append(Product(Market.AFRR, direction, week, part))
    return products
