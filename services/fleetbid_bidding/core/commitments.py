"""Asks the MILP which commitments the pool's groups can hold."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fleetbid.markets.products import Product
from fleetbid.optimize import Plan, Problem, Reserve, SolverError, solve
from fleetbid.optimize.compiled import FREE_BOTH, FREE_HIGH, FREE_LOW
from fleetbid.series.values import bounds
from fleetbid.time import HOUR, HOUR_SECONDS, Period, Seconds, day_period, days_of
from fleetbid_bidding.core.held_energy import beside_held_energy, in_split_products
from fleetbid_bidding.core.limits import largest_trade_mw, position_limit_mw
from fleetbid_bidding.core.situation import Situation

_GAP = 0.002
_NODE_LIMIT = 200
_TOKEN_EUR_MWH = 0.01
"""Keeps the batteries from working for nothing in a plan that only has to exist."""


def held_reserves(situation: Situation) -> tuple[Reserve, ...]:
    held = situation.position.reserves(situation.committed)
    return tuple(Reserve(product, held_mw=mw, most_mw=0) for product, mw in held.items())


def edges_around(situation: Situation, periods: list[Period]) -> Seconds:
    """Cuts the committed time at midnights, at held products, at `periods` and at the hours in which limits change."""
    span, position = situation.committed, situation.position
    traded = [product.period for product, _ in position.holdings if span.contains(product.period)]
    held = [product.period for product in position.reserves(span)]
    edges = np.unique(bounds([*map(day_period, days_of(span)), *held, *traded, *periods]))
    changes = np.array([at for group in situation.offer.groups if group.envelope for at in group.envelope.changes], int)
    hours = np.append(changes // HOUR_SECONDS, -(-changes // HOUR_SECONDS)) * HOUR_SECONDS
    return np.union1d(edges, hours[(hours > edges[0]) & (hours < edges[-1])])


def problem_of(situation: Situation, edges: Seconds, reserves: tuple[Reserve, ...]) -> Problem:
    most_mw = np.where(in_split_products(situation, edges), 0, largest_trade_mw(situation, edges))
    return Problem(
        edges,
        situation.offer.groups,
        replace(situation.energy(edges), most_mw=most_mw),
        reserves,
        rules=situation.rules,
        gap=_GAP,
        node_limit=_NODE_LIMIT,
        position_mw=position_limit_mw(situation),
    )


def plan_keeping_commitments(problem: Problem) -> Plan | None:
    """None if the solver finds no plan that holds every reserve, its backing, and every position."""
    try:
        plan = solve(problem)
    except SolverError:
        return None
    return None if any(shortfall.kind in ("reserve", "backing", "energy") for shortfall in plan.shortfalls) else plan


def deliverable_mw(situation: Situation, wanted: Mapping[Product, tuple[float, float]]) -> dict[Product, float]:
    """As much of each product as can be held if all of it is awarded. `wanted` gives its MW and what one gains.

    Whatever part is awarded then leaves more room. The plan keeps a margin for trades in whole lots; only if the
    reserves already held leave none is it made in whole lots, which takes much longer.
    """
    rules, held, wanted = situation.gate.rules, held_reserves(situation), beside_held_energy(situation, wanted)
    edges = edges_around(situation, [span for product in wanted for span in product.spans])
    if _holds_when_idle(situation, edges, wanted):
        return {product: mw for product, (mw, _) in wanted.items()}
    taken = tuple(Reserve(product, held_mw=mw, most_mw=0) for product, (mw, _) in wanted.items())
    offered = tuple(
        Reserve(product, gain + 1, most_mw=mw, lot_mw=float(rules.lot_mw), minimum_mw=float(rules.smallest_bid_mw))
        for product, (mw, gain) in wanted.items()
    )
    attempts = [(edges, taken, situation.lot_hours), (edges, offered, situation.lot_hours)]
    if any(not group.soc_min <= group.soc <= group.soc_max for group in situation.offer.groups):
        # Reserves that count as held would outrank leading the charge back.
        del attempts[0]
    if situation.lot_hours:
        attempts.append((np.union1d(edges, situation.committed.edges(situation.lot_hours * HOUR)), offered, 0))
    groups = tuple(replace(group, wear_eur_mwh=_TOKEN_EUR_MWH) for group in situation.offer.groups)
    for edges, reserves, later_lot_hours in attempts:
        problem = problem_of(situation, edges, (*reserves, *held))
        free_eur_mwh = problem.energy.price_eur_mwh * 0
        energy = replace(
            problem.energy, price_eur_mwh=free_eur_mwh, fee_eur_mwh=_TOKEN_EUR_MWH, later_lot_hours=later_lot_hours
        )
        if plan := plan_keeping_commitments(replace(problem, batteries=groups, energy=energy)):
            return {one.product: one.held_mw + mw for one, mw in zip(reserves, plan.reserve_mw.tolist(), strict=False)}
    return dict.fromkeys(wanted, 0.0)


def _holds_when_idle(situation: Situation, edges: Seconds, wanted: Mapping[Product, tuple[float, float]]) -> bool:
    """Spares the solver where a single group needs no trade to hold everything, and has a lot to spare each way."""
    battery, *others = situation.offer.groups
    if (
        others
        or battery.envelope
        or battery.backing
        or battery.self_discharge_per_day
        or situation.position.energy_mw(edges).any()
    ):
        return False
    offered = [(part, mw) for product, (mw, _) in wanted.items() for part in product.stretches(situation.committed)]
    room = situation.room_left(battery, edges, [*offered, *situation.position.reserves(situation.committed).items()])
    spare_mwh = min(battery.stored_mwh - room[:, FREE_LOW].max(), room[:, FREE_HIGH].min() - battery.stored_mwh)
    return bool(room[:, FREE_BOTH].min() >= 0 and spare_mwh >= situation.lot_mwh / battery.discharge_efficiency)
