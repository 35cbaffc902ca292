import numpy as np
import pytest

from fleetbid.series.history import History, MarketData
from fleetbid.time import Period, to_seconds
from tests.builders import RULES, berlin, gate, series, utc

DAY = gate("day-ahead", "2025-06-02")


@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("fcr_eur_mw", "2025-06-01T08:30"),
        ("afrr_down_marginal_eur_mw_h", "2025-06-01T09:30"),
        ("load_forecast_mw", "2025-06-01T10:00"),
        ("day_ahead_eur_mwh", "2025-06-01T13:00"),
        ("solar_forecast_mw", "2025-06-01T18:00"),
        ("intraday_eur_mwh", "2025-06-02T02:00"),
        ("imbalance_eur_mwh", "2025-08-01T00:00"),
    ],
)
def test_a_value_is_unknown_until_its_publication(name, published):
    market = MarketData([series(name, DAY.periods()[:1], 7)], RULES)
    assert len(market.as_of(berlin(published) - 0.001 * (DAY.closes_at - DAY.bids_at)).read(name, DAY.delivery)) == 0
    assert market.as_of(berlin(published)).read(name, DAY.delivery).values.tolist() == [7]


def test_a_revision_counts_only_from_when_it_was_known():
    def revision(value, known):
        return History.of(series("load_mw", DAY.periods()[:1], value), np.array([to_seconds(utc(known))])).revisions

    history = History.joined("load_mw", [revision(2, "2025-06-05"), revision(1, "2025-06-03")])
    seen = [history.as_of(utc(f"2025-06-0{day}"), DAY.delivery).values.tolist() for day in (2, 4, 6)]
    assert seen == [[], [1], [2]]


def test_four_o_clock_belongs_to_the_second_block_and_nothing_is_averaged():
    prices = series("fcr_eur_mw", gate("fcr", "2025-06-02").periods()[:2], [9.50, 10.38])
    hours = DAY.periods()
    np.testing.assert_array_equal(
        prices.at([hours[3], hours[4], Period(hours[3].start, hours[4].end)]), [9.50, 10.38, np.nan]
    )


def test_gaps_are_found_inside_and_at_the_ends():
    hours = DAY.periods()
    assert series("load_mw", hours[1:5] + hours[6:23], 1).gaps(DAY.delivery) == [hours[0], hours[5], hours[23]]
