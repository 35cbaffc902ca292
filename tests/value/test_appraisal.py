"""Expected values are worked by hand. The battery has 1 MW and 1 MWh, so 1 EUR/kWh is EUR 1,000."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from fleetbid.ageing import Chemistry
from fleetbid.errors import InputError
from fleetbid.investment.assumptions import Assumptions, CostPath, PricePath
from fleetbid.investment.results import Run
from fleetbid_studies.value.appraisal import appraise
from fleetbid_studies.value.finance import rates_of_return
from fleetbid_studies.value.life import Life
from fleetbid_studies.value.paths import cost_factors, price_factors
from fleetbid_studies.value.revenues import Revenues
from tests.builders import ideal

PLAIN = {"cost_eur_kwh": 1, "running_share": 0, "discount_rate": 0.1, "life_years": 2, "fade_effect": 0}


def valued(revenue=720, battery=None, **changes):
    revenues = revenue if isinstance(revenue, Revenues) else Revenues.given(revenue, 2030)
    return appraise([battery or ideal()], revenues, Assumptions(**PLAIN | changes))


def run(first="2025-01-01", last="2025-12-31", **more):
    figures = {"profit_eur": 600, "wear_eur": 130, "foresight": False, "full_cycles": 365}
    return Run.model_validate({"from": first, "to": last} | figures | more)


def test_the_figures_of_two_equal_years():
    one = valued(605)
    assert (one.npv_eur, one.profitability_index, one.break_even_investment_eur) == (550 + 500 - 1000, 0.05, 1050)
    assert one.irr == approx((605 + (605**2 + 4 * 605_000) ** 0.5) / 2000 - 1, abs=1e-6)
    assert (one.payback_years, one.discounted_payback_years) == approx((1 + 395 / 605, 1.9), abs=1e-3)
    assert (one.yearly_cost_eur, one.break_even_revenue_eur) == approx((1210 / 2.1, 1210 / 2.1), abs=0.01)
    assert (one.annuity_eur, one.break_even_eur_mw_week) == approx((605 - 1210 / 2.1, 1210 / 2.1 / 52), abs=0.01)


def test_a_battery_that_earns_nothing_has_no_irr_and_never_pays_back():
    one = valued(0)
    assert (one.npv_eur, one.irr, one.payback_years, one.break_even_investment_eur) == (-1000, None, None, None)


def test_payments_that_change_sign_twice_have_two_rates_of_return_and_no_irr():
    assert rates_of_return(np.arange(3.0), np.array([-100.0, 230, -132])) == approx([0.1, 0.2])
    one = valued({2030: 2300, 2031: -1320})
    assert (one.irr, one.payback_years) == (None, None)
    assert one.warnings == ("There is no single IRR: the NPV is zero at 10.0% and 20.0%.",)


def test_running_costs_and_a_last_part_of_a_year():
    one = valued(1000, life_years=1.5, running_share=0.1, running_eur=20)
    assert one.npv_eur == approx(880 / 1.1 + 440 / 1.1**1.5 - 1000, abs=0.01)


@pytest.mark.parametrize(("effect", "revenues"), [(1, [950, 850, 950]), (0.5, [975, 925, 975])])
def test_revenue_fades_with_the_capacity_and_returns_with_new_cells(effect, revenues):
    assert [year.revenue_eur for year in valued(1000, fade_effect=effect, horizon_years=3).years] == revenues


def test_each_part_is_replaced_at_its_own_time_and_price_and_keeps_a_residual_value():
    path = {2030: 1, 2034: 0.6}
    one = valued(cost_eur_kw=0.3, converter_years=3, horizon_years=5, discount_rate=0, cost_path=path)
    assert [year.replacement_eur for year in one.years] == [0, 800, 210, 600, 0]
    assert one.years[-1].residual_eur == 600 / 2 + 210 / 3
    assert one.npv_eur == 5 * 720 - 1300 - 1610 + 370


def test_a_replacement_puts_off_the_payback():
    # So far: -1000, -300, -600 after the new cells, 100. Without them it would pay back in the second year.
    assert valued(700, horizon_years=4).payback_years == approx(2 + 600 / 700, abs=1e-3)


@pytest.mark.parametrize(("cycles", "years"), [(100, 10), (250, 5)])
def test_lead_acid_ends_with_its_years_or_its_1250_cycles_and_is_bought_larger(cycles, years):
    one = appraise([ideal()], Revenues(0, 2013), Assumptions(technology="lead-acid-2013", cycles_per_year=cycles))
    assert (one.life_years, one.investment_eur) == (years, 175_000 / 0.7 + 175_000)
    assert one.technology == "Lead-acid (Klempp 2015, section 3.2.1: the state of 2013)"


def test_lfp_cycled_once_a_day_lasts_as_its_published_rates_say():
    # A year at half charge takes 4.2516 %, and each full cycle at 1C 0.216122 %, both under a square root.
    one = valued(1000, life_years=None, fade_effect=1)
    years = (20 / (4.2516 * (365.25 / 365) ** 0.5 + 0.216122 * 365.25**0.5)) ** 2
    assert one.life_years == one.horizon_years == approx(years, abs=0.002)
    assert one.years[0].health == approx(1 - 0.2 * (2 / 3) / years**0.5, abs=1e-4)
    assert "one full cycle a day" in one.warnings[0]


def test_idle_nmc_fades_with_time_to_the_power_of_three_quarters():
    years = (0.2 / 2.85216e-4) ** (4 / 3) / 365.25
    assert valued(battery=ideal(chemistry=Chemistry.NMC), life_years=None, cycles_per_year=0).life_years == approx(
        years, abs=0.01
    )
    assert Life.by_ageing(Chemistry.NMC, years).mean_health(np.array([0, years])) == approx(1 - 0.2 / 1.75, abs=1e-5)


@pytest.mark.parametrize(
    ("path", "prices"),
    [
        ("fleer-jump", [3500, 3500, 2500, 2500, 2500]),
        ("fleer-linear", [3500, 3500, 3000, 2500, 1000]),
        ("fleer-exponential-1000", [3500, 3500, 3000, 2600, 1000]),
        ("fleer-exponential-1500", [3500, 3500, 3000, 2625, 1500]),
    ],
)
def test_fleers_paths_begin_in_the_price_year(path, prices):
    assert 3500 * price_factors(PricePath(path), np.array([2014, 2015, 2016, 2017, 2115]), 2015) == approx(prices)


def test_fleers_costs_fall_by_a_quarter_in_eight_years_and_stop_after_ten():
    in_2017, in_2025, in_2040 = cost_factors(CostPath.FLEER, np.array([2017, 2025, 2040]), 2015)
    assert (in_2025 / in_2017, in_2040) == approx((737_172 / 986_066, in_2025))


def test_a_later_battery_meets_later_prices_and_costs():
    one = valued(1000, commissioning=2032, price_path={2031: 0.8, 2032: 0.55}, cost_path={2030: 1, 2034: 0.5})
    assert (one.investment_eur, [year.revenue_eur for year in one.years]) == (750, [550, 550])
    assert one.npv_in_price_year_eur == approx((500 + 500 / 1.1 - 750) / 1.21, abs=0.01)
    assert one.warnings == ("The price path covers 2031 to 2032; in other years the nearest of its factors holds.",)


def test_the_break_even_floor_pays_what_the_first_year_leaves():
    assert valued(880, price_path="fleer-jump").break_even_floor_eur_mw_week == approx(200 * 1.21 / 52, abs=0.01)
    assert valued(500, price_path="fleer-jump").break_even_floor_eur_mw_week is None


def test_figures_by_year_do_not_fade_and_must_cover_the_horizon():
    one = valued({2031: 550, 2032: 605}, fade_effect=1)
    assert (one.commissioning, one.npv_eur, one.foresight) == (2031, 0, None)
    with pytest.raises(InputError, match="no revenue for 2032"):
        valued({2031: 550, 2033: 605})


def test_a_runs_wear_is_not_paid_twice_and_a_whole_year_is_not_scaled():
    for first, last in (("2025-01-01", "2025-12-31"), ("2024-01-01", "2024-12-31")):
        revenues = Revenues.of_run(run(first, last), [ideal()])
        assert (revenues.yearly_eur, revenues.warnings) == (approx(730), ())


def test_a_few_days_or_hours_are_scaled_to_a_year_with_a_warning():
    days = Revenues.of_run(run("2025-06-01", "2025-06-05", full_cycles=10), [ideal()])
    assert (days.yearly_eur, days.cycles_per_year) == approx((730 * 73, 730))
    assert "5 days is multiplied by 73 " in days.warnings[0]
    assert Revenues.of_run(run("2025-06-01", "2025-06-01", hours=6), [ideal()]).yearly_eur == approx(730 * 4 * 365)


def test_reserves_that_were_sold_with_foresight_are_said_to_be_never_activated():
    (warning,) = Revenues.of_run(run(foresight=True, revenue_eur={"fcr": 730}), [ideal()]).warnings
    assert "never activated" in warning


def test_the_fade_inside_a_backtest_is_not_counted_twice():
    battery = ideal(chemistry=Chemistry.LFP)
    one = valued(Revenues.of_run(run(health=0.9, years_left=3), [battery]), battery, fade_effect=1, life_years=None)
    assert (one.revenue_eur, one.life_years) == approx((730 / 0.95, 4), abs=0.01)


@given(
    st.floats(2000, 9000),
    st.floats(0, 0.2),
    st.floats(1, 30),
    st.floats(1, 40),
    st.sampled_from(PricePath),
    st.sampled_from(CostPath),
)
def test_each_break_even_figure_brings_the_npv_to_zero(revenue, rate, life, horizon, price_path, cost_path):
    assumed = {"discount_rate": rate, "life_years": life, "horizon_years": horizon, "fade_effect": 0.7}
    assumed |= {"price_path": price_path, "cost_path": cost_path, "running_share": 0.02, "running_eur": 50}
    one = valued(revenue, **assumed)
    assert sum(year.present_eur for year in one.years) - one.investment_eur == approx(one.npv_eur, abs=0.3)
    assert valued(one.break_even_revenue_eur, **assumed).npv_eur == approx(0, abs=0.3)
    assert valued(
        revenue, cost_eur_kwh=None, investment_eur=one.break_even_investment_eur, **assumed
    ).npv_eur == approx(0, abs=0.3)


@given(st.floats(0, 0.2), st.integers(1, 20), st.integers(1, 30), st.integers(1, 40))
def test_at_steady_prices_the_annuity_is_the_revenue_less_the_yearly_cost(rate, life, converter, horizon):
    one = valued(discount_rate=rate, life_years=life, converter_years=converter, horizon_years=horizon, cost_eur_kw=0.4)
    assert one.annuity_eur == approx(720 - one.yearly_cost_eur, abs=0.02)
