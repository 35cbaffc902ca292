"""The charge equation and the reserve headroom, worked out by hand, and each compiled kernel held to them."""

from dataclasses import replace
from datetime import date

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from benchmarks.arbitrage import objective_eur
from fleetbid.assets import Battery, charge_equation
from fleetbid.envelope import OperatingEnvelope
from fleetbid.markets.products import Direction, Market, Product
from fleetbid.optimize import Energy, Problem, Reserve, compiled
from fleetbid.optimize.arbitrage import linear_terminal_value, stages_of
from fleetbid.optimize.solver import solve_with_or_tools
from fleetbid.sites.control_law import left_mwh, needed_mwh
from fleetbid.sites.controller import Controller
from fleetbid.sites.site import Site, Use
from fleetbid.time import Period, to_seconds
from fleetbid_aggregator.core.frequency import flows, response
from fleetbid_studies.simulation.storage import _plan
from tests.builders import RULES, utc

START = to_seconds(utc("2025-11-04T00:00"))
RESERVE_RULES = RULES.reserve(date(2025, 11, 4))
randoms = st.integers(0, 2**32).map(np.random.default_rng)


def random_battery(random, **changes):
    efficiencies, leak = random.uniform(0.7, 1, 2), random.choice([0, 0.3])
    return replace(Battery("b", 10, random.uniform(16, 24), *efficiencies, 5, self_discharge_per_day=leak), **changes)


def trajectory(battery, output_mw, hours):
    """The stored energy after each period."""
    stored_mwh = [battery.stored_mwh]
    for mw in output_mw:
        stored_mwh.append(battery.charge_equation(hours).stored_after(stored_mwh[-1], mw))
    return stored_mwh[1:]


def test_charging_stores_less_than_it_buys_and_discharging_draws_more_than_it_sells():
    in_floats = Battery("b", 10, 20, 0.9, 0.8).charge_equation(0.5)
    assert (in_floats.stored_after(10.0, -4.0), in_floats.stored_after(10.0, 4.0)) == approx((11.8, 7.5))
    assert charge_equation(0.5, 0.9, 0.8).stored_after(10.0, np.array([-4.0, 4.0])) == approx([11.8, 7.5])
    assert (in_floats.kept, in_floats.in_per_mw, in_floats.out_per_mw) == approx((1, 0.45, 0.625))


def test_an_idle_day_loses_the_self_discharge_and_an_hour_ends_like_its_four_quarters():
    battery = Battery("b", 10, 20, self_discharge_per_day=0.3)
    assert trajectory(battery, [0.0], 24) == approx([7])
    assert trajectory(battery, [3.0] * 4, 0.25)[-1] == approx(trajectory(battery, [3.0], 1)[0])


def test_fcr_keeps_a_quarter_more_power_and_twenty_minutes_of_energy_and_frr_keeps_an_hour():
    for headroom in RESERVE_RULES.headroom(3.0, 2.0, 1.0), RESERVE_RULES.headroom(*np.array([[3.0], [2.0], [1.0]])):
        assert (headroom.up_mw, headroom.down_mw, headroom.both_ways_mw) == (5.75, 4.75, 6.75)
        assert np.ravel(headroom.inside_mwh(0.9, 0.8)) == approx([3 / 0.8, 2 * 0.9])


@given(randoms)
def test_both_searches_for_a_trajectory_follow_the_charge_equation(random):
    battery = random_battery(random)
    stages, end = (
        stages_of(battery, 3600 * np.arange(13), random.normal(60, 80, 12)),
        linear_terminal_value(battery, 50),
    )
    path = np.empty((12, 3))
    assert compiled.best_path(stages, battery.stored_mwh, end, False, path)
    output_mw = path[:, 1] / stages[:, compiled.OUT_PER_MW] - path[:, 0] / stages[:, compiled.IN_PER_MW]
    assert path[:, 2] == approx(trajectory(battery, output_mw, 1), abs=1e-9)

    stages[:, compiled.LOT_MW] = 0.1
    assert compiled.path_in_lots(stages, battery.stored_mwh, end, np.zeros(12), np.inf, 4, path)
    assert path[:, 1] == approx(trajectory(battery, path[:, 0], 1), abs=1e-9)


