"""A fleet's batteries with their envelopes, as a plan with foresight needs them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fleetbid.assets import Battery
from fleetbid.envelope import Bounds, OperatingEnvelope
from fleetbid.optimize.problem import Connection, Problem
from fleetbid.time import END_OF_TIME, HOURS_A_YEAR, Floats, Period, Seconds
from fleetbid_aggregator.core.budgets import cycle_price_eur_mwh
from fleetbid_aggregator.core.envelopes import steps_of, with_envelopes
from fleetbid_aggregator.core.fleet import Fleet
from fleetbid_aggregator.core.groups import Grouping, group_batteries


@dataclass(frozen=True)
class LimitedFleet:
    batteries: tuple[Battery, ...]
    shared: tuple[tuple[tuple[int, ...], OperatingEnvelope], ...] = ()
    """The members and the limits of each connection that the plan is to share among them."""

    def connections(self, edges: Seconds) -> tuple[Connection, ...]:
        return tuple(Connection(members, envelope.between(edges)) for members, envelope in self.shared)


def is_limited(batteries: Sequence[Battery]) -> bool:
    return any(battery.restrictions or (battery.terms and battery.limits_by_time) for battery in batteries)


def in_groups(fleet: Fleet, grouping: Grouping, span: Period) -> tuple[Battery, ...]:
    """Each battery has a fixed part of its connection."""
    charge = fleet.first_charge(span.start)
    groups = with_envelopes(group_batteries(fleet, charge, grouping), fleet, charge, grouping, span)
    if fleet.narrowing is None:
        return groups
    return tuple(map(with_budget, groups, grouping.tightest(fleet.narrowing.yearly_mwh).tolist()))


def with_budget(battery: Battery, yearly_mwh: float) -> Battery:
    if yearly_mwh == np.inf:
        return battery
    whole = OperatingEnvelope((), (battery.power_mw,), (battery.power_mw,), (battery.usable_mwh,))
    return replace(battery, envelope=replace(battery.envelope or whole, yearly_mwh=yearly_mwh))


def one_by_one(batteries: Sequence[Battery], span: Period) -> LimitedFleet:
    """The plan is left to share each connection as it earns most."""
    fleet = Fleet(batteries)
    if (narrowing := fleet.narrowing) is None:
        return LimitedFleet(tuple(batteries))
    alone = Grouping(np.zeros(1, np.intp), np.ones(1))
    limited = tuple(in_groups(Fleet([battery]), alone, span)[0] for battery in batteries)
    changes, periods = steps_of(fleet, span)
    steps = np.array([narrowing.by_subject(period, END_OF_TIME) for period in periods]).T
    members = {number: np.flatnonzero(narrowing.connection == number) for number in range(len(fleet), len(steps))}
    # A limit far beyond the batteries' sizes stands for none, so that steps can be compared.
    most = 2 * (fleet.power_mw.sum() + fleet.energy_mwh.sum())
    shared = [
        (tuple(own.tolist()), OperatingEnvelope.of(changes, np.minimum(steps[n], most))) for n, own in members.items()
    ]
    return LimitedFleet(limited, tuple(one for one in shared if len(one[0]) > 1))


def total_bounds(batteries: Sequence[Battery], connections: Sequence[Connection], edges: Seconds) -> Bounds:
    def total_of(some: Iterable[Battery]) -> Floats:
        return sum((np.array(battery.bounds(edges)) for battery in some), np.zeros((3, len(edges) - 1)))

    total = total_of(batteries)
    for connection in connections:
        total -= np.maximum(total_of(batteries[index] for index in connection.members) - connection.bounds, 0)
    return Bounds(*total)


class YearlyBudgets:
    """Where days are planned one after another, a price on each MWh spreads a yearly budget over them."""

    def __init__(self, whole: Problem) -> None:
        """`whole` has all of the days, and their energy prices."""
        self._left_mwh = whole.each_battery("yearly_mwh")[:, 0] * whole.hours.sum() / HOURS_A_YEAR
        prices = whole.each_period(whole.energy.price_eur_mwh)
        self._price_eur_mwh = np.array(
            [
                cycle_price_eur_mwh(battery, whole.edges, prices, mwh) if mwh < np.inf else 0.0
                for battery, mwh in zip(whole.batteries, self._left_mwh.tolist(), strict=True)
            ]
        )

    def rationed(self, problem: Problem, first: int) -> Problem:
        """Its batteries are those from the place `first` on. Each may use all that is left to it."""
        years = problem.hours.sum() / HOURS_A_YEAR
        own = zip(
            problem.batteries, self._price_eur_mwh[first:].tolist(), self._left_mwh[first:].tolist(), strict=False
        )
        priced = (
            with_budget(replace(one, wear_eur_mwh=one.wear_eur_mwh + eur), max(mwh, 0) / years) for one, eur, mwh in own
        )
        return replace(problem, batteries=tuple(priced))

    def spend(self, mwh: Floats, first: int) -> None:
        self._left_mwh[first : first + len(mwh)] -= mwh
