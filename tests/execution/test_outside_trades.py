"""Trades made elsewhere, through the API and the command. The reference battery starts with 9.5 MWh to deliver."""

from decimal import Decimal

import pytest
from sqlmodel import select

from fleetbid.markets.products import Market
from fleetbid.runtime.alerts import ACTIVE, AlertRow
from fleetbid_settlement.store.ledger import DayRow
from tests.api_client import client_of
from tests.builders import berlin, fleetbid

HEADER = "reference,market,start,end,mw,price\n"


def book(desk, start="26T19:00", end="26T20:00", mw=2, price=100, reference="deal", market="otc", **more):
    times = {name: berlin(f"2025-10-{at}").isoformat() for name, at in {"start": start, "end": end}.items()}
    terms = {"pool_id": "pool", "reference": reference, "market": market, "mw": mw, "price": price}
    return desk.api.post("/v1/trades", json=terms | times | more)


def of_day(desk, route, day=26):
    return desk.api.get(f"/v1/{route}", params={"day": f"2025-10-{day}"}).json()["items"]


def metered(desk, day=26):
    """The quarter hours with any output, by their start in UTC."""
    values = (one["value"] for one in of_day(desk, "meter-values", day))
    return {one["period"]["start"][11:16]: round(one["net_mwh"], 6) for one in values if abs(one["net_mwh"]) > 1e-9}


def open_alerts(desk):
    with desk.platform.database.reading() as session:
        return [row.id for row in session.exec(select(AlertRow)) if row.state in ACTIVE]


def test_a_trade_is_booked_once_for_its_reference_and_a_mistake_can_be_replaced(desk):
    api = desk.start([Market.DAY_AHEAD])
    first, again, other = book(desk), book(desk, mw="2.00"), book(desk, price=101)
    assert [reply.status_code for reply in (first, again, other)] == [201, 200, 409]
    assert (first.json(), first.json()["warnings"]) == (again.json(), [])
    desk.tick("07:31")
    assert of_day(desk, "statements")[0]["revenue_eur"] == {"otc": "200.00"}
    ((held,),) = (one["holdings"] for one in of_day(desk, "positions"))
    assert (held["product"]["market"], held["mw"]) == ("otc", "2")
    assert sum(one["power_mw"] for one in of_day(desk, "schedules")[0]["quarter_hours"]) == 4 * 2

    path, stranger = f"/v1/trades/{first.json()['id']}", client_of(desk.platform, organisation="acme", app=api.app)
    assert (stranger.delete(path).status_code, stranger.get("/v1/trades").json()["items"]) == (404, [])
    assert api.delete(path).json() == api.delete(path).json()
    assert "stays so" in book(desk).json()["warnings"][0]
    assert book(desk, price=101).status_code == 201
    desk.tick("07:32")
    assert of_day(desk, "statements")[0]["items_eur"] == {"otc": "202.00"}
    assert [bool(one["taken_back_at"]) for one in of_day(desk, "trades")] == [True, False]
    assert of_day(desk, "trades", 27) == []


def test_what_cannot_be_a_trade_is_refused_with_the_reason(desk):
    api = desk.start([Market.DAY_AHEAD])
    for wrong, reason in (
        ({"market": "fcr"}, "its activations would not reach the pool"),
        ({"start": "26T19:05"}, "start: it must lie on a full quarter hour"),
        ({"end": "26T19:00"}, "end: it must lie after start"),
        ({"start": "25T19:00"}, "delivers only from 2025-10-26"),
        ({"mw": 0}, "mw: it is 0"),
    ):
        reply = book(desk, **wrong)
        assert (reply.status_code, reason in reply.json()["detail"]) == (422, True), reply.text
    assert (book(desk, pool_id="other").status_code, api.get("/v1/trades").json()["items"]) == (404, [])


def test_a_trade_that_the_pool_cannot_deliver_is_booked_with_an_alert_and_counts_in_the_check(desk):
    api = desk.start([Market.DAY_AHEAD])
    large = book(desk, mw=12).json()
    assert "could lack 2 MW of power" in large["warnings"][0]
    assert open_alerts(desk) == [f"shortfall/pool/{large['id']}/+1"]
    api.delete(f"/v1/trades/{large['id']}")
    assert open_alerts(desk) == []
    assert book(desk, mw=9).json()["warnings"] == []
    assert (desk.enter(1.1).json()["code"], desk.enter(1).status_code) == ("undeliverable", 201)


def test_later_bids_allow_for_a_trade_that_spans_days_and_all_is_delivered(desk):
    """3.05 MW for the 31 hours from the long Sunday's start to 06:00 on Monday are far more than the battery holds."""
    desk.start([Market.DAY_AHEAD, Market.FCR])
    assert "MWh of energy" in book(desk, "26T00:00", "27T06:00", mw=3.05, price=80).json()["warnings"][0]
    desk.tick("07:45", "11:45", "2025-10-26T07:45", "2025-10-26T11:45", "2025-10-27T00:15")
    sunday, monday = (of_day(desk, "statements", day)[0] for day in (26, 27))
    assert (sunday["revenue_eur"]["otc"], monday["revenue_eur"]["otc"]) == ("6100.00", "1464.00")
    assert (sunday["settled"], sunday["undelivered_mwh"], sunday["imbalance_eur"]) == (True, 0, "0.00")
    assert Decimal(sunday["revenue_eur"]["fcr"]) > 0
    assert [row.id for row in desk.orders() if row.state == "refused"] == []


