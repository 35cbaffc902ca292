"""Bid lists of the weekly aFRR auctions, held until July 2018 for peak hours (HT) and all others (NT)."""

from datetime import date, timedelta

import numpy as np

from fleetbid.markets.peak import off_peak_spans, peak_spans
from fleetbid.series.values import Series, bounds
from fleetbid.tables import Table
from fleetbid.time import DAY_SECONDS, HOUR_SECONDS, day_period
from fleetbid_market_data.core.bid_lists import read_bids
from fleetbid_market_data.core.readings import Reading, in_order


def read_weekly_bids(table: Table, reserve: str) -> list[Reading]:
    """Each product's values stand in all of its stretches of time, and capacity prices are per hour."""
    firsts, lasts = (table.clocks(name).wall // DAY_SECONDS for name in ("date_from", "date_to"))
    table.refuse(lasts - firsts != 6, "date_from to date_to is not one week, but HT and NT are weekly products")
    products = table.words("product")
    peak = np.strings.endswith(products, "_ht")
    table.refuse(~peak & ~np.strings.endswith(products, "_nt"), "in a weekly list it must end in HT or NT", "product")
    days, week_of_row = np.unique(firsts, return_inverse=True)
    mondays = [date(1970, 1, 1) + timedelta(day) for day in days.tolist()]
    weeks = [day_period(monday, monday + timedelta(6)) for monday in mondays]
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
