"""Trajectories of output and charge over the delivery day, in whole lots, that keep every reserve."""

from dataclasses import dataclass, replace

import numpy as np

from fleetbid.assets import Battery
from fleetbid.backing import with_backing_mw
from fleetbid.markets.orders import periods_inside
from fleetbid.markets.products import Product
from fleetbid.optimize import Problem, compiled, solve
from fleetbid.optimize.arbitrage import stages_of
from fleetbid.optimize.constraints import ROUNDING_MWH
from fleetbid.series.values import bounds
from fleetbid.time import HOUR, HOUR_SECONDS, Floats, Period, Seconds
from fleetbid_bidding.core.aggregate_battery import aggregate_battery
from fleetbid_bidding.core.commitments import edges_around, held_reserves, plan_keeping_commitments, problem_of
from fleetbid_bidding.core.held_energy import in_split_products
from fleetbid_bidding.core.limits import largest_trade_mw, tradable_mw
from fleetbid_bidding.core.situation import TRADING, Situation
from fleetbid_bidding.core.terminal_value import TerminalValue

NARROW_SEARCH, WIDE_SEARCH = 4, 48
_SOLVER_ROUNDING = 1e-7
_CYCLE_PRICE_STEPS = 8
_POWER_COLUMNS = (compiled.MOST_OUT, compiled.OUT_PER_MW), (compiled.MOST_IN, compiled.IN_PER_MW)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """By group, then by period."""

    power_mw: Floats
    stored_mwh: Floats
    """At the end of each period."""


@dataclass(eq=False)
class Group:
    battery: Battery
    stages: Floats
    """At the expected prices."""
    end: Floats
    most_drawn_mwh: float
    cycle_price: float = 0.0
    """Charged on each MWh drawn while searching, so that a limit on cycles goes to the best hours."""

    @property
    def most_mw(self) -> Floats:
        """What it can sell and what it can buy in each period, as two rows."""
        return np.array([self.stages[:, most] / self.stages[:, per_mw] for most, per_mw in _POWER_COLUMNS])

    def drawn_mwh(self, power_mw: Floats) -> float:
        """What this output, from the day's start on, counts toward the cycle limit."""
        return float(np.maximum(power_mw, 0) @ self.stages[: len(power_mw), compiled.OUT_PER_MW])


