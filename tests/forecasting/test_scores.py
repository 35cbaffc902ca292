from decimal import Decimal

import pytest

from fleetbid.forecasts import Forecast, PriceForecast
from fleetbid.series.history import MarketData
from fleetbid_forecasting.core.scores import Score, score, totals
from tests.builders import RULES, gate, series

GATE = gate("fcr", "2025-06-05")
PRICE = PriceForecast("fcr_eur_mw", "m", tuple(GATE.periods()), (20,) * 6, (0.1, 0.5, 0.9), ((10, 20, 30),) * 6)
DATA = MarketData([series("fcr_eur_mw", GATE.periods(), [20, 20, 20, 20, 0, 50])], RULES)


def test_a_forecast_is_scored_once_its_prices_are_published():
    forecast, earned = Forecast(GATE.bids_at, (PRICE,)), {"fcr_eur_mw": Decimal(7)}
    assert score(GATE, forecast, earned, DATA.as_of(GATE.closes_at)) == []
    # Over the three levels, a price of 20 loses 1 + 0 + 1, one of 0 loses 9 + 10 + 3, and one of 50 loses 4 + 15 + 18.
    assert score(GATE, forecast, earned, DATA.as_of(GATE.results_at)) == [
        Score("fcr_eur_mw", "m", 6, pytest.approx(50 / 6), pytest.approx(67 / 18), pytest.approx(4 / 6), 7)
    ]


def test_totals_weigh_each_price_alike():
    scores = [Score("s", "m", 24, 10, 5, 1, Decimal(1)), Score("s", "m", 96, 20, 10, 0.5, Decimal(2))]
    assert totals(scores) == [Score("s", "m", 120, 18, 9, 0.6, 3)]
