from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from fleetbid.markets.orders import Order
from fleetbid.markets.products import Direction, Market, Product, Segment
from fleetbid.pools import Pool
from fleetbid.series.catalogue import MERIT_DEPTHS_MW, merit_series
from fleetbid.series.history import MarketData
from fleetbid.series.values import Series
from fleetbid.time import END_OF_TIME, QUARTER_HOUR, Period, to_seconds
from fleetbid_execution.core.blotter import Blotter
from fleetbid_execution.core.fills import state_with
from fleetbid_execution.core.quoting import place_quotes
from fleetbid_market_data.core.merge import merge
from fleetbid_market_data.core.series_file import read_series_file
from tests.builders import RULES, account, paper_trading, series, utc

START = utc("2025-06-02T12:00")
QUARTER = Period(START, START + QUARTER_HOUR)
CONTINUOUS = Product(Market.INTRADAY, Direction.BOTH, QUARTER)
POOL = Pool("pool", (Market.INTRADAY,), START, START.date())


def order(mw, price=None, product=CONTINUOUS, name="order"):
    limit = Decimal(str(price)) if price is not None else Decimal(-9999 if mw > 0 else 9999)
    return Order(name, product, Decimal(str(mw)), limit, must_fill=price is None)


class Venue:
    awards = ()

    def __init__(self, *all_series, **values):
        known = [*all_series, *(series(name, [QUARTER], value) for name, value in values.items())]
        self.data, self.blotter = MarketData(known, RULES).as_of(END_OF_TIME), Blotter()

    def quote(self, time, *orders):
        placing = place_quotes(self.blotter, orders, account(utc(f"2025-06-02T{time}"), held=self.awards))
        self.blotter = placing.blotter
        return placing

    def until(self, time):
        before = self.blotter.working
        self.blotter, fills, ended = paper_trading(utc(f"2025-06-02T{time}"), self.blotter, POOL, self.data)
        self.notes, changes = [fill.note for fill in fills], []
        for one in before:
            own, has_ended = [fill for fill in fills if fill.order_id == one.order.id], one.order.id in ended
            state = state_with(one.rest, "submitted", own, has_ended=has_ended)
            state = "partly-filled" if state == "unfilled" and one.filled_mw else state
            changes += [(state, [(float(fill.mw), float(fill.price)) for fill in own])] * bool(own or has_ended)
        return changes


@pytest.mark.parametrize(
    ("placed", "index", "fills"),
    [
        (order(2), 100, [(2, 96)]),
        (order(-2), 100, [(-2, 104)]),
        (order(2, 96), 100, [(2, 96)]),
        (order(2, 96.1), 100, []),
        (order(2, 96), 5000, [(2, 96)]),
        (order(-2, 50), -900, [(-2, 50)]),
        (order(-2, 103.9), 100, []),
    ],
)
def test_against_the_index_a_limit_must_be_passed_by_the_spread_and_gets_no_more(placed, index, fills):
    venue = Venue(intraday_eur_mwh=index)
    venue.quote("11:30", placed)
    assert venue.until("11:45") == []
    assert venue.until("12:00") == [("filled" if fills else "unfilled", fills)]


def test_without_an_index_the_day_ahead_price_stands_in_and_the_fill_says_so():
    venue = Venue(day_ahead_eur_mwh=80)
    venue.quote("11:45", order(1))
    assert (venue.until("12:00"), "day-ahead price stood in" in venue.notes[0]) == ([("filled", [(1, 76)])], True)


BOOK = b"""start_utc,end_utc,known_utc,intraday_bid1_eur_mwh,intraday_bid1_mw,intraday_bid2_eur_mwh,intraday_bid2_mw
2025-06-02T12:00Z,2025-06-02T12:15Z,2025-06-02T10:50Z,100,1,95,2
2025-06-02T12:00Z,2025-06-02T12:15Z,2025-06-02T11:40Z,120,0.5,,
2025-06-02T12:00Z,2025-06-02T12:15Z,2025-06-02T11:56Z,130,9,,
"""


def test_a_book_is_used_up_a_resting_order_gets_its_own_price_and_the_rest_expires_at_the_gate():
    venue = Venue(*merge(read_series_file(BOOK, "book.csv")).series.values(), intraday_eur_mwh=500)
    venue.quote("11:00", order(1.5, 90))
    assert venue.until("11:15") == [("filled", [(1, 100), (0.5, 95)])]
    venue.quote("11:15", order(4, 90, name="second"))
    assert venue.until("11:30") == [("submitted", [(1.5, 95)])]
    assert venue.quote("11:30", order(2.5, 90, name="the same")).new == ()
    assert venue.until("11:45") == [("submitted", [(0.5, 90)])]
    assert venue.until("12:00") == [("partly-filled", [])]


def test_a_new_quote_changes_the_standing_order_and_none_cancels_it():
    venue = Venue()
    venue.quote("11:00", order(1, 90))
    assert [(one.order_id, one.state) for one in venue.quote("11:15", order(1, 80, name="new")).changes] == [
        ("order", "changed")
    ]
    assert [(one.order_id, one.state) for one in venue.quote("11:30").changes] == [("new", "cancelled")]


@pytest.mark.parametrize(
    ("time", "orders", "code"),
    [
        ("11:55", [order(1, 90)], "gate-closed"),
        ("11:00", [order(1, 90, replace(CONTINUOUS, segment=Segment.IDA3))], "gate-closed"),
        ("11:00", [order(0.15, 90)], "lot"),
        ("11:00", [order(1, 90.05)], "tick"),
        ("11:00", [order(1, 10_000)], "price-limit"),
        ("11:00", [order(1, 90), order(-1, 90, name="other")], "self-trade"),
    ],
)
def test_a_quote_that_breaks_a_rule_is_refused(time, orders, code):
    assert [refusal.code for refusal in Venue().quote(time, *orders).refusals] == [code]


def test_an_auction_order_is_paid_the_auctions_price_once_that_is_published():
    venue = Venue(ida3_eur_mwh=70)
    venue.quote("07:45", order(1, 60, replace(CONTINUOUS, segment=Segment.IDA3)))
    assert (venue.until("08:15"), venue.until("08:30")) == ([], [("filled", [(1, 70)])])


def called(direction, price, *all_series, **values):
    venue = Venue(*all_series, **values)
    venue.awards = [(Product(Market.AFRR, Direction(direction), QUARTER), 10)]
    venue.quote("11:30", order(10, price, Product(Market.AFRR, Direction(direction), QUARTER, segment=Segment.ENERGY)))
    assert venue.until("12:00") == []
    return venue.until("12:15")[0][1]


def test_without_a_bid_list_the_pool_has_its_share_of_germanys_activation():
    assert called("up", 120, afrr_up_activated_mw=500) == [(2.5, 120)]
    assert called("down", -50, afrr_down_activated_mw=3000, afrr_down_energy_eur_mwh=-64) == [(10, -64)]


def test_with_a_bid_list_it_is_called_once_the_activation_passes_the_cheaper_bids():
    merit = {merit_series("afrr", "up", depth): 20 + depth for depth in MERIT_DEPTHS_MW}
    assert called("up", 120, afrr_up_activated_mw=90, **merit) == []
    assert called("up", 120, afrr_up_activated_mw=104, afrr_up_energy_eur_mwh=124, **merit) == [(4, 124)]
    starts = to_seconds(START) + np.arange(900)
    set_point = Series("afrr_setpoint_mw", starts, starts + 1, np.repeat([400.0, 0, -400], 300))
    assert called("up", 120, set_point, **merit) == [(3.333, 120)]
