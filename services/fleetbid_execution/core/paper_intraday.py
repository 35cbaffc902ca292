"""The paper venue for what is traded by the quarter hour. It knows all the data, and tells only what has happened."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import ROUND_DOWN, Decimal

from fleetbid.intraday import DAY_AHEAD, INDEX, auction_series
from fleetbid.markets.book import ASKS, BIDS, Books, read_books
from fleetbid.markets.orders import Fill, OrderState, exchange_fee_eur
from fleetbid.markets.products import Product, Segment
from fleetbid.markets.quarter_hours import closes_at, intraday_gate_of, rules_of
from fleetbid.markets.rules import RuleBook
from fleetbid.money import exact, round_to
from fleetbid.pools import Pool
from fleetbid.series.history import MarketView
from fleetbid.time import HOUR, QUARTER_HOUR, Period
from fleetbid_execution.core.blotter import Blotter, Change, Taken, Trade, WorkingOrder
from fleetbid_execution.core.paper_activation import call_of

NO_INDEX = "the day-ahead price stood in for the intraday index, which was missing"
NO_PRICE = "zero stood in for the intraday index, because the day-ahead price was missing too"

_RESULT_NEEDED_AHEAD = HOUR
"""Of delivery, because the pool must know its position while it can still trade that quarter hour."""


def trade_until(
    now: datetime, blotter: Blotter, pool: Pool, hindsight: MarketView, rules: RuleBook
) -> tuple[Blotter, list[Change]]:
    """What has become of the working orders by `now`, which begins a quarter hour."""
    venue = _Venue(now, pool, hindsight, rules, {(t.product, t.taken_at, t.side): t.mw for t in blotter.taken})
    working, changes = [], []
    for one in blotter.working:
        if one.placed_at > now:
            # Entered by hand while the pool was catching up on earlier quarter hours.
            working.append(one)
            continue
        trades, has_ended = venue.outcome(one)
        fills = tuple(venue.fill(one, one.fill_count + number, trade) for number, trade in enumerate(trades, 1))
        filled_mw = sum((fill.mw for fill in fills), one.filled_mw)
        if filled_mw == one.order.mw:
            changes.append(Change(one.order.id, OrderState.FILLED, fills))
        elif has_ended:
            changes.append(Change(one.order.id, OrderState.PARTLY_FILLED if filled_mw else OrderState.UNFILLED, fills))
        else:
            working.append(replace(one, filled_mw=filled_mw, fill_count=one.fill_count + len(fills), rests=True))
            if fills:
                changes.append(Change(one.order.id, OrderState.SUBMITTED, fills, "partly filled"))
    taken = (Taken(*key, mw) for key, mw in venue.taken.items() if key[0].period.start > now)
    return Blotter(tuple(working), tuple(taken)), changes


@dataclass
class _Venue:
    now: datetime
    pool: Pool
    hindsight: MarketView
    rules: RuleBook
    taken: dict[tuple[Product, int, int], Decimal]
    books: dict[tuple[datetime, Period], Books | None] = field(default_factory=dict)
    prices: dict[tuple[str, Period], Decimal | None] = field(default_factory=dict)

    def fill(self, one: WorkingOrder, number: int, trade: Trade) -> Fill:
        order = one.order
        return Fill(
            id=f"{order.id}.fill-{number}",
            order_id=order.id,
            product=order.product,
            mw=trade.mw,
            price=trade.price,
            fee_eur=exchange_fee_eur(order.product, trade.mw, self.pool.fee_eur_mwh),
            filled_at=self.now,
            simulated=True,
            note=trade.note,
            passive=trade.passive,
        )

    def outcome(self, one: WorkingOrder) -> tuple[list[Trade], bool]:
        """Its new trades, and whether its time is over."""
        product = one.order.product
        if product.segment is Segment.ENERGY:
            has_ended = product.period.end <= self.now
            call = call_of(one.order, self.hindsight, self.rules) if has_ended else None
            return [call] if call else [], has_ended
        if product.segment is not Segment.MAIN:
            return self._in_auction(one)
        closes = closes_at(self.rules, product)
        moments = [min(self.now, closes)] if one.rests else [one.placed_at, min(self.now, closes)]
        trades: list[Trade] = []
        has_book = False
        for moment in moments:
            if books := self._books(moment, product.period):
                has_book = True
                left_mw = one.left_mw - sum(trade.mw for trade in trades)
                trades += self._against_book(one, left_mw, books, rests=moment > one.placed_at)
        if not has_book and closes <= self.now:
            trades = list(self._against_index(one))
        return trades, closes <= self.now

    def _books(self, moment: datetime, period: Period) -> Books | None:
        if (moment, period) not in self.books:
            self.books[moment, period] = read_books(self.hindsight.earlier(moment), period.edges(QUARTER_HOUR))
        return self.books[moment, period]

    def _price(self, name: str, period: Period) -> Decimal | None:
        if (name, period) not in self.prices:
            value = self.hindsight.value(name, period)
            self.prices[name, period] = None if math.isnan(value) else exact(value)
        return self.prices[name, period]

    def _in_auction(self, one: WorkingOrder) -> tuple[list[Trade], bool]:
        order, gate = one.order, intraday_gate_of(self.rules, one.order.product)
        if gate and self.now < gate.results_at:
            return [], False
        if (price := self._price(auction_series(order.product.segment), order.product.period)) is None:
            return [], self.now + _RESULT_NEEDED_AHEAD >= order.product.period.start
        return [Trade(order.mw, price)] if order.accepts(price) else [], True

    def _against_book(self, one: WorkingOrder, left_mw: Decimal, books: Books, *, rests: bool) -> Iterator[Trade]:
        """What the pool has taken from a snapshot is gone until the next one."""
        order, sign = one.order, 1 if one.order.mw > 0 else -1
        side, lot_mw = BIDS if sign > 0 else ASKS, rules_of(self.rules, order.product).lot_mw
        key = order.product, int(books.taken_at[0]), side
        levels = zip(books.price_eur_mwh[side, :, 0].tolist(), books.mw[side, :, 0].tolist(), strict=True)
        depth_mw = Decimal(0)
        for price, mw in sorted(((exact(p), exact(mw)) for p, mw in levels if mw > 0), reverse=sign > 0):
            depth_mw += round_to(mw, lot_mw, ROUND_DOWN)
            traded_mw = min(depth_mw - self.taken.get(key, 0), abs(left_mw))
            if traded_mw > 0 and order.accepts(price):
                self.taken[key] = self.taken.get(key, 0) + traded_mw
                left_mw -= sign * traded_mw
                passive = rests and not order.must_fill
                yield Trade(sign * traded_mw, order.price if passive else price, passive=passive)

    def _against_index(self, one: WorkingOrder) -> Iterator[Trade]:
        """A limit order gets no more than its limit, so a spike in the index is no windfall."""
        order, period = one.order, one.order.product.period
        index, note = self._price(INDEX, period), ""
        if index is None:
            index, note = self._price(DAY_AHEAD, period), NO_INDEX
        if index is None:
            index, note = Decimal(0), NO_PRICE
        price = index - self.pool.spread_eur_mwh.copy_sign(order.mw)
        if order.must_fill:
            yield Trade(one.left_mw, min(max(price, -abs(order.price)), abs(order.price)), note)
        elif order.accepts(price):
            yield Trade(one.left_mw, order.price, note, passive=True)
