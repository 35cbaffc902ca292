"""A rehearsal in which a pool changes through the API while it trades."""

from decimal import Decimal

import pytest

from fleetbid_aggregator.actions.members import pool_with_members
from fleetbid_platform.rehearsal import Rehearsal, claim_home
from tests.api_client import client_of
from tests.builders import berlin, import_prices

FLEET = "id,power_mw,energy_mwh,wear_eur_mwh,owner,contract,owner_share\nbig,10,20,10,ann,share,0.8\n"


@pytest.fixture
def api(platform, clock, samples):
    clock.now = start = berlin("2025-10-23T11:30")
    platform = claim_home(platform, start)
    import_prices(platform, samples / "market.csv")
    client, rehearsal = client_of(platform), Rehearsal(platform, start)
    client.platform = platform
    client.move = lambda time: rehearsal.move_to(berlin(f"2025-10-{time}"))
    client.ask = lambda method, path, **body: (
        client.request(method, f"/v1/{path}", json=body or None).raise_for_status().json()
    )
    client.items = lambda name, **params: client.get(f"/v1/{name}", params={"limit": 1000} | params).json()["items"]
    client.post("/v1/fleet-imports", content=FLEET).raise_for_status()
    return client


def test_a_pool_takes_a_new_capacity_and_a_new_market_and_is_ended_with_its_books_whole(api):
    choices = {"forecast": "seasonal", "fee_eur_mwh": "0.1", "capacity_only": True}
    api.ask("POST", "pools", id="north", markets=["day-ahead"], batteries=["big"], **choices)
    api.move("23T14:00")
    sold = api.items("orders", day="2025-10-24")

    # The 24th is sold, so both changes wait for the 25th. The fee changes at once.
    assert api.ask("PATCH", "batteries/big", power_mw=5, energy_mwh=8)["first_day"] == "2025-10-25"
    changed = api.ask("PATCH", "pools/north", markets=["day-ahead", "fcr"], fee_eur_mwh="0.5")
    assert (changed["terms_from"], changed["energy_mwh"]) == ("2025-10-25", 20)
    api.move("24T14:00")

    ended = api.ask("DELETE", "pools/north")
    assert (ended["ended"], ended["last_day"]) == (True, "2025-10-25")
    by_hand = {"pool_id": "north", "market": "day-ahead", "start": "2025-10-26T19:00+01:00", "mw": 1, "price": 90}
    assert "was ended" in api.post("/v1/orders", json=by_hand).text
    api.move("26T12:00")

    runs = [(run["gate_id"], run["state"]) for run in api.items("runs")]
    assert sorted(runs) == [
        (gate, "done") for gate in ("day-ahead-2025-10-24", "day-ahead-2025-10-25", "fcr-2025-10-25")
    ]
    assert api.items("orders", day="2025-10-24") == sold
    statements = api.items("statements")
    assert [(one["day"], one["settled"], one["undelivered_mwh"]) for one in statements] == [
        ("2025-10-24", True, 0),
        ("2025-10-25", True, 0),
    ]
    assert [Decimal(one["revenue_eur"].get("fcr", 0)) > 0 for one in statements] == [False, True]
    for statement, power_mw, energy_mwh, fee in zip(statements, (10, 5), (20, 8), (0.1, 0.5), strict=True):
        values = [one["value"] for one in api.items("meter-values", day=statement["day"])]
        assert energy_mwh / 2 < max(value["stored_mwh"] for value in values) <= energy_mwh + 1e-6
        assert max(abs(value["net_mwh"]) for value in values) <= power_mw / 4 + 1e-6
        orders = api.items("orders", day=statement["day"], market="day-ahead")
        fills_mwh = [abs(float(fill["mw"])) / 4 for order in orders for fill in order["fills"]]
        assert float(statement["fees_eur"]) == pytest.approx(fee * sum(fills_mwh), abs=0.01 * len(fills_mwh))
    payouts = api.get("/v1/pools/north/payouts/2025-10").json()
    paid = Decimal(payouts["payouts_eur"]) + Decimal(payouts["fee_eur"])
    assert paid == sum(Decimal(one["profit_eur"]) for one in statements) > 0
    assert api.items("alerts") == []

    assert api.ask("GET", "batteries/big")["pools"] == []
    assert api.ask("POST", "pools", id="south", markets=["day-ahead"], batteries=["big"])["energy_mwh"] == 8


