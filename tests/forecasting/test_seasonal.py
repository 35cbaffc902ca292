from datetime import date

import numpy as np
import pytest

from fleetbid.markets.products import Market
from fleetbid.pools import Pool
from fleetbid.series.history import MarketData
from fleetbid.time import days_between
from fleetbid_forecasting.core.forecast import Forecaster
from tests.builders import RULES, gate, series


def history(market, name, first, last, price):
    days = days_between(date.fromisoformat(first), date.fromisoformat(last))
    rows = [(period, price(day, n)) for day in days for n, period in enumerate(gate(market, str(day)).periods())]
    return MarketData([series(name, *zip(*rows, strict=True))], RULES)


def issue(market, day, data):
    at = gate(market, day)
    return Forecaster(RULES).forecast(at, Pool("p", (Market(market),), at.bids_at, at.day), data.as_of(at.bids_at))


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
