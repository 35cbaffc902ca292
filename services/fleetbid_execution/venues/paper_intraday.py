"""The paper intraday market, with its three auctions. It knows all the data, and tells only what has happened."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from decimal import ROUND_DOWN, Decimal
from typing import NamedTuple

from fleetbid.intraday import DAY_AHEAD, INDEX, auction_series
from fleetbid.markets.book import ASKS, BIDS, Books, read_books
from fleetbid.markets.orders import Order
from fleetbid.markets.products import Product, Segment
from fleetbid.markets.quarter_hours import closes_at, intraday_gate_of, rules_of
from fleetbid.markets.rules import RuleBook
from fleetbid.money import exact, round_to
from fleetbid.pools import Pool
from fleetbid.series.history import MarketView
from fleetbid.time import END_OF_TIME, HOUR, QUARTER_HOUR, Period
from fleetbid_execution.core.blotter import Blotter, Taken, WorkingOrder
from fleetbid_execution.core.ports import Executions, Trade

NO_INDEX = "the day-ahead price stood in for the intraday index, which was missing"
NO_PRICE = "zero stood in for the intraday index, because the day-ahead price was missing too"

_RESULT_NEEDED_AHEAD = HOUR
"""Of delivery, because the pool must know its position while it can still trade that quarter hour."""


class _Match(NamedTuple):
    mw: Decimal
    price: Decimal
    note: str = ""
    passive: bool = False
    in_a_book: bool = False


@dataclass(frozen=True)
class PaperIntraday:
    hindsight: MarketView
    rules: RuleBook

    def book(self, period: Period, now: datetime) -> Books | None:
        return read_books(self.hindsight.earlier(now), period.edges(QUARTER_HOUR))

    def trade(self, pool: Pool, blotter: Blotter, now: datetime) -> Executions:
        taken = {(one.product, one.taken_at, one.side): one.mw for one in blotter.taken}
        matching, ended = _Matching(self, pool, now, taken), set()
        trades: list[Trade] = []
        # An order by hand can be newer than `now`, while the pool catches up on earlier quarter hours.
        for one in (one for one in blotter.working if one.placed_at <= now and not one.order.product.market.is_reserve):
            order, (matches, has_ended) = one.order, matching.outcome(one)
            for number, (mw, price, note, passive, in_a_book) in enumerate(matches, one.fill_count + 1):
                terms = f"fill-{number}", order.id, order.product, mw, price
                trades.append(Trade(*terms, simulated=True, note=note, passive=passive, settled_alone=in_a_book))
            if has_ended:
                ended.add(order.id)
        still_taken = tuple(Taken(*key, mw) for key, mw in taken.items() if key[0].period.start > now)
        return Executions(trades, ended, still_taken)

    def published_price(self, pool: Pool, order: Order) -> Decimal | None:
        matching, product = _Matching(self, pool, END_OF_TIME, {}), order.product
        if product.segment is not Segment.MAIN:
            return matching.price(auction_series(product.segment), product.period)
        if not order.must_fill or self.book(product.period, closes_at(self.rules, product)):
            return None
        return next(matching.against_index(WorkingOrder(order, END_OF_TIME))).price


@dataclass
class _Matching:
    venue: PaperIntraday
    pool: Pool
    now: datetime
    taken: dict[tuple[Product, int, int], Decimal]
    books: dict[tuple[datetime, Period], Books | None] = field(default_factory=dict)
    prices: dict[tuple[str, Period], Decimal | None] = field(default_factory=dict)

    def outcome(self, one: WorkingOrder) -> tuple[list[_Match], bool]:
        """Its new trades, and whether its time is over."""
        product = one.order.product
        if product.segment is not Segment.MAIN:
            return self._in_auction(one)
        closes = closes_at(self.venue.rules, product)
        moments = [min(self.now, closes)] if one.rests else [one.placed_at, min(self.now, closes)]
        trades: list[_Match] = []
        has_book = False
        for moment in moments:
            if books := self._books(moment, product.period):
                has_book = True
                left_mw = one.left_mw - sum(trade.mw for trade in trades)
                trades += self._against_book(one, left_mw, books, rests=moment > one.placed_at)
        if not has_book and closes <= self.now:
            trades = list(self.against_index(one))
        return trades, closes <= self.now

    def _books(self, moment: datetime, period: Period) -> Books | None:
        if (moment, period) not in self.books:
            self.books[moment, period] = self.venue.book(period, moment)
        return self.books[moment, period]

    def price(self, name: str, period: Period) -> Decimal | None:
        if (name, period) not in self.prices:
            value = self.venue.hindsight.value(name, period)
            self.prices[name, period] = None if math.isnan(value) else exact(value)
        return self.prices[name, period]

    def _in_auction(self, one: WorkingOrder) -> tuple[list[_Match], bool]:
        order, gate = one.order, intraday_gate_of(self.venue.rules, one.order.product)
        if gate and self.now < gate.results_at:
            return [], False
        if (price := self.price(auction_series(order.product.segment), order.product.period)) is None:
            return [], self.now + _RESULT_NEEDED_AHEAD >= order.product.period.start
        return [_Match(order.mw, price)] if order.accepts(price) else [], True

    def _against_book(self, one: WorkingOrder, left_mw: Decimal, books: Books, *, rests: bool) -> Iterator[_Match]:
        """What the pool has taken from a snapshot is gone until the next one."""
        order, sign = one.order, 1 if one.order.mw > 0 else -1
        side, lot_mw = BIDS if sign > 0 else ASKS, rules_of(self.venue.rules, order.product).lot_mw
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
                yield _Match(sign * traded_mw, order.price if passive else price, passive=passive, in_a_book=True)

    def against_index(self, one: WorkingOrder) -> Iterator[_Match]:
        """A limit order gets no more than its limit, so a spike in the index is no windfall."""
        order, period = one.order, one.order.product.period
        index, note = self.price(INDEX, period), ""
        if index is None:
            index, note = self.price(DAY_AHEAD, period), NO_INDEX
        if index is None:
            index, note = Decimal(0), NO_PRICE
        price = index - self.pool.spread_eur_mwh.copy_sign(order.mw)
        if order.must_fill:
            yield _Match(one.left_mw, min(max(price, -abs(order.price)), abs(order.price)), note)
        elif order.accepts(price):
            yield _Match(one.left_mw, order.price, note, passive=True)
