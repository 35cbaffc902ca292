from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from benchmarks.arbitrage import profit_eur
from fleetbid.assets import Battery
from fleetbid.errors import InputError
from fleetbid.optimize import Energy, Problem, solve
from fleetbid.scenarios import SHIPPED, Scenario, shipped_scenario, shipped_text
from fleetbid.series.catalogue import local_times
from fleetbid.time import HOUR, QUARTER_HOUR, day_period
from fleetbid_market_data.actions.files import load_dataset
from fleetbid_market_data.core.merge import merge
from fleetbid_market_data.core.series_file import read_series_file, write_series_file
from fleetbid_studies.simulation import simulate
from fleetbid_studies.simulation.weather import capacity_factors, relative_load
from tests.builders import series

DAY = date(2024, 6, 4)
HOURS = day_period(DAY).split(HOUR)
DAY_AHEAD = "day_ahead_eur_mwh"
JUNE = date(2030, 6, 3), date(2030, 6, 9)


def plants(cost, mw=1000, **more):
    return {"capacity_mw": mw, "fuel_eur_mwh": cost, "efficiency": (1, 1)} | more


def store(mw, hours=1, efficiency=1, **more):
    return {"power_mw": mw, "hours": hours, "charge_efficiency": efficiency, "discharge_efficiency": efficiency} | more


def system(**parts):
    return Scenario.model_validate({"year": 2024, "co2_eur_t": 0, "demand": {"yearly_twh": 10}} | parts)


def dataset(*all_series):
    return merge(read_series_file(write_series_file(all_series).encode(), "grid.csv"))


def one_day(load_mw, more=None, **parts):
    """The load's values are repeated through the day."""
    given = [series(name, HOURS, np.resize(mw, 24)) for name, mw in ({"load_mw": load_mw} | (more or {})).items()]
    return simulate(system(**parts), data=dataset(*given))


def first(simulation, name, count=1):
    return simulation.series[name].values[:count].tolist()


RISING = {"all": plants(0, markup_eur_mwh=(0, 100))}
"""The price is a tenth of the load."""


def test_the_price_is_the_cost_of_the_last_plant_needed_and_a_shortage_clears_at_the_limit():
    gas = plants(20, co2_t_mwh=0.2, efficiency=(0.5, 0.5), availability=0.5)
    result = one_day([500, 1000, 1400, 1600], co2_eur_t=50, plants={"coal": plants(30), "gas": gas})
    assert first(result, DAY_AHEAD, 4) == [30, 30, (20 + 0.2 * 50) / 0.5, 4000]
    assert "falls short of demand for 6 hours" in result.warnings[-1]


def test_the_best_plants_of_a_fuel_run_first():
    assert first(one_day([1, 500, 1000], plants={"gas": plants(24, efficiency=(0.2, 0.6))}), DAY_AHEAD, 3) == [
        pytest.approx(24 / 0.6, abs=0.05),
        24 / 0.4,
        24 / 0.2,
    ]


def test_renewables_and_plants_that_must_run_push_the_price_below_zero():
    parts = {
        "plants": {"coal": plants(30, must_run_share=0.2)},
        "renewables": {"solar": {"capacity_mw": 2000, "series_capacity_mw": 1000, "bid_eur_mwh": (-40, 0)}},
    }
    result = one_day([1300, 700, 100], {"solar_forecast_mw": 500, "solar_mw": 0}, **parts)
    assert first(result, DAY_AHEAD, 3) == [30, -20, -500]
    assert result.summary()["renewable_surplus_hours"] == 16


def test_neighbours_buy_when_it_is_cheap_and_sell_when_it_is_dear():
    neighbours = {"export_mw": 100, "import_mw": 100, "price_eur_mwh": (0, 100)}
    assert first(one_day([200, 800], plants=RISING, neighbours=neighbours), DAY_AHEAD, 2) == [25, 75]


