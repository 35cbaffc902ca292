"""The paper TSO: calls energy bids as Germany's activation went."""

from decimal import Decimal

import numpy as np

from fleetbid.markets.orders import Order
from fleetbid.markets.products import Direction, Market
from fleetbid.markets.quarter_hours import rules_of
from fleetbid.markets.rules import RuleBook
from fleetbid.money import exact, round_to
from fleetbid.series.catalogue import MERIT_DEPTHS_MW, merit_series
from fleetbid.series.history import MarketView
from fleetbid.time import Floats, to_seconds
from fleetbid_execution.core.blotter import Trade

NO_PRICE = "activation prices were missing, so called energy was paid its bid, which holds no margin"

_KILOWATT = Decimal("0.001")
_SET_POINT = "afrr_setpoint_mw"


def activation_series(market: Market) -> list[str]:
    means = [f"{market}_{way}_activated_mw" for way in market.directions]
    return [*means, _SET_POINT] if market is Market.AFRR else means


def call_of(bid: Order, data: MarketView, rules: RuleBook) -> Trade | None:
    """The mean MW that are called and their price, if there is a call.

    With a bid list, the bid is called when the activation passes the cheaper bids, and is paid at least its price.
    Without one, it is an average bid: it has its share of the activation, at the published price.
    """
    product, mw = bid.product, float(bid.mw)
    activated_mw = _activated_mw(bid, data)
    if not activated_mw.any():
        return None
    if (ahead_mw := _cheaper_mw(bid, data)) is None:
        own = rules_of(rules, product)
        demand_mw = own.afrr_demand_mw if product.market is Market.AFRR else own.mfrr_demand_mw
        called_mw = mw * np.minimum(activated_mw / demand_mw, 1).mean()
    else:
        called_mw = np.clip(activated_mw - ahead_mw, 0, mw).mean()
    if not (called := round_to(called_mw, _KILOWATT)):
        return None
    price = data.value(f"{product.market}_{product.direction}_energy_eur_mwh", product.period)
    if np.isnan(price):
        return Trade(called, bid.price, NO_PRICE)
    return Trade(called, exact(price) if ahead_mw is None else max(exact(price), bid.price))


def _activated_mw(bid: Order, data: MarketView) -> Floats:
    """Second by second where Germany's set point is given, and else the quarter hour's mean."""
    product, period = bid.product, bid.product.period
    if product.market is Market.AFRR and len(set_points := data.read(_SET_POINT, period)):
        seconds = np.arange(to_seconds(period.start), to_seconds(period.end), dtype=np.int64)
        upward_mw = set_points.covering(seconds, seconds + 1)
        return np.maximum(upward_mw[~np.isnan(upward_mw)] * (1 if product.direction is Direction.UP else -1), 0)
    mean_mw = data.value(f"{product.market}_{product.direction}_activated_mw", period)
    return np.array([mean_mw if mean_mw > 0 else 0.0])


def _cheaper_mw(bid: Order, data: MarketView) -> float | None:
    """None without a bid list."""
    market, direction, period = bid.product.market, bid.product.direction, bid.product.period
    if np.isnan(data.value(merit_series(market, direction, MERIT_DEPTHS_MW[0]), period)):
        return None
    prices = np.array([data.value(merit_series(market, direction, depth), period) for depth in MERIT_DEPTHS_MW])
    known = ~np.isnan(prices)
    return float(np.interp(float(bid.price), prices[known], np.array(MERIT_DEPTHS_MW)[known], left=0))
