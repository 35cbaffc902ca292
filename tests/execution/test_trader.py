"""A trader's actions on live pools, through the API."""

from concurrent.futures import ThreadPoolExecutor
from datetime import date
from decimal import Decimal
from threading import Barrier

import pytest

from fleetbid.markets.products import Market
from fleetbid_bidding.store import runs_of
from fleetbid_platform.wiring import open_platform
from fleetbid_settlement.store.ledger import entries_of
from tests.api_client import client_of
from tests.desk import Desk

FCR = "/v1/pools/pool/proposals/fcr-2025-10-26"
SALE = {"pool_id": "pool", "market": "day-ahead", "start": "2025-10-26T19:00+01:00", "mw": 1, "price": 100}
KILL = {"on": True, "reason": "a drill"}


def code(reply):
    return reply.status_code, reply.json().get("code")


def test_two_orders_sent_at_once_that_are_deliverable_only_alone_end_with_one_refused(desk):
    """Half full, the reference battery can deliver 9.5 MWh, and each block sells 6."""
    desk.start([Market.DAY_AHEAD])
    together = Barrier(2)

    def send(hour):
        together.wait()
        return code(desk.enter(6, start=f"{hour}:00", end=f"{hour + 1}:00"))

    with ThreadPoolExecutor(2) as threads:
        assert sorted(threads.map(send, (17, 19)), key=str) == [(201, None), (409, "undeliverable")]
    assert sorted(row.state for row in desk.orders()) == ["refused", "submitted"]


def test_bids_wait_for_approval_and_go_out_as_the_trader_changed_them(desk):
    api = desk.start([Market.FCR], mode="approval")
    desk.tick("07:45")
    (proposal,) = api.get("/v1/proposals", params={"state": "waiting"}).json()["items"]
    first, *_, last = proposal["orders"]
    assert (desk.orders(), desk.alerts(), first["refusal"]) == ([], ["approval-due/pool/fcr-2025-10-26"], None)
    assert "opportunity cost" in first["reason"]

    changed = api.patch(FCR, json={"revision": 1, "changes": [{"order_id": first["id"], "mw": 50}]}).json()
    assert changed["orders"][0]["refusal"]["code"] == "undeliverable"
    assert code(api.post(f"{FCR}/approval", json={"revision": 2})) == (409, "undeliverable")
    changes = [{"order_id": first["id"], "mw": 1, "price": "1.23"}, {"order_id": last["id"], "mw": 0}]
    api.patch(FCR, json={"revision": 2, "changes": changes})
    assert (api.post(f"{FCR}/approval", json={"revision": 2}).status_code, desk.orders()) == (409, [])
    assert api.post(f"{FCR}/approval", json={"revision": 3}).json()["state"] == "approved"
    assert api.post(f"{FCR}/approval", json={"revision": 3}).status_code == 409

    desk.tick("08:30")
    rows = {row.id: row for row in desk.orders()}
    assert rows.keys() == {order["id"] for order in proposal["orders"][:-1]}
    assert (rows[first["id"]].order.price, rows[first["id"]].fills[0].mw) == (Decimal("1.23"), 1)


@pytest.mark.parametrize(
    ("outcome", "time", "state", "run"),
    [
        ("lapse", "07:57", "refused", "missed"),
        ("send", "07:57", "submitted", "done"),
        ("send", "08:01", "refused", "missed"),
    ],
)
def test_bids_that_nobody_answers_have_the_stated_outcome_and_the_next_gate_goes_on(desk, outcome, time, state, run):
    desk.start([Market.FCR, Market.AFRR], mode="approval", if_unanswered=outcome)
    desk.tick("07:45", "07:56")
    assert desk.orders() == []
    desk.tick(time)
    assert {row.state for row in desk.orders()} == {state}
    desk.tick("08:45")
    assert desk.runs() == {"fcr": run, "afrr": "done"}


def test_an_order_by_hand_reaches_bidding_dispatch_and_settlement(desk):
    api = desk.start([Market.FCR], mode="approval")
    entered = desk.enter(2, "0.01", "08:00", "fcr").json()
    dropped = desk.enter(1, "0.01", "12:00", "fcr").json()
    assert api.delete(f"/v1/orders/{dropped['id']}").json()["state"] == "cancelled"
    desk.tick("07:45")
    assert api.post(f"{FCR}/rejection", json={"revision": 1}).json()["state"] == "rejected"
    desk.tick("08:01")
    assert code(api.delete(f"/v1/orders/{entered['id']}")) == (409, "gate-closed")
    desk.tick("08:30")
    (fill,) = api.get(f"/v1/orders/{entered['id']}").json()["fills"]
    with desk.platform.database.reading() as session:
        (run,), (entry,) = runs_of(session, "pool"), entries_of(session, "pool", date(2025, 10, 26))
    assert ([one.id for one in run.fills], entry.amount_eur) == ([fill["id"]], 2 * Decimal(fill["price"]))
    (position,) = api.get("/v1/positions").json()["items"]
    assert [Decimal(one["mw"]) for one in position["holdings"]] == [2]


