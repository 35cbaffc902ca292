"""Turns a day's position into set points for the pool's groups."""

import numpy as np

from fleetbid.markets.orders import Position, periods_inside
from fleetbid.markets.products import Direction
from fleetbid.markets.rules import RuleBook
from fleetbid.optimize import Energy, Problem, Reserve, solve
from fleetbid.pools import Commitment, Offer, Schedule, SetPoint
from fleetbid.series.values import bounds
from fleetbid.time import QUARTER_HOUR, Seconds, day_period

_END_VALUE_EUR_MWH = 80.0
"""Only decides between groups: it makes the efficient ones work first, as wear does the cheap ones."""
_NODE_LIMIT = 500
_FIELD_OF_COMMITMENT = {Direction.BOTH: 1, Direction.UP: 2, Direction.DOWN: 3}


def plan_schedule(offer: Offer, position: Position, rules: RuleBook) -> Schedule:
    """Reserves come first, then the energy position. What cannot be met is named in the schedule."""
    day = day_period(offer.day)
    quarters, reserves = day.edges(QUARTER_HOUR), position.reserves(day)
    held_mw = position.energy_mw(quarters)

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
    changes = quarters[1:-1][np.diff(held_mw) != 0]
    problem = problem_on(np.union1d(changes, bounds([day, *(product.period for product in reserves)])))
    plan = solve(problem)
    if held_mw.any() and any(shortfall.kind != "charge-limit" for shortfall in plan.shortfalls):
        problem = problem_on(quarters)
        plan = solve(problem)

    # By period, then the pool's commitment and each group's part of it, then the fields of a Commitment.
    edges = problem.edges
    table = np.zeros((len(edges) - 1, 1 + len(offer.groups), 4))
    table[:, 0, 0], table[:, 1:, 0] = problem.energy.held_mw, plan.power_mw.T
    for (product, mw), shares_mw in zip(reserves.items(), plan.reserve_share_mw.T, strict=True):
        table[periods_inside(edges, product.period), :, _FIELD_OF_COMMITMENT[product.direction]] += [mw, *shares_mw]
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
        deliverable_mwh=tuple(np.interp(quarters[1:], edges, deliverable_mwh).round(6).tolist()),
        shortfalls=tuple(map(str, plan.shortfalls)),
        awards=tuple(reserves.items()),
    )
