"""The quarter-hourly plan against the MILP, where they state the same problem.

That is one battery without a cycle limit, at positive prices, which starts within its reserves' headroom and holds them
to the end. The plan keeps a quarter of an hour more energy for FCR than the rules ask, so the MILP does too.
"""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from benchmarks.arbitrage import objective_eur
from fleetbid.assets import Battery
from fleetbid.envelope import OperatingEnvelope
from fleetbid.markets.products import Direction, Market, Product
from fleetbid.optimize import Energy, Problem, Reserve
from fleetbid.optimize.solver import solve_with_or_tools
from fleetbid.time import Period, to_seconds
from fleetbid_dispatch.core.limits import limit_rows
from fleetbid_dispatch.core.replanning import replan
from tests.builders import RULES, utc

START = utc("2025-11-04T08:00")
RESERVE_RULES = RULES.reserve(START.date())
WITH_FCR_MARGIN = RESERVE_RULES.model_copy(update={"fcr_energy_minutes": RESERVE_RULES.fcr_energy_minutes + 15})
KINDS = (Market.FCR, Direction.BOTH), (Market.AFRR, Direction.UP), (Market.AFRR, Direction.DOWN)
NO_MARKET = [-1e4, 1e4]


def random_problem(random, with_reserves, with_positions):
    leaks = not with_reserves and random.random() < 0.4
    losses = {"self_discharge_per_day": 0.2} if leaks else {"soc_min": random.choice([0, 0.05])}
    efficiencies = random.choice([0.8, 0.95, 1], 2)
    battery = Battery("b", 10, random.uniform(16, 24), *efficiencies, random.choice([0, 10]), soc_max=0.95, **losses)
    count = random.integers(4, 40)
    edges = to_seconds(START) + 900 * np.arange(count + 1)
    reserves = [
        Reserve(Product(*kind, Period.of_seconds(edges[random.integers(count)], edges[-1])), held_mw=mw, most_mw=0)
        for kind, mw in zip(KINDS, random.uniform(0, 2.4, 3) * with_reserves, strict=True)
        if mw
    ]
    prices, held_mw = random.uniform(10, 200, count), random.uniform(-4, 4, count) * with_positions
    prices[0] = np.nan
    return Problem(
        edges,
        (battery,),
        Energy(prices, held_mw, fee_eur_mwh=random.choice([0, 5])),
        tuple(reserves),
        end_value_eur_mwh=0 if leaks else random.choice([0, 100]),
        rules=replace(RULES, reserves=(WITH_FCR_MARGIN,)),
    )


def replanned(problem):
    """The output and the commitments. The plan sets no limits on its last edge, so it gets one idle period more."""
    (battery,), energy, count = problem.batteries, problem.energy, len(problem.hours)
    equation = battery.charge_equation(0.25)
    sizes = battery.floor_mwh, battery.ceiling_mwh, battery.stored_mwh
    table = np.array(
        [[*sizes, equation.in_per_mw, equation.out_per_mw, equation.kept, battery.wear_eur_mwh, np.inf, 0]]
    )
    (commitments,) = limit_rows([battery], problem.period(0).start, count + 1)
    commitments[:4] = 0
    commitments[0, :count] = energy.held_mw
    for row, reserve in enumerate(problem.reserves, 1):
        commitments[row, problem.edges >= to_seconds(reserve.product.period.start)] = reserve.held_mw
    fcr, frr = RESERVE_RULES.headroom_per_mw(Direction.BOTH), RESERVE_RULES.headroom_per_mw(Direction.UP)
    factors = np.array([fcr.up_mw, fcr.up_mwh, frr.up_mwh])
    prices = np.vstack([energy.price_eur_mwh[:, None] + energy.fee_eur_mwh * np.array([-1, 1]), NO_MARKET])
    output_mw = np.zeros((1, count + 1))
    replan(table, commitments[None], factors, prices, 1, count, float(problem.end_value_eur_mwh), output_mw)
    return output_mw[0, :count], commitments[:4, :count]


def within_an_envelope(problem, random, is_committed):
    """From the third quarter hour on. It leaves room for any commitments."""
    (battery,), changes = problem.batteries, np.unique(random.choice(problem.edges[2:], 5))
    steps = random.choice([8, 9, 10] if is_committed else [0, 3, 10], (3, len(changes) + 1)).astype(float)
    steps[2] = battery.usable_mwh * random.choice([0.85, 1], len(changes) + 1)
    steps[:, 0] = 10, 10, battery.usable_mwh
    return replace(problem, batteries=(replace(battery, envelope=OperatingEnvelope.of(changes, steps)),))


@pytest.mark.parametrize("with_limits", [False, True])
@pytest.mark.parametrize("with_positions", [False, True])
@pytest.mark.parametrize("with_reserves", [False, True])
@settings(max_examples=25)
@given(seed=st.integers(0, 2**32))
def test_the_quarter_hourly_plan_keeps_the_headroom_and_earns_the_optimum_of_the_milp(
    with_reserves, with_positions, with_limits, seed
):
    problem = random_problem(random := np.random.default_rng(seed), with_reserves, with_positions)
    problem = within_an_envelope(problem, random, with_reserves or with_positions) if with_limits else problem
    (battery,), energy, (output_mw, commitments) = problem.batteries, problem.energy, replanned(problem)
    stored_mwh = [battery.stored_mwh]
    for mw in output_mw:
        stored_mwh.append(battery.charge_equation(0.25).stored_after(stored_mwh[-1], mw))

    headroom = RESERVE_RULES.headroom(*commitments[1:])
    above_floor_mwh, below_ceiling_mwh = headroom.inside_mwh(battery.charge_efficiency, battery.discharge_efficiency)
    assert max((output_mw + headroom.up_mw).max(), (headroom.down_mw - output_mw).max()) <= battery.power_mw + 1e-6
    for ends_mwh in stored_mwh[:-1], stored_mwh[1:]:
        assert (ends_mwh >= battery.floor_mwh + above_floor_mwh - 1e-6).all()
        assert (ends_mwh <= battery.ceiling_mwh - below_ceiling_mwh + 1e-6).all()

    traded_mwh = 0.25 * (output_mw - energy.held_mw)
    assert traded_mwh[0] == approx(0, abs=1e-6)
    earned_eur = traded_mwh[1:] @ energy.price_eur_mwh[1:] - energy.fee_eur_mwh * np.abs(traded_mwh).sum()
    earned_eur -= battery.wear_eur_mwh * 0.25 * np.maximum(output_mw, 0).sum()
    earned_eur += problem.end_value_eur_mwh * stored_mwh[-1] * battery.discharge_efficiency
    best = solve_with_or_tools(problem)
    assert (best.shortfalls, earned_eur) == ((), approx(objective_eur(problem, best), abs=1e-3))