def test_an_intraday_order_by_hand_outlasts_the_automatic_quotes_and_is_delivered(desk):
    api = desk.start([Market.INTRADAY], "23:45")
    entered = desk.enter(8, -50, "01:00", "intraday").json()
    assert code(desk.enter(-1, 60, "01:00", "intraday")) == (409, "self-trade")
    desk.tick("2025-10-26T00:45")
    assert api.get(f"/v1/orders/{entered['id']}").json()["state"] == "submitted"
    desk.tick("2025-10-26T01:15")
    assert api.get(f"/v1/orders/{entered['id']}").json()["state"] == "filled"
    assert not [alert for alert in desk.alerts() if alert.startswith("shortfall")]


def test_the_kill_switch_cancels_stops_and_survives_a_restart(desk):
    api = desk.start([Market.FCR, Market.AFRR])
    desk.tick("07:45")
    other = client_of(desk.platform, organisation="other", app=api.app)
    assert other.put("/v1/kill-switch", json=KILL).json()["cancelled"] == 0
    assert api.put("/v1/kill-switch", json=KILL).json()["cancelled"] == len(desk.orders()) > 0
    with open_platform(desk.platform.settings, desk.clock, quiet=True) as restarted:
        Desk(restarted, desk.clock).tick("08:45")
    assert {(row.market, row.state, row.life[-1].code) for row in desk.orders()} == {
        ("fcr", "cancelled", None),
        ("afrr", "refused", "kill-switch"),
    }
    assert code(desk.enter(1, 5, "08:00", "afrr", direction="up")) == (409, "kill-switch")
    assert api.put("/v1/kill-switch", json={"on": False}).json()["on"] is False
    assert code(desk.enter(1, 5, "08:00", "afrr", direction="up")) == (201, None)


def test_under_the_kill_switch_a_pool_without_steering_still_buys_the_charge_for_its_reserves(desk):
    """10 MW upward need 10 MWh to deliver, and the battery has 9.5."""
    api = desk.start([Market.AFRR, Market.DAY_AHEAD], "08:30", mode="approval")
    assert code(desk.enter(10, 0, "08:00", "afrr", direction="up")) == (201, None)
    desk.tick("08:45", "08:57", "09:30")
    api.put("/v1/pools/pool/controls", json={"mode": "automatic"})
    api.put("/v1/kill-switch", json=KILL)
    desk.tick("11:45", "11:57", "11:58", "13:00")
    bought = [fill for row in desk.orders() if row.market == "day-ahead" for fill in row.fills]
    assert sum(fill.mw for fill in bought) / 4 == Decimal("-0.575")
    assert api.get("/v1/schedules").json()["items"][0]["shortfalls"] == []


def test_limits_need_an_admin_and_bad_orders_name_their_field(desk):
    api = desk.start([Market.DAY_AHEAD], limits={"order_value_eur": 100})
    trader = client_of(desk.platform, "trader", app=api.app)
    assert trader.put("/v1/pools/pool/controls", json={"limits": {"order_value_eur": None}}).status_code == 403
    kept = trader.put("/v1/pools/pool/controls", json={"mode": "approval"}).json()
    assert (kept["mode"], kept["limits"]["order_value_eur"]) == ("approval", "100")
    assert code(desk.enter(5)) == (409, "order-value")
    assert code(desk.enter(1, market="fcr")) == (409, "product")
    for field, wrong in {
        "start": "2025-10-26T19:00",
        "direction": "up",
        "mw": "NaN",
        "end": "2025-10-26T00:00Z",
    }.items():
        reply = trader.post("/v1/orders", json=SALE | {field: wrong})
        assert (reply.status_code, reply.json()["detail"].split(":")[0]) == (422, field)
    venue = api.put("/v1/pools/pool/controls", json={"venues": {"day-ahead": "exchange"}})
    assert (venue.status_code, [one["name"] for one in api.get("/v1/venues").json()]) == (422, ["paper"])


def test_intraday_quotes_wait_for_approval_too(desk):
    api = desk.start([Market.INTRADAY], "23:30", mode="approval")
    sent_before = len(desk.orders())
    for time in ("23:45", *(f"2025-10-26T00:{minute:02}" for minute in range(0, 60, 15))):
        desk.tick(time)
        if waiting := api.get("/v1/proposals", params={"state": "waiting"}).json()["items"]:
            break
    assert len(desk.orders()) == sent_before
    api.post("/v1/pools/pool/proposals/intraday/approval", json={"revision": waiting[0]["revision"]})
    assert {row.id for row in desk.orders()[sent_before:]} == {order["id"] for order in waiting[0]["orders"]}
