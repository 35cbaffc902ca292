"""Cuts automatic quotes to what the pool's limits leave. Rolling dispatch plans again from whatever is filled."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_DOWN, ROUND_FLOOR

from fleetbid.markets.orders import Order, Origin
from fleetbid.markets.products import Market
from fleetbid.markets.quarter_hours import rules_of
from fleetbid.money import round_to
from fleetbid_execution.core.account import Account
from fleetbid_execution.core.exposure import Exposure, Horizon, way_of
from fleetbid_execution.core.holdings import quarter_of
from fleetbid_execution.core.limits import price_and_harm, realised_eur


def within_limits(quotes: Sequence[Order], account: Account) -> list[Order]:
    """Their origins must be the true ones. A quote of which no lot is left is dropped."""
    sized = [_within_money_limits(order, account) if _can_be_cut(order) else order for order in quotes]
    if account.limits.position_mw is not None and any(map(_can_be_cut, sized)):
        sized = _within_position_limit(sized, account, account.limits.position_mw)
    return [order for order in sized if order.mw or not _can_be_cut(order)]


def _can_be_cut(order: Order) -> bool:
    return order.origin is Origin.AUTOMATIC and order.product.market is Market.INTRADAY


def _within_money_limits(order: Order, account: Account) -> Order:
    """Once the day's loss is past its limit, the check refuses quotes, so that someone hears of it."""
    limits, hours = account.limits, order.product.hours
    if (expected := account.expected_price(order)) is None:
        return order
    price, harm = price_and_harm(order, account)
    if limits.price_gap is not None and harm > limits.price_gap:
        sign, rounding = (1, ROUND_CEILING) if order.mw > 0 else (-1, ROUND_FLOOR)
        tick = rules_of(account.rules, order.product).tick
        order = replace(order, price=round_to(expected - sign * (limits.price_gap - 1e-9), tick, rounding))
        price, harm = price_and_harm(order, account)
    if limits.order_value_eur is not None and price:
        order = _cut(order, float(limits.order_value_eur) / abs(price) / hours, account)
    if limits.daily_loss_eur is None or harm <= 0:
        return order
    left_eur = float(limits.daily_loss_eur) + realised_eur(order, account)
    return _cut(order, left_eur / harm / hours, account) if left_eur >= 0 else order


def _within_position_limit(quotes: Sequence[Order], account: Account, most_mw: float) -> list[Order]:
    """The first quotes of a side are the likeliest to be filled, and get the room first."""
    firm = [*account.open_orders, *(order for order in quotes if not _can_be_cut(order))]
    exposure, sized = Exposure.of(firm, account, Horizon.of(quotes, account)), []
    taken_mw: dict[tuple[int, int], float] = defaultdict(float)
    for order in quotes:
        place = quarter_of(order.product.period.start), way_of(order.mw)
        if _can_be_cut(order) and place[0] in exposure.loads:
            sized.append(_cut(order, most_mw - exposure.position_mw(*place) - taken_mw[place], account))
            taken_mw[place] += abs(float(sized[-1].mw))
        else:
            sized.append(order)
    return sized


def _cut(order: Order, most_mw: float, account: Account) -> Order:
    if abs(order.mw) <= most_mw:
        return order
    mw = round_to(round(max(most_mw, 0), 9), rules_of(account.rules, order.product).lot_mw, ROUND_DOWN)
    return replace(order, mw=mw.copy_sign(order.mw))