@pytest.mark.parametrize(
    ("cost", "up", "down", "fcr"),
    [(30, 50 - 30, 0, 50 - 30), (60, 10 * 400 / 100, 10 * (400 + 100) / 100, 10 * (400 + 100) / 100)],
)
def test_reserve_is_bid_at_its_opportunity_cost(cost, up, down, fcr):
    holder = plants(cost, minimum_share=0.4, fcr_mw=100, afrr_up_mw=100, afrr_down_mw=100)
    parts = {"plants": {"price": plants(50, 10_000), "holder": holder}, "reserves": {"fcr_mw": 50, "afrr_mw": 50}}
    result = one_day([5000], **parts)
    expected = {"afrr_up_marginal_eur_mw_h": up, "afrr_down_marginal_eur_mw_h": down, "fcr_eur_mw": 4 * fcr}
    expected |= {"afrr_up_energy_eur_mwh": cost, "afrr_down_energy_eur_mwh": 0}
    assert {name: first(result, name)[0] for name in expected} == expected


def test_afrr_takes_the_cheapest_bids_and_activates_the_cheapest_energy():
    holders = {f"at_{cost}": plants(cost, afrr_up_mw=100, afrr_down_mw=100) for cost in (10, 20, 45)}
    parts = {"plants": holders | {"price": plants(50, 10_000)}, "reserves": {"afrr_mw": 125, "afrr_markup_eur_mw_h": 1}}
    result = one_day([5000], {"afrr_up_activated_mw": [0, 25, 26, 500]}, **parts)
    found = [first(result, f"afrr_up_{name}_eur_mw_h")[0] for name in ("min", "average", "marginal")]
    assert found == [6, (100 * 6 + 25 * 31) / 125, 31]
    assert first(result, "afrr_up_energy_eur_mwh", 4) == [20, 20, 45, 45]
    assert "fcr_eur_mw" not in result.series


def test_awarded_reserve_is_kept_off_the_day_ahead_market():
    parts = {"plants": {"cheap": plants(30, afrr_up_mw=100, afrr_down_mw=100), "dear": plants(80)}}
    assert first(one_day([950], **parts), DAY_AHEAD) == [30]
    assert first(one_day([950], reserves={"afrr_mw": 100}, **parts), DAY_AHEAD) == [80]


def test_a_plant_that_holds_reserve_runs_at_a_loss_and_lowers_the_price():
    holder = plants(200, 400, minimum_share=0.5, afrr_up_mw=50, afrr_down_mw=50)
    result = one_day([800], plants=RISING | {"holder": holder}, reserves={"afrr_mw": 50})
    assert first(result, DAY_AHEAD) == [(800 - 200 - 50) / 10]


def test_storage_keeps_the_power_of_its_reserve_free():
    storage = {"s": store(100, 6, afrr_up_mw=100, afrr_down_mw=100)}
    result = one_day([200, 800], plants=RISING, storage=storage, reserves={"afrr_mw": 30})
    assert result.storage_mw["s"] == pytest.approx([-70, 70] * 12)
    assert first(result, "afrr_up_marginal_eur_mw_h") == [(70 - 50) / 2 * 6 / 12]


def test_reserve_that_nobody_can_hold_is_refused():
    with pytest.raises(InputError, match=r"aFRR up from .* offer 0 MW of the 50 MW"):
        one_day([500], plants=RISING, reserves={"afrr_mw": 50})


@pytest.mark.parametrize(
    ("mw", "bidding", "prices"),
    [(100, "competitive", [30, 70]), (500, "competitive", [50, 50]), (400, "price-taker", [60, 40])],
)
def test_storage_narrows_the_spread_and_a_price_taker_overshoots(mw, bidding, prices):
    result = one_day([200, 800], plants=RISING, storage={"s": store(mw, 2, bidding=bidding)})
    assert result.series[DAY_AHEAD].values == pytest.approx(prices * 12, abs=0.01)
    assert result.summary()["storage"]["s"]["margin_eur"] == pytest.approx(12 * mw * (prices[1] - prices[0]), abs=1)


