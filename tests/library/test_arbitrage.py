import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from benchmarks.arbitrage import objective_eur
from fleetbid.assets import Battery
from fleetbid.optimize import Energy, Problem
from fleetbid.optimize.arbitrage import arbitrage
from fleetbid.optimize.solver import solve_with_or_tools
from tests.builders import ideal


def random_problem(random):
    battery = Battery(
        "b",
        random.choice([0.3, 1, 10]),
        random.uniform(0.5, 20),
        *random.choice([0.7, 0.95, 1], 2),
        wear_eur_mwh=random.choice([0, 10]),
        soc=random.uniform(0.1, 0.9),
        soc_max=random.choice([0.9, 1]),
        **[{}, {"soc_min": 0.1}, {"self_discharge_per_day": 0.2}][random.integers(3)],
    )
    count, simultaneous = random.integers(1, 30), random.random() < 0.3
    prices = random.normal(random.choice([-80, 0, 80]), 80, count).round(random.choice([-2, 2]))
    if not simultaneous:
        prices[random.random(count) < 0.05] = np.nan
    return Problem(
        np.append(0, np.cumsum(random.choice([900, 3600], count))),
        (battery,),
        Energy(prices, fee_eur_mwh=0 if simultaneous else random.choice([0, 2])),
        end_soc=(battery.soc,) if random.random() < 0.5 and not battery.self_discharge_per_day else None,
        end_value_eur_mwh=random.choice([0, 50]),
        allow_simultaneous=simultaneous,
    )


@settings(max_examples=150)
@given(st.integers(0, 2**32))
def test_the_compiled_path_finds_the_optimum_of_or_tools_at_negative_prices_too(seed):
    problem = random_problem(np.random.default_rng(seed))
    (battery,), plan = problem.batteries, arbitrage(problem)
    assert objective_eur(problem, plan) == approx(
        objective_eur(problem, solve_with_or_tools(problem)), abs=1e-3, rel=1e-6
    )
    assert problem.allow_simultaneous or np.minimum(plan.charge_mw, plan.discharge_mw).max() < 1e-9
    assert max(plan.charge_mw.max(), plan.discharge_mw.max()) <= battery.power_mw + 1e-9
    assert battery.floor_mwh - 1e-9 <= plan.stored_mwh.min() <= plan.stored_mwh.max() <= battery.ceiling_mwh + 1e-9
    if not battery.self_discharge_per_day:
        inflow_mw = plan.charge_mw * battery.charge_efficiency - plan.discharge_mw / battery.discharge_efficiency
        assert np.diff(plan.stored_mwh) == approx(inflow_mw * problem.hours, abs=1e-9)


@pytest.mark.parametrize(
    ("battery", "options"),
    [(ideal(cycles_per_day=1), {}), (ideal(soc_min=0.2), {}), (ideal(energy_mwh=4), {"end_soc": (1,)})],
    ids=["cycle limit", "below the floor", "goal out of reach"],
)
def test_what_is_more_than_arbitrage_is_left_to_the_solver(battery, options):
    assert arbitrage(Problem(np.array([0, 3600]), (battery,), Energy(50.0), **options)) is None
