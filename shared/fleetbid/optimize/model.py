"""Assembles the model from its families of constraints."""

from dataclasses import dataclass, replace

import numpy as np

from fleetbid.optimize import agreements, constraints, site
from fleetbid.optimize.constraints import Reserves, Storage, Trades
from fleetbid.optimize.problem import Problem
from fleetbid.optimize.program import Program, Variables


@dataclass(frozen=True, eq=False)
class Model:
    program: Program
    storage: Storage
    missed_goal: Variables
    trades: Trades
    reserves: Reserves
    free_lots: Variables
    site_inverters: Variables
    unbacked: Variables

    @property
    def missing(self) -> Variables:
        """What is held and not delivered, of energy and of reserve."""
        return np.concatenate([self.trades.missing, self.reserves.missing])

    @property
    def outside_limits(self) -> Variables:
        return np.concatenate([self.storage.below_floor, self.storage.above_ceiling], axis=None)


def assemble(problem: Problem, margin_lots: float = 0) -> Model:
    """All families but the one-direction rule, which the search adds where it is needed."""
    program = Program()
    storage = constraints.add_storage(program, problem)
    constraints.add_cycle_limits(program, problem, storage)
    missed_goal = constraints.add_end_goal(program, problem, storage)

    market, traded = problem, storage.of(slice(1 if problem.site else 0, None))
    if problem.site and len(problem.batteries) > 1:
        market = replace(problem, batteries=problem.batteries[1:], end_soc=None, site=None)
    trades = constraints.add_trades(program, market, traded)
    reserves = constraints.add_reserves(program, market)
    constraints.add_position_limit(program, market, trades, reserves)
    margin_mwh = constraints.rounding_margin_mwh(market, margin_lots)
    room = constraints.add_reserve_room(program, market, traded, reserves, margin_mwh)
    constraints.add_way_back(program, problem, storage, reserves)
    free_lots = constraints.add_power_in_lots(program, market, trades, reserves)
    agreements.add_connections(program, market, traded, reserves)
    agreements.add_ramps(program, problem, storage)
    agreements.add_yearly_budgets(program, problem, storage)
    agreements.add_reserve_caps(program, market, reserves)
    unbacked = agreements.add_backing(program, market, reserves)

    inverters = program.variables((0,), 0, 0)
    if side := problem.site:
        meter = site.add_meter(program, problem, side, storage)
        site.add_peak(program, problem, side, meter)
        site.add_kept_energy(program, problem, side, storage)
        if len(problem.batteries) > 1:
            site.add_connection(program, problem, side, meter, traded, reserves)
            site.add_shared_cells(program, problem, side, storage, room)
            inverters = site.add_shared_inverters(program, problem, side, storage, room)
    return Model(program, storage, missed_goal, trades, reserves, free_lots, inverters, unbacked)
