"""What every adapter of the continuous venue, the activation source, the nominations and the clock must do."""

from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pytest

from fleetbid.markets.products import Direction, Market, Product, Segment
from fleetbid.runtime.clock import RehearsalClock, system_clock
from fleetbid.series.catalogue import MERIT_DEPTHS_MW, merit_series
from fleetbid.series.history import MarketData
from fleetbid.series.values import Series
from fleetbid.time import END_OF_TIME, HOUR, QUARTER_HOUR, to_seconds
from fleetbid_execution.core.blotter import Blotter
from fleetbid_execution.core.ports import Answer, Nomination, Venues
from fleetbid_execution.venues.paper import paper_venues
from fleetbid_market_data.core.merge import merge
from fleetbid_market_data.core.series_file import read_series_file
from tests.builders import RULES, series
from tests.execution.test_documents import SETTINGS, Tso
from tests.execution.test_intraday_venue import BOOK, POOL, QUARTER, START, order

SECONDS = to_seconds(START) + np.arange(900)
MARKETS = {
    "paper, by the index": [series("intraday_eur_mwh", [QUARTER], 100)],
    "paper, by order books": list(merge(read_series_file(BOOK, "book.csv")).series.values()),
}
GRIDS = {
    "paper, by the mean": [series("afrr_up_activated_mw", [QUARTER], 3000)],
    "paper, by the second": [
        Series("afrr_setpoint_mw", SECONDS, SECONDS + 1, np.repeat([3000.0, 0, -400], 300)),
        *(series(merit_series("afrr", "up", depth), [QUARTER], 20 + depth) for depth in MERIT_DEPTHS_MW),
    ],
}


def on_paper(known):
    return paper_venues(MarketData(known, RULES).as_of(END_OF_TIME), RULES)


@pytest.fixture(params=MARKETS)
def venue(request):
    return on_paper(MARKETS[request.param]).continuous


def test_an_order_trades_within_its_size_and_limit_and_has_ended_when_its_gate_has_closed(venue):
    blotter = Blotter().adding([order(2, 90), order(2, 500, name="dear")], START - HOUR)
    found = venue.trade(POOL, blotter, START)
    assert {trade.order_id for trade in found.trades} == {"order"}
    assert sum(trade.mw for trade in found.trades) == 2
    assert all(trade.price >= 90 and trade.product == blotter.working[0].order.product for trade in found.trades)
    assert len({trade.id for trade in found.trades}) == len(found.trades)
    assert set(found.ended) == {"order", "dear"}
    assert venue.trade(POOL, blotter, START) == found


def test_an_order_rests_while_its_gate_is_open_and_one_that_is_gone_trades_no_more(venue):
    blotter = Blotter().adding([order(2, 110)], START - HOUR)
    early = venue.trade(POOL, blotter, START - HOUR + QUARTER_HOUR)
    assert (list(early.trades), list(early.ended)) == ([], [])
    assert list(venue.trade(POOL, blotter.without({"order"}), START).trades) == []


def test_a_book_shows_nothing_that_came_later(venue):
    for now in START - 2 * HOUR, START - HOUR, START - QUARTER_HOUR:
        assert (book := venue.book(QUARTER, now)) is None or book.taken_at.max() <= to_seconds(now)


@pytest.mark.parametrize("grid", GRIDS)
def test_a_bid_is_activated_within_its_size_and_direction_and_not_ahead_of_time(grid):
    source = on_paper([*GRIDS[grid], series("afrr_up_energy_eur_mwh", [QUARTER], 130)]).activation
    bid = order(10, 120, Product(Market.AFRR, Direction.UP, QUARTER, segment=Segment.ENERGY))
    assert (len(source.set_points_mw(bid, START)), source.price(bid, START)) == (0, None)
    set_points_mw = source.set_points_mw(bid, QUARTER.end)
    assert (set_points_mw.min() >= 0, set_points_mw.max(), source.price(bid, QUARTER.end)) == (True, 10, 130)
    other_market = replace(bid, product=replace(bid.product, market=Market.MFRR))
    assert not source.set_points_mw(other_market, QUARTER.end).any()


@pytest.mark.parametrize(("code", "is_refused"), [("A01", False), ("A02", True)])
def test_each_revision_of_a_schedule_leaves_once_and_has_its_own_answer(
    platform, tmp_path, monkeypatch, code, is_refused
):
    (tmp_path / "venues.toml").write_text(SETTINGS.format(tmp_path))
    monkeypatch.setenv("FLEETBID_VENUES_FILE", str(tmp_path / "venues.toml"))
    nominations, tso = platform.ports(Venues).nominations("pool", "tso"), Tso(tmp_path)
    first = Nomination("pool", date(2025, 6, 2), 1, START, (Decimal(1),) * 96)
    nominations.nominate(first)
    (document,) = tso.fetch()
    nominations.nominate(first)
    assert (tso.fetch(), nominations.answer_to(first)) == ([], None)
    tso.acknowledge(document, code)
    assert (nominations.answer_to(first) != Answer(None)) == is_refused
    assert nominations.answer_to(replace(first, revision=2)) is None


@pytest.mark.parametrize("clock", [system_clock, RehearsalClock(START)], ids=["system", "rehearsal"])
def test_a_clock_tells_utc_and_does_not_run_backward(clock):
    first = clock()
    assert (first.utcoffset(), clock() >= first) == (timedelta(0), True)
