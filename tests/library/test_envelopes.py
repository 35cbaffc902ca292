"""The model and its compiled paths under limits by time."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from benchmarks.arbitrage import objective_eur
from fleetbid.envelope import Backing, Envelope
from fleetbid.optimize import Energy, Problem, Reserve, solve
from fleetbid.optimize.arbitrage import arbitrage
from fleetbid.optimize.solver import solve_with_or_tools
from fleetbid.time import HOUR
from tests.builders import gate, ideal, with_random_envelope
from tests.library.test_arbitrage import random_problem

(BLOCK_OF_FCR, *_), (BLOCK_UP, *_) = (gate(market, "2025-06-02").products() for market in ("fcr", "afrr"))
HOURS = BLOCK_OF_FCR.period.edges(HOUR)


def limited(export_mw=10, import_mw=10, **more):
    envelope = Envelope((), (export_mw,), (import_mw,), (100,), **more)
    return ideal(power_mw=10, energy_mwh=100, soc=0.5, envelope=envelope)


def test_a_period_has_the_tightest_limit_that_touches_it():
    envelope = Envelope((900, 1800, 7200), (5, 1, 4, 2), (5, 5, 5, 5), (9, 9, 9, 9))
    assert envelope.between(np.array([0, 900, 3600, 7200, 9000])).export_mw.tolist() == [5, 1, 4, 2]
    assert envelope.between(np.array([1800, 1900, 2000, 7201])).export_mw.tolist() == [4, 4, 2]
    assert envelope.between(np.array([0, 900])).export_mw.tolist() == [5]


@settings(max_examples=150)
@given(st.integers(0, 2**32))
def test_the_compiled_path_finds_the_optimum_of_or_tools_under_any_envelope(seed):
    problem = random_problem(random := np.random.default_rng(seed))
    battery = with_random_envelope(problem.batteries[0], problem.edges, random)
    problem = replace(problem, batteries=(battery,))
    plan, exact = arbitrage(problem), solve_with_or_tools(problem)
    assert (plan is None) == bool(exact.shortfalls)
    if plan:
        assert objective_eur(problem, plan) == approx(objective_eur(problem, exact), abs=1e-3, rel=1e-6)
        export_mw, import_mw, usable_mwh = battery.bounds(problem.edges)
        fullest_mwh = np.maximum(plan.stored_mwh[0, 1:], plan.stored_mwh[0, :-1]) - battery.floor_mwh
        assert (
            np.min([export_mw - plan.discharge_mw[0], import_mw - plan.charge_mw[0], usable_mwh - fullest_mwh]) > -1e-8
        )


@pytest.mark.parametrize(
    ("battery", "fcr_mw", "up_mw"),
    [(limited(), 8, 10), (limited(export_mw=5), 4, 5), (limited(import_mw=5), 4, 5), (limited(reserve_mw=3), 3, 3)],
    ids=["unlimited", "export", "import", "reserve share"],
)
def test_a_reserve_fits_the_connection_in_both_directions(battery, fcr_mw, up_mw):
    for product, mw in (BLOCK_OF_FCR, fcr_mw), (BLOCK_UP, up_mw):
        assert solve(Problem(HOURS, (battery,), reserves=(Reserve(product, 100),))).reserve_mw == approx([mw])


def test_a_ramp_of_2_mw_a_quarter_hour_leaves_1_3_3_1_mw_in_an_hour():
    plan = solve(Problem(900 * np.arange(5), (limited(ramp_mw=2),), Energy(100.0)))
    assert plan.traded_mw == approx([1, 3, 3, 1])


def test_a_yearly_budget_goes_to_the_dearest_hours():
    """8,760 MWh a year are 4 MWh in four hours."""
    plan = solve(Problem(HOURS, (limited(3, yearly_mwh=8760),), Energy(np.array([20.0, 90, 50, 30]))))
    assert plan.traded_mw == approx([0, 3, 1, 0])


@pytest.mark.parametrize(("outside_mw", "sold_mw"), [(0, 18), (5, 23), (20, 38)])
def test_of_20_10_and_8_mw_the_two_smaller_and_the_outside_backing_can_be_sold(outside_mw, sold_mw):
    backed = [ideal(power_mw=mw, energy_mwh=4 * mw, soc=0.5, backing=Backing(1, outside_mw)) for mw in (20, 10, 8)]
    plan = solve(Problem(HOURS, tuple(backed), reserves=(Reserve(BLOCK_UP, 100),)))
    assert plan.reserve_mw == approx([sold_mw])
    assert plan.reserve_share_mw.sum() - plan.reserve_share_mw.max() + outside_mw >= sold_mw - 1e-6


def test_backing_gives_way_before_the_reserve_that_it_backs():
    backed = (ideal(power_mw=4, energy_mwh=16, soc=0.5, backing=Backing(1)),) * 2
    (short,) = solve(Problem(HOURS, backed, reserves=(Reserve(BLOCK_UP, held_mw=5, most_mw=0),))).shortfalls
    assert (short.kind, short.mwh) == ("backing", approx(4))
