"""Reserve orders: a ladder of prices for each product, rising with what each further MW gives up."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from itertools import groupby

import numpy as np

from fleetbid.markets.orders import Limit, Order, Reasons, order_id
from fleetbid.markets.products import Direction, Market, Product
from fleetbid.markets.rules import Pricing
from fleetbid.money import round_to
from fleetbid.optimize.compiled import curve_at
from fleetbid.time import Floats
from fleetbid_bidding.core.aggregate_battery import aggregate_battery
from fleetbid_bidding.core.commitments import deliverable_mw
from fleetbid_bidding.core.concave_envelope import marginal_costs
from fleetbid_bidding.core.limits import lowest_reserve_price, within_order_value
from fleetbid_bidding.core.prices import Asks, Expectation
from fleetbid_bidding.core.pricing_policy import PricingPolicy
from fleetbid_bidding.core.situation import Situation
from fleetbid_bidding.core.terminal_value import TerminalValue
from fleetbid_bidding.core.valuation import Slot, Valuation

_SCENARIOS = 4


@dataclass(frozen=True, eq=False)
class _Ladder:
    product: Product
    expected: Expectation
    asks: Asks
    at_cost: bool
    """Where all winners are paid the clearing price, the best limit is the cost itself."""
    cost_eur: Floats
    """Of a MW in each lot, rising."""
    binding: Limit


def reserve_orders(situation: Situation, policy: PricingPolicy) -> Iterator[Order]:
    slots, lot_mw = _valued_slots(situation, policy), float(situation.gate.rules.lot_mw)
    ladders = list(filter(None, (_ladder(situation, policy, product, slots) for product in situation.gate.products())))
    if not ladders:
        return
    wanted = {
        ladder.product: (len(ladder.cost_eur) * lot_mw, float(ladder.asks.best(ladder.cost_eur)[0].mean()))
        for ladder in ladders
    }
    allowed_mw = deliverable_mw(situation, wanted)
    for ladder in ladders:
        yield from _orders(situation, ladder, round(allowed_mw[ladder.product] / lot_mw))


def _valued_slots(situation: Situation, policy: PricingPolicy) -> list[Slot]:
    """The slots of the gate's delivery, each with its best offers and their costs."""
    battery = aggregate_battery(situation.offer.groups)
    end = TerminalValue.after(situation, policy).curve(battery)
    valuation = Valuation(situation, policy, situation.plannable, situation.gate.delivery, _SCENARIOS, end)
    valuation.choose_offers(curve_at(battery.stored_mwh))
    return valuation.slots


def _ladder(situation: Situation, policy: PricingPolicy, product: Product, slots: Sequence[Slot]) -> _Ladder | None:
    rules, prices = situation.gate.rules, situation.prices(product.market, product.direction)
    if prices is None:
        return None
    if product.market is Market.FCR:
        own = [slot for slot in slots if slot.product.period.overlaps(product.period)]
        count = min(len(slot.fcr_values_eur) for slot in own)
        reserve = min((slot.reserves.fcr for slot in own), key=lambda reserve: len(reserve.cost_eur))
        shares = (slot.product.hours_during(product.period) / slot.product.hours for slot in own)
        value = np.sum([slot.fcr_values_eur[:count] * share for slot, share in zip(own, shares, strict=True)], axis=0)
        cost_eur = marginal_costs(reserve.steps_mw, value)
    else:
        slot = next(slot for slot in slots if slot.product.spans == product.spans)
        reserve = slot.reserves.up if product.direction is Direction.UP else slot.reserves.down
        cost_eur = reserve.cost_eur
    lots = np.diff(reserve.steps_mw[: len(cost_eur) + 1] / float(rules.lot_mw)).round().astype(int)
    cost_eur, expected = np.repeat(cost_eur, lots), prices.of_product(product)
    asks = policy.asks(product, expected, rules.pricing, product.paid_units)
    at_cost = rules.pricing is Pricing.MARGINAL and policy.limit(product, expected) is None
    paying = cost_eur if at_cost else cost_eur[asks.best(cost_eur)[0] > 0]
    if len(paying) * rules.lot_mw < rules.smallest_bid_mw:
        return None
    binding = Limit.PRICE if len(paying) < len(cost_eur) else reserve.binding
    return _Ladder(product, expected, asks, at_cost, paying, binding)


def _orders(situation: Situation, ladder: _Ladder, lots: int) -> Iterator[Order]:
    """Rungs have at least the minimum size, and those at the same price are one order."""
    gate, product, rules = situation.gate, ladder.product, situation.gate.rules
    if not lots:
        return
    least = int((rules.minimum_mw / rules.lot_mw).to_integral_value(ROUND_CEILING))
    firsts = np.arange(max(lots // least, 1)) * least
    sizes = np.diff(np.append(firsts, lots))
    cost_eur = np.add.reduceat(ladder.cost_eur[:lots], firsts) / sizes
    costs = cost_eur / product.paid_units
    limits = costs if ladder.at_cost else ladder.asks.limits[ladder.asks.best(cost_eur)[1]]

    lowest = lowest_reserve_price(situation, product)

    def on_tick(rung: int) -> Decimal:
        price = round_to(round(float(limits[rung]), 6), rules.tick, ROUND_CEILING if ladder.at_cost else ROUND_FLOOR)
        return rules.within_limits(max(price, lowest))

    binding = ladder.binding if lots == len(ladder.cost_eur) else Limit.ENERGY
    for step, (price, alike) in enumerate(groupby(range(len(sizes)), on_tick), 1):
        rungs = list(alike)
        why = Reasons(
            forecast=round(ladder.expected.mean, 4),
            chance=round(float(ladder.expected.chance(float(price))), 4),
            opportunity_cost=round(float(costs[rungs].mean()), 4),
            binding=binding,
        )
        if mw := within_order_value(situation, product, int(sizes[rungs].sum()) * rules.lot_mw, price):
            yield Order(order_id(situation.pool.id, gate, product, step), product, mw, price, str(why), why)
