"""Orders for what is traded by the quarter hour: the intraday markets, and the energy of aFRR and mFRR."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from decimal import ROUND_CEILING, ROUND_DOWN, ROUND_FLOOR, Decimal
from itertools import groupby

import numpy as np

from fleetbid.flexibility import COMMITMENT_EUR_MWH, RESTORING_SPREAD_EUR_MWH, Flexibility, PlannedTrade, Supply
from fleetbid.intraday import LEVELS
from fleetbid.markets.orders import Order, Origin
from fleetbid.markets.products import Direction, Market, Product, Segment
from fleetbid.markets.quarter_hours import lot_of, rules_of
from fleetbid.markets.rules import IntradayRules, RuleBook
from fleetbid.money import CENT, round_to
from fleetbid.pools import Pool
from fleetbid.time import Floats, delivery_day

_IMPOSSIBLE_EUR_MWH = 1e12
_BEYOND_ANY_PRICE_EUR_MWH = COMMITMENT_EUR_MWH / 3
_MOST_ORDERS_A_SIDE_OF_A_BOOK = 5
_LEAST_GAIN_EUR_MWH = 0.01
_LASTING_SHARE = 0.6
"""A limit is reached when the price runs, and this much of the run is still there when the trade is undone."""
_LIMIT_LEVELS = np.array([3, 5, 7, 8, 9, 10])
"""Of `LEVELS`, as a seller counts them. Fewer limits mean fewer orders, and lose next to nothing."""

_OBLIGED = "the cost of restoring the charge, and of wear"
_PLANNED = "part of the best plan at this price"
_RESTORES = "restores the charge or the position that the pool's commitments need"


@dataclass(frozen=True)
class Draft:
    """An order that has no id yet."""

    product: Product
    mw: Decimal
    price: Decimal
    reason: str
    must_fill: bool = False
    origin: Origin = Origin.AUTOMATIC


def quote(pool: Pool, flexibility: Flexibility, now: datetime, rules: RuleBook) -> tuple[Order, ...]:
    drafts = [draft for trade in flexibility.trades for draft in _planned(trade, rules)]
    if supply := flexibility.supply:
        product = Product(Market.INTRADAY, Direction.BOTH, supply.period)
        drafts += _closing(pool, supply, product, rules_of(rules, product))
    orders, stamp = [], f"{now:%d%H%M}"
    for product, of_product in groupby(drafts, lambda draft: draft.product):
        name = f"{pool.id}.{product.venue}-{delivery_day(product.period.start)}.{product.id}.{stamp}"
        orders += [Order(f"{name}-{step}", **vars(draft)) for step, draft in enumerate(of_product, 1)]
    return tuple(orders)


def _limit(price: float, selling: bool, rules: IntradayRules) -> Decimal:
    """Never worse than `price`."""
    limit = round_to(round(price, 6), rules.tick, ROUND_CEILING if selling else ROUND_FLOOR)
    return min(max(limit, -rules.price_limit), rules.price_limit)


def _planned(trade: PlannedTrade, rule_book: RuleBook) -> Iterator[Draft]:
    rules, lot_mw = rules_of(rule_book, trade.product), lot_of(rule_book, trade.product)
    if trade.product.segment is Segment.ENERGY:
        price = min(max(round_to(trade.price_eur_mwh, CENT), -rules.energy_price_limit), rules.energy_price_limit)
        yield Draft(trade.product, round_to(trade.mw, lot_mw), price, _OBLIGED, origin=Origin.DUTY)
    elif mw := round_to(round(trade.mw, 6), lot_mw, ROUND_DOWN):
        yield Draft(trade.product, mw, _limit(trade.price_eur_mwh, mw > 0, rules), _PLANNED)


def _costs_in_lots(supply: Supply, sign: int, lot_mw: float) -> tuple[Floats, Floats]:
    """Going away from the position in whole lots: the lots in each stretch, and their cost to a seller or a buyer.

    A buyer's costs and prices have their signs turned, so that both sides read alike.
    """
    distances = (sign * (np.array(supply.output_mw) - supply.held_mw) / lot_mw)[::sign].round(7)
    costs = sign * np.array(supply.cost_eur_mwh, float)[::sign]
    most = np.floor(distances[-1])
    if most < 1:
        return np.zeros(0), np.zeros(0)
    corners = np.unique(np.minimum(np.maximum(np.concatenate([[0], np.floor(distances), np.ceil(distances)]), 0), most))
    # Up to the lowest output that is possible, the position must be traded away whatever it costs.
    lengths = np.diff(
        np.minimum(np.maximum(np.concatenate([[-1.0], distances]), corners[:-1, None]), corners[1:, None])
    )
    lots = np.diff(corners)
    return lots, lengths @ np.concatenate([[-_IMPOSSIBLE_EUR_MWH], costs]) / lots


def _closing(pool: Pool, supply: Supply, product: Product, rules: IntradayRules) -> list[Draft]:
    """Each lot is sold or bought at any price, offered at the limit that is expected to gain most, or kept.

    A pool that trades one way at any price quotes no limit the other way, so it never meets its own order.
    """
    sides = {sign: list(_side(pool, supply, product, sign, rules)) for sign in (1, -1)}
    for drafts in sides.values():
        if drafts and drafts[0].must_fill:
            return drafts
    sells, buys = sides[1], sides[-1]
    return sells + [draft for draft in buys if not sells or draft.price < sells[0].price]


def _side(pool: Pool, supply: Supply, product: Product, sign: int, rules: IntradayRules) -> Iterator[Draft]:
    """`sign` is 1 for selling and -1 for buying. A limit of minus infinity takes any price, and infinity none."""
    lots, costs = _costs_in_lots(supply, sign, float(rules.lot_mw))
    costs = costs + float(pool.fee_eur_mwh)
    spread, expected = float(pool.spread_eur_mwh), sign * supply.expected_eur_mwh
    if Market.INTRADAY not in pool.markets:
        limits = np.where(costs < expected - RESTORING_SPREAD_EUR_MWH, -np.inf, np.inf)
    elif supply.has_book:
        limits = _limits_for_a_book(lots, costs, expected)
    else:
        limits = _limits_for_the_index(costs, expected, sign * np.array(supply.quantiles_eur_mwh)[::sign], spread)
    # What restores is an order of its own, because it alone may pass the kill switch.
    restoring = costs < expected - _BEYOND_ANY_PRICE_EUR_MWH
    terms = list(zip(np.maximum.accumulate(limits).tolist(), restoring.tolist(), strict=True))
    for (limit, restores), run in groupby(range(len(terms)), terms.__getitem__):
        if limit == np.inf:
            return
        alike, must_fill = list(run), limit == -np.inf
        mw = sign * int(lots[alike].sum()) * rules.lot_mw
        price = rules.any_price(sign) if must_fill else _limit(sign * limit, sign > 0, rules)
        if restores:
            yield Draft(product, mw, price, _RESTORES, must_fill, Origin.DUTY)
        else:
            reason = f"forecast {supply.expected_eur_mwh:.2f}; opportunity cost {sign * costs[alike[-1]]:.2f}"
            yield Draft(product, mw, price, reason, must_fill)


def _limits_for_a_book(lots: Floats, costs: Floats, expected: float) -> Floats:
    """A book gives the best price that it has, so each order asks only for the cost of its dearest lot."""
    limits = np.where(costs < expected, -np.inf, np.inf)
    priced = np.flatnonzero(np.abs(costs - expected) < _BEYOND_ANY_PRICE_EUR_MWH)
    order = (lots[priced].cumsum() - lots[priced]) * _MOST_ORDERS_A_SIDE_OF_A_BOOK // max(lots[priced].sum(), 1)
    limits[priced] = costs[priced][order.searchsorted(order, "right") - 1] + _LEAST_GAIN_EUR_MWH
    return limits


def _limits_for_the_index(costs: Floats, expected: float, quantiles: Floats, spread: float) -> Floats:
    tried, gains = np.array([-np.inf]), (expected - spread - costs)[:, None]
    if len(quantiles):
        beyond = (quantiles[::-1].cumsum() / np.arange(1, len(quantiles) + 1))[::-1] - expected
        pay = (quantiles - spread - _LASTING_SHARE * beyond)[_LIMIT_LEVELS]
        tried = np.append(tried, quantiles[_LIMIT_LEVELS] - spread)
        gains = np.hstack([gains, (pay - costs[:, None]) * (1 - LEVELS[_LIMIT_LEVELS])])
    return np.where(gains.max(axis=1) > _LEAST_GAIN_EUR_MWH, tried[gains.argmax(axis=1)], np.inf)
