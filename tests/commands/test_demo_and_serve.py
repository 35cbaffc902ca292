import re
from decimal import Decimal

from fleetbid.runtime.clock import system_clock
from fleetbid.time import DAY, quarter_hour_at
from fleetbid_market_data.core.merge import SIMULATED_PRICES
from infra.daemon import wait_until
from tests.api_client import finished_backtest
from tests.builders import fleetbid, import_prices, served
from tests.desk import Desk

LISTS = ("series", "pools", "forecasts", "runs", "orders", "positions", "schedules", "statements", "ledger")


def test_the_demo_trades_a_week_that_the_api_then_shows(home, monkeypatch):
    demo = fleetbid("demo")
    assert (demo.code, demo.err) == (0, f"Warning: {SIMULATED_PRICES}\n")
    assert "simulated prices and fills" in demo.out
    assert ", 0 MWh undelivered" in demo.out
    assert "and so are the prices" in (home / "demo" / "report.html").read_text()

    assert re.fullmatch(rf" +FLEETBID_HOME={home / 'demo'} \S*fleetbid serve", demo.out.splitlines()[-1])
    monkeypatch.setenv("FLEETBID_HOME", str(home / "demo"))
    with served() as (client, printed):
        client.headers["Authorization"] = "Bearer " + re.search(r"fb_\S+", printed)[0]
        assert all(client.get(f"/v1/{name}").json()["items"] for name in LISTS[1:])
        statements = client.get("/v1/statements").json()["items"]
        assert [day["settled"] for day in statements] == [True] * 7
        assert f"{sum(Decimal(day['profit_eur']) for day in statements):,}" in demo.out

        wanted = {"day": "2026-06-02", "market": "afrr", "state": "filled"}
        orders = client.get("/v1/orders", params=wanted).json()["items"]
        assert [step["state"] for step in orders[0]["life"]] == ["submitted", "filled"]
        paid = sum(Decimal(fill["mw"]) * Decimal(fill["price"]) * 4 for order in orders for fill in order["fills"])
        assert paid == Decimal(statements[1]["revenue_eur"]["afrr"])
        page = client.get("/v1/orders", params=wanted | {"limit": 2, "offset": 1}).json()
        assert (page["items"], page["next_offset"]) == (orders[1:3], 3)

        problem = client.get("/v1/orders", params={"day": "soon"})
        assert (problem.status_code, problem.json()["detail"].split(":")[0]) == (422, "day")


def test_the_key_is_shown_once_kept_hashed_and_needed_under_v1(home):
    with served() as (client, printed):
        key = re.search(r"fb_\S+", printed)[0]
        assert [client.get(path).status_code for path in ("/healthz", "/openapi.json")] == [200, 200]
        for headers in ({}, {"Authorization": "Bearer fb_wrong"}):
            assert {client.get(f"/v1/{name}", headers=headers).status_code for name in LISTS} == {401}
    assert not any(key.encode() in file.read_bytes() for file in home.iterdir())
    second_key = fleetbid("keys", "create").out.strip()
    with served() as (client, printed):
        assert "fb_" not in printed
        assert f"FLEETBID_HOME={home} fleetbid keys create" in printed
        assert [client.get("/v1/pools", headers={"X-API-Key": one}).status_code for one in (key, second_key)] == [
            200,
            200,
        ]


def test_serve_catches_up_on_the_schedule_reports_the_closed_gate_and_runs_jobs(platform, samples, monkeypatch):
    monkeypatch.setenv("FLEETBID_JOB_NICENESS", "0")
    assert fleetbid("pools", "add", "new", "--fleet", samples / "fleet.csv").code == 0
    Desk(platform, None).register("late", ("fcr",), quarter_hour_at(system_clock() - 2 * DAY).start)
    import_prices(platform, samples / "market.csv")
    with served() as (client, printed):
        client.headers["X-API-Key"] = re.search(r"fb_\S+", printed)[0]
        wait_until(lambda: client.get("/v1/alerts", params={"kind": "missed-gate"}).json()["items"], "the alert", 60)
        assert client.get("/v1/runs", params={"pool_id": "late"}).json()["items"][0]["state"] == "missed"
        assert [pool["id"] for pool in client.get("/v1/pools").json()["items"]] == ["late", "new"]
        assert finished_backtest(client, "late", "2025-10-26")["result"]["orders"] > 0


def test_serve_hears_simulated_devices_and_gives_them_set_points(tmp_path, monkeypatch):
    monkeypatch.setenv("FLEETBID_ROUND_SECONDS", "0.2")
    (fleet := tmp_path / "fleet.csv").write_text("id,power_kw,energy_kwh,pool\na,5,10,north\nb,5,10,north\n")
    assert fleetbid("fleet", "import", fleet, "--markets", "day-ahead", "--devices").code == 0
    with served() as (client, printed):
        client.headers["X-API-Key"] = key = re.search(r"fb_\S+", printed)[0]
        assert client.get("/v1/pools/north/health").json()["silent"] == 2

        def both_work():
            options = "--key", key, "--url", client.base_url, "--rounds", 3, "--seconds", 0.2, "--offline", 0
            assert (
                "2 simulated devices online" in fleetbid("fleet", "simulate", "north", "--fleet", fleet, *options).out
            )
            return client.get("/v1/pools/north/health").json()["working"] == 2

        wait_until(both_work, "the devices' readings", 60)
