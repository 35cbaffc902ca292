"""The model, one function for each family of constraints.

In the equations, `c` and `d` are a battery's charging and discharging power in a period of `h` hours, `s` its stored
energy, `P` its power, or less where its envelope limits import or export.
Power limits are hard. Whatever else cannot be met gives way at a penalty, in the order below.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fleetbid.assets import charge_equation
from fleetbid.envelope import at_edges
from fleetbid.markets.orders import periods_inside, periods_of
from fleetbid.markets.products import Direction
from fleetbid.optimize.problem import Problem, Reserve
from fleetbid.optimize.program import Program, Rows, Variables
from fleetbid.time import Floats, Period, day_period, days_of

# EUR per MWh. Each is far above the day-ahead price limit, so no trade is ever worth a shortfall.
RESERVE_PENALTY = 400_000.0
ENERGY_PENALTY = 100_000.0
CHARGE_LIMIT_PENALTY = 40_000.0
END_GOAL_PENALTY = 20_000.0

ROUNDING_MWH = 1e-6
"""A charge that a plan has left at its limit may lie this far beyond it."""

WAYS = np.array([[1], [-1]])
"""The signs of a pair of rows, upward and downward."""


@dataclass(frozen=True, eq=False)
class Storage:
    charge: Variables
    discharge: Variables
    stored: Variables
    below_floor: Variables
    above_ceiling: Variables

    def of(self, batteries: slice) -> "Storage":
        return Storage(*(variables[batteries] for variables in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Trades:
    lots: Variables
    whole_lots: Variables
    """Those that must end up whole. The search makes them so in its second step."""
    lot_mw: Floats
    missing: Variables


@dataclass(frozen=True, eq=False)
class Reserves:
    lots: Variables
    shares: Variables
    missing: Variables
    totals: Rows


@dataclass(frozen=True, eq=False)
class Room:
    """The rows that keep power and energy free for reserves."""

    power: Rows
    """Upward, downward and both ways."""
    ceiling: Rows
    """At the start and at the end of each period."""


def add_storage(program: Program, problem: Problem) -> Storage:
    """`s' = kept * s + h * (c * eta_charge - d / eta_discharge)`, with `0 <= c, d <= P` and wear paid on `d * h`.

    The charge may lie outside its limits only as far as it would if the battery stood idle.
    """
    each, hours = problem.each_battery, problem.hours
    shape = (len(problem.batteries), len(hours))
    efficiencies = each("charge_efficiency"), each("discharge_efficiency")
    equation = charge_equation(hours, *efficiencies, each("self_discharge_per_day"))
    kept = np.broadcast_to(equation.kept, shape)
    idle_mwh = each("stored_mwh") * np.cumprod(np.hstack([np.ones((shape[0], 1)), kept]), axis=1)
    ceiling_mwh, bounds = at_edges(problem.ceilings_mwh), problem.bounds
    below_mwh, above_mwh = np.maximum(each("floor_mwh") - idle_mwh, 0), np.maximum(idle_mwh - ceiling_mwh, 0)
    storage = Storage(
        charge=program.variables(shape, 0, bounds.import_mw),
        discharge=program.variables(shape, 0, bounds.export_mw, gain=-each("wear_eur_mwh") * hours),
        stored=program.variables(idle_mwh.shape, each("floor_mwh") - below_mwh, ceiling_mwh + above_mwh),
        below_floor=program.variables(idle_mwh.shape, 0, below_mwh, gain=-CHARGE_LIMIT_PENALTY),
        above_ceiling=program.variables(idle_mwh.shape, 0, above_mwh, gain=-CHARGE_LIMIT_PENALTY),
    )
    program.fix(storage.stored[:, 0], idle_mwh[:, 0])
    program.gain[storage.stored[:, -1:]] = problem.end_value_eur_mwh * each("discharge_efficiency")

    balance = program.rows(shape, 0, 0)
    program.add(balance, storage.stored[:, 1:])
    program.add(balance, storage.stored[:, :-1], -kept)
    program.add(balance, storage.charge, -equation.in_per_mw)
    program.add(balance, storage.discharge, equation.out_per_mw)

    outside = np.nonzero(below_mwh + above_mwh)
    limits = program.rows(outside[0].shape, each("floor_mwh")[outside[0], 0], ceiling_mwh[outside])
    program.add(limits, storage.stored[outside])
    program.add(limits, storage.below_floor[outside])
    program.add(limits, storage.above_ceiling[outside], -1)
    return storage


def add_cycle_limits(program: Program, problem: Problem, storage: Storage) -> None:
    """On each delivery day, `sum of d * h / eta_discharge <= cycles_per_day * usable energy`.

    Two sides that share their cells share the first one's limit.
    """
    span = Period.of_seconds(problem.edges[0], problem.edges[-1])
    shared = bool(problem.site and problem.site.inverters)
    for index, battery in enumerate(problem.batteries[: 1 if shared else None]):
        if battery.cycles_per_day is None:
            continue
        days = [periods_inside(problem.edges, day_period(day)) for day in days_of(span)]
        day_of_period = np.repeat(np.arange(len(days)), [day.stop - day.start for day in days])
        limits = program.rows((len(days),), upper=battery.cycles_per_day * battery.usable_mwh)
        discharge = storage.discharge if shared else storage.discharge[index]
        program.add(limits[day_of_period], discharge, problem.hours / battery.discharge_efficiency)


def add_end_goal(program: Program, problem: Problem, storage: Storage) -> Variables:
    """At the end, `s + under - over = goal`. Returns `under` and `over` for each battery."""
    if problem.end_soc is None:
        return program.variables((0,), 0, 0)
    goal_mwh = np.array(problem.end_soc)[:, None] * problem.each_battery("energy_mwh")
    missed = program.variables((len(goal_mwh), 2), 0, np.inf, gain=-END_GOAL_PENALTY)
    goals = program.rows(goal_mwh.shape, goal_mwh, goal_mwh)
    program.add(goals, storage.stored[:, -1:])
    program.add(goals, missed, [1, -1])
    return missed


def add_trades(program: Program, problem: Problem, storage: Storage) -> Trades:
    """`sum of (d - c) = held - missing + lots * lot`, earning the price on the new lots and paying the fee on them.

    A position can only be missed toward zero: imbalance is never a way to charge or discharge.
    """
    energy, hours = problem.energy, problem.hours
    price, held_mw = problem.each_period(energy.price_eur_mwh), problem.each_period(energy.held_mw)
    in_lots = problem.each_period(energy.lot_mw) > 0
    lot_mw = np.where(in_lots, energy.lot_mw, 1.0)
    most_mw = np.minimum(problem.each_battery("power_mw").sum() + np.abs(held_mw), energy.most_mw)
    most = np.where(np.isnan(price), 0, most_mw / lot_mw)
    most = np.where(in_lots, np.floor(most + 1e-9), most)
    lots = program.variables(hours.shape, -most, most, gain=np.nan_to_num(price) * hours * lot_mw)
    missing = program.variables(hours.shape, 0, np.abs(held_mw), gain=-ENERGY_PENALTY * hours)

    net = program.rows(hours.shape, held_mw, held_mw)
    program.add(net, storage.discharge)
    program.add(net, storage.charge, -1)
    program.add(net, lots, -lot_mw)
    program.add(net, missing, np.sign(held_mw))

    if energy.fee_eur_mwh:
        volume = program.variables(hours.shape, 0, np.inf, gain=-energy.fee_eur_mwh * hours)
        either_way = program.rows((2, len(hours)), lower=0)
        program.add(either_way, volume)
        program.add(either_way, lots, WAYS * lot_mw)
    return Trades(lots, lots[in_lots], lot_mw, missing)


def add_reserves(program: Program, problem: Problem) -> Reserves:
    """`sum of the batteries' shares = held - missing + lots * lot`; new lots come to nothing or to the minimum."""
    reserves, power_mw = problem.reserves, problem.each_battery("power_mw")
    shape = (len(reserves),)
    held_mw = np.array([reserve.held_mw for reserve in reserves])
    in_lots = np.array([reserve.lot_mw > 0 for reserve in reserves], np.bool_)
    lot_mw = np.array([reserve.lot_mw or 1.0 for reserve in reserves])
    most = np.minimum([reserve.most_mw for reserve in reserves], power_mw.sum()) / lot_mw
    most = np.where(in_lots, np.floor(most + 1e-9), most)
    value = np.array([reserve.value_eur_mw for reserve in reserves])
    hours = np.array([reserve.product.hours for reserve in reserves])
    added = Reserves(
        lots=program.variables(shape, 0, most, gain=value * lot_mw, whole=in_lots),
        shares=program.variables((len(power_mw), *shape), 0, power_mw),
        missing=program.variables(shape, 0, held_mw, gain=-RESERVE_PENALTY * hours),
        totals=program.rows(shape, held_mw, held_mw),
    )
    program.add(added.totals, added.shares)
    program.add(added.totals, added.lots, -lot_mw)
    program.add(added.totals, added.missing)

    least = np.array([reserve.minimum_mw for reserve in reserves]) / lot_mw
    large = np.flatnonzero(least > 1)
    offered = program.variables(large.shape, 0, 1, whole=True)
    sizes = program.rows((2, len(large)), lower=0)
    program.add(sizes, added.lots[large], WAYS)
    program.add(sizes, offered, [-least[large], most[large]])
    return added


def add_position_limit(program: Program, problem: Problem, trades: Trades, reserves: Reserves) -> None:
    """`net sale + f + up <= limit` and `-net sale + f + down <= limit`. What is held already may stay beyond it."""
    if problem.position_mw == np.inf:
        return
    # By way, period and reserve.
    counts = np.zeros((2, len(problem.hours), len(problem.reserves)))
    for index, reserve in enumerate(problem.reserves):
        ways = [[reserve.product.direction is not opposite] for opposite in (Direction.DOWN, Direction.UP)]
        counts[:, periods_of(problem.edges, reserve.product), index] = ways
    held_mw = WAYS * problem.each_period(problem.energy.held_mw) + counts @ [one.held_mw for one in problem.reserves]
    within = program.rows(held_mw.shape, upper=np.maximum(problem.position_mw - held_mw, 0))
    program.add(within, trades.lots, WAYS * trades.lot_mw)
    program.add(within[..., None], reserves.lots, counts * [reserve.lot_mw or 1.0 for reserve in problem.reserves])


def add_reserve_room(
    program: Program, problem: Problem, storage: Storage, reserves: Reserves, margin_mwh: Floats
) -> Room | None:
    """Each battery can deliver its shares of FCR `f` and of `up` and `down`. With the default factors:

        d - c + 1.25 f + up <= P          c - d + 1.25 f + down <= P          1.25 f + up + down <= P
        floor + (f/3 + up) * 1h / eta_discharge  <=  s  <=  ceiling - (f/3 + down) * 1h * eta_charge

    The third leaves power to recharge through a long activation. The last holds at both ends of each period.
    """
    if not problem.reserves:
        return None
    each, shape = problem.each_battery, storage.charge.shape
    export_mw, import_mw, _ = problem.bounds
    power = program.rows((3, *shape), upper=[export_mw, import_mw, np.minimum(export_mw, import_mw)])
    program.add(power[:2], storage.discharge, WAYS[..., None])
    program.add(power[:2], storage.charge, -WAYS[..., None])
    energy_up = program.rows((2, *shape), lower=each("floor_mwh") + margin_mwh[0])
    energy_down = program.rows((2, *shape), upper=problem.ceilings_mwh - margin_mwh[1])
    for end, edges in enumerate((slice(None, -1), slice(1, None))):
        program.add(energy_up[end], storage.stored[:, edges])
        program.add(energy_up[end], storage.below_floor[:, edges])
        program.add(energy_down[end], storage.stored[:, edges])
        program.add(energy_down[end], storage.above_ceiling[:, edges], -1)

    efficiencies = each("charge_efficiency"), each("discharge_efficiency")
    for index, reserve in enumerate(problem.reserves):
        share, during = reserves.shares[:, index : index + 1], periods_of(problem.edges, reserve.product)
        per_mw = problem.rules.headroom_per_mw(reserve.product)
        above_floor_mwh, below_ceiling_mwh = per_mw.inside_mwh(*efficiencies)
        program.add(power[..., during], share, power_per_mw(problem, reserve))
        program.add(energy_up[..., during], share, -above_floor_mwh)
        program.add(energy_down[..., during], share, below_ceiling_mwh)
    return Room(power, energy_down)


def power_per_mw(problem: Problem, reserve: Reserve) -> Floats:
    """What a MW of it takes upward, downward and both ways, shaped to broadcast over batteries and periods."""
    per_mw = problem.rules.headroom_per_mw(reserve.product)
    return np.array([per_mw.up_mw, per_mw.down_mw, per_mw.both_ways_mw])[:, None, None]


def add_way_back(program: Program, problem: Problem, storage: Storage, reserves: Reserves) -> None:
    """Below its floor, a battery neither discharges nor holds reserve that needs energy. Likewise above its ceiling.

        below_floor <= its most * (1 - inside)        d <= P * inside'        share <= P * inside and P * inside'

    `inside` is 0 or 1, at each edge at which the charge may lie outside. The market's batteries are the last ones.
    """
    first_traded = len(problem.batteries) - len(reserves.shares)
    sides = (
        (storage.below_floor, storage.discharge, Direction.DOWN),
        (storage.above_ceiling, storage.charge, Direction.UP),
    )
    for outside, away, harmless in sides:
        for index, battery in enumerate(problem.batteries):
            most_mwh = program.upper[outside[index]]
            if not len(edges := np.flatnonzero(most_mwh > ROUNDING_MWH)):
                continue
            inside = program.variables(edges.shape, 0, 1, whole=True)
            back = program.rows(edges.shape, upper=most_mwh[edges])
            program.add(back, outside[index, edges])
            program.add(back, inside, most_mwh[edges])
            uses = [(away[index, edges[edges > 0] - 1], inside[edges > 0])]
            for number, reserve in enumerate(problem.reserves if index >= first_traded else ()):
                if reserve.product.direction is not harmless:
                    during = periods_of(problem.edges, reserve.product)
                    held = inside[np.isin(edges, [during, during + 1])]
                    uses.append((np.full(held.shape, reserves.shares[index - first_traded, number]), held))
            used_mw, allowed = map(np.concatenate, zip(*uses, strict=True))
            only_inside = program.rows(used_mw.shape, upper=0)
            program.add(only_inside, used_mw)
            program.add(only_inside, allowed, -battery.power_mw)


def add_power_in_lots(program: Program, problem: Problem, trades: Trades, reserves: Reserves) -> Variables:
    """`|net sale| <= free * lot` and `free * lot + reserves <= sum of P`, each way, with `free` whole.

    Of 0.26 MW left beside the reserves, only 0.2 MW can be traded. This holds already while trades are in any size,
    so that no reserve is sold that would need the rest. Returns `free` for each way and each run of alike periods.
    """
    periods = np.flatnonzero(np.isin(trades.lots, trades.whole_lots))
    if not len(periods):
        return program.variables((0,), 0, 0)
    # By way, period and reserve: the power that each MW of the reserve takes.
    taken = np.zeros((2, len(problem.hours), len(problem.reserves)))
    for index, reserve in enumerate(problem.reserves):
        per_mw = problem.rules.headroom_per_mw(reserve.product)
        taken[:, periods_of(problem.edges, reserve.product), index] = [[per_mw.up_mw], [per_mw.down_mw]]
    power_mw = np.sum(problem.bounds[:2], axis=1)
    _, firsts, run_of = np.unique(
        np.column_stack([*taken, trades.lot_mw, *power_mw])[periods], axis=0, return_index=True, return_inverse=True
    )
    taken, lot_mw = taken[:, periods[firsts]], trades.lot_mw[periods[firsts]]
    power_mw = power_mw[:, periods[firsts]]
    if any(reserve.most_mw for reserve in problem.reserves):
        free = program.variables((2, len(firsts)), 0, np.floor(power_mw / lot_mw + 1e-9), whole=True)
        room = program.rows(free.shape, upper=power_mw + 1e-9)
        program.add(room, free, lot_mw)
        program.add(room[:, :, None, None], reserves.shares, taken[:, :, None, :])
    else:
        left_mw = np.maximum(power_mw - taken @ [reserve.held_mw for reserve in problem.reserves], 0)
        free = program.variables((2, len(firsts)), 0, np.floor(left_mw / lot_mw + 1e-9))

    held_mw = problem.each_period(problem.energy.held_mw)[periods]
    within = program.rows((2, len(periods)), upper=-WAYS * held_mw)
    program.add(within, trades.lots[periods], WAYS * trades.lot_mw[periods])
    program.add(within, trades.missing[periods], -WAYS * np.sign(held_mw))
    program.add(within, free[:, run_of], -trades.lot_mw[periods])
    return free


def rounding_margin_mwh(problem: Problem, lots: float) -> Floats:
    """Energy to keep free beyond the reserves' needs, so that rounding the trades to lots cannot break them.

    By way, battery and period. The first reserves need none if the charge from which they begin stays as it is.
    """
    energy, leaks = problem.energy, problem.each_battery("self_discharge_per_day").any()
    lot_mwh = np.zeros((2, 1, len(problem.hours)))
    each_lot_mwh = problem.each_period(energy.lot_mw) * (energy.later_lot_hours or problem.hours)
    for reserve in problem.reserves:
        during = periods_of(problem.edges, reserve.product)
        for way, opposite in enumerate((Direction.DOWN, Direction.UP)):
            if (during[0] or leaks) and not (energy.later_lot_hours and reserve.product.direction is opposite):
                lot_mwh[way, 0, during] = each_lot_mwh[during]
    usable_mwh = problem.each_battery("usable_mwh")
    margin_mwh = lots * lot_mwh * usable_mwh / float(usable_mwh.sum()) / problem.each_battery("discharge_efficiency")
    return np.asarray(margin_mwh * problem.bounds.usable_mwh / usable_mwh)


def add_one_direction(program: Program, problem: Problem, storage: Storage, where: NDArray[np.bool_]) -> None:
    """`c <= P * charging` and `d <= P * (1 - charging)`, with `charging` 0 or 1, wherever `where` is set."""
    power_mw = np.broadcast_to(problem.each_battery("power_mw"), where.shape)[where]
    charging = program.variables(power_mw.shape, 0, 1, whole=True)
    charges, discharges = program.rows(power_mw.shape, upper=0), program.rows(power_mw.shape, upper=power_mw)
    program.add(charges, storage.charge[where])
    program.add(charges, charging, -power_mw)
    program.add(discharges, storage.discharge[where])
    program.add(discharges, charging, power_mw)
