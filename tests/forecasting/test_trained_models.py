from datetime import date, time

import numpy as np
import pytest

from fleetbid.series.history import History, MarketData, RevisedSeries
from fleetbid.series.values import Series
from fleetbid.time import END_OF_TIME, HOUR, day_period, days_between, to_seconds
from fleetbid_forecasting.core.calibration import calibrated
from fleetbid_forecasting.core.forecast import Forecaster
from fleetbid_forecasting.core.linear import fit_linear
from fleetbid_forecasting.core.quantiles import HIGH, LEVELS, LOW, MEDIAN
from fleetbid_forecasting.core.scores import score, totals
from fleetbid_market_data.actions.files import load_dataset
from tests.builders import RULES, gate, series
from tests.forecasting.markets import DAY_AHEAD, changed, issue, market, own, until

ALL_MARKETS = ("day-ahead", "fcr", "afrr", "mfrr")


def with_every_input():
    """As histories, with a user's input that is corrected after each delivery."""
    prices, random = market(), np.random.default_rng(1)
    hours = day_period(date(2025, 3, 20), date(2025, 10, 27)).split(HOUR)
    everything = [
        *prices.values(),
        *(Series(n.replace("afrr", "mfrr"), s.starts, s.ends, s.values / 2) for n, s in prices.items() if "afrr" in n),
        *(
            series(f"{name}_forecast_mw", hours, random.uniform(0, 50_000, len(hours)))
            for name in ("load", "solar", "wind_onshore", "wind_offshore")
        ),
    ]
    weather = own("input_wind", everything[-1], random.normal(size=len(hours))).history.revisions
    corrected = weather.copy()
    corrected["known_at"], corrected["value"] = weather["end"], weather["value"] + 1
    return [*(History.published(one, RULES) for one in everything), History.joined("input_wind", [weather, corrected])]


def altering(histories, rows_of):
    altered = []
    for history in histories:
        revisions = history.revisions.copy()
        rows = rows_of(revisions)
        revisions["value"][rows] = revisions["value"][rows] * 3 + 7
        altered.append(RevisedSeries.of(History(history.name, revisions)))
    return altered


@pytest.mark.parametrize("at_market", ALL_MARKETS)
def test_nothing_that_became_known_after_a_gate_changes_its_forecast(at_market):
    """The gates for 1 October are those of a training day, where the newest data is nearest to the models."""
    histories, moment = with_every_input(), to_seconds(gate(at_market, "2025-10-01").bids_at)
    plain, future, past = (
        issue(at_market, "2025-10-01", altering(histories, rows_of), markets=markets)
        for rows_of, markets in (
            (lambda rows: rows["known_at"] < 0, ALL_MARKETS),
            (lambda rows: rows["known_at"] > moment, ALL_MARKETS),
            (lambda rows: (moment - 86_400 < rows["known_at"]) & (rows["known_at"] <= moment), [at_market]),
        )
    )
    assert future == plain
    assert (len(plain.prices), plain.notes) == (6, ())
    assert all(price.model == "ensemble" and price.mean != plain.of(price.series).mean for price in past.prices)


def test_a_forecaster_that_has_seen_later_gates_forecasts_like_a_new_one():
    data, used = MarketData(market().values(), RULES), Forecaster(RULES)
    for day in ("2025-10-20", "2025-10-01", "2025-09-30"):
        issue("fcr", day, data, forecaster=used)
    assert issue("fcr", "2025-09-29", data, forecaster=used) == issue("fcr", "2025-09-29", data)


def test_the_linear_model_is_trained_each_month_and_the_trees_each_quarter():
    data, forecaster = MarketData(market("2024-12-20").values(), RULES), Forecaster(RULES)

    def trained_on(day):
        return [part[:-13] for part in issue("fcr", day, data, forecaster=forecaster).prices[0].version.split("+")]

    assert trained_on("2025-09-30") == ["linear-2025-08-31", "trees-2025-06-30"]
    assert trained_on("2025-10-01") == trained_on("2025-10-27") == ["linear-2025-09-30", "trees-2025-09-30"]


