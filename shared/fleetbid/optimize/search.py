"""Finds a solution of the model in two steps: energy in any size first, then in whole lots close to that."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fleetbid.optimize.constraints import add_one_direction
from fleetbid.optimize.inverters import round_inverters
from fleetbid.optimize.model import Model, assemble
from fleetbid.optimize.problem import Problem
from fleetbid.optimize.program import Program, Solution, SolverError, Variables
from fleetbid.time import Floats

TOLERANCE = 1e-7
"""MW or MWh below this is the solver's rounding."""
_MARGINS_IN_LOTS = (0.0, 0.5, 1.0, 2.0)


def search(model: Model, problem: Problem) -> Solution:
    """Given all lots at once, SCIP takes seconds over a day and can stop a third below the best plan.

    Where the reserves leave too narrow a band for whole lots, the first step is repeated with a margin. Reserves
    that are still to be sold always get one, so that a later plan can find a way to hold them too.
    """
    if (
        problem.site
        and problem.gap
        and model.program.whole.sum() == len(model.site_inverters)
        and not len(model.trades.whole_lots)
    ):
        with suppress(SolverError):
            if (rounded := round_inverters(model, problem)).values[model.missing].max() < TOLERANCE:
                return rounded
    if not len(model.trades.whole_lots):
        return _keeping_commitments(model, problem)
    if problem.energy.later_lot_hours:
        return _keeping_commitments(assemble(problem, margin_lots=1), problem)
    sells_reserve = (model.program.whole & (model.program.upper > 0))[model.reserves.lots].any()
    found = []
    for margin_lots in _MARGINS_IN_LOTS[int(sells_reserve) :]:
        with suppress(SolverError):
            any_size = _keeping_commitments(assemble(problem, margin_lots) if margin_lots else model, problem)
            found.append(_round_to_lots(model, problem, any_size.values))
            if found[-1].values[model.missing].max() < TOLERANCE:
                return found[-1]
    in_lots = replace(model, program=model.program.copy())
    in_lots.program.whole[model.trades.whole_lots] = True
    found.append(_keeping_commitments(in_lots, problem))
    gain = model.program.gain
    return replace(max(found, key=lambda solution: float(solution.values[: len(gain)] @ gain)), proven=False)


def _keeping_commitments(model: Model, problem: Problem) -> Solution:
    """Misses a position only if no plan can keep it: not to mend a charge sooner, nor because the search was short."""
    solution = _in_one_direction(model, problem)
    values = solution.values
    if values[model.missing].max() < TOLERANCE or (solution.proven and values[model.outside_limits].max() < TOLERANCE):
        return solution
    strict = replace(model, program=model.program.copy())
    strict.program.fix(model.missing, 0)
    with suppress(SolverError):
        return _in_one_direction(strict, problem)
    return solution


def _in_one_direction(model: Model, problem: Problem) -> Solution:
    """Adds the one-direction rule only where a solution breaks it.

    Charging and discharging at once burns energy, which seldom pays. A solution that keeps the rule everywhere is
    optimal under the full rule too, and costs a fraction of the time.
    """
    each, storage, program = problem.each_battery, model.storage, model.program.copy()
    round_trip = each("round_trip")
    unruled = np.broadcast_to((round_trip < 1) & (not problem.allow_simultaneous), storage.charge.shape).copy()
    price = problem.each_period(problem.energy.price_eur_mwh)
    suspect = price * (1 - round_trip) < -each("wear_eur_mwh") * round_trip
    while True:
        solution = program.solve(problem.gap, problem.node_limit)
        both = np.minimum(solution.values[storage.charge], solution.values[storage.discharge]) > TOLERANCE
        if not (both & unruled).any():
            return solution
        add_one_direction(program, problem, storage, (both | suspect) & unruled)
        unruled &= ~(both | suspect)
        if (both & ~suspect).any():
            # Burning pays for another reason than the price. If it only moves to the next period, rule it out in all.
            suspect = unruled.copy()


def _round_to_lots(model: Model, problem: Problem, values: Floats) -> Solution:
    """Keeps the whole reserves and directions of `values`, and allows no new shortfall.

    Rounds the trades from first to last and plans the rest again after each. A run of sales or of purchases is first
    tried all at once, each cut down to whole lots, which keeps within every limit on power.
    """
    program, storage, lots = model.program.copy(), model.storage, model.trades.whole_lots
    program.fix(np.flatnonzero(program.whole), values[np.flatnonzero(program.whole)])
    program.whole[:] = False
    program.fix(model.free_lots, _most_free_lots(model, program))
    gives_way = np.concatenate([model.missing, model.outside_limits, model.unbacked])
    program.fix(gives_way[values[gives_way] < TOLERANCE], 0)
    discharging = _directions(model, problem, values)
    program.fix(np.where(discharging, storage.charge, storage.discharge), 0)

    while len(broken := np.flatnonzero(np.abs(values[lots] - np.round(values[lots])) > TOLERANCE)):
        wanted, first = values[lots], broken[0]
        program.fix(lots[:first], np.round(wanted[:first]))
        run = broken[broken < first + np.argmax(np.append(wanted[first:] * wanted[first] < 0, True))][:-1]
        nearest = np.round(wanted[first])
        tries = [(lots[first], nearest), (lots[first], nearest + np.sign(wanted[first] - nearest))]
        whole_run = [(lots[run], np.trunc(wanted[run]))] if len(run) > 1 else []
        program, values = _first_feasible(program, whole_run + tries)
    values = values.copy()
    values[lots] = np.round(values[lots])
    return Solution(values, proven=False)


def _most_free_lots(model: Model, program: Program) -> Floats:
    """A solution holds only as many free lots as it used, and rounding may want all that there are."""
    widest = program.copy()
    widest.upper[model.free_lots], widest.gain[model.free_lots] = model.program.upper[model.free_lots], 1
    return np.floor(widest.solve().values[model.free_lots] + TOLERANCE)


def _directions(model: Model, problem: Problem, values: Floats) -> NDArray[np.bool_]:
    """Where each battery may discharge rather than charge. An idle one follows the pool, or else the price."""
    power_mw = values[model.storage.discharge] - values[model.storage.charge]
    price = np.nan_to_num(problem.each_period(problem.energy.price_eur_mwh))
    leads = [power_mw, power_mw.sum(axis=0)]
    lead: Floats = np.select([np.abs(mw) > TOLERANCE for mw in leads], leads, price - np.median(price))
    return lead > 0


def _first_feasible(program: Program, tries: Iterable[tuple[Variables, Floats]]) -> tuple[Program, Floats]:
    for variables, values in tries:
        (attempt := program.copy()).fix(variables, values)
        with suppress(SolverError):
            return attempt, attempt.solve().values
    raise SolverError("no whole number of lots keeps the reserves")
