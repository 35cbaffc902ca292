from base64 import b64encode
from decimal import Decimal
from io import BytesIO

import pandas as pd
import pytest
from plotly.offline import get_plotlyjs

from fleetbid.runtime.jobs import JobRow, run_job, submit_job
from fleetbid_platform.jobs.running import tasks
from tests.api_client import client_of
from tests.builders import fleetbid, import_prices
from tests.desk import Desk

CHOICES = {"pool_id": "pool", "first_day": "2025-10-25", "last_day": "2025-10-26", "capacity_only": True}


@pytest.fixture
def trader(platform, clock, samples):
    import_prices(platform, samples / "market.csv")
    Desk(platform, clock).add(markets=("day-ahead", "fcr"))
    return client_of(platform, "trader")


def test_a_backtest_as_a_job_earns_what_the_command_does(trader, platform, samples):
    job = trader.post("/v1/backtests", json=CHOICES).json()
    assert (job["state"], job["progress"], job["choices"]["markets"]) == ("queued", 0, ["day-ahead", "fcr"])
    run_job(platform, tasks(), job["id"])
    job = trader.get(f"/v1/backtests/{job['id']}").json()
    assert (job["state"], job["progress"]) == ("done", 1), job["error"]
    options = ["--from", "2025-10-25", "--to", "2025-10-26", "--markets", "day-ahead,fcr", "--capacity-only", "--json"]
    command = fleetbid("backtest", "--fleet", samples / "reference.csv", "--data", samples / "market.csv", *options)
    assert float(job["result"]["profit_eur"]) == command.json()["profit_eur"] > 0
    assert sum(map(Decimal, job["result"]["daily_profit_eur"].values())) == Decimal(job["result"]["profit_eur"])

    beyond = trader.post("/v1/backtests", json=CHOICES | {"last_day": "2025-11-30"}).json()["id"]
    run_job(platform, tasks(), beyond)
    (failed,) = trader.get("/v1/backtests", params={"state": "failed"}).json()["items"]
    assert "2025-11-30 lies outside the data" in failed["error"]


def test_a_running_backtest_shows_its_progress_and_stops_when_it_is_cancelled(trader, platform, monkeypatch):
    monkeypatch.setattr("fleetbid.runtime.jobs._SECONDS_BETWEEN_REPORTS", 0)
    job_id, seen = trader.post("/v1/backtests", json=CHOICES).json()["id"], []

    def watched(runtime, request, report):
        def report_and_cancel(share):
            report(share)
            seen.append(trader.get(f"/v1/backtests/{job_id}").json())
            trader.delete(f"/v1/backtests/{job_id}")

        return tasks()["backtest"](runtime, request, report_and_cancel)

    run_job(platform, {"backtest": watched}, job_id)
    # The first day of the 65.25 hours from the FCR gate to the end of the long Sunday.
    assert [(job["state"], job["progress"]) for job in seen] == [("running", 24 / 65.25)]
    job = trader.get(f"/v1/backtests/{job_id}").json()
    assert (job["state"], job["result"]) == ("cancelled", None)