def test_other_training_data_gives_another_version():
    fcr = market()["fcr_eur_mw"]
    other = changed(fcr, np.concatenate([[1.0], fcr.values[1:]]))
    versions = {issue("fcr", "2025-10-02", [one], "linear").prices[0].version for one in (fcr, fcr, other)}
    assert len(versions) == 2


@pytest.mark.parametrize(
    ("first_day", "model", "note"),
    [
        ("2025-09-20", "seasonal", "FCR: the seasonal model stood in, because fewer than 56 days"),
        ("2025-07-01", "linear", "FCR: the linear model stood in, because fewer than 180 days"),
    ],
)
def test_with_a_short_history_a_simpler_model_stands_in_and_is_named(first_day, model, note):
    forecast = issue("fcr", "2025-10-10", market(first_day).values())
    assert forecast.prices[0].model == model
    assert [text[: len(note)] for text in forecast.notes] == [note]


def test_an_input_that_stops_is_named_and_done_without():
    prices = market()
    stopped = prices | {"fcr_eur_mw": until(prices["fcr_eur_mw"], "2025-10-10")}
    forecast = issue("day-ahead", "2025-10-10", stopped.values(), "linear")
    assert forecast.notes == (
        "fcr_eur_mw: the newest values were missing at the gate, so a model without them was used",
    )
    del prices["fcr_eur_mw"]
    assert (
        forecast.prices[0].mean[:96] == issue("day-ahead", "2025-10-10", prices.values(), "linear").prices[0].mean[:96]
    )


