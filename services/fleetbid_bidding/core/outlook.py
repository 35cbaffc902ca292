"""The delivery day as a gate sees it: the problem whose plan the bids follow."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta

import numpy as np

from fleetbid.forecasts import Forecast
from fleetbid.markets.calendar import Gate, gates_for
from fleetbid.markets.orders import Position, periods_inside
from fleetbid.markets.products import clearing_series
from fleetbid.markets.rules import RuleBook
from fleetbid.optimize import Energy, Problem, Reserve
from fleetbid.pools import Offer, Pool
from fleetbid.series.values import bounds
from fleetbid.time import DAY, Period, Seconds, to_seconds
from fleetbid_bidding.core.prices import expected_pay

LOOK_AHEAD = timedelta(hours=12)
"""Planning this far past midnight leaves the batteries with the charge that the next morning wants."""

_GAP = 0.005
_NODE_LIMIT = 200


def outlook(gate: Gate, pool: Pool, forecast: Forecast, offer: Offer, position: Position, rules: RuleBook) -> Problem:
    """Markets whose gates are still to come count at their expected prices; the others with what was awarded."""
    horizon = Period(gate.delivery.start, gate.delivery.end + LOOK_AHEAD)
    gates = gates_for(rules, pool.markets, [gate.day, gate.day + DAY])
    still_open = [other for other in gates if (other.closes_at, other.id) >= (gate.closes_at, gate.id)]
    cuts = np.concatenate(bounds([horizon, *(period for other in gates for period in other.periods())]))
    edges = np.unique(np.minimum(cuts, to_seconds(horizon.end)))

    energy = _energy(gate, [other for other in still_open if not other.market.is_reserve], edges, forecast)
    energy = replace(energy, held_mw=position.energy_mw(edges), fee_eur_mwh=float(pool.fee_eur_mwh))
    held = [Reserve(product, held_mw=mw, most_mw=0) for product, mw in position.reserves(horizon).items()]
    prices = np.asarray(energy.price_eur_mwh)
    prices = prices[~np.isnan(prices)]
    return Problem(
        edges=edges,
        batteries=offer.groups,
        energy=energy,
        reserves=(*held, *(reserve for other in still_open for reserve in _reserves(gate, other, horizon, forecast))),
        end_value_eur_mwh=max(float(np.median(prices)), 0) if len(prices) else 0,
        rules=rules,
        gap=_GAP,
        node_limit=_NODE_LIMIT,
    )


def _energy(gate: Gate, auctions: list[Gate], edges: Seconds, forecast: Forecast) -> Energy:
    price_eur_mwh, lot_mw = np.full(len(edges) - 1, np.nan), np.zeros(len(edges) - 1)
    for auction in auctions:
        if expected := forecast.of(clearing_series(auction.market, *auction.market.directions)):
            periods = auction.periods()
            for period, price in zip(periods, expected.mean_at(periods), strict=True):
                price_eur_mwh[periods_inside(edges, period)] = price
            if auction.day == gate.day:
                lot_mw[periods_inside(edges, auction.delivery)] = auction.rules.lot_mw
    return Energy(price_eur_mwh, lot_mw=lot_mw)


def _reserves(gate: Gate, auction: Gate, horizon: Period, forecast: Forecast) -> Iterator[Reserve]:
    """Whole MW matter on the gate's own day. The next morning's reserves only steer the charge at midnight."""
    if not auction.market.is_reserve:
        return
    rules, same_day = auction.rules, auction.day == gate.day
    for product in auction.products():
        expected = forecast.of(clearing_series(product.market, product.direction))
        if expected and horizon.contains(product.period):
            yield Reserve(
                product,
                value_eur_mw=expected_pay(expected, product, rules) * product.paid_units,
                lot_mw=float(rules.lot_mw) if same_day else 0,
                minimum_mw=float(rules.smallest_bid_mw) if same_day else 0,
            )
