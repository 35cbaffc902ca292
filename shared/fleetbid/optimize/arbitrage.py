"""The exact path for energy alone: the model's optimum, without a solver."""

import numpy as np

from fleetbid.assets import Battery, charge_equation
from fleetbid.envelope import at_edges
from fleetbid.optimize import compiled
from fleetbid.optimize.problem import Plan, Problem
from fleetbid.time import HOUR_SECONDS, Floats, Seconds


def stages_of(battery: Battery, edges: Seconds, price_eur_mwh: Floats, fee_eur_mwh: float = 0.0) -> Floats:
    """The table of stages of a battery that holds no reserve. It stands idle where the price is NaN."""
    hours, stages = np.diff(edges) / HOUR_SECONDS, np.zeros((len(edges) - 1, compiled.STAGE_COLUMNS))
    equation = charge_equation(
        hours, battery.charge_efficiency, battery.discharge_efficiency, battery.self_discharge_per_day
    )
    closed = np.isnan(price_eur_mwh)
    price, bounds = np.where(closed, 0, price_eur_mwh), battery.bounds(edges)
    in_per_mw, out_per_mw = equation.in_per_mw, equation.out_per_mw
    stages[:, compiled.KEPT] = equation.kept
    stages[:, compiled.IN_PER_MW], stages[:, compiled.OUT_PER_MW] = in_per_mw, out_per_mw
    stages[:, compiled.MOST_IN] = bounds.import_mw * ~closed * in_per_mw
    stages[:, compiled.MOST_OUT] = bounds.export_mw * ~closed * out_per_mw
    stages[:, compiled.COST_IN] = (price + fee_eur_mwh) * hours / in_per_mw
    stages[:, compiled.PAY_OUT] = (price - fee_eur_mwh - battery.wear_eur_mwh) * hours / out_per_mw
    stages[:, compiled.LOW], stages[:, compiled.HIGH] = battery.floor_mwh, battery.ceilings_mwh(edges)
    return stages


def linear_terminal_value(battery: Battery, value_eur_mwh: float) -> Floats:
    """The curve that values each deliverable MWh alike."""
    limits_mwh = np.array([battery.floor_mwh, battery.ceiling_mwh])
    return compiled.curve_through(limits_mwh, limits_mwh * value_eur_mwh * battery.discharge_efficiency)


def arbitrage(problem: Problem) -> Plan | None:
    """None if the problem is more than energy alone, or if something in it has to give way."""
    energy, batteries, hours = problem.energy, problem.batteries, problem.hours
    # A fee is paid on the net trade, which ties batteries together, and also a battery's two directions.
    netted = energy.fee_eur_mwh and (len(batteries) > 1 or problem.allow_simultaneous)
    has_positions_or_lots = np.count_nonzero(energy.held_mw) or np.count_nonzero(energy.lot_mw)
    is_limited = problem.position_mw < np.inf or np.isfinite(energy.most_mw).any()
    if problem.reserves or problem.site or problem.connections or netted or has_positions_or_lots or is_limited:
        return None
    price = problem.each_period(energy.price_eur_mwh)
    # Where the market is closed, batteries could still pass energy to each other, or burn it.
    if (len(batteries) > 1 or problem.allow_simultaneous) and np.isnan(price).any():
        return None
    charge_mw, discharge_mw = np.empty((2, len(batteries), len(hours)))
    stored_mwh, path = np.empty((len(batteries), len(hours) + 1)), np.empty((len(hours), 3))
    for index, battery in enumerate(batteries):
        if battery.cycles_per_day is not None or (battery.self_discharge_per_day and battery.soc_min):
            return None
        if min(battery.ramp_mw, battery.yearly_mwh) < np.inf:
            return None
        end = linear_terminal_value(battery, problem.end_value_eur_mwh)
        if problem.end_soc is not None:
            if not battery.soc_min <= problem.end_soc[index] <= battery.soc_max:
                return None
            end = compiled.curve_at(problem.end_soc[index] * battery.energy_mwh)
        stages = stages_of(battery, problem.edges, price, energy.fee_eur_mwh)
        if battery.envelope:
            # `best_path` keeps each period's limits at its start.
            ceilings_mwh = at_edges(stages[:, compiled.HIGH])
            stages[:, compiled.HIGH] = ceilings_mwh[:-1]
            if not compiled.cut(end, battery.floor_mwh, ceilings_mwh[-1]):
                return None
        if not compiled.best_path(stages, float(battery.stored_mwh), end, problem.allow_simultaneous, path):
            return None
        charge_mw[index] = path[:, 0] / stages[:, compiled.IN_PER_MW]
        discharge_mw[index] = path[:, 1] / stages[:, compiled.OUT_PER_MW]
        stored_mwh[index, 0], stored_mwh[index, 1:] = battery.stored_mwh, path[:, 2]

    traded_mw = (discharge_mw - charge_mw).sum(axis=0)
    no_reserve, no_shares = np.zeros(0), np.zeros((len(batteries), 0))
    return Plan(charge_mw, discharge_mw, stored_mwh, traded_mw, no_reserve, no_shares, no_reserve, (), proven=True)