@pytest.mark.parametrize("bidding", ["competitive", "price-taker"])
def test_a_small_store_earns_what_the_optimiser_finds(bidding):
    load = np.random.default_rng(1).uniform(100, 900, 24).round()
    storage = {"s": store(0.1, 3, 0.9, wear_eur_mwh=4, bidding=bidding)}
    result = one_day(load, plants=RISING, storage=storage)
    battery = Battery("b", 0.1, 0.3, 0.9, 0.9, 4, 0.5)
    problem = Problem(day_period(DAY).edges(HOUR), (battery,), Energy(load / 10), end_soc=(0.5,))
    best_eur = profit_eur(problem, solve(problem))
    assert result.summary()["storage"]["s"]["margin_eur"] == pytest.approx(best_eur, rel=0.005)


@pytest.mark.parametrize("owners", [1, 2])
def test_competing_storage_finds_the_prices_of_least_cost(owners):
    load = np.random.default_rng(2).uniform(100, 900, 24).round()
    result = one_day(load, plants=RISING, storage={f"s{n}": store(200 / owners, 2, 0.9) for n in range(owners)})

    def level(mw):
        return 200 + np.cumsum(mw[:24] * 0.9 - mw[24:] / 0.9)

    limits = [{"type": "ineq", "fun": level}, {"type": "ineq", "fun": lambda mw: 400 - level(mw)}]
    best = minimize(
        lambda mw: ((load + mw[:24] - mw[24:]) ** 2).sum() / 2000,
        np.zeros(48),
        bounds=[(0, 200)] * 48,
        constraints=[*limits, {"type": "eq", "fun": lambda mw: level(mw)[-1] - 200}],
    ).x
    assert result.series[DAY_AHEAD].values == pytest.approx((load + best[:24] - best[24:]) / 10, abs=0.5)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.floats(1, 50_000), st.floats(0, 50), st.sampled_from(["competitive", "price-taker"]))
def test_storage_stays_within_its_power_and_its_energy(seed, mw, error, bidding):
    fields = shipped_scenario("2030").with_batteries(mw).model_dump()
    fields["storage"]["batteries"] |= {"forecast_error_eur_mwh": error, "bidding": bidding}
    result = simulate(Scenario.model_validate(fields), date(2030, 3, 30), date(2030, 4, 1), seed=seed)
    for name, own in result.stores.items():
        share = result.storage_mw[name] / own.power_mw
        drawn = np.where(share > 0, share / own.discharge_efficiency, share * own.charge_efficiency) / 4
        soc = 0.5 - drawn.cumsum() / own.hours
        assert len(share) == 96 + 92 + 96
        assert max(np.abs(share).max(), 2 * np.abs(soc - 0.5).max()) <= 1 + 1e-9
        assert soc[-1] == pytest.approx(0.5)


def test_more_batteries_and_a_worse_forecast_each_earn_less():
    def margin(mw, error):
        fields = shipped_scenario("2030").with_batteries(mw).model_dump()
        fields["storage"]["batteries"]["forecast_error_eur_mwh"] = error
        return simulate(Scenario.model_validate(fields), *JUNE).summary()["storage"]["batteries"]["margin_eur_mw"]

    assert margin(10, 0) > margin(5000, 0) > margin(30_000, 0) > 0
    assert margin(10, 0) > margin(10, 5) > margin(10, 20)


def test_a_seed_gives_one_market_and_a_day_the_same_weather_in_any_span():
    scenario = shipped_scenario("2025")
    week, again, other = (simulate(scenario, *JUNE, seed=seed) for seed in (1, 1, 2))
    assert week.series_file() == again.series_file() != other.series_file()
    last_day = simulate(scenario, JUNE[1], JUNE[1], seed=1)
    assert last_day.residual_load_mw == pytest.approx(week.residual_load_mw[-96:])


