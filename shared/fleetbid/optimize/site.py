"""The families of constraints for a battery at a site, after Englberger et al. 2020.

Each side of the meter is a battery with a balance of its own, so no energy passes from one to the other. `c`, `d` and
`s` are the site's side; `m` is the net output of the market's side and `s_m` its stored energy.
"""

from dataclasses import dataclass

import numpy as np

from fleetbid.markets.orders import periods_of
from fleetbid.markets.products import Direction
from fleetbid.optimize.constraints import END_GOAL_PENALTY, WAYS, Reserves, Room, Storage
from fleetbid.optimize.problem import Problem, SiteSide
from fleetbid.optimize.program import Program, Variables

_UNUSED_EUR_MW = 1e-4
"""Keeps the site from holding inverters that it does not use."""


@dataclass(frozen=True, eq=False)
class Meter:
    """Changes against the site without a battery, so that a gap is a share of the gain and not of the bill."""

    more_import: Variables
    more_export: Variables


def add_meter(program: Program, problem: Problem, site: SiteSide, storage: Storage) -> Meter:
    """`import - export - curtailed = net load + c - d`, paying one price on imports and earning another on exports.

    A plant's battery has `c <= surplus`, and any other `d <= deficit`, so no energy from the grid is ever fed in.
    While there is a surplus, an import costs at least what an export earns: a meter cannot run both ways at once.
    """
    shape, hours, battery = problem.hours.shape, problem.hours, problem.batteries[0]
    deficit_mw, surplus_mw = np.maximum(site.net_load_mw, 0), np.maximum(-site.net_load_mw, 0)
    charge, discharge = storage.charge[0], storage.discharge[0]
    if site.is_idle:
        program.fix(np.append(charge, discharge), 0)
    bounded, bound_mw = (charge, surplus_mw) if site.is_plant else (discharge, deficit_mw)
    program.upper[bounded] = np.minimum(program.upper[bounded], bound_mw)
    program.gain[storage.stored[0, -1]] = site.end_value_eur_mwh * battery.discharge_efficiency

    dearer = np.maximum(site.import_eur_mwh, np.maximum(site.export_eur_mwh, 0))
    import_price = np.where((surplus_mw > 0) | site.is_plant, dearer, site.import_eur_mwh)
    most_export_mw = np.minimum(site.export_limit_mw - surplus_mw, battery.power_mw * site.is_plant)
    meter = Meter(
        program.variables(shape, -deficit_mw, battery.power_mw * (not site.is_plant), gain=-import_price * hours),
        program.variables(shape, -surplus_mw, most_export_mw, gain=site.export_eur_mwh * hours),
    )
    balance = program.rows(shape, 0, 0)
    program.add(balance, meter.more_import)
    program.add(balance, meter.more_export, -1)
    program.add(balance, program.variables(shape, 0, surplus_mw), -1)
    program.add(balance, discharge)
    program.add(balance, charge, -1)
    return meter


def add_peak(program: Program, problem: Problem, site: SiteSide, meter: Meter) -> None:
    """`import <= threshold + raised`, paying the demand charge on `raised`."""
    threshold_mw, deficit_mw = problem.each_period(site.threshold_mw), np.maximum(site.net_load_mw, 0)
    near = np.flatnonzero(deficit_mw + problem.batteries[0].power_mw > threshold_mw)
    thresholds_mw, which = np.unique(threshold_mw[near], return_inverse=True)
    raised = program.variables(thresholds_mw.shape, 0, np.inf, gain=-site.peak_eur_mw)
    peaks = program.rows(near.shape, upper=(threshold_mw - deficit_mw)[near])
    program.add(peaks, meter.more_import[near])
    program.add(peaks, raised[which], -1)


def add_kept_energy(program: Program, problem: Problem, site: SiteSide, storage: Storage) -> None:
    """`s + short >= floor + kept`, where `short` pays a penalty."""
    kept_mwh = problem.each_period(site.kept_mwh)
    periods = np.flatnonzero(kept_mwh > 0)
    kept = program.rows(periods.shape, lower=problem.batteries[0].floor_mwh + kept_mwh[periods])
    program.add(kept, storage.stored[0, periods + 1])
    program.add(kept, program.variables(periods.shape, 0, np.inf, gain=-END_GOAL_PENALTY))


