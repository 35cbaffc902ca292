"""Turns a day's position into set points for the pool's groups."""

from datetime import date

import numpy as np

from fleetbid.markets.orders import Position, periods_inside
from fleetbid.markets.products import Direction
from fleetbid.markets.rules import RuleBook
from fleetbid.optimize import Energy, Problem, Reserve, solve
from fleetbid.pools import Commitment, Offer, Schedule, SetPoint
from fleetbid.series.values import bounds
from fleetbid.time import QUARTER_HOUR, Period, Seconds, day_period

_END_VALUE_EUR_MWH = 80.0
"""Only decides between groups: it makes the efficient ones work first, as wear does the cheap ones."""
_NODE_LIMIT = 500
_FIELD_OF_COMMITMENT = {Direction.BOTH: 1, Direction.UP: 2, Direction.DOWN: 3}


def plan_schedule(offer: Offer, position: Position, rules: RuleBook) -> Schedule:
    """Reserves come first, then the energy position. What cannot be met is named in the schedule.

    An offer that was made during its day is planned from then on. Before that, the groups have no parts.
    """
    day = day_period(offer.day)
    if not offer.groups:
        return _unshared(offer.day, position)
    rest, quarters = Period(offer.charged_at or day.start, day.end), day.edges(QUARTER_HOUR)
    reserves, held_mw, first = (
        position.reserves(rest),
        position.energy_mw(quarters),
        (rest.start - day.start) // QUARTER_HOUR,
    )

    def problem_on(edges: Seconds) -> Problem:
        return Problem(
            edges=edges,
            batteries=offer.groups,
            energy=Energy(held_mw=held_mw[quarters.searchsorted(edges[:-1])]),
            reserves=tuple(Reserve(product, held_mw=mw, most_mw=0) for product, mw in reserves.items()),
            end_value_eur_mwh=_END_VALUE_EUR_MWH,
            rules=rules,
            gap=0.001,
            node_limit=_NODE_LIMIT,
        )

    # Quarter hours with the same commitment are planned as one, unless the position then cannot be met.
    limits = [row for group in offer.groups if group.envelope for row in group.bounds(quarters)]
    changes = quarters[1:-1][np.diff([held_mw, *limits]).any(axis=0)]
    edges = np.union1d(changes, bounds([rest, *(product.period for product in reserves)]))
    problem = problem_on(edges[edges >= quarters[first]])
    plan = solve(problem)
    if held_mw.any() and any(shortfall.kind != "charge-limit" for shortfall in plan.shortfalls):
        problem = problem_on(quarters[first:])
        plan = solve(problem)

    # By period, then the pool's commitment and each group's part of it, then the fields of a Commitment.
    edges = np.append(quarters[:first], problem.edges)
    table = np.zeros((len(edges) - 1, 1 + len(offer.groups), 4))
    table[:, 0, 0], table[first:, 1:, 0] = held_mw[quarters.searchsorted(edges[:-1])], plan.power_mw.T
    for product, mw in position.reserves(day).items():
        table[periods_inside(edges, product.period), 0, _FIELD_OF_COMMITMENT[product.direction]] += mw
    for product, shares_mw in zip(reserves, plan.reserve_share_mw.T, strict=True):
        table[periods_inside(edges, product.period), 1:, _FIELD_OF_COMMITMENT[product.direction]] += shares_mw
    commitments = [
        (Commitment(*promised), tuple(Commitment(*part) for part in parts)) for promised, *parts in table.tolist()
    ]
    above_floor_mwh = plan.stored_mwh - problem.each_battery("floor_mwh")
    deliverable_mwh = (above_floor_mwh * problem.each_battery("discharge_efficiency")).sum(axis=0)
    rows = (edges.searchsorted(quarters[:-1], "right") - 1).tolist()
    return Schedule(
        day=offer.day,
        set_points=tuple(
            SetPoint(period, *commitments[row]) for period, row in zip(day.split(QUARTER_HOUR), rows, strict=True)
        ),
        deliverable_mwh=tuple(np.interp(quarters[1:], problem.edges, deliverable_mwh).round(6).tolist()),
        shortfalls=tuple(map(str, plan.shortfalls)),
        awards=tuple(position.reserves(day).items()),
    )


def _unshared(day: date, position: Position) -> Schedule:
    """Before its first offer, a day can hold only energy that was traded elsewhere."""
    span = day_period(day)
    held = zip(span.split(QUARTER_HOUR), position.energy_mw(span.edges(QUARTER_HOUR)).tolist(), strict=True)
    return Schedule(day, tuple(SetPoint(period, Commitment(mw)) for period, mw in held), (0.0,) * span.quarter_hours)
