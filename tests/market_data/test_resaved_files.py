"""A file gives the same result however it was saved."""

import csv
import gzip
import io
import zipfile
from dataclasses import dataclass
from datetime import datetime, timedelta

from hypothesis import given, settings
from hypothesis import strategies as st

from fleetbid.assets import Battery
from fleetbid.time import BERLIN, to_seconds
from fleetbid_aggregator.core.fleet_file import read_fleet_file
from tests.builders import utc
from tests.market_data.documents import read, rows_of, workbook

DATES = ("%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p", "%b %d, %Y %I:%M %p")


@dataclass
class Saving:
    encoding: str
    separator: str
    decimal_comma: bool
    case: object
    dates: str
    line_end: str
    title: bool
    empty_row: int
    container: str

    def __call__(self, header, rows):
        rows = [list(map(self.case, header)), *rows]
        rows.insert(self.empty_row % len(rows), [""] * len(header))
        rows = [["Export für März"], []] * self.title + rows
        if self.container == "xlsx":
            return workbook(rows)
        writer = csv.writer(text := io.StringIO(), delimiter=self.separator, lineterminator=self.line_end)
        writer.writerows([map(self._cell, row) for row in rows])
        content = text.getvalue().encode(self.encoding)
        if self.container == "zip":
            with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
                archive.writestr("export/data", content)
                archive.writestr("__MACOSX/._data", b"\0\5")
            return buffer.getvalue()
        return gzip.compress(content) if self.container == "gzip" else content

    def _cell(self, cell):
        if isinstance(cell, float):
            return f"{cell:,.2f}".translate(str.maketrans(",.", ".,") if self.decimal_comma else {})
        return cell.strftime(self.dates) if isinstance(cell, datetime) else cell


savings = st.builds(
    Saving,
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    st.sampled_from(",;\t|"),
    st.booleans(),
    st.sampled_from([str, str.upper, str.lower, str.title]),
    st.sampled_from(DATES),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.booleans(),
    st.integers(0, 50),
    st.sampled_from(["plain", "gzip", "zip", "xlsx"]),
)
prices = st.lists(st.integers(-50_000, 400_000).map(lambda cents: cents / 100), min_size=6, max_size=9)
around_clock_changes = st.sampled_from(["2024-03-30T22:00", "2024-10-26T22:00", "2024-06-20T10:00"]).map(utc)


def local(moment):
    return moment.astimezone(BERLIN).replace(tzinfo=None)


def smard(start, end, price):
    return {"Datum von": local(start), "Datum bis": local(end), "Deutschland/Luxemburg [€/MWh]": price, "Polen": 1.5}


def entsoe(start, end, price):
    period = f"{local(start):%d.%m.%Y %H:%M} - {local(end):%d.%m.%Y %H:%M}"
    return {"MTU (CET/CEST)": period, "Day-ahead Price [EUR/MWh]": price, "Currency": "EUR", "BZN|DE-LU": ""}


def energy_charts(start, _, price):
    return {"Date (GMT+1)": start.astimezone(BERLIN).isoformat(), "Day Ahead Auction (DE-LU)": price}


def netztransparenz(start, end, price):
    times = {"Datum": f"{local(start):%d.%m.%Y}", "von": local(start).time(), "bis": local(end).time()}
    return times | {"Zeitzone von": start.astimezone(BERLIN).tzname(), "Spotmarktpreis in EUR/MWh": price}


def series_file(start, end, price):
    return {"start_utc": start.replace(tzinfo=None), "end_utc": end.replace(tzinfo=None), "day_ahead_eur_mwh": price}


@settings(max_examples=80)
@given(
    savings, st.sampled_from([smard, entsoe, energy_charts, netztransparenz, series_file]), around_clock_changes, prices
)
def test_prices_read_the_same_however_they_were_saved(save, layout, first, prices):
    edges = [first + timedelta(hours=n) for n in range(len(prices) + 1)]
    rows = list(map(layout, edges, edges[1:], prices))
    seconds = list(map(to_seconds, edges))
    content = save(list(rows[0]), [list(row.values()) for row in rows])
    assert rows_of(read(content)) == {"day_ahead_eur_mwh": (seconds[:-1], seconds[1:], prices)}


@given(savings, prices)
def test_a_fleet_reads_the_same_however_it_was_saved(save, numbers):
    batteries = tuple(Battery(f"Köln {n}", abs(mw) or 1.0, 1234.5, soc=0.25) for n, mw in enumerate(numbers))
    content = save(
        ["id", "power_mw", "energy_mwh", "soc"], [[b.id, b.power_mw, b.energy_mwh, b.soc] for b in batteries]
    )
    assert read_fleet_file(content, "f") == (batteries, [])
