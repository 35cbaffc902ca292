"""Each trade is booked once, however its venue reports it."""

import random
from collections import Counter
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sqlmodel import select

from fleetbid.forecasts import ForecastChoice, ForecastModel
from fleetbid.markets.orders import Position
from fleetbid.markets.products import Market
from fleetbid.pools import Pool
from fleetbid.runtime.settings import Settings
from fleetbid.time import QUARTER_HOUR
from fleetbid_execution.core.controls import PAPER, Controls
from fleetbid_execution.core.fills import new_fills
from fleetbid_execution.core.ports import Executions, Trade
from fleetbid_execution.store import OpenGateRow, PoolRow
from fleetbid_market_data.core.series_file import write_series_file
from fleetbid_platform.daily import tick
from fleetbid_platform.wiring import open_platform
from fleetbid_settlement.core.ledger import balances, book_fills
from fleetbid_settlement.store.ledger import entries_of, statement_of
from fleetbid_studies.samples import simulated_market
from tests.builders import RULES, Clock, berlin, gate, import_prices, order
from tests.desk import Desk
from tests.execution.test_documents import texts, tso  # noqa: F401

DAY, FEE = date(2025, 10, 26), Decimal("0.07")
MARKETS = Market.DAY_AHEAD, Market.FCR, Market.AFRR, Market.INTRADAY