def test_the_api_names_no_code_and_neither_submits_nor_sees_a_pickled_call(trader, platform, tmp_path):
    (tmp_path / "own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    for wrong in ({"kind": "call"}, {"request": "gASV"}, {"strategy": f"{tmp_path / 'own.py'}:Own"[-100:]}):
        assert trader.post("/v1/backtests", json=CHOICES | wrong).json()["detail"].startswith(next(iter(wrong)))
    pool = {"id": "new", "markets": ["day-ahead"], "batteries": ["b"], "strategy": "os:system"}
    assert trader.post("/v1/pools", json=pool).json()["detail"].startswith("strategy: there is no strategy")
    assert not (tmp_path / "ran").exists()
    with platform.database.transaction() as session:
        call = submit_job(session, "call", "", platform.clock()).id
    assert [trader.request(method, f"/v1/backtests/{call}").status_code for method in ("GET", "DELETE")] == [404] * 2

    replies = [trader.post("/v1/backtests", json=CHOICES) for _ in range(6)]
    assert [reply.status_code for reply in replies] == [202] * 5 + [429]
    with platform.database.reading() as session:
        assert {session.get_one(JobRow, reply.json()["id"]).kind for reply in replies[:5]} == {"backtest"}


def test_a_fleet_that_is_sent_with_its_limits_gives_the_commands_orders_and_its_tables(
    trader, platform, samples, tmp_path
):
    ban = "id,start,end,max_export_mw\nreference,2025-10-26 17:00,2025-10-26 21:00,0\n"
    (tmp_path / "ban.csv").write_text(ban)
    fleet = {"base64": b64encode((samples / "reference.csv").read_bytes()).decode()}
    asked = {"first_day": "2025-10-26", "last_day": "2025-10-26", "markets": ["day-ahead"], "forecast": "seasonal"}
    asked |= {"fleet_file": fleet, "availability_file": ban, "margin": 0.1, "with_limit": True}
    path = f"/v1/backtests/{(job_id := trader.post('/v1/backtests', json=asked).json()['id'])}"
    assert trader.get(f"{path}/orders").status_code == 409
    run_job(platform, tasks(), job_id)
    command = fleetbid(
        *("backtest", "--fleet", samples / "reference.csv", "--data", samples / "market.csv", "--json"),
        *("--from", "2025-10-26", "--to", "2025-10-26", "--markets", "day-ahead", "--forecast", "seasonal"),
        *("--availability", tmp_path / "ban.csv", "--margin", "0.1", "--orders", tmp_path / "orders.csv"),
    ).json()
    summary = trader.get(path).json()["result"]["summary"]
    assert summary | {"pool_id": command["pool_id"]} == command
    assert trader.get(f"{path}/orders", params={"format": "csv"}).text == (tmp_path / "orders.csv").read_text()
    assert len(trader.get(f"{path}/outcomes", params={"limit": 1000}).json()["items"]) == summary["orders"] > 0

    quarters = trader.get(f"{path}/quarter-hours").json()["items"]
    assert (len(quarters), quarters[0]["start"]) == (100, "2025-10-25T22:00:00Z")
    assert max(one["net_mw"] for one in quarters[72:88]) <= 0 < max(one["net_mw"] for one in quarters)
    report = trader.get(f"{path}/report").text
    assert (get_plotlyjs() in report, "<th>Limit</th>" in report) == (True, True)
    assert client_of(platform, organisation="acme", app=trader.app).get(f"{path}/report").status_code == 404


def test_a_backtest_that_cannot_run_is_refused_at_once(trader):
    days, one = {"first_day": "2025-10-25", "last_day": "2025-10-26"}, {"id": "b", "power_mw": 1, "energy_mwh": 2}
    limit = {"id": "c", "start": "2025-10-25T10:00Z", "end": "2025-10-25T11:00Z", "max_export_mw": 0}
    for wrong, cause in (
        ({}, "exactly one way"),
        ({"pool_id": "pool", "batteries": [one]}, "exactly one way"),
        ({"batteries": [one, one]}, "batteries.1.id: 'b' is used twice"),
        ({"batteries": [one], "availability": [limit]}, "availability.0: 'c' is neither"),
        ({"batteries": [one], "forecast": "merit-order"}, "needs plants_file"),
        ({"batteries": [one], "markets": ["otc"]}, "markets.0"),
        ({"fleet_file": "fleet.csv"}, "send the file's content"),
        ({"fleet_file": "id,power_mw,energy_mwh\nb,one,2\n"}, "fleet_file row 2: power_mw"),
    ):
        reply = trader.post("/v1/backtests", json=days | wrong)
        assert (reply.status_code, cause in reply.json()["detail"]) == (422, True), reply.text


def test_series_come_by_range_and_as_the_file_that_was_imported(trader, samples):
    path, days = "/v1/series/day_ahead_eur_mwh", {"first_day": "2025-10-25", "last_day": "2025-10-26"}
    assert len(trader.get(path, params=days | {"limit": 1000}).json()["items"]) == 96 + 100
    given = pd.read_csv(samples / "market.csv")[["start_utc", "end_utc", "day_ahead_eur_mwh"]].dropna()
    given = given[given["start_utc"].between("2025-10-24T22", "2025-10-26T23", "left")]
    assert (
        pd.read_csv(BytesIO(trader.get(path, params=days | {"format": "csv"}).content)).to_numpy().tolist()
        == given.to_numpy().tolist()
    )
    assert trader.get(path, params={"first_day": "2025-10-25"}).status_code == 422
