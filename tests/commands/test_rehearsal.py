"""`serve --clock`, as a real process."""

import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal

import httpx
import pytest

from fleetbid.runtime.clock import RehearsalClock
from fleetbid_aggregator.core.fleet_file import write_fleet_file
from fleetbid_platform.rehearsal import notes_on
from fleetbid_studies.samples import owned_fleet
from infra.daemon import wait_until
from tests.builders import berlin, fleetbid, served, utc
from tests.execution.test_documents import SETTINGS


@contextmanager
def rehearsing(time, *options):
    with served("--clock", time, *options) as (client, _):
        client.headers["Authorization"] = f"Bearer {fleetbid('keys', 'create').out.strip()}"
        client.timeout = 600
        client.move = lambda time: client.put("/v1/clock", json={"now": berlin(time).isoformat()})
        client.now = lambda: utc(client.get("/v1/clock").json()["now"])
        client.items = lambda name, **params: (
            client.get(f"/v1/{name}", params=params).raise_for_status().json()["items"]
        )
        yield client


def test_the_clock_stands_until_it_is_moved_and_then_misses_no_gate_or_deadline(samples, tmp_path, monkeypatch):
    (tmp_path / "venues.toml").write_text(SETTINGS.format(tmp_path))
    monkeypatch.setenv("FLEETBID_VENUES_FILE", str(tmp_path / "venues.toml"))
    assert fleetbid("import", samples / "market.csv").code == 0
    with rehearsing("2025-10-25T07:00") as api:
        assert api.get("/v1/clock").json() == {"now": "2025-10-25T05:00:00Z", "rehearsal": True, "speed": 0}
        added = fleetbid("pools", "add", "pool", "--fleet", samples / "reference.csv", "--forecast", "seasonal")
        assert "for delivery from 2025-10-26" in added.out
        api.move("2025-10-25T07:00").raise_for_status()
        controls = {"mode": "approval", "if_unanswered": "send"}
        api.put("/v1/pools/pool/controls", json=controls).raise_for_status()
        assert [venue["name"] for venue in api.get("/v1/venues").json()] == ["paper"]
        assert api.put("/v1/pools/pool/controls", json={"venues": {"fcr": "tso"}}).status_code == 422

        api.move("2025-10-25T12:59").raise_for_status()
        assert [(one["gate_id"][:3], one["state"]) for one in api.items("proposals")] == [
            (name, "sent") for name in ("fcr", "afr", "day")
        ]
        assert api.items("series/day_ahead_eur_mwh", day="2025-10-26") == []
        api.move("2025-10-25T13:00").raise_for_status()
        assert len(api.items("series/day_ahead_eur_mwh", day="2025-10-26")) == 100
        days = {"first_day": "2025-10-27", "last_day": "2025-10-27"}
        api.post("/v1/backtests", json={"pool_id": "pool", "markets": ["day-ahead"], **days}).raise_for_status()
        wait_until(lambda: api.items("backtests")[0]["ended_at"], "the backtest to end")
        assert "2025-10-27 lies outside the data" in api.items("backtests")[0]["error"]
        assert [api.move(time).status_code for time in ("2025-10-25T12:00", "2027-01-01T00:00")] == [409, 422]

    refused = fleetbid("serve", "--port", "0")
    assert (refused.code, "--clock 2025-10-25T11:00:00Z" in refused.err) == (2, True)
    with rehearsing("2025-10-25T07:00", "--speed", "600") as api:
        assert api.now() >= utc("2025-10-25T11:00")
        wait_until(lambda: utc(api.items("pools")[0]["measured_at"]) >= utc("2025-10-25T11:30"), "half an hour to pass")


def test_a_stop_ends_a_move_with_its_cause(samples):
    assert fleetbid("import", samples / "market.csv").code == 0
    with ThreadPoolExecutor() as threads, httpx.Client(timeout=60, trust_env=False) as own:
        with rehearsing("2025-10-25T07:00") as api:
            assert fleetbid("pools", "add", "pool", "--fleet", samples / "reference.csv", "--markets", "fcr").code == 0
            far = {"now": "2026-10-01T00:00:00Z"}
            move = threads.submit(own.put, api.base_url.join("/v1/clock"), json=far, headers=api.headers)
            wait_until(lambda: api.now() > utc("2025-10-25T05:00"), "the move to begin")
        assert (move.result().status_code, "is stopping" in move.result().json()["detail"]) == (503, True)


def test_a_rehearsal_names_the_data_that_its_first_day_lacks(platform, samples):
    def lacking(time):
        rehearsal = replace(platform, clock=RehearsalClock(berlin(time)))
        return [note.split()[0] for note in notes_on(rehearsal, berlin(time))]

    assert fleetbid("import", samples / "market.csv").code == 0
    assert "day_ahead_eur_mwh" not in lacking("2025-10-25T07:00")
    assert lacking("2027-03-01T07:00") == ["day_ahead_eur_mwh", "afrr_up_activated_mw"]


def test_a_live_home_has_no_clock_to_move():
    with served() as (client, printed):
        client.headers["Authorization"] = "Bearer " + re.search(r"fb_\S+", printed)[0]
        assert client.get("/v1/clock").json()["rehearsal"] is False
        assert client.put("/v1/clock", json={"now": utc("2040-01-01T00:00").isoformat()}).status_code == 409
    refused = fleetbid("serve", "--port", "0", "--clock", "2025-10-25T07:00")
    assert (refused.code, "has been served live" in refused.err) == (2, True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--clock", "soon"), "write a time like"),
        (("--speed", "5"), "only with --clock"),
        (("--clock", "2025-10-25", "--speed", "-1"), "from 0 to"),
    ],
)
def test_a_wrong_clock_or_speed_is_refused_before_the_home_is_touched(home, options, cause):
    outcome = fleetbid("serve", *options)
    assert (outcome.code, cause in outcome.err, home.exists()) == (2, True, False)


def test_500_batteries_go_from_a_real_morning_to_a_settled_statement(real_data, tmp_path):
    (fleet := tmp_path / "fleet.csv").write_bytes(write_fleet_file(owned_fleet(500)))
    choices = "--fleet", fleet, "--markets", "day-ahead,fcr,afrr,intraday", "--forecast", "seasonal"
    assert fleetbid("import", real_data / "market").code == 0
    with rehearsing("2025-11-03T07:45") as api:
        assert fleetbid("pools", "add", "north", *choices).code == 0
        api.move("2025-11-05T00:00").raise_for_status()
        assert {run["state"] for run in api.items("runs", day="2025-11-04")} == {"done"}
        (statement,) = api.items("statements", day="2025-11-04")
        assert (api.items("pools")[0]["batteries"], statement["settled"], statement["undelivered_mwh"]) == (
            500,
            True,
            0,
        )
    day = "--from", "2025-11-04", "--to", "2025-11-04"
    backtest = fleetbid("backtest", *choices, "--data", real_data / "market", *day, "--json").json()
    # The rehearsal goes on into the next day, which changes only the evening's intraday trades.
    for market in "day-ahead", "afrr":
        assert Decimal(statement["revenue_eur"][market]) == Decimal(str(backtest["revenue_eur"][market])) != 0