def test_a_pool_takes_an_outside_trade_a_derating_a_capacity_and_a_market_and_is_ended(api):
    choices = {"forecast": "seasonal", "capacity_only": True}
    api.ask("POST", "pools", id="north", markets=["day-ahead", "intraday"], batteries=["big"], **choices)
    hour = {"start": "2025-10-24T19:00+02:00", "end": "2025-10-24T20:00+02:00"}
    api.move("23T11:31")
    api.ask("POST", "trades", pool_id="north", reference="deal 1", market="otc", mw=4, price=150, **hour)
    api.move("24T07:00")
    assert api.ask("PATCH", "batteries/big", energy_mwh=16)["first_day"] == "2025-10-25"
    assert api.ask("PATCH", "pools/north", markets=["day-ahead", "fcr", "intraday"])["terms_from"] == "2025-10-25"

    api.move("24T18:20")
    mistaken = api.ask("POST", "availability", id="big", max_export_mw=0, **hour)
    derating = api.ask("PUT", f"availability/{mistaken['id']}", id="big", max_export_mw=1, **hour)
    assert api.items("availability") == [derating]
    with api.platform.database.reading() as session:
        (limit,) = pool_with_members(session, "north")[1][0].limits_by_time
    assert limit.max_export_mw == 1
    assert api.ask("DELETE", "pools/north")["last_day"] == "2025-10-25"
    api.move("26T00:30")

    first, second = statements = api.items("statements")
    assert [(one["settled"], one["undelivered_mwh"]) for one in statements] == [(True, 0)] * 2
    assert first["simulated"]
    assert (Decimal(first["revenue_eur"]["otc"]), Decimal(second["revenue_eur"]["fcr"]) > 0) == (4 * 150, True)
    values = [one["value"] for one in api.items("meter-values", day="2025-10-24")]
    assert max(4 * value["net_mwh"] for value in values[76:80]) <= 1 + 1e-6
    payouts = api.get("/v1/pools/north/payouts/2025-10").json()
    paid = Decimal(payouts["payouts_eur"]) + Decimal(payouts["fee_eur"])
    assert paid == sum(Decimal(one["profit_eur"]) for one in statements)


def test_a_limit_that_cannot_be_bought_back_is_alerted_at_once_until_it_is_withdrawn(api):
    api.ask("POST", "pools", id="north", markets=["day-ahead"], batteries=["big"], forecast="seasonal")
    api.move("23T14:05")
    day = {"start": "2025-10-24T00:00+02:00", "end": "2025-10-25T00:00+02:00"}
    outage = api.ask("POST", "batteries/big/outages", **day)["battery"]["terms"]["outages"]
    api.move("23T14:15")
    (alert,), (limit,) = api.items("alerts"), api.items("availability", applies_to="big")
    assert (alert["id"], alert["state"], len(outage)) == ("shortfall/north/limits/2025-10-24", "open", 1)

    assert [api.delete(f"/v1/availability/{limit['id']}").status_code for _ in range(2)] == [204, 204]
    api.move("23T14:30")
    assert [one["state"] for one in api.items("alerts")] == ["resolved"]
    assert api.ask("GET", "batteries/big")["battery"]["terms"]["outages"] == []

    file = "id,start,end,max_export_kw\nbig,2025-10-27 18:00,2025-10-27 19:30,500\n"
    assert (
        "row 3: 'small' is neither"
        in api.post("/v1/availability-imports", content=file + file.splitlines()[1].replace("big", "small")).text
    )
    assert api.items("availability") == []
    for _ in range(2):
        api.post("/v1/availability-imports", content=file).raise_for_status()
    assert [(one["start"], one["max_export_mw"]) for one in api.items("availability")] == [
        ("2025-10-27T17:00:00Z", 0.5)
    ]
