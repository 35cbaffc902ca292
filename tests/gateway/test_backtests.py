from decimal import Decimal

import pytest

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
