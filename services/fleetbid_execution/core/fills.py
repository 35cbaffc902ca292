"""Turns what venues report into fills: each trade once, in whatever order and however often it is reported."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal

from fleetbid.markets.orders import Fill, Order, OrderState, exchange_fee_eur
from fleetbid.markets.products import Segment
from fleetbid.money import round_to
from fleetbid.pools import Pool
from fleetbid_execution.core.blotter import Blotter
from fleetbid_execution.core.ports import ActivationSource, Executions, Trade, Venues

NO_PRICE = "activation prices were missing, so activated energy was paid its bid, which holds no margin"

_KILOWATT = Decimal("0.001")
_TERMS = ("order_id", "product", "mw", "price", "simulated", "note", "passive")
"""What a fill takes over from its trade."""


def collect_executions(pool: Pool, blotter: Blotter, venues: Venues, now: datetime) -> Executions:
    """Of all that is traded by the quarter hour. An energy bid is filled by its activation."""
    intraday = venues.continuous.trade(pool, blotter, now)
    bids = [one.order for one in blotter.working if one.order.product.segment is Segment.ENERGY]
    over = [bid for bid in bids if bid.product.period.end <= now]
    activated = [trade for bid in over for trade in _activated(bid, venues.activation, now)]
    return Executions([*intraday.trades, *activated], {*intraday.ended, *(bid.id for bid in over)}, intraday.taken)


def _activated(bid: Order, source: ActivationSource, now: datetime) -> Iterator[Trade]:
    set_points_mw = source.set_points_mw(bid, now)
    if set_points_mw.any() and (mw := round_to(set_points_mw.mean(), _KILOWATT)):
        price = source.price(bid, now)
        paid, note = (bid.price, NO_PRICE) if price is None else (price, "")
        yield Trade("fill-1", bid.id, bid.product, mw, paid, source.simulated, note)


def new_fills(pool: Pool, trades: Sequence[Trade], booked: Mapping[str, Sequence[Fill]], now: datetime) -> list[Fill]:
    """`booked` has each order's fills so far. An order keeps the fee that held at its first fill.

    A trade that is taken back is booked too, if it was not yet, and undone by a second fill. So it makes no difference
    which of the two reports comes first.
    """
    new: list[Fill] = []
    known: dict[str, dict[str, Fill]] = {}
    for trade in trades:
        if (fills := known.get(trade.order_id)) is None:
            fills = known[trade.order_id] = {fill.id: fill for fill in booked.get(trade.order_id, ())}
        fill_id = f"{trade.order_id}.{trade.id}"
        terms = {name: value for name, value in vars(trade).items() if name in _TERMS}
        first = fills.get(fill_id) or Fill(fill_id, **terms, fee_eur=Decimal(0), filled_at=now)
        for fill in (first, first.undone(now)) if trade.taken_back else (first,):
            if fill.id not in fills:
                earlier = [one for one in fills.values() if one.id == fill_id or not trade.settled_alone]
                fee_eur_mwh = pool.with_costs_at(next(iter(fills.values()), fill).filled_at).fee_eur_mwh
                fills[fill.id] = _after(earlier, fill, fee_eur_mwh)
                new.append(fills[fill.id])
    return new


def _after(earlier: Sequence[Fill], fill: Fill, fee_eur_mwh: Decimal) -> Fill:
    """The fee is rounded on the running total, as the pay is, so a trade in parts costs what it would cost whole."""
    prior_mw = sum((one.mw for one in earlier if (one.product, one.price) == (fill.product, fill.price)), Decimal(0))
    before_eur, after_eur = (exchange_fee_eur(fill.product, mw, fee_eur_mwh) for mw in (prior_mw, prior_mw + fill.mw))
    return replace(fill, prior_mw=prior_mw, fee_eur=after_eur - before_eur)


def state_with(order: Order, state: OrderState, fills: Sequence[Fill], *, has_ended: bool) -> OrderState:
    """A late fill does not bring back an order that was cancelled or changed."""
    if state in (OrderState.CANCELLED, OrderState.CHANGED):
        return state
    whole_mw, filled_mw = sum(abs(mw) for _, mw in order.legs()), abs(sum((fill.mw for fill in fills), Decimal(0)))
    if filled_mw >= whole_mw:
        return OrderState.FILLED
    if has_ended or sum(abs(fill.mw) for fill in fills if not fill.undoes) >= whole_mw:
        return OrderState.PARTLY_FILLED if filled_mw else OrderState.UNFILLED
    return state


def rest_of(order: Order, fills: Sequence[Fill]) -> Order:
    """What can still be filled. A block is filled whole, so until all of it is reported it counts whole."""
    filled_mw = sum(fill.mw for fill in fills if not fill.undoes)
    return replace(order, mw=order.mw - filled_mw) if filled_mw and not order.profile else order
