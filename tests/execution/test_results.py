"""Results that come late, come by hand or are corrected. The reference battery bids on 25 October for the 26th."""

from dataclasses import replace
from datetime import date
from decimal import Decimal

import numpy as np
import pytest
from pytest import approx

from fleetbid.time import QUARTER_HOUR, day_period
from fleetbid_market_data.core.merge import merge
from fleetbid_market_data.core.readings import Reading
from fleetbid_market_data.core.revisions import Arrival
from fleetbid_market_data.store import store_arrival
from fleetbid_settlement.store.ledger import statement_of
from tests.builders import berlin, gate, sample_prices, series
from tests.desk import TradersDesk

DAY = date(2025, 10, 26)
QUARTERS = day_period(DAY).split(QUARTER_HOUR)
SERIES = {"day-ahead": "day_ahead_eur_mwh", "fcr": "fcr_eur_mw", "afrr": "afrr_up_marginal_eur_mw_h"}


@pytest.fixture(scope="module")
def history():
    return sample_prices(date(2025, 10, 14), date(2025, 10, 25))


class Waiting(TradersDesk):
    """No result of the 26th is stored, and the pool has only the orders that the test enters."""

    def store(self, *some):
        dataset = merge(Reading.counted(one, "test") for one in some)
        with self.platform.database.transaction() as session:
            store_arrival(session, dataset, self.platform.rules, Arrival(self.clock()))

    def publish(self, market, price, at):
        self.tick(at)
        self.store(series(SERIES[market], gate(market, str(DAY)).periods(), price))
        self.tick(at)

    def bid(self, market, mw=2, price=10):
        """For 12:00 to 16:00, or the first quarter hour of that."""
        self.start([market], mode="approval")
        way = {"direction": "up"} if market == "afrr" else {}
        return self.enter(mw, price, "12:00", market, **way).raise_for_status().json()["id"]

    def statement(self):
        with self.platform.database.reading() as session:
            return statement_of(session, "pool", DAY)

    def told(self, kind):
        alerts = self.api.get("/v1/alerts", params={"kind": kind, "pool_id": "pool"}).json()["items"]
        return [(one["state"], one["message"]) for one in alerts if "2025-10-27" not in one["id"]]

    def state(self, order_id):
        return self.api.get(f"/v1/orders/{order_id}").json()["state"]

    def result(self, market, *fills):
        return self.api.put(f"/v1/pools/pool/results/{market}-{DAY}", json={"fills": fills})


@pytest.fixture
def desk(platform, clock, history):
    (desk := Waiting(platform, clock)).store(*history, series("imbalance_eur_mwh", QUARTERS, 300))
    return desk


@pytest.mark.parametrize(
    ("market", "at", "items_eur", "undelivered_mwh"),
    [
        ("day-ahead", "2025-10-27T00:30", {"day-ahead": 40, "imbalance": -150}, 0.5),
        ("day-ahead", "2025-10-26T12:20", {"day-ahead": 40, "imbalance": -150}, 0.5),
        ("fcr", "2025-10-27T00:30", {"fcr": 160, "fcr:cuts": -160}, 8),
        ("fcr", "2025-10-26T12:50", {"fcr": 160, "fcr:cuts": -40}, 2),
        ("afrr", "2025-10-27T00:30", {"afrr": 80, "afrr:cuts": -80}, 8),
    ],
)
def test_a_result_that_comes_after_its_delivery_earns_only_with_the_imbalance_or_the_cut(
    desk, market, at, items_eur, undelivered_mwh
):
    """2 MW clear at 80. aFRR is paid its bid of 10 for each hour."""
    desk.bid(market, price=60 if market == "day-ahead" else 10)
    desk.publish(market, 80, at)
    desk.tick("2025-10-27T00:45")
    statement = desk.statement()
    assert (statement.items_eur, statement.undelivered_mwh) == (items_eur, approx(undelivered_mwh))
    assert any("too late" in message for _, message in desk.told("shortfall"))
    assert {state for state, _ in desk.told("stale-data")} <= {"resolved", "superseded"}


def test_a_result_is_taken_when_it_arrives_and_not_at_the_next_quarter_hour(desk):
    order_id = desk.bid("fcr")
    desk.tick("11:45")
    assert (desk.state(order_id), desk.told("stale-data")[0][0]) == ("submitted", "open")
    desk.publish("fcr", 80, "11:47")
    assert (desk.state(order_id), desk.statement().profit_eur, desk.told("stale-data")[0][0]) == (
        "filled",
        160,
        "resolved",
    )