class Day:
    """The gate's delivery day, with each group's share of the reserves fixed so that it can be planned alone."""

    def __init__(self, situation: Situation, terminal_value: TerminalValue, margin_lots: float = 1) -> None:
        """The split of the reserves leaves the groups `margin_lots` of energy between them to round trades with."""
        gate, self._situation, self._terminal_value = situation.gate, situation, terminal_value
        starts, ends = bounds(gate.periods())
        self.edges: Seconds = np.append(starts, ends[-1])
        self.hours, self.lot_mw = float(ends[0] - starts[0]) / HOUR_SECONDS, float(gate.rules.lot_mw)
        self.fee_eur_mwh, self.tick = float(situation.pool.fee_eur_mwh), float(gate.rules.tick)
        self.limits = situation.limits
        self.prices = np.asarray(situation.energy(self.edges).price_eur_mwh)
        self.held_mw = situation.position.energy_mw(self.edges)
        """Traded elsewhere. A trajectory is the whole output, so the orders are what it adds to this."""
        self._reserve_shares_mw = self._shares_mw(margin_lots)
        self._order_groups(0)

    def first_trajectory(self) -> Trajectory | None:
        """The freest group rounds the trades. If it is too busy at some moment to do so, the next one tries."""
        if in_split_products(self._situation, self.edges).any():
            return None
        for turn in range(len(self.groups) if self._reserve_shares_mw is not None else 0):
            if turn:
                self._order_groups(turn)
            if trajectory := self.trajectory(np.zeros(len(self.prices)), WIDE_SEARCH):
                most_lots = largest_trade_mw(self._situation, self.edges) / self.lot_mw + 1e-6
                return trajectory if (np.abs(self.ordered_lots(trajectory)) <= most_lots).all() else None
        return None

    def _order_groups(self, turn: int) -> None:
        held, batteries = held_reserves(self._situation), self._situation.offer.groups
        shares_mw = self._reserve_shares_mw
        if shares_mw is None:
            shares_mw = np.zeros((len(batteries), len(held)))
        groups = [
            self._group(battery, [(one.product, mw) for one, mw in zip(held, own_mw.tolist(), strict=True)])
            for battery, own_mw in zip(batteries, shares_mw, strict=True)
        ]
        self.groups = sorted(groups, key=lambda group: float(group.stages[:, compiled.MOST_OUT].sum()))
        self.groups.append(self.groups.pop(-1 - turn))
        self._assign_rounding()
        for group in self.groups:
            if group.most_drawn_mwh < np.inf:
                self._price_cycles(group)

    def _shares_mw(self, margin_lots: float) -> Floats | None:
        """None if no split leaves that margin, or if a ramp ties the periods together, which only the model heeds."""
        situation, held = self._situation, held_reserves(self._situation)
        whole = np.array([[reserve.held_mw for reserve in held]])
        groups = situation.offer.groups
        if any(group.ramp_mw < np.inf for group in groups):
            return None
        if len(groups) == 1 or not held:
            return np.tile(with_backing_mw(groups, whole), (len(groups), 1))
        problem = self._problem(situation.gate.delivery.split(HOUR))
        price_eur_mwh = np.maximum(problem.energy.price_eur_mwh, 0)
        energy = replace(problem.energy, later_lot_hours=margin_lots * self.hours, price_eur_mwh=price_eur_mwh)
        # The search checks the split, so it may come from the linear program without the one-direction rule.
        plan = plan_keeping_commitments(replace(problem, energy=energy, allow_simultaneous=True))
        return plan.reserve_share_mw if plan else None

    def _problem(self, periods: list[Period]) -> Problem:
        problem = problem_of(self._situation, edges_around(self._situation, periods), held_reserves(self._situation))
        return replace(problem, end_value_eur_mwh=self._terminal_value.value_eur_mwh)

    def _group(self, battery: Battery, held: list[tuple[Product, float]]) -> Group:
        stages = self._stages(battery, self.edges, self.prices, held)
        # A charge outside its limits is led back at half power or more, and goes no other way until then.
        limits = np.full(len(stages), battery.floor_mwh), battery.ceilings_mwh(self.edges)
        for column, limit, sign in zip((compiled.LOW, compiled.HIGH), limits, (1, -1), strict=True):
            if (sign * (limit - battery.stored_mwh) > 0).any():
                back, away = (compiled.MOST_IN, compiled.MOST_OUT)[::sign]
                most = stages[:, back] / 2
                led_mwh = battery.stored_mwh + sign * (np.cumsum(most) - most)
                outside = (sign * (limit - led_mwh) > 0) & (np.abs(stages[:, column] - limit) < 2 * _SOLVER_ROUNDING)
                stages[outside, column] = led_mwh[outside]
                stages[outside & (sign * (limit - led_mwh) > ROUNDING_MWH), away] = 0
        end = self._terminal_value.curve(battery)
        committed, day_end = self._situation.committed, self._situation.gate.delivery.end
        if committed.end > day_end:
            edges = Period(day_end, committed.end).edges(HOUR)
            later = self._stages(battery, edges, np.zeros(len(edges) - 1), held)
            if len(self._situation.offer.groups) == 1:
                self._floor_power(later, np.ones(len(later), bool))
            self._cut_to_feasible(end, later, battery)
        return Group(battery, stages, end, (battery.cycles_per_day or np.inf) * battery.usable_mwh)

    def _stages(self, battery: Battery, edges: Seconds, prices: Floats, held: list[tuple[Product, float]]) -> Floats:
        room = self._situation.room_left(battery, edges, held)
        room[:, TRADING] *= self._share_within_limits(edges)
        stages = stages_of(battery, edges, prices, self.fee_eur_mwh)
        stages[:, compiled.MOST_OUT] = np.maximum(room[:, compiled.FREE_OUT], 0) * stages[:, compiled.OUT_PER_MW]
        stages[:, compiled.MOST_IN] = np.maximum(room[:, compiled.FREE_IN], 0) * stages[:, compiled.IN_PER_MW]
        slack_mwh = _SOLVER_ROUNDING * (len(self._situation.offer.groups) > 1)
        stages[:, compiled.LOW] = room[:, compiled.FREE_LOW] - slack_mwh
        stages[:, compiled.HIGH] = room[:, compiled.FREE_HIGH] + slack_mwh
        if (room[:, compiled.FREE_BOTH] < -_SOLVER_ROUNDING).any():
            stages[:, compiled.LOW] = np.inf
        return stages

    def _share_within_limits(self, edges: Seconds) -> Floats:
        """Each group may use this share of its free power, by period and way, so that together they keep the limits."""
        situation = self._situation
        held = situation.reserves_with_backing(situation.committed)
        free_mw = situation.room_left(aggregate_battery(situation.offer.groups), edges, held)[:, TRADING]
        most_mw = tradable_mw(situation, edges)
        return np.asarray(np.divide(most_mw, free_mw, out=np.ones(free_mw.shape), where=most_mw < free_mw))

    def _cut_to_feasible(self, end: Floats, later: Floats, battery: Battery) -> None:
        """Cuts the terminal value to the charges from which the later days' reserves can be held."""
        margin_mwh = self.lot_mw * self.hours / battery.discharge_efficiency / len(self._situation.offer.groups)
        for margin in (margin_mwh, 0):
            narrowed = later.copy()
            narrowed[1:, compiled.LOW] += margin * (later[1:, compiled.LOW] > battery.floor_mwh)
            narrowed[1:, compiled.HIGH] -= margin * (later[1:, compiled.HIGH] < battery.ceiling_mwh)
            possible, curves, _ = compiled.value_functions(narrowed, end)
            if possible:
                compiled.cut(end, *compiled.domain(curves[0]))
                return

    def _floor_power(self, stages: Floats, where: np.ndarray, beside_mw: Floats | float = 0.0) -> None:
        """Keeps the power that makes whole lots with `beside_mw`."""
        for (most, per_mw), sign in zip(_POWER_COLUMNS, (1, -1), strict=True):
            lots = np.floor((stages[:, most] / stages[:, per_mw] + sign * beside_mw) / self.lot_mw + 1e-6)
            stages[where, most] = (np.maximum(lots * self.lot_mw - sign * beside_mw, 0) * stages[:, per_mw])[where]

    def _assign_rounding(self) -> None:
        """Groups are planned one after another. In each period, one of them rounds the sum so far to whole lots."""
        rounding_is_ahead = np.zeros(len(self.prices), bool)
        for group in reversed(self.groups):
            stages = group.stages
            stages[:, compiled.LOT_MW] = self.lot_mw * ~rounding_is_ahead
            has_energy = stages[:, compiled.HIGH] - stages[:, compiled.LOW] > 3 * self.lot_mw * self.hours
            rounding_is_ahead |= (group.most_mw.sum(axis=0) > 1.5 * self.lot_mw) & has_energy
        self._floor_power(self.groups[0].stages, self.groups[0].stages[:, compiled.LOT_MW] > 0, -self.held_mw)

    def _price_cycles(self, group: Group) -> None:
        """Finds by bisection the price at which the limit on cycles just binds, and keeps the one that earned most."""
        path, stages = np.empty((len(self.prices), 2)), group.stages.copy()
        stages[:, compiled.LOT_MW] = 0
        low, high = 0.0, float(np.ptp(self.prices)) + 1
        tried = {}
        for step in range(_CYCLE_PRICE_STEPS):
            price = (low + high) / 2 if step else 0.0
            stages[:, compiled.PAY_OUT] = group.stages[:, compiled.PAY_OUT] - price
            start_mwh, beside_mw = float(group.battery.stored_mwh), np.zeros(len(stages))
            if not compiled.path_in_lots(stages, start_mwh, group.end, beside_mw, group.most_drawn_mwh, 1, path):
                low = price
                continue
            drawn_mwh = np.maximum(path[:, 0], 0) * stages[:, compiled.OUT_PER_MW]
            added_mwh = np.maximum(-path[:, 0], 0) * stages[:, compiled.IN_PER_MW]
            earned = drawn_mwh @ group.stages[:, compiled.PAY_OUT] - added_mwh @ stages[:, compiled.COST_IN]
            tried[price] = earned + compiled.value_at(group.end, path[-1, 1])
            low, high = (price, high) if drawn_mwh.sum() > group.most_drawn_mwh - 1e-6 else (low, price)
            if not high:
                break
        group.cycle_price = max(tried, key=tried.__getitem__, default=0.0)

    def trajectory(
        self,
        change_eur_mwh: Floats,
        width: int = NARROW_SEARCH,
        *,
        penalty_eur_mwh: Floats | float = 0.0,
        selling_after: tuple[Trajectory, int] | None = None,
    ) -> Trajectory | None:
        """The best if prices differ from the expected ones by `change_eur_mwh`, or None if the search finds none.

        `penalty_eur_mwh` counts against every trade. `selling_after` keeps a trajectory up to a period, and only
        sells from there.
        """
        shape = (len(self.groups), len(self.prices))
        given, first = selling_after or (Trajectory(np.zeros(shape), np.zeros(shape)), 0)
        trajectory = Trajectory(given.power_mw.copy(), given.stored_mwh.copy())
        beside_mw, path = -self.held_mw[first:], np.empty((shape[1] - first, 2))
        for index, group in enumerate(self.groups):
            stages = group.stages.copy()
            dearer = (change_eur_mwh + penalty_eur_mwh) * self.hours / stages[:, compiled.IN_PER_MW]
            better_paid = (change_eur_mwh - penalty_eur_mwh) * self.hours / stages[:, compiled.OUT_PER_MW]
            stages[:, compiled.COST_IN] += dearer
            stages[:, compiled.PAY_OUT] += better_paid - group.cycle_price
            start_mwh, most_mwh = float(group.battery.stored_mwh), group.most_drawn_mwh
            if selling_after:
                stages[:, compiled.MOST_IN] = 0
            if first:
                start_mwh = float(trajectory.stored_mwh[index, first - 1])
                most_mwh -= group.drawn_mwh(trajectory.power_mw[index, :first])
            stages = stages[first:]
            if index:
                self._floor_power(stages, stages[:, compiled.LOT_MW] > 0, beside_mw)
            if not compiled.path_in_lots(stages, start_mwh, group.end, beside_mw, max(most_mwh, 0.0), width, path):
                return None
            trajectory.power_mw[index, first:], trajectory.stored_mwh[index, first:] = path.T
            beside_mw = beside_mw + path[:, 0]
        return trajectory

    def of_each_group(self, column: int) -> Floats:
        """A column of the stages, by group and period."""
        return np.array([group.stages[:, column] for group in self.groups])

    def lots(self, power_mw: Floats) -> Floats:
        """Of the groups together. They are on the last axis but one."""
        return np.asarray(np.round(power_mw.sum(axis=-2) / self.lot_mw))

    def ordered_lots(self, trajectory: Trajectory) -> Floats:
        return np.asarray(np.round((trajectory.power_mw.sum(axis=0) - self.held_mw) / self.lot_mw))

    def lots_by_the_model(self) -> Floats:
        """For the rare day on which the search finds no trajectory. It is slow, and gives way where it must."""
        gate = self._situation.gate
        problem = self._problem([*gate.periods(), *self._situation.committed.split(HOUR)])
        today, lot_mw = periods_inside(problem.edges, gate.delivery), np.zeros(len(problem.hours))
        lot_mw[today] = self.lot_mw
        plan = solve(replace(problem, energy=replace(problem.energy, lot_mw=lot_mw)))
        return np.asarray(np.round(plan.traded_mw[problem.edges.searchsorted(self.edges[:-1])] / self.lot_mw))
