"""Solves a problem and reads the plan from the solution."""

from collections.abc import Iterator

import numpy as np

from fleetbid.optimize.arbitrage import arbitrage
from fleetbid.optimize.model import assemble
from fleetbid.optimize.problem import Plan, Problem, Shortfall
from fleetbid.optimize.search import TOLERANCE, search
from fleetbid.time import Floats


def solve(problem: Problem) -> Plan:
    """Energy alone takes the compiled path, which finds the same optimum."""
    return arbitrage(problem) or solve_with_or_tools(problem)


def solve_with_or_tools(problem: Problem) -> Plan:
    model = assemble(problem)
    solution = search(model, problem)
    program, storage, trades, reserves = model.program, model.storage, model.trades, model.reserves
    values, missed_goal = solution.values, model.missed_goal
    charge_mw, discharge_mw, stored_mwh = values[storage.charge], values[storage.discharge], values[storage.stored]
    if not problem.allow_simultaneous:
        both_mw = np.minimum(charge_mw, discharge_mw)
        charge_mw, discharge_mw = charge_mw - both_mw, discharge_mw - both_mw
    traded_mw = values[trades.lots] * trades.lot_mw
    outside_mwh = (values[storage.below_floor] + values[storage.above_ceiling]).sum(axis=0)
    return Plan(
        charge_mw=charge_mw,
        discharge_mw=discharge_mw,
        stored_mwh=stored_mwh,
        traded_mw=traded_mw,
        reserve_mw=values[reserves.lots] * [reserve.lot_mw or 1.0 for reserve in problem.reserves],
        reserve_share_mw=values[reserves.shares],
        energy_revenue_eur=float(values[trades.lots] @ program.gain[trades.lots]),
        reserve_revenue_eur=values[reserves.lots] * program.gain[reserves.lots],
        wear_eur=-float((discharge_mw * program.gain[storage.discharge]).sum()),
        fees_eur=problem.energy.fee_eur_mwh * float(np.abs(traded_mw) @ problem.hours),
        end_value_eur=float(stored_mwh[:, -1] @ program.gain[storage.stored[:, -1]]),
        shortfalls=tuple(
            shortfall
            for shortfall in _shortfalls(
                problem, outside_mwh, values[trades.missing], values[reserves.missing], values[missed_goal].sum()
            )
            if shortfall.mwh > 10 * TOLERANCE
        ),
        proven=solution.proven,
        site_eur=float(values[model.site_bill] @ program.gain[model.site_bill]),
    )


def _shortfalls(
    problem: Problem, outside_mwh: Floats, missing_mw: Floats, missing_reserve_mw: Floats, missed_goal_mwh: float
) -> Iterator[Shortfall]:
    worst_mwh = np.maximum(outside_mwh[:-1], outside_mwh[1:])
    for index in np.flatnonzero(worst_mwh):
        yield Shortfall("charge-limit", problem.period(int(index)), float(worst_mwh[index]))
    for index in np.flatnonzero(missing_mw):
        yield Shortfall("energy", problem.period(int(index)), float(missing_mw[index] * problem.hours[index]))
    for reserve, mw in zip(problem.reserves, missing_reserve_mw, strict=True):
        yield Shortfall("reserve", reserve.product.period, float(mw * reserve.product.hours))
    yield Shortfall("end-goal", problem.period(len(problem.hours) - 1), float(missed_goal_mwh))
