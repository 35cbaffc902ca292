"""What every auction venue's adapter must do. Each market here plays the venue's own side."""

from contextlib import ExitStack
from dataclasses import replace
from decimal import Decimal

import pytest

from fleetbid.markets.products import clearing_series
from fleetbid.series.history import MarketData
from fleetbid.time import END_OF_TIME, QUARTER_HOUR
from fleetbid_execution.core.order_states import OrderBatch
from fleetbid_execution.core.ports import Venues
from fleetbid_execution.venues.paper import PaperAuctions
from tests.builders import RULES, gate, order, series
from tests.execution.stand_in import Exchange, running
from tests.execution.test_documents import SETTINGS as DOCUMENTS
from tests.execution.test_documents import Tso, texts
from tests.execution.test_nord_pool import SETTINGS as NORD_POOL

PRICE = 50


class OnPaper:
    gate = gate("fcr", "2025-10-26")

    def open(self, platform, folder, stack):
        results = series(clearing_series(self.gate.market, "both"), self.gate.periods(), PRICE)
        return PaperAuctions(MarketData([results], RULES).as_of(END_OF_TIME))

    def answer(self):
        """It needs no prompting, to answer or to publish."""

    publish = answer


class AtNordPool(OnPaper):
    gate = gate("day-ahead", "2025-10-26")

    def open(self, platform, folder, stack):
        self.exchange = Exchange(self.gate)
        (folder / "venues.toml").write_text(NORD_POOL.format(stack.enter_context(running(self.exchange))))
        return platform.ports(Venues).auction("pool", "exchange")

    def publish(self):
        self.exchange.price = PRICE


class ByDocuments(OnPaper):
    def open(self, platform, folder, stack):
        self.tso = Tso(folder)
        (folder / "venues.toml").write_text(DOCUMENTS.format(folder))
        return platform.ports(Venues).auction("pool", "tso")

    def answer(self):
        for document in self.tso.fetch():
            self.tso.acknowledge(document)
            self.last = document

    def publish(self):
        bids = texts(self.last, "mRID")[1:], texts(self.last, "quantity.quantity"), texts(self.last, "price.amount")
        for bid, mw, price in zip(*bids, strict=True):
            self.tso.award(bid, mw if float(price) <= PRICE else 0, PRICE)


@pytest.fixture(params=[OnPaper, AtNordPool, ByDocuments])
def market(request, platform, tmp_path, monkeypatch):
    monkeypatch.setenv("FLEETBID_VENUES_FILE", str(tmp_path / "venues.toml"))
    with ExitStack() as stack:
        found = request.param()
        found.venue = found.open(platform, tmp_path, stack)
        found.cheap, found.dear, found.other = (order(found.gate, n, 2, price) for n, price in enumerate((40, 60, 45)))
        yield found


def place(market, *orders, after=None):
    revision, before = (after.revision + 1, after.orders) if after else (1, ())
    market.venue.send(batch := OrderBatch("pool", market.gate, revision, market.gate.bids_at, orders, before))
    market.answer()
    return batch


def outcome(market, batch, now=None):
    return market.venue.executions("pool", market.gate, batch.orders, now or market.gate.results_at + QUARTER_HOUR)


def test_orders_stand_once_however_often_they_are_sent_and_go_when_they_are_left_out(market):
    first = place(market, market.cheap, market.other)
    market.venue.send(first)
    assert market.venue.look_up(first).held == {market.cheap.id, market.other.id}
    second = place(market, market.cheap, after=first)
    assert market.venue.look_up(second).held == {market.cheap.id}
    market.publish()
    assert [(trade.order_id, trade.mw) for trade in outcome(market, second).trades] == [(market.cheap.id, 2)]


def test_nothing_is_reported_before_the_results(market):
    early = outcome(market, place(market, market.cheap), market.gate.closes_at)
    assert (list(early.trades), list(early.ended)) == ([], [])


def test_all_orders_end_and_a_trade_keeps_its_id_however_often_it_is_asked_for(market):
    batch = place(market, market.cheap, market.dear)
    market.publish()
    found = outcome(market, batch)
    (trade,) = found.trades
    assert set(found.ended) == batch.ids
    assert (trade.order_id, trade.product, trade.price) == (market.cheap.id, market.cheap.product, Decimal(PRICE))
    assert trade.simulated == isinstance(market.venue, PaperAuctions)
    assert list(outcome(market, replace(batch, orders=batch.orders[::-1]), END_OF_TIME).trades) == [trade]