def test_the_generated_year_has_germanys_seasons():
    moments = day_period(date(2030, 1, 1), date(2030, 12, 31)).edges(HOUR)[:-1] + 1800
    clock, factors, load = local_times(moments), capacity_factors(0, moments), relative_load(0, moments)
    winter, summer = np.isin(clock.month, (1, 2, 12)), np.isin(clock.month, (6, 7, 8))
    assert load.mean() == pytest.approx(1, abs=0.01)
    assert load[clock.day_of_week == 6].mean() < 0.85 * load[clock.day_of_week == 2].mean()
    assert 0.09 < factors["solar"].mean() < 0.13
    assert not factors["solar"][clock.hour == 0].any()
    assert factors["solar"][summer].mean() > 3 * factors["solar"][winter].mean()
    assert factors["wind_offshore"].mean() > factors["wind_onshore"][winter].mean()
    assert factors["wind_onshore"][winter].mean() > factors["wind_onshore"][summer].mean()


def test_prices_in_the_users_files_change_nothing():
    plain, tempted = (one_day([200, 800], more, plants=RISING) for more in (None, {DAY_AHEAD: 999, "fcr_eur_mw": 9}))
    assert plain.series_file() == tempted.series_file()


def test_quarter_hours_are_averaged_a_short_gap_is_bridged_and_a_long_one_refused():
    load = series("load_mw", day_period(DAY).split(QUARTER_HOUR), np.arange(96) * 10)
    result = simulate(system(plants=RISING), data=dataset(load.select(np.r_[:4, 8:96])))
    assert first(result, DAY_AHEAD, 3) == [1.5, 5.5, 9.5]
    assert result.warnings == ("load_mw is missing for 1 h, and is interpolated there.",)
    with pytest.raises(InputError, match=r"grid.csv row 6: load_mw is missing from 2024-06-03T23:00:00Z to"):
        simulate(system(plants=RISING), data=dataset(load.select(np.r_[:4, 20:96])))


def test_weather_that_the_data_lacks_is_generated_with_a_warning():
    result = one_day([500], plants=RISING, renewables={"solar": {"capacity_mw": 100}})
    assert result.warnings == ("The data has no solar_forecast_mw or solar_mw for these days, so it is generated.",)
    assert result.series[DAY_AHEAD].values[[0, 13]].tolist() == [50, pytest.approx(45, abs=3)]


def test_the_products_follow_the_rules_of_each_day():
    def lengths(first_day, last_day, name):
        one = simulate(shipped_scenario("2019"), first_day, last_day).series[name]
        return ((one.ends - one.starts) / 3600).tolist()

    assert lengths(date(2019, 6, 29), date(2019, 7, 1), "fcr_eur_mw") == [168, 24]
    assert lengths(date(2025, 9, 30), date(2025, 10, 1), DAY_AHEAD) == [1] * 24 + [0.25] * 96
    assert lengths(date(2025, 10, 26), date(2025, 10, 26), "afrr_up_min_eur_mw_h") == [5, 4, 4, 4, 4, 4]
    assert lengths(date(2016, 6, 6), date(2016, 6, 12), "afrr_up_min_eur_mw_h") == [8, *[12] * 9, 52]


@pytest.mark.parametrize("name", SHIPPED)
def test_each_shipped_value_names_its_source_or_is_marked(name):
    values = [line for line in shipped_text(name).splitlines() if " = " in line]
    marks = ("# Table", "# section", "# Klempp", "# assumed", "# calibrated")
    assert len(values) > 50
    assert [line for line in values if not any(mark in line for mark in marks)] == []


def test_2019_correlates_with_the_real_prices_and_has_their_mean(real_data):
    data = load_dataset([real_data / "market" / "grid.csv", real_data / "market" / "day_ahead.csv"])
    weather = replace(data, series={name: one for name, one in data.series.items() if name != DAY_AHEAD})
    ours = simulate(shipped_scenario("2019"), date(2019, 1, 1), date(2019, 12, 31), data=weather).series[DAY_AHEAD]
    real = data.series[DAY_AHEAD].covering(ours.starts, ours.ends)
    assert np.corrcoef(ours.values, real)[0, 1] >= 0.81
    assert ours.values.mean() == pytest.approx(real.mean(), rel=0.05)
