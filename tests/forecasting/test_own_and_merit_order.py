from datetime import date, time

import numpy as np
import pytest

from fleetbid.errors import InputError
from fleetbid.forecasts import ForecastChoice, ForecastModel, Plant
from fleetbid.time import HOUR, day_period, days_between
from fleetbid_forecasting.core.merit_order import merit_order_prices
from fleetbid_forecasting.core.plants_file import read_plants_file
from fleetbid_forecasting.core.quantiles import LEVELS
from fleetbid_market_data.core.series_file import read_series_file
from tests.builders import gate, series
from tests.forecasting.markets import DAY_AHEAD, issue, market, own

PLANTS = (Plant("lignite", 10, 100, 20), Plant("coal", 45, 100, 50), Plant("gas", 70, 90, 30))
HEADER = "name,variable_cost_eur_mwh,minimum_mw,fcr_mw\n"


def with_own(columns, at=time(7), model="own"):
    prices = market("2025-10-01")[DAY_AHEAD]
    forecasts = [own(f"forecast_{DAY_AHEAD}{suffix}", prices, value, at) for suffix, value in columns.items()]
    return issue("day-ahead", "2025-10-20", [prices, *forecasts], model)


def test_a_users_quantiles_are_kept_and_the_other_levels_filled_in():
    forecast = with_own({"_q10": 40, "_q90": 80})
    price = forecast.prices[0]
    assert (price.model, forecast.notes) == ("own", ())
    assert [price.quantiles[0][LEVELS.index(level)] for level in (0.1, 0.5, 0.9)] == [40, 60, 80]
    assert price.mean[0] == pytest.approx(60)


def test_a_users_single_price_borrows_the_spread_of_fleetbids_forecast():
    theirs, ours = (with_own({"": 55}, model=model).prices[0] for model in ("own", "seasonal"))
    assert theirs.mean[:96] == (55,) * 96
    assert np.diff(theirs.quantiles[0]) == pytest.approx(np.diff(ours.quantiles[0]), abs=1e-3)


def test_a_users_forecast_that_comes_after_the_gate_is_not_used_and_that_is_said():
    forecast = with_own({"": 55}, at=time(12))
    assert forecast.prices[0].model == "seasonal"
    assert any("no forecast of your own covered the auction" in note for note in forecast.notes)


def test_a_users_forecast_that_the_pool_has_not_chosen_is_pointed_out():
    assert "count only with the forecast model 'own'" in with_own({"": 55}, model="naive").notes[0]


def test_a_users_hourly_fcr_forecast_adds_up_over_each_product():
    hours = series("hours", day_period(date(2025, 10, 26)).split(HOUR), 0)
    assert issue("fcr", "2025-10-26", [own("forecast_fcr_eur_mw", hours, 10)], "own").prices[0].mean[:2] == (50, 40)


def test_a_weather_files_mark_for_a_missing_value_is_refused():
    text = "start_utc,end_utc,known_utc,input_wind\n2025-01-01T00:00Z,2025-01-01T01:00Z,2024-12-31T00:00Z,9.97e36\n"
    with pytest.raises(InputError, match=r"weather\.csv row 2: input_wind is 9\.97e\+36"):
        read_series_file(text.encode(), "weather.csv")


def test_plants_bid_their_opportunity_cost_blended_with_the_last_price():
    """Over 4 hours at 50, lignite forgoes 160 and coal 20, and gas loses 20 * 4 * 120 / 30 = 320."""
    dearest, average = merit_order_prices(ForecastChoice(ForecastModel.MERIT_ORDER, PLANTS, 60), np.full(16, 50.0), 90)
    coal, lignite = 60 + 20 / 3, 60 + 160 / 3
    assert (dearest, average) == pytest.approx((lignite, (50 * coal + 10 * lignite) / 60))


@pytest.mark.parametrize(("day", "hours"), [("2025-06-12", 4), ("2016-06-13", 168)])
def test_the_merit_order_forecasts_daily_and_weekly_auctions(day, hours):
    last = date.fromisoformat(day)
    days = days_between(last.replace(month=5, day=2), last)
    products = sorted({period for one in days for period in gate("fcr", str(one)).periods()})
    history = [series("fcr_eur_mw", products, 90), series(DAY_AHEAD, day_period(days[0], last).split(HOUR), 50)]
    price = issue("fcr", day, history, "merit-order", plants=PLANTS, fcr_demand_mw=100).prices[0]
    assert (price.model, price.mean[0]) == ("merit-order", pytest.approx(60 + 80 * hours / 3))


def test_plants_that_cannot_meet_the_demand_are_refused():
    with pytest.raises(InputError, match="hold 100 MW of FCR, less than the demand of 101"):
        ForecastChoice(ForecastModel.MERIT_ORDER, PLANTS, 101)


def test_a_table_of_plants_may_be_german_and_have_a_title():
    text = "Kraftwerke\r\n\r\nName;Variable cost EUR/MWh;Minimum MW;FCR MW;Ort\r\nSüd;45,5;100;50;Ulm\r\n"
    plants, warnings = read_plants_file(text.encode("utf-8-sig"), "plants.csv")
    assert (plants, warnings) == ((Plant("Süd", 45.5, 100, 50),), ["plants.csv: these columns are not used: ort"])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,1,1,1\na,2,2,2\n", "plants.csv row 3: the name 'a' is already used"),
        ("a,1,1,0\n", "plants.csv row 2: fcr_mw is 0"),
        ("a,cheap,1,1\n", "plants.csv row 2: variable_cost_eur_mwh"),
        ("a,1,,1\n", "plants.csv row 2: minimum_mw"),
        ("".join(f"p{n},1,1,1\n" for n in range(2001)), "2001 plants"),
    ],
    ids=["twice", "no-fcr", "word", "empty", "too-many"],
)
def test_a_bad_table_of_plants_is_refused_with_its_row(rows, message):
    with pytest.raises(InputError, match=message):
        read_plants_file((HEADER + rows).encode(), "plants.csv")