def test_prices_with_holes_are_still_forecast():
    fcr = market("2024-12-20")["fcr_eur_mw"]
    holed = fcr.select((np.arange(len(fcr)) // 6 % 11 != 3) & (np.arange(len(fcr)) % 97 != 0))
    whole, partial = (issue("fcr", "2025-10-08", [one]).prices[0] for one in (fcr, holed))
    assert partial.model == "ensemble"
    assert partial.mean == pytest.approx(whole.mean, rel=0.25)


def test_a_price_that_never_moves_is_forecast_as_it_is():
    fcr = market()["fcr_eur_mw"]
    price = issue("fcr", "2025-10-26", [changed(fcr, 10 * (fcr.ends - fcr.starts) / 3600)]).prices[0]
    assert price.model == "ensemble"
    assert np.array(price.quantiles[:2]) == pytest.approx(np.repeat([[50], [40]], len(LEVELS), axis=1), abs=0.01)


@pytest.mark.parametrize(("day", "count"), [("2025-09-30", 24 + 96), ("2025-10-01", 192), ("2025-10-26", 196)])
def test_a_forecast_has_the_products_of_its_day_and_the_next(day, count):
    prices = market()[DAY_AHEAD]
    dear_evenings = changed(prices, prices.values + 100 * (prices.starts // 3600 % 24 >= 15))
    price = issue("day-ahead", day, [dear_evenings], "linear").prices[0]
    assert (price.model, len(price.periods)) == ("linear", count)
    assert (np.diff(price.quantiles) >= 0).all()
    evening = [mean for period, mean in zip(price.periods, price.mean, strict=True) if period.start.hour == 17]
    noon = [mean for period, mean in zip(price.periods, price.mean, strict=True) if period.start.hour == 11]
    assert min(evening) > max(noon) + 60


def test_quarter_hours_take_on_the_pattern_that_they_have_shown():
    prices = market()[DAY_AHEAD]
    sawtooth = np.where(prices.ends - prices.starts == 900, np.array([30, 10, -10, -30])[prices.starts // 900 % 4], 0)
    mean = issue("day-ahead", "2025-10-20", [changed(prices, prices.values + sawtooth)], "linear").prices[0].mean
    by_hour = np.reshape(mean[:96], (24, 4))
    assert (by_hour - by_hour.mean(axis=1, keepdims=True)).mean(axis=0) == pytest.approx([30, 10, -10, -30], abs=2)


@pytest.mark.parametrize(("known_at", "helps"), [(time(11), True), (time(12), False)])
def test_a_users_input_helps_only_if_it_is_known_before_the_gate(known_at, helps):
    prices = until(market()[DAY_AHEAD], "2025-10-01")
    wind = np.random.default_rng(2).normal(size=200)[(prices.starts - prices.starts[0]) // 86_400]
    data = MarketData([changed(prices, prices.values - 60 * wind), own("input_wind", prices, wind, known_at)], RULES)
    forecaster, known = Forecaster(RULES), data.as_of(END_OF_TIME)
    days = map(str, days_between(date(2025, 9, 10), date(2025, 9, 29)))
    pairs = [(gate("day-ahead", day), issue("day-ahead", day, data, "linear", forecaster=forecaster)) for day in days]
    (total,) = totals(one for pair in pairs for one in score(*pair, {}, known))
    # The wind alone moves the price by 48 EUR/MWh on average.
    assert (total.mae < 30) == helps


def test_the_band_widens_within_weeks_of_prices_turning_wild_without_a_new_training():
    fcr = market()["fcr_eur_mw"]
    fcr = changed(fcr, 50 * np.random.default_rng(3).lognormal(0, 0.25, len(fcr)))
    in_october = fcr.starts >= to_seconds(gate("fcr", "2025-10-02").delivery.start)
    wild = changed(fcr, fcr.values * np.random.default_rng(4).lognormal(0, 0.75, len(fcr)) ** in_october)
    before, after = (issue("fcr", "2025-10-24", [one], "linear").prices[0] for one in (fcr, wild))
    assert before.version == after.version
    calm_band, wild_band = (np.log([row[HIGH] / row[LOW] for row in one.quantiles]).mean() for one in (before, after))
    assert wild_band > 1.35 * calm_band  # The regressions alone reach 0.99.


@pytest.mark.parametrize(
    ("outcome", "may_narrow", "expected"),
    [(np.nan, True, (-1, 0, 1)), (0.6, True, (-0.76, 0.24, 1.24)), (0, True, (0, 0, 0)), (0, False, (-1, 0, 1))],
)
def test_errors_that_keep_to_one_side_move_the_forecast_and_their_size_sets_the_band(outcome, may_narrow, expected):
    even = (np.array(LEVELS) - 0.5) / 0.4
    moved = calibrated(
        np.tile(even, (6, 1)), np.tile(even, (6, 21, 1)), np.full((6, 21), outcome), may_narrow=may_narrow
    )
    assert moved[0, [LOW, MEDIAN, HIGH]] == pytest.approx(expected, abs=1e-6)


def test_the_linear_model_finds_a_known_line_and_its_noise():
    random = np.random.default_rng(3)
    features = random.normal(size=(2, 6, 3000))
    model, _, _ = fit_linear(features, 2 * features[0] + random.normal(0, 0.5, (6, 3000)), np.ones(3000))
    _, quantiles = model.predict(np.array([[[1.0]] * 6, [[-1.0]] * 6]))
    low, median, high = quantiles[:, 0, [LOW, MEDIAN, HIGH]].mean(axis=0)
    assert (low, median, high) == pytest.approx((2 - 1.28 * 0.5, 2, 2 + 1.28 * 0.5), abs=0.08)


def test_on_real_prices_the_ensemble_beats_both_baselines_and_its_band_holds(real_data):
    files = [real_data / "market" / f"{name}.csv" for name in ("day_ahead", "fcr", "afrr")]
    data, forecaster = MarketData(load_dataset(files).series.values(), RULES), Forecaster(RULES)
    scores = {
        one.model: one
        for one in totals(
            one
            for model in ("ensemble", "seasonal", "naive")
            for day in map(str, days_between(date(2024, 4, 1), date(2024, 5, 31)))
            for forecast in [issue("day-ahead", day, data, model, forecaster=forecaster)]
            for one in score(gate("day-ahead", day), forecast, {}, data.as_of(END_OF_TIME))
        )
    }
    assert scores["ensemble"].mae < 0.7 * min(scores["seasonal"].mae, scores["naive"].mae)
    assert 0.72 < scores["ensemble"].coverage < 0.88