def test_a_missing_result_becomes_critical_as_its_delivery_nears(desk):
    desk.bid("fcr")
    desk.tick("08:45", "20:00")
    alerts = desk.api.get("/v1/alerts", params={"kind": "stale-data", "pool_id": "pool"}).json()["items"]
    assert [(one["severity"], one["state"]) for one in alerts] == [("critical", "open"), ("warning", "superseded")]


def test_a_gate_that_has_cleared_takes_no_order_when_the_clock_steps_back(desk):
    desk.bid("day-ahead", price=60)
    desk.publish("day-ahead", 80, "13:00")
    desk.clock.now = berlin("2025-10-25T11:40")
    reply = desk.enter(1, 60)
    assert (reply.status_code, reply.json()["code"]) == (409, "gate-closed")


@pytest.mark.parametrize(
    ("market", "corrected", "state", "profit_eur", "told"),
    [
        ("day-ahead", 100, "filled", 50, "+10.00"),
        ("fcr", 70, "filled", 140, "-20.00"),
        ("afrr", 9, "unfilled", 0, "-80.00"),
    ],
)
def test_a_corrected_price_is_booked_as_a_correction_and_told(desk, market, corrected, state, profit_eur, told):
    order_id = desk.bid(market, price=60 if market == "day-ahead" else 10)
    desk.publish(market, 80, "13:00")
    desk.publish(market, corrected, "15:03")
    desk.publish(market, corrected, "15:04")
    ((_, message),) = desk.told("correction")
    assert (desk.state(order_id), desk.statement().profit_eur, told in message) == (state, profit_eur, True)


def test_a_corrected_index_changes_what_an_intraday_trade_is_paid_and_not_its_volume(desk):
    index = series("intraday_eur_mwh", QUARTERS, np.where(np.arange(100) % 8 < 4, 20.0, 220.0))
    desk.store(replace(index, name="day_ahead_eur_mwh"), index)
    desk.start(["intraday"], at="23:00")
    desk.tick(
        "23:15",
        "23:30",
        "23:45",
        *(f"2025-10-26T0{hour}:{minute:02}" for hour in (0, 1) for minute in range(0, 60, 15)),
    )

    def fills():
        return [fill for row in desk.orders() if row.order.must_fill for fill in row.fills]

    sold_mwh, before = sum(fill.mw for fill in fills()) / 4, desk.statement().revenue_eur["intraday"]
    desk.store(replace(index, values=index.values + 10))
    desk.tick("2025-10-26T01:46")
    assert (sum(fill.mw for fill in fills()) / 4, len(desk.told("correction"))) == (sold_mwh, 1)
    earlier = {fill.order_id for row in desk.orders() for fill in row.fills}
    desk.api.put("/v1/kill-switch", json={"on": True})
    desk.tick("2025-10-26T02:00")
    entries = desk.api.get("/v1/ledger", params={"limit": 1000}).json()["items"]
    eur = sum(
        Decimal(one["amount_eur"]) * (1 if "revenue" in one["credit"] else -1)
        for one in entries
        if one["order_id"] in earlier
    )
    assert (sold_mwh != 0, float(eur - before)) == (True, approx(float(10 * sold_mwh), abs=0.05))


def test_a_result_by_hand_clears_the_gate_until_the_published_one_takes_its_place(desk):
    order_id = desk.bid("fcr")
    assert desk.result("fcr").status_code == 409
    desk.tick("08:45")
    for mw, profit_eur in (1, 75), (2, 150):
        assert desk.result("fcr", {"order_id": order_id, "mw": mw, "price": 75}).is_success
        desk.tick("08:46")
        assert desk.statement().profit_eur == profit_eur
    desk.publish("fcr", 80, "14:00")
    assert (desk.statement().profit_eur, desk.result("fcr").status_code) == (160, 409)
    desk.tick("2025-10-27T00:00")
    assert (desk.statement().items_eur, desk.statement().undelivered_mwh) == ({"fcr": 160}, 0)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"order_id": "other"}, "no order other stood"),
        ({"mw": 3}, "between 0 and the order's 2"),
        ({"mw": -1}, "between 0 and the order's 2"),
        ({"mw": "1.5"}, "in lots of 1"),
        ({"price": 9}, "beyond the order's limit"),
        ({"price": None}, "give the clearing price"),
        ({"start": "2025-10-26T00:00:00Z"}, "one of the order's periods"),
    ],
)
def test_a_result_that_the_orders_cannot_have_had_is_refused(desk, change, cause):
    order_id = desk.bid("fcr")
    desk.tick("08:45")
    reply = desk.result("fcr", {"order_id": order_id, "mw": 2, "price": 75} | change)
    assert (reply.status_code, cause in reply.json()["detail"], desk.state(order_id)) == (422, True, "submitted")