@given(randoms)
def test_what_trading_earns_beside_a_mix_of_reserves_is_the_optimum_of_the_milp(random):
    battery, prices, mix_mw = random_battery(random), random.uniform(10, 200, 12), random.uniform(0, 2.4, 3)
    edges = START + 3600 * np.arange(13)
    if random.random() < 0.5:
        steps = np.vstack([random.uniform(0, 10, (2, 12)), battery.usable_mwh * random.uniform(0.85, 1, 12)])
        steps[:2, 4:8], steps[2, 0] = random.uniform(8, 10, (2, 4)), battery.usable_mwh
        steps[:2, :4] = 10
        battery = replace(battery, envelope=OperatingEnvelope.of(edges[1:-1], steps))
    kinds = (Market.FCR, Direction.BOTH), (Market.AFRR, Direction.UP), (Market.AFRR, Direction.DOWN)
    products = (Product(*kind, Period.of_seconds(edges[4], edges[8])) for kind in kinds)
    held = tuple(Reserve(product, held_mw=mw, most_mw=0) for product, mw in zip(products, mix_mw, strict=True))
    problem = Problem(edges, (battery,), Energy(prices), held, end_value_eur_mwh=50)

    headroom, stages = RESERVE_RULES.headroom(*mix_mw), stages_of(battery, edges, prices)
    above_floor_mwh, below_ceiling_mwh = headroom.inside_mwh(battery.charge_efficiency, battery.discharge_efficiency)
    taken = np.array([[headroom.up_mw, headroom.down_mw, headroom.both_ways_mw, -above_floor_mwh, below_ceiling_mwh]])
    export_mw, import_mw, usable_mwh = battery.bounds(edges)
    room = np.column_stack([export_mw, import_mw, np.minimum(export_mw, import_mw), np.zeros(12), usable_mwh])[None]
    stages[:, compiled.LOT_MW] = 1e-9
    start, end = compiled.curve_at(battery.stored_mwh)[None], linear_terminal_value(battery, 50)
    earned_eur = compiled.value_beside_reserves(stages, room, start, end, np.arange(4, 8), taken)
    assert earned_eur.item() == approx(objective_eur(problem, solve_with_or_tools(problem)), abs=1e-3)


@given(randoms)
def test_fcr_judges_its_surplus_each_second_by_the_charge_equation(random):
    battery = random_battery(random, soc=0, self_discharge_per_day=0)
    hz, base_mw, surplus_mwh, given_mwh = random.normal(50, 0.05, 300), random.normal(0, 5, 300), 0.0, 0.0
    for second_hz, mw in zip(hz, base_mw, strict=True):
        fcr_mw = 3 * response(second_hz, surplus_mwh)
        surplus_mwh = battery.charge_equation(1 / 3600).stored_after(surplus_mwh, mw + fcr_mw)
        given_mwh += fcr_mw / 3600
    assert flows(hz, base_mw, 3.0, 0.0, battery.charge_efficiency, battery.discharge_efficiency)[2] == approx(given_mwh)


@given(randoms)
def test_both_sides_of_a_sites_battery_follow_the_charge_equation(random):
    battery, load_mw = random_battery(random), random.normal(2, 6, 96)
    controller = Controller(battery, Site((Use.PEAK_SHAVING,)), START + 900 * np.arange(96), load_mw, 0)
    controller.trajectory.market_mw[:] = random.normal(0, 2, 96)
    controller.run_until(96)
    site_mw, market_mw, site_mwh, market_mwh, _ = controller.log
    assert site_mwh == approx(trajectory(battery, site_mw, 0.25), abs=1e-9)
    assert market_mwh == approx(trajectory(replace(battery, soc=0), market_mw, 0.25), abs=1e-9)


@given(randoms)
def test_the_energy_that_a_peak_leaves_and_needs_follows_the_charge_equation(random):
    battery, load_mw = random_battery(random), random.uniform(3, 8, 8)
    controller = Controller(battery, Site(), START + 900 * np.arange(8), load_mw, 0)
    left = left_mwh(load_mw, 5.0, battery.stored_mwh, 0.0, controller.cells, controller.limits, 0)
    assert left == approx(trajectory(battery, load_mw - 5, 0.25)[-1])

    needed = needed_mwh(load_mw[None], np.full(8, 3.0), 10.0, controller.cells)[0]
    just_enough = replace(battery, soc=needed / battery.energy_mwh)
    assert trajectory(just_enough, load_mw[1:] - 3, 0.25)[-1] == approx(0, abs=1e-9)


@given(randoms)
def test_storage_in_the_simulated_market_follows_the_charge_equation(random):
    battery = random_battery(random, self_discharge_per_day=0)
    equation = charge_equation(np.ones(24), battery.charge_efficiency, battery.discharge_efficiency)
    sales_mw, power_mw = random.normal(0, 10, (24, 1)) - np.linspace(-40, 40, 9), np.full(24, 10.0)
    sizes = equation.in_per_mw, equation.out_per_mw, battery.stored_mwh, battery.energy_mwh
    output_mw, stored_mwh = _plan(sales_mw, -sales_mw, np.zeros(24), power_mw, power_mw, *sizes)
    assert stored_mwh == approx(trajectory(battery, output_mw, 1), abs=1e-9)
