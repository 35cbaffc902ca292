from datetime import date

import numpy as np
import pytest

from fleetbid.errors import InputError
from fleetbid.series.catalogue import local_times
from fleetbid.sites.load import means
from fleetbid.tables import ReadOptions
from fleetbid.time import BERLIN, QUARTER_HOUR, day_period, to_seconds
from fleetbid_market_data.core.recognition import read_market_file
from fleetbid_studies.sites.alignment import aligned
from tests.builders import berlin
from tests.sites.cases import rows


def read(text, *hints):
    return read_market_file(text.encode(), "meter.csv", ReadOptions.parse(hints)).series


@pytest.mark.parametrize(
    "text",
    [
        "Datum;Uhrzeit;Wirkleistung [kW];Blindleistung [kvar]\n01.07.2026;08:00;1.200,0;3\n01.07.2026;08:15;50,0;4\n",
        "Zeitstempel;Verbrauch (kWh);Status\n01.07.2026 08:00;300;W\n01.07.2026 08:15;12,5;W\n",
        "Datum;von;bis;kWh\n01.07.2026;08:00;08:15;300\n01.07.2026;08:15;08:30;12,5\n",
        "Datum;Zeitraum;Bezug in kW\n01.07.2026;08:00 - 08:15;1200\n01.07.2026;08:15 - 08:30;50\n",
        "Lastgang in kW\n\nZeit;Wert\n01.07.2026 08:00;1200\n01.07.2026 08:15;50\n",
        "Zeitstempel;Wert;Einheit\n01.07.2026 08:00;300;kWh\n01.07.2026 08:15;12,5;kWh\n",
        "Zeit;Leistung\n;kW\n01.07.2026 08:00;1200\n01.07.2026 08:15;50\n",
        "Zeit;Verbrauch [k Wh]\n01.07.2026 08:00;300\n01.07.2026 08:15;12,5\n",
        "Interval end,Consumption (Wh)\n2026-07-01 08:15,300000\n2026-07-01 08:30,12500\n",
        "timestamp,load_mw\n2026-07-01T08:00+02:00,1.2\n2026-07-01T08:15+02:00,0.05\n",
        "Time (UTC),Load (kW)\n2026-07-01 06:00,1200\n2026-07-01 06:15,50\n",
        "start_utc,end_utc,site_load_kwh\n2026-07-01T06:00Z,2026-07-01T06:15Z,300\n2026-07-01T06:15Z,2026-07-01T06:30Z,12.5\n",
    ],
)
def test_a_meter_file_gives_the_same_load_however_it_is_written(text):
    (load,) = read(text).values()
    start = to_seconds(berlin("2026-07-01T08:00"))
    assert (load.name, load.values.tolist(), load.starts.tolist()) == (
        "site_load_mw",
        [1.2, 0.05],
        [start, start + 900],
    )


@pytest.mark.parametrize("day", [date(2026, 3, 29), date(2026, 10, 25)])
@pytest.mark.parametrize(
    "stamp",
    [
        lambda one: one.start.astimezone(BERLIN),
        lambda one: one.end.astimezone(BERLIN),
        lambda one: one.start.astimezone(BERLIN) + QUARTER_HOUR,
    ],
    ids=["start", "end as the clocks show it", "start and 15 minutes"],
)
def test_local_times_keep_each_quarter_hour_when_the_clocks_change(day, stamp):
    quarters = day_period(day).split(QUARTER_HOUR)
    lines = (f"{stamp(one):%d.%m.%Y %H:%M};{number % 7}\n" for number, one in enumerate(quarters))
    load = read("Zeit;Last [kW]\n" + "".join(lines))["site_load_mw"]
    assert load.starts.tolist() == [to_seconds(one.start) for one in quarters]
    assert (1000 * load.values).round().tolist() == [number % 7 for number in range(len(quarters))]


def test_columns_are_told_apart_by_their_words_and_a_bare_one_by_a_hint():
    times = "01.07.2026 08:00", "01.07.2026 08:15"
    found = read("Zeit;Verbrauch kW;PV-Erzeugung kW;Netzbezug kW\n" + "".join(f"{one};3;2;1\n" for one in times))
    assert {name: one.values[0] for name, one in found.items()} == {"site_load_mw": 0.003, "site_generation_mw": 0.002}
    assert list(read("Zeit;kW\n" + "".join(f"{one};3\n" for one in times), "site_generation_mw")) == [
        "site_generation_mw"
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Zeit;Wert\n01.07.2026 08:00;1\n01.07.2026 08:15;2\n", "row 1: wert has no unit"),
        ("Zeit;kW\n01.07.2026 08:00;1\n01.07.2026 08:15;viel\n", "row 3: kw is 'viel'"),
        ("Datum;kWh\n01.07.2026;1\n02.07.2026;2\n", "row 2: the rows lie 1440 minutes apart"),
        ("Zeit;kW\n01.07.2026 08:00;1\n01.07.2026 08:15;2\n01.07.2026 08:15;3\n", "row 4: the period overlaps"),
    ],
)
def test_a_bad_meter_file_is_refused_with_its_row(text, message):
    with pytest.raises(InputError, match=f"meter.csv {message}"):
        read(text)


def test_minutes_are_averaged_into_quarter_hours():
    series = rows("load", [3, 6, 0, 1, 1, 1], minutes=5)
    assert means(series, series.starts[0] + 900 * np.arange(4)) == pytest.approx([3, 1, np.nan], nan_ok=True)


def test_an_aligned_year_keeps_weekday_clock_and_season():
    edges = day_period(date(2018, 1, 1), date(2018, 12, 31)).edges(QUARTER_HOUR)
    moved = aligned(rows("load", edges[:-1], "2018-01-01T00:00"), (date(2018, 1, 1), date(2018, 12, 31)), 2024)
    now, then = local_times(moved.starts), local_times(moved.values.astype(np.int64))
    assert len(moved) == 366 * 96
    assert (now.day_of_week == then.day_of_week).all()
    assert np.abs(now.day_of_year - then.day_of_year).max() <= 7
    assert (now.time != then.time).sum() == 4, "only the hour that 2018's spring skipped"
