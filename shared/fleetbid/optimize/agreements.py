"""The families of constraints from connection agreements, warranties and the TSOs' demand for backing.

A battery's own limits on import, export and energy are bounds in `constraints`. `p = d - c` is its net output.
"""

import numpy as np

from fleetbid.markets.orders import periods_of
from fleetbid.optimize.constraints import WAYS, Reserves, Storage, power_per_mw
from fleetbid.optimize.problem import Problem
from fleetbid.optimize.program import Program, Variables
from fleetbid.time import HOURS_A_YEAR

BACKING_PENALTY = 60_000.0
"""EUR per MWh. Backing gives way before a reserve or a position does."""
_TOKEN_EUR_MW = 1e-3
"""Keeps a plan from holding backing that nothing needs."""


def add_connections(program: Program, problem: Problem, storage: Storage, reserves: Reserves) -> None:
    """The batteries behind one connection keep the three rules on power, and the limit on energy, as one."""
    for connection in problem.connections:
        members, (export_mw, import_mw, usable_mwh) = list(connection.members), connection.bounds
        power = program.rows((3, len(export_mw)), upper=[export_mw, import_mw, np.minimum(export_mw, import_mw)])
        program.add(power[:2, None], storage.discharge[members], WAYS[..., None])
        program.add(power[:2, None], storage.charge[members], -WAYS[..., None])
        for reserve, shares in zip(problem.reserves, reserves.shares[members].T, strict=True):
            during, taken = periods_of(problem.edges, reserve.product), power_per_mw(problem, reserve)
            program.add(power[:, None, during], shares[:, None], taken)
        if np.isfinite(usable_mwh).any():
            floor_mwh = problem.each_battery("floor_mwh")[members].sum()
            energy = program.rows((2, 1, len(usable_mwh)), upper=floor_mwh + usable_mwh)
            program.add(energy, np.array([storage.stored[members, :-1], storage.stored[members, 1:]]))


def add_ramps(program: Program, problem: Problem, storage: Storage) -> None:
    """`|p' - p| <= ramp`, from one period to the next.

    A plan begins and ends at rest, which allows half a ramp, unless a position shows that the battery is at work then.
    """
    held_mw = problem.each_period(problem.energy.held_mw)
    for index, battery in enumerate(problem.batteries):
        if battery.ramp_mw == np.inf:
            continue
        most_mw = np.full(len(problem.edges), float(battery.ramp_mw))
        most_mw[[0, -1]] *= np.where(held_mw[[0, -1]], np.inf, 0.5)
        steps = program.rows(most_mw.shape, -most_mw, most_mw)
        for rows, sign in (steps[:-1], 1), (steps[1:], -1):
            program.add(rows, storage.discharge[index], sign)
            program.add(rows, storage.charge[index], -sign)


def add_yearly_budgets(program: Program, problem: Problem, storage: Storage) -> None:
    """`sum of d * h <= the budget of a year`, in proportion to the plan's length."""
    for index, battery in enumerate(problem.batteries):
        if battery.yearly_mwh < np.inf:
            budget = program.rows((1,), upper=battery.yearly_mwh * problem.hours.sum() / HOURS_A_YEAR)
            program.add(budget, storage.discharge[index], problem.hours)


def add_reserve_caps(program: Program, problem: Problem, reserves: Reserves) -> None:
    """`f + up <= cap` and `f + down <= cap`."""
    for battery, shares in zip(problem.batteries, reserves.shares, strict=True):
        if problem.reserves and battery.most_reserve_mw < np.inf:
            capped = program.rows((2, len(problem.hours)), upper=battery.most_reserve_mw)
            for reserve, share in zip(problem.reserves, shares, strict=True):
                ways = power_per_mw(problem, reserve)[:2, 0] > 0
                program.add(capped[:, periods_of(problem.edges, reserve.product)], share, ways)


def add_backing(program: Program, problem: Problem, reserves: Reserves) -> Variables:
    """The shares of a reserve add up to more than is sold, by `backing`. For each battery, which may be a group:

        its largest member's part of its share <= backing + what is bought from outside + unbacked

    Only a reserve that is already held may be `unbacked`, which is returned.
    """
    backed = [(index, one.backing) for index, one in enumerate(problem.batteries) if one.backing]
    if not backed:
        return program.variables((0,), 0, 0)
    shape, hours = reserves.totals.shape, np.array([reserve.product.hours for reserve in problem.reserves])
    backing = program.variables(shape, 0, np.inf, gain=-_TOKEN_EUR_MW)
    unbacked = program.variables(shape, 0, [one.held_mw for one in problem.reserves], gain=-BACKING_PENALTY * hours)
    program.add(reserves.totals, backing, -1)
    for index, own in backed:
        losses = program.rows(shape, upper=own.outside_mw)
        program.add(losses, reserves.shares[index], own.largest_share)
        program.add(losses, np.array([backing, unbacked]), -1)
    return unbacked
