from datetime import date

import numpy as np
import pytest

from fleetbid.assets import Battery
from fleetbid.optimize import Problem, SiteSide, solve
from fleetbid.sites.site import Billing, Price, Site, Tariff, Use
from tests.builders import FLEET_HEADER, fleetbid, ideal
from tests.sites.cases import gains, hours, rows, run

SHAVING = Site(tariff=Tariff(demand_charge_eur_kw_year=87.6))
"""Each MW of peak costs EUR 10 for each hour of the run."""
HOME = Site(tariff=Tariff(Price(300), Price(80)))


def working_days(count, seed=0):
    clock = np.arange(96 * count) % 96
    return 0.2 + 0.6 * ((clock > 32) & (clock < 64)) + np.random.default_rng(seed).uniform(0, 0.3, len(clock))


@pytest.mark.parametrize(
    ("battery", "peak_mw"),
    [(ideal(soc=1), 3.5), (ideal(soc=1, power_mw=0.2), 3.8), (ideal(soc=1, discharge_efficiency=0.8), 3.6)],
    ids=["energy", "power", "losses"],
)
def test_a_peak_of_two_hours_falls_as_far_as_energy_and_power_allow(battery, peak_mw):
    result = run(battery, [hours("site_load_mw", [1, 4, 4, 1])], SHAVING).summary()
    assert (result["peak_mw"], result["profit_eur"]) == pytest.approx((peak_mw, 40 * (4 - peak_mw)))


def test_a_peak_is_not_shaved_where_wear_costs_more_than_the_demand_charge_saves():
    """The top MW lasts an hour and costs 30 to shave; the next lasts two. Each saves 40."""
    battery = ideal(power_mw=3, energy_mwh=9, soc=1, wear_eur_mwh=30)
    result = run(battery, [hours("site_load_mw", [1, 4, 3, 1])], SHAVING).summary()
    assert (result["peak_mw"], result["profit_eur"]) == pytest.approx((3, 10))


@pytest.mark.parametrize("seed", range(4))
def test_the_bisection_finds_the_peak_that_the_model_does(seed):
    battery = Battery("b", 0.3, 0.5, 0.9, 0.92, soc_min=0.1, self_discharge_per_day=0.02, cycles_per_day=0.7 + seed)
    load = rows("site_load_mw", working_days(3, seed))
    side = SiteSide(load.values, threshold_mw=0, peak_eur_mw=1000)
    plan = solve(Problem(np.append(load.starts, load.ends[-1]), (battery,), site=side))
    peak_mw = (load.values - plan.power_mw[0]).max()
    assert run(battery, [load], SHAVING).summary()["peak_mw"] == pytest.approx(peak_mw, abs=1e-5)


def test_each_month_pays_a_twelfth_on_its_own_peak():
    load = np.ones(24 * 61)
    load[[100, 1000]] = 3, 1.5
    site = Site(tariff=Tariff(demand_charge_eur_kw_year=12, billing=Billing.MONTH))
    result = run(ideal(power_mw=0.4), [hours("site_load_mw", load, "2025-11-01T00:00")], site).summary()
    assert [bill["demand_charge"] for bill in result["bill_eur"].values()] == [3000 + 1500, 2600 + 1100]


@pytest.mark.parametrize("foresight", [True, False])
def test_surplus_is_stored_for_the_evening(foresight):
    """1 MWh that would have earned 80 comes back as 0.81 MWh that would have cost 300."""
    battery = ideal(charge_efficiency=0.9, discharge_efficiency=0.9, wear_eur_mwh=10)
    series = [hours("site_load_mw", [0, 1, 1]), hours("site_generation_mw", [2, 0, 0])]
    result = run(battery, series, HOME, foresight=foresight)
    assert (gains(result), result.summary()["profit_eur"]) == ({"self-consumption": 163}, 154.9)


@pytest.mark.parametrize("foresight", [True, False])
def test_a_spot_tariff_buys_in_the_cheap_hour_and_never_feeds_that_energy_in(foresight):
    prices = np.tile([100.0] * 3 + [10] + [100] * 14 + [400] + [100] * 5, 5)
    series = [hours("site_load_mw", np.full(120, 0.5)), hours("day_ahead_eur_mwh", prices)]
    site = Site(tariff=Tariff(Price(50, spot=True), Price(spot=True)))
    result = run(ideal(wear_eur_mwh=95), series, site, foresight=foresight, first_day=date(2025, 11, 7))
    assert (gains(result), result.bill.export_mw.max()) == ({"self-consumption": 0.5 * 390}, pytest.approx(0))


def test_the_threshold_rises_only_when_it_must_and_is_remembered():
    load = np.full(96 * 12, 0.5)
    load[96 * 7 + 40], load[96 * 9 + 40], load[96 * 10 + 40] = 1.2, 2.5, 1.4
    flows = run(ideal(soc=1, energy_mwh=4), [rows("site_load_mw", load)], SHAVING, foresight=False).flows
    assert (np.diff(flows.threshold_mw) >= 0).all()
    assert flows.threshold_mw[96 * 9 + 39] < 0.55
    assert flows.threshold_mw[96 * 9 + 40 :] == pytest.approx(2.5 - 1, abs=0.001)
    assert flows.site_mw[96 * 10 + 40] == 0


def test_a_larger_margin_raises_the_threshold_sooner():
    series = [rows("site_load_mw", working_days(5))]
    sites = (Site(tariff=SHAVING.tariff, margin=margin) for margin in (0, 0.5))
    low, high = (run(ideal(), series, site, foresight=False).flows.threshold_mw[96 * 3 + 40] for site in sites)
    assert high > low + 0.1


@pytest.mark.parametrize("foresight", [True, False])
def test_a_battery_keeps_a_load_within_its_connection_or_says_that_it_could_not(foresight):
    site = Site((Use.SELF_CONSUMPTION,), import_limit_mw=2)
    kept, passed = (
        run(ideal(soc=1), [hours("site_load_mw", [1, mw, 1])], site, foresight=foresight) for mw in (2.5, 3.5)
    )
    assert kept.summary()["peak_mw"] == pytest.approx(2)
    assert ["could not keep" in " ".join(one.market.warnings) for one in (kept, passed)] == [False, True]


@pytest.mark.parametrize(
    ("site", "before", "after"), [("metalworks_2018", 0.34846, 0.2898), ("shop_2015", 0.17726, 0.1563)]
)
def test_real_peaks_fall_to_those_of_a_separate_calculation_and_most_of_that_needs_no_foresight(
    real_data, tmp_path, site, before, after
):
    (tmp_path / "fleet.csv").write_text(FLEET_HEADER + "b,0.125,0.134,0.95,0.95,0,0.5\n")
    command = "site", "--fleet", tmp_path / "fleet.csv", "--data", real_data / f"sites/{site}.csv", "--json"
    options = "--uses", "peak-shaving", "--demand-charge", "150"
    best, real = fleetbid(*command, *options, "--foresight").json(), fleetbid(*command, *options).json()
    assert (best["peak_without_battery_mw"], best["peak_mw"]) == (before, pytest.approx(after, abs=0.0001))
    assert best["profit_eur"] == pytest.approx(150_000 * (before - best["peak_mw"]), abs=0.2)
    assert 0.75 < real["profit_eur"] / best["profit_eur"] < 1
