import gzip

import pytest
from sqlmodel import select

from fleetbid.errors import InputError
from fleetbid.runtime.stored_series import ChunkRow, stored_view
from fleetbid.series.history import MarketData
from fleetbid_market_data.core.merge import merge
from fleetbid_market_data.core.revisions import Arrival
from fleetbid_market_data.core.series_file import read_series_file
from fleetbid_market_data.store import store_arrival
from tests.builders import RULES, berlin, fleetbid, gate

HEADER = "start_utc,end_utc,day_ahead_eur_mwh\n"


def hours(*values, first=0):
    return "".join(
        f"2025-06-02T{n:02}:00:00Z,2025-06-02T{n + 1:02}:00:00Z,{value}\n" for n, value in enumerate(values, first)
    )


def dataset(*texts):
    return merge(reading for n, text in enumerate(texts) for reading in read_series_file(text.encode(), f"{n}.csv"))


def test_an_empty_cell_is_missing_and_zero_is_a_price():
    assert dataset(HEADER + hours(80, "", 0)).series["day_ahead_eur_mwh"].values.tolist() == [80, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start_utc,day_ahead_eur_mwh\n2025-06-02T00:00:00Z,1\n", "row 1: the column end_utc is missing"),
        ("start_utc,end_utc,day_ahead_eur_mw\n" + hours(1), "row 1: .*did you mean day_ahead_eur_mwh"),
        (HEADER + hours(1, "dear"), "row 3: day_ahead_eur_mwh is 'dear'"),
        (HEADER + hours("inf"), "row 2: day_ahead_eur_mwh is 'inf'"),
        (HEADER + hours(1, 2) + hours(3), "row 4: the period overlaps that of row 2"),
        (HEADER + "2025-06-02T01:00:00Z,2025-06-02T00:00:00Z,1\n", "row 2: end_utc is not after start_utc"),
        (HEADER + "yesterday,2025-06-02T00:00:00Z,1\n", "row 2: start_utc is 'yesterday'"),
    ],
)
def test_a_bad_file_is_refused_with_its_row_and_cause(text, message):
    with pytest.raises(InputError, match=f"0.csv {message}"):
        dataset(text)


def test_of_two_files_that_disagree_the_later_wins_and_both_rows_are_named():
    agreeing = dataset(HEADER + hours(1, 2), HEADER + hours(2, 3, first=1))
    assert (agreeing.series["day_ahead_eur_mwh"].values.tolist(), agreeing.warnings) == ([1, 2, 3], ())
    merged = dataset(HEADER + hours(1, 2), HEADER + hours(9, first=1))
    assert merged.series["day_ahead_eur_mwh"].values.tolist() == [1, 9]
    assert "0.csv row 3 has 2 and 1.csv row 2 has 9; 1.csv is used" in merged.warnings[0]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("halves", "values"), [((1, 3), [1, 3]), ((1, ""), [2])])
def test_shorter_periods_win_over_their_mean_only_if_they_cover_it(order, halves, values):
    finer = "2025-06-02T00:00Z,2025-06-02T00:30Z,{}\n2025-06-02T00:30Z,2025-06-02T01:00Z,{}\n".format(*halves)
    merged = dataset(*[HEADER + hours(2), HEADER + finer][::order])
    assert (merged.series["day_ahead_eur_mwh"].values.tolist(), merged.warnings) == (values, ())


def test_convert_sorts_and_unpacks_and_keeps_every_digit(tmp_path):
    (tmp_path / "a").write_bytes(gzip.compress((HEADER + hours(0.000012345678, first=1) + hours(-1.5)).encode()))
    assert fleetbid("convert", tmp_path / "a").out == HEADER + hours(-1.5, "0.000012345678")


def test_stored_values_are_known_from_their_publication_and_stored_once(platform):
    for _ in range(2):
        with platform.database.transaction() as session:
            store_arrival(session, dataset(HEADER + hours(1, 2)), RULES, Arrival(platform.clock()))
    with platform.database.reading() as session:
        day = gate("day-ahead", "2025-06-02").delivery
        seen = [
            stored_view(session, berlin(f"2025-06-01T{at}")).read("day_ahead_eur_mwh", day) for at in ("12:59", "13:00")
        ]
        assert [series.values.tolist() for series in seen] == [[], [1, 2]]
        assert len(session.exec(select(ChunkRow.number)).all()) == 1


OWN = """start_utc,end_utc,known_utc,input_wind,forecast_day_ahead_eur_mwh_q10,day_ahead_eur_mwh
2025-06-02T00:00Z,2025-06-02T01:00Z,2025-06-01T09:00Z,8,,
2025-06-02T00:00Z,2025-06-02T01:00Z,2025-06-01T04:00Z,7,40,55
"""


@pytest.mark.parametrize(
    ("at", "seen"),
    [
        ("05:59", {}),
        ("06:00", {"forecast_day_ahead_eur_mwh_q10": [40], "input_wind": [7]}),
        ("12:59", {"forecast_day_ahead_eur_mwh_q10": [40], "input_wind": [8]}),
        ("13:00", {"day_ahead_eur_mwh": [55], "forecast_day_ahead_eur_mwh_q10": [40], "input_wind": [8]}),
    ],
)
def test_own_columns_are_known_when_the_file_says_and_a_price_never_before_its_publication(platform, at, seen):
    moment, day = berlin(f"2025-06-01T{at}"), gate("day-ahead", "2025-06-02").delivery
    with platform.database.transaction() as session:
        store_arrival(session, dataset(OWN), RULES, Arrival(platform.clock()))
        for view in stored_view(session, moment), MarketData(dataset(OWN).series.values(), RULES).as_of(moment):
            assert {name: view.read(name, day).values.tolist() for name in view.names()} == seen
            assert view.earlier(day.end).moment == moment


def test_an_own_column_needs_to_say_when_it_was_known():
    with pytest.raises(InputError, match="row 1: input_wind needs the column known_utc"):
        dataset("start_utc,end_utc,input_wind\n" + hours(1))