def unruly(trades, chance):
    """In up to three parts, some twice, beside trades that are taken back, and in any order."""
    reports = []
    for trade in trades:
        cuts = sorted(round(trade.mw * Decimal(chance.random()), 2) for _ in range(2))
        sizes = cuts[0], cuts[1] - cuts[0], trade.mw - cuts[1]
        reports += [replace(trade, id=f"{trade.id}{part}", mw=mw) for part, mw in zip("abc", sizes, strict=True) if mw]
        if chance.random() < 0.2:
            mistake = replace(trade, id=f"{trade.id}x", mw=trade.mw / 100, passive=False)
            reports += [mistake, replace(mistake, taken_back=True)]
    reports += chance.sample(reports, len(reports) // 2)
    chance.shuffle(reports)
    return reports


class Unruly:
    """Both an outside auction and the continuous market, around the paper ones."""

    def __init__(self, paper):
        self.paper, self.chance = paper, random.Random(1)
        self.auctions = paper.auction("pool", PAPER)
        self.send, self.look_up = self.auctions.send, self.auctions.look_up
        self.by_gate, self.visits, self.so_far = {}, Counter(), []

    def executions(self, pool_id, at, orders, now):
        """A third of the reports at each visit, and then all of them again and again."""
        if not (whole := self.auctions.executions(pool_id, at, orders, now)).ended:
            return whole
        reports = self.by_gate.setdefault(at.id, unruly(whole.trades, self.chance))
        self.visits[at.id] += 1
        if (visit := self.visits[at.id]) < 3:
            return Executions(reports[visit::3])
        return Executions(reports, whole.ended)

    def trade(self, pool, blotter, now):
        whole = self.paper.continuous.trade(pool, blotter, now)
        again = self.chance.sample(self.so_far, min(len(self.so_far), 5))
        self.so_far += (reports := unruly(whole.trades, self.chance))
        return replace(whole, trades=[*again, *reports])


def trade_a_day(home, prices, *, is_unruly):
    with open_platform(Settings(home=home), clock := Clock(), quiet=True) as platform:
        import_prices(platform, prices)
        if is_unruly:
            venue = Unruly(paper := platform.adapters["Venues"](platform))
            venues = replace(paper, auction=lambda *_: venue, continuous=venue)
            platform = replace(platform, adapters=platform.adapters | {"Venues": lambda _: venues})
        desk, forecasting = Desk(platform, clock), ForecastChoice(ForecastModel.SEASONAL)
        desk.add(
            markets=MARKETS,
            at="2025-10-25T07:30",
            capacity_only=False,
            forecasting=forecasting,
            fee_eur_mwh=FEE,
            last_day=DAY,
        )
        tick(platform)
        with platform.database.transaction() as session:
            session.get_one(PoolRow, "pool").controls = Controls(
                venues=dict.fromkeys(MARKETS, "outside") if is_unruly else {}
            )
        while clock.now < berlin("2025-10-27T00:00"):
            clock.now += timedelta(minutes=3) if clock.now < berlin("2025-10-25T13:30") else QUARTER_HOUR
            tick(platform)
        with platform.database.reading() as session:
            return entries_of(session, "pool", DAY), statement_of(session, "pool", DAY), desk.orders()


def test_a_days_fills_shuffled_split_doubled_and_taken_back_give_the_same_ledger(tmp_path):
    (prices := tmp_path / "market.csv").write_text(write_series_file(simulated_market(date(2025, 10, 10), DAY, RULES)))
    calm, rough = (trade_a_day(tmp_path / str(one), prices, is_unruly=one) for one in (False, True))

    def by_order_and_period(entries):
        eur = Counter()
        for entry in entries:
            eur[entry.order_id, entry.start, entry.debit] += entry.amount_eur
            eur[entry.order_id, entry.start, entry.credit] -= entry.amount_eur
        return {key: amount for key, amount in eur.items() if amount}

    assert by_order_and_period(rough[0]) == by_order_and_period(calm[0])
    assert (rough[1], rough[1].settled) == (calm[1], True)
    assert {row.id: row.state for row in rough[2]} == {row.id: row.state for row in calm[2]}
    assert (set(calm[1].revenue_eur), len(rough[0]) > 2 * len(calm[0])) == (set(MARKETS), True)


@given(
    st.sampled_from([gate("day-ahead", "2025-10-26"), gate("afrr", "2017-03-06")]),
    st.randoms(),
    st.integers(1, 99),
    st.integers(-999, 999),
)
def test_however_a_trade_is_reported_it_is_paid_as_if_it_came_whole_and_once(at, chance, lots, cents):
    placed, pool = order(at, 0, lots / 10, cents / 100), Pool("pool", (at.market,), at.bids_at, at.day, fee_eur_mwh=FEE)
    whole = Trade("t", placed.id, placed.product, placed.mw, placed.price, simulated=False)
    fills = []
    for report in unruly([whole], chance):
        fills += new_fills(pool, [report], {placed.id: fills}, at.results_at)
    (once,) = new_fills(pool, [whole], {}, at.results_at)
    for day in at.days:
        paid = [balances(entry for entry in book_fills(some) if entry.day == day) for some in (fills, [once])]
        assert Counter(paid[0]) == Counter(paid[1])
    assert Position.of(fills) == Position.of([once])


@pytest.mark.parametrize("revised_mw", [1, 0])
def test_an_award_that_the_tso_revises_after_the_gate_has_cleared_is_undone_everywhere(desk, tso, revised_mw):  # noqa: F811
    api = desk.start([Market.FCR], mode="approval", venues={"fcr": "tso"})
    desk.enter(3, 10, "08:00", "fcr")
    desk.visit("07:31")
    (document,) = tso.fetch()
    tso.acknowledge(document)
    tso.award(bid := texts(document, "mRID")[1], 3, 20)
    desk.tick("08:30")
    assert api.get("/v1/statements").json()["items"][0]["profit_eur"] == "60.00"

    tso.award(bid, revised_mw, 20, revision=2)
    desk.tick("08:45", "09:00")
    (placed,) = api.get("/v1/orders", params={"state": "partly-filled" if revised_mw else "unfilled"}).json()["items"]
    assert [fill["mw"] for fill in placed["fills"]] == ["3", "-3", "1"][: 2 + revised_mw]
    assert "took back" in placed["life"][-1]["reason"]
    assert Decimal(api.get("/v1/statements").json()["items"][0]["profit_eur"]) == 20 * revised_mw
    assert max(one["fcr_mw"] for one in api.get("/v1/schedules").json()["items"][0]["quarter_hours"]) == revised_mw

    desk.visit("09:15")
    desk.clock.now = berlin("2025-10-28T00:00")
    desk.platform.daily_runs().run_task("execution.visit_venues")
    with desk.platform.database.reading() as session:
        assert session.exec(select(OpenGateRow.gate_id)).all() == []


def test_a_trade_of_no_known_order_is_not_booked_and_raises_an_alert(desk):
    paper, stray = desk.platform.adapters["Venues"](desk.platform), order(gate("fcr", "2025-10-26"), 0, 1, 5)

    class Mistaken:
        def trade(self, pool, blotter, now):
            return Executions([Trade("t", "nobody", stray.product, stray.mw, stray.price, simulated=False)])

    desk.platform = replace(
        desk.platform, adapters=desk.platform.adapters | {"Venues": lambda _: replace(paper, continuous=Mistaken())}
    )
    api = desk.start([Market.FCR])
    assert (desk.alerts(), api.get("/v1/ledger").json()["items"]) == (["venue/pool/trade/nobody/t"], [])