@pytest.mark.parametrize("markets", [[Market.DAY_AHEAD], [Market.INTRADAY]])
def test_a_day_without_any_gate_delivers_a_trade_with_or_without_rolling_dispatch(desk, markets):
    desk.start(markets, at="23:45")
    desk.api.put("/v1/kill-switch", json={"on": True})  # So that nothing else is traded.
    book(desk, "26T00:30", "26T01:00", market="intraday")
    desk.tick("2025-10-26T01:15")
    values = [one["value"] for one in of_day(desk, "meter-values")]
    assert metered(desk) == {"22:30": 0.5, "22:45": 0.5}
    assert sum(one["missing_energy_mwh"] for one in values) == 0


def test_the_past_of_a_trade_is_imbalance_and_takes_no_charge_from_its_rest(desk):
    """Of 8 MW for two hours, the first hour has gone by. The second takes 8 of the 9.5 MWh."""
    desk.start([Market.DAY_AHEAD], at="23:00")
    desk.tick("2025-10-26T00:50")
    (warning,) = book(desk, "26T00:00", "26T02:00", mw=8).json()["warnings"]
    assert "settled against the meter" in warning
    desk.tick("2025-10-26T00:51", "2025-10-26T02:00")
    assert metered(desk) == dict.fromkeys(("23:00", "23:15", "23:30", "23:45"), 2)
    assert of_day(desk, "statements")[0]["undelivered_mwh"] == 8
    assert "shortfall/pool/books/2025-10-26" in open_alerts(desk)


def test_a_past_trade_is_owed_on_a_day_that_the_last_release_opened(desk):
    desk.start([Market.DAY_AHEAD], at="23:45")
    desk.tick("2025-10-26T00:30")
    with desk.platform.database.transaction() as session:
        session.exec(select(DayRow)).one().traded_mw = None
    book(desk, "26T00:00", "26T00:30", mw=8)
    desk.tick("2025-10-26T00:31")
    assert of_day(desk, "statements")[0]["undelivered_mwh"] == 4


def test_a_pool_that_is_ended_stays_for_its_last_trade_and_takes_none_beyond_it(desk):
    api = desk.start([Market.DAY_AHEAD])
    book(desk, "28T19:00", "28T20:00")
    assert api.delete("/v1/pools/pool").json()["last_day"] == "2025-10-28"
    desk.tick("07:31")
    assert "only until 2025-10-28" in book(desk, "29T19:00", "29T20:00", reference="later").json()["detail"]


def test_a_file_is_booked_whole_or_not_at_all_and_only_exchanges_charge_the_fee(desk, tmp_path):
    desk.add(markets=[Market.DAY_AHEAD], fee_eur_mwh=Decimal("0.5"))
    desk.tick("07:00")
    desk.api = client_of(desk.platform)
    good = (
        HEADER
        + "a,OTC,2025-10-26 19:00,2025-10-26 20:00,2,100\nb,day-ahead,2025-10-26 03:00,2025-10-26 05:00,-1,30.5\n"
    )

    def send(text):
        return desk.api.post("/v1/trade-imports", params={"pool_id": "pool", "name": "deals.csv"}, content=text)

    for row, cause in (
        ("a,otc,2025-10-26 19:00,2025-10-26 20:00,3,100", "an earlier row has the reference 'a'"),
        ("c,otc,2025-10-26 02:15,2025-10-26 20:00,3,100", "start lies in the hour in which the clocks change"),
        ("c,otc,2025-10-26 19:00,2025-10-26 20:00,3,", "price is ''"),
    ):
        assert send(f"{good}{row}\n").json()["detail"].startswith(f"deals.csv row 4: {cause}")
    assert of_day(desk, "trades") == []
    assert send(good).json() == {"new": 2, "known": 0, "warnings": []}
    desk.tick("07:01")
    assert of_day(desk, "statements")[0]["items_eur"] == {"day-ahead": "-61.00", "fees": "-1.00", "otc": "200.00"}

    (tmp_path / "deals.csv").write_text(good.replace(",", ";").replace("30.5", "30,5"))
    assert fleetbid("trades", "import", tmp_path / "deals.csv", "--pool", "pool").out.startswith("0 of 2 trades")
    fleetbid("trades", "take-back", "pool.trade-2")
    assert "taken back" in fleetbid("trades", "list", "pool").out
    desk.tick("07:02")
    assert of_day(desk, "statements")[0]["items_eur"] == {"day-ahead": "0.00", "fees": "0.00", "otc": "200.00"}
