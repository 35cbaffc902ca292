from datetime import date

import numpy as np
import pytest

from fleetbid.series.history import MarketData
from fleetbid.time import days_between
from tests.builders import RULES, gate, series
from tests.forecasting.markets import issue


def history(market, name, first, last, price):
    days = days_between(date.fromisoformat(first), date.fromisoformat(last))
    rows = [(period, price(day, n)) for day in days for n, period in enumerate(gate(market, str(day)).periods())]
    return MarketData([series(name, *zip(*rows, strict=True))], RULES)


def test_two_days_of_hours_forecast_the_quarter_hours_that_follow():
    data = history("day-ahead", "day_ahead_eur_mwh", "2025-09-29", "2025-09-30", lambda day, hour: hour)
    prices = issue("day-ahead", "2025-10-01", data).of("day_ahead_eur_mwh")
    assert prices.mean == pytest.approx(np.tile(np.repeat(np.arange(24), 4), 2))


def test_the_days_own_prices_are_not_seen():
    data = history("fcr", "fcr_eur_mw", "2025-06-01", "2025-06-06", lambda day, _: 10 if day.day < 5 else 999)
    assert set(np.ravel(issue("fcr", "2025-06-05", data).of("fcr_eur_mw").quantiles)) == {10}


def test_fcr_for_the_five_hour_block_is_expected_to_pay_for_five_hours():
    data = history("fcr", "fcr_eur_mw", "2025-10-20", "2025-10-25", lambda *_: 40)
    assert issue("fcr", "2025-10-26", data).of("fcr_eur_mw").mean[:2] == (50, 40)


def test_quantiles_rise_and_span_the_recent_prices():
    data = history("fcr", "fcr_eur_mw", "2025-06-02", "2025-06-05", lambda day, _: day.day)
    quantiles = issue("fcr", "2025-06-06", data).of("fcr_eur_mw").quantiles[0]
    assert (quantiles[0], quantiles[-1], list(quantiles)) == (2, 5, sorted(quantiles))


def test_without_history_there_is_no_forecast():
    assert issue("fcr", "2025-06-05", MarketData([], RULES)).prices == ()


def test_the_naive_model_repeats_the_last_auction():
    data = history("fcr", "fcr_eur_mw", "2025-06-02", "2025-06-05", lambda day, block: 10 * day.day + block)
    assert issue("fcr", "2025-06-06", data, "naive").of("fcr_eur_mw").mean[:6] == (50, 51, 52, 53, 54, 55)


def test_a_weekly_auction_expects_last_weeks_peak_and_off_peak_prices_and_says_so():
    last_week = gate("afrr", "2016-06-06")
    prices = [7 if period.hours == 12 and period.start.hour == 6 else 3 for period in last_week.periods()]
    names = [f"afrr_{way}_marginal_eur_mw_h" for way in ("up", "down")]
    forecast = issue("afrr", "2016-06-13", [series(name, last_week.periods(), prices) for name in names])
    assert list(forecast.of(names[0]).mean[: len(prices)]) == prices
    assert forecast.notes == ("aFRR: the naive model stood in, because weekly auctions have no trained model",)


def test_the_average_bid_is_expected_at_its_recent_share_of_the_dearest():
    periods = gate("afrr", "2025-06-05").periods()
    known = [series(f"afrr_up_{name}_eur_mw_h", periods, price) for name, price in (("marginal", 20), ("average", 15))]
    assert issue("afrr", "2025-06-06", known).prices[0].average[:6] == (15,) * 6
