"""What the pool's own limits leave to its bids. The check in execution holds every order to the same limits."""

from decimal import ROUND_CEILING, ROUND_DOWN, Decimal

import numpy as np
from numpy.typing import NDArray

from fleetbid.limits import Limits
from fleetbid.markets.orders import periods_inside
from fleetbid.markets.products import Direction, Market, Product
from fleetbid.money import exact, round_to
from fleetbid.series.values import bounds
from fleetbid.time import QUARTER_HOUR_SECONDS, Floats, Period, Seconds
from fleetbid_bidding.core.situation import Situation

_HAIR = 1e-9
"""A price too small to count, which keeps a float's rounding on the safe side."""


def position_limit_mw(situation: Situation) -> float:
    """In whole lots of energy, where the pool trades any."""
    if (most_mw := situation.limits.position_mw) is None:
        return np.inf
    lot_mw = situation.lot_hours and situation.lot_mwh / situation.lot_hours
    return round(float(np.floor(most_mw / lot_mw + 1e-9)) * lot_mw, 9) if lot_mw else most_mw


def ways_of(direction: Direction) -> Floats:
    """What a MW of reserve adds to the position, upward and downward."""
    return np.array([direction is not Direction.DOWN, direction is not Direction.UP], float)


def position_left_mw(situation: Situation, edges: Seconds) -> Floats:
    """By period, upward and downward, beside what the pool holds."""
    held_mw = np.maximum(np.outer(situation.position.energy_mw(edges), [1, -1]), 0)
    for product, mw in situation.position.reserves(Period.of_seconds(edges[0], edges[-1])).items():
        held_mw[periods_inside(edges, product.period)] += mw * ways_of(product.direction)
    return np.asarray(np.maximum(position_limit_mw(situation) - held_mw, 0))


def largest_trade_mw(situation: Situation, edges: Seconds) -> Floats:
    """By period, in whole lots. An order at any price is valued at the forecast."""
    most_eur, prices = situation.limits.order_value_eur, situation.prices(Market.DAY_AHEAD)
    if most_eur is None or prices is None or not situation.lot_hours:
        return np.full(len(edges) - 1, np.inf)
    quarters = np.arange(edges[0], edges[-1], QUARTER_HOUR_SECONDS)
    dearest = np.maximum.reduceat(np.abs(prices.mean[prices.rows(quarters)]), quarters.searchsorted(edges[:-1]))
    lots = np.floor(float(most_eur) / (np.maximum(dearest, _HAIR) * situation.lot_mwh))
    return np.asarray(lots * situation.lot_mwh / situation.lot_hours)


def tradable_mw(situation: Situation, edges: Seconds) -> Floats:
    """By period, the most that may be sold and bought, with the energy that is held."""
    new_mw = np.minimum(position_left_mw(situation, edges), largest_trade_mw(situation, edges)[:, None])
    return np.asarray(new_mw + np.maximum(np.outer(situation.position.energy_mw(edges), [1, -1]), 0))


def lowest_reserve_price(situation: Situation, product: Product) -> Decimal:
    """The price gap counts from the forecast for the product's first hours."""
    rules, prices = situation.gate.rules, situation.prices(product.market, product.direction)
    if (gap := situation.limits.price_gap) is None or prices is None:
        return rules.price_min
    expected = float(prices.mean[prices.rows(bounds(product.spans)[0])[0]])
    return round_to(expected - gap * product.hours / product.paid_units + _HAIR, rules.tick, ROUND_CEILING)


def within_order_value(situation: Situation, product: Product, mw: Decimal, price: Decimal) -> Decimal:
    """As much of a reserve order as the limit allows; nothing if that is less than the smallest order."""
    rules, most_eur, each_eur = (
        situation.gate.rules,
        situation.limits.order_value_eur,
        price * exact(product.paid_units),
    )
    if most_eur is None or mw * each_eur <= most_eur:
        return mw
    mw = round_to(most_eur / each_eur, rules.lot_mw, ROUND_DOWN)
    return mw if mw >= rules.minimum_mw else Decimal(0)


def allowed_orders(
    limits: Limits, volume_mwh: Floats, price: Floats, expected: Floats, off: Floats
) -> NDArray[np.bool_]:
    """For energy orders with a limit price, which rounding may move by `off`. A sale's volume is positive.

    The day's pay for reserves would leave more room for a loss, and is not counted on.
    """
    harm, size_mwh = np.sign(volume_mwh) * (expected - price) + off, np.abs(volume_mwh)
    allowed = np.ones(len(volume_mwh), bool)
    for most, amount in (
        (limits.price_gap, harm),
        (limits.daily_loss_eur, size_mwh * harm),
        (limits.order_value_eur, size_mwh * (np.abs(price) + off)),
    ):
        if most is not None:
            allowed &= amount <= float(most)
    return np.asarray(allowed | (size_mwh == 0))
