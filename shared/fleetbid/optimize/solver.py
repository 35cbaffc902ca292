"""Solves a problem and reads the plan from the solution."""

from collections.abc import Iterator

import numpy as np

from fleetbid.optimize.arbitrage import arbitrage
from fleetbid.optimize.model import Model, assemble
from fleetbid.optimize.problem import Plan, Problem, Shortfall
from fleetbid.optimize.search import TOLERANCE, search
from fleetbid.time import Floats


def solve(problem: Problem) -> Plan:
    """Energy alone takes the compiled path, which finds the same optimum."""
    return arbitrage(problem) or solve_with_or_tools(problem)


def solve_with_or_tools(problem: Problem) -> Plan:
    model = assemble(problem)
    solution = search(model, problem)
    values, storage, trades, reserves = solution.values, model.storage, model.trades, model.reserves
    charge_mw, discharge_mw = values[storage.charge], values[storage.discharge]
    if not problem.allow_simultaneous:
        both_mw = np.minimum(charge_mw, discharge_mw)
        charge_mw, discharge_mw = charge_mw - both_mw, discharge_mw - both_mw
    return Plan(
        charge_mw=charge_mw,
        discharge_mw=discharge_mw,
        stored_mwh=values[storage.stored],
        traded_mw=values[trades.lots] * trades.lot_mw,
        reserve_mw=values[reserves.lots] * [reserve.lot_mw or 1.0 for reserve in problem.reserves],
        reserve_share_mw=values[reserves.shares],
        reserve_revenue_eur=values[reserves.lots] * model.program.gain[reserves.lots],
        shortfalls=tuple(one for one in _shortfalls(problem, model, values) if one.mwh > 10 * TOLERANCE),
        proven=solution.proven,
    )


def _shortfalls(problem: Problem, model: Model, values: Floats) -> Iterator[Shortfall]:
    outside_mwh = (values[model.storage.below_floor] + values[model.storage.above_ceiling]).sum(axis=0)
    worst_mwh = np.maximum(outside_mwh[:-1], outside_mwh[1:])
    for index in np.flatnonzero(worst_mwh):
        yield Shortfall("charge-limit", problem.period(int(index)), float(worst_mwh[index]))
    for index in np.flatnonzero(missing_mw := values[model.trades.missing]):
        yield Shortfall("energy", problem.period(int(index)), float(missing_mw[index] * problem.hours[index]))
    for reserve, mw in zip(problem.reserves, values[model.reserves.missing], strict=True):
        yield Shortfall("reserve", reserve.product.period, float(mw * reserve.product.hours))
    for reserve, mw in zip(problem.reserves, values[model.unbacked], strict=False):
        yield Shortfall("backing", reserve.product.period, float(mw * reserve.product.hours))
    yield Shortfall("end-goal", problem.period(len(problem.hours) - 1), float(values[model.missed_goal].sum()))