def add_connection(
    program: Program, problem: Problem, site: SiteSide, meter: Meter, market: Storage, reserves: Reserves
) -> None:
    """`export - import + m + f + up <= export limit` and `import - export - m + f + down <= import limit`.

    Where the load alone passes the limit, the market's side may add nothing to it.
    """
    net_mw = site.net_load_mw
    free_mw = np.array([site.export_limit_mw + net_mw, np.maximum(site.import_limit_mw - net_mw, 0)])
    for limits_mw, with_site in ((free_mw, True), (site.market_limits_mw, False)):
        if limits_mw is None or np.isinf(limits_mw).all():
            continue
        rows = program.rows(limits_mw.shape, upper=limits_mw)
        program.add(rows, market.discharge, WAYS)
        program.add(rows, market.charge, -WAYS)
        if with_site:
            program.add(rows, meter.more_export, WAYS)
            program.add(rows, meter.more_import, -WAYS)
        for reserve, share in zip(problem.reserves, reserves.shares[0], strict=True):
            way = reserve.product.direction
            ways = np.array([[way is not Direction.DOWN], [way is not Direction.UP]])
            program.add(rows[:, periods_of(problem.edges, reserve.product)], share, ways)


def add_shared_cells(program: Program, problem: Problem, site: SiteSide, storage: Storage, room: Room | None) -> None:
    """`s + s_m + the room that downward reserves need <= ceiling` (equations 13 to 15)."""
    if not site.inverters:
        return
    if site.market_ends_empty:
        program.upper[storage.stored[1, -1]] = 0
    if room:
        for end, edges in enumerate((slice(None, -1), slice(1, None))):
            program.add(room.ceiling[end], storage.stored[0, edges])
            program.add(room.ceiling[end], storage.above_ceiling[0, edges], -1)
    else:
        cells = program.rows(problem.hours.shape, upper=problem.batteries[0].ceiling_mwh)
        program.add(cells, storage.stored[:, 1:])
        program.add(cells, storage.above_ceiling[0, 1:], -1)


def add_shared_inverters(
    program: Program, problem: Problem, site: SiteSide, storage: Storage, room: Room | None
) -> Variables:
    """The site has a whole number `x` of the `N` inverters in each slot, and the market the rest (equation 16):

        c + d <= P x / N          kept <= P x / N          |m| and its reserves <= P (1 - x / N)

    Returns `x`. Its bounds leave the reserves that are held their inverters, which spares the search work.
    """
    if not site.inverters:
        return program.variables((0,), 0, 0)
    power_mw, shape = problem.batteries[0].power_mw, problem.hours.shape
    each_mw, held_mw = power_mw / site.inverters, np.zeros(shape)
    for reserve in (reserve for reserve in problem.reserves if reserve.held_mw):
        per_mw = problem.rules.headroom_per_mw(reserve.product)
        held_mw[periods_of(problem.edges, reserve.product)] += per_mw.both_ways_mw * reserve.held_mw
    slots, slot_of = np.unique(np.arange(*shape) if site.slots is None else site.slots, return_inverse=True)
    least, held = np.zeros((2, len(slots)))
    for counts, mw in ((least, problem.each_period(site.kept_mw)), (held, held_mw)):
        np.maximum.at(counts, slot_of, np.ceil(np.minimum(mw, power_mw) / each_mw - 1e-6))
    own = program.variables(
        slots.shape, least, np.maximum(site.inverters - held, least), -_UNUSED_EUR_MW * each_mw, True
    )
    sides = program.rows((2, *shape), upper=np.array([[0], [power_mw]]))
    program.add(sides, storage.charge)
    program.add(sides, storage.discharge)
    program.add(sides, own[slot_of], -WAYS * each_mw)
    if room:
        program.add(room.power, own[slot_of], each_mw)
    return own
