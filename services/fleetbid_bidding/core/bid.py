"""Answers a gate."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fleetbid.forecasts import Forecast
from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Order, Position, order_id, periods_inside
from fleetbid.markets.products import clearing_series
from fleetbid.markets.rules import Pricing, RuleBook
from fleetbid.money import round_to
from fleetbid.optimize import Plan, Problem, solve
from fleetbid.pools import Offer, Pool
from fleetbid_bidding.core.outlook import outlook
from fleetbid_bidding.core.prices import best_ask


@dataclass(frozen=True)
class Bids:
    orders: tuple[Order, ...] = ()
    skipped: str | None = None
    """Why the pool could not take part. A pool that finds nothing worth bidding has no orders and no such reason."""


def bid(gate: Gate, pool: Pool, forecast: Forecast, offer: Offer, position: Position, rules: RuleBook) -> Bids:
    """The orders follow one plan for the whole day, so they can be delivered together.

    Reserve that is not awarded only leaves more room. Energy is ordered at any price, so all of it is filled.
    """
    if offer.too_small:
        return Bids(skipped=offer.too_small)
    if not any(forecast.of(clearing_series(gate.market, direction)) for direction in gate.market.directions):
        return Bids(skipped=f"no recent {gate.market.label} prices are known to forecast from")
    problem = outlook(gate, pool, forecast, offer, position, rules)
    write_orders = _reserve_orders if gate.market.is_reserve else _energy_orders
    return Bids(tuple(write_orders(gate, pool, forecast, problem, solve(problem))))


def _energy_orders(gate: Gate, pool: Pool, forecast: Forecast, problem: Problem, plan: Plan) -> Iterator[Order]:
    prices = problem.each_period(problem.energy.price_eur_mwh)
    for product in gate.products():
        index = periods_inside(problem.edges, product.period).start
        if mw := round_to(plan.traded_mw[index], gate.rules.lot_mw):
            limit = gate.rules.price_min if mw > 0 else gate.rules.price_max
            reason = f"expects {prices[index]:.2f} EUR/MWh; ordered at any price, because the plan needs every fill"
            yield Order(order_id(pool.id, gate, product), product, mw, limit, reason)


def _reserve_orders(gate: Gate, pool: Pool, forecast: Forecast, problem: Problem, plan: Plan) -> Iterator[Order]:
    products, rules = set(gate.products()), gate.rules
    at_gate = np.array([reserve.product in products for reserve in problem.reserves])
    if not plan.reserve_mw[at_gate].any():
        return
    cost_per_eur = _opportunity_cost_per_eur(problem, plan, at_gate)
    for index in np.flatnonzero(at_gate & (plan.reserve_mw > 0)):
        reserve = problem.reserves[index]
        product = reserve.product
        price = cost = cost_per_eur * reserve.value_eur_mw / product.paid_units
        reason = f"opportunity cost {cost:.2f}"
        if rules.pricing is Pricing.PAY_AS_BID and (
            expected := forecast.of(clearing_series(gate.market, product.direction))
        ):
            price, chance = best_ask(expected, product, cost)
            reason += f"; the chance of winning is {chance:.0%}"
        limit = min(max(round_to(price, rules.tick), rules.price_min), rules.price_max)
        yield Order(
            order_id(pool.id, gate, product), product, round_to(plan.reserve_mw[index], rules.lot_mw), limit, reason
        )


def _opportunity_cost_per_eur(problem: Problem, plan: Plan, at_gate: np.ndarray) -> float:
    """What the other markets lose for each euro that the plan expects from this gate."""
    revenue_eur = float(plan.reserve_revenue_eur[at_gate].sum())
    others = tuple(reserve for reserve, own in zip(problem.reserves, at_gate, strict=True) if not own)
    without = solve(replace(problem, reserves=others, energy=replace(problem.energy, lot_mw=0.0)))
    lost_eur = without.worth_eur - (plan.worth_eur - revenue_eur)
    return float(np.clip(lost_eur / revenue_eur, 0, 1)) if revenue_eur > 0 else 0.0
