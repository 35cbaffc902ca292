"""`fleetbid fetch` against the stand-ins."""

from datetime import date, timedelta
from email.utils import format_datetime
from threading import Event as Flag

import pytest

from fleetbid.runtime.stored_series import stored_view
from fleetbid.time import END_OF_TIME, HOUR, day_period
from tests.builders import berlin, fleetbid
from tests.market_data.documents import NO_DATA
from tests.market_data.stand_ins import FIRST_DAY, LAST_DAY, SECRETS, truth

GRID = {f"{what}{kind}_mw" for what in ("load", "solar", "wind_onshore", "wind_offshore") for kind in ("", "_forecast")}
RESERVES = [f"{reserve}_{way}" for reserve in ("afrr", "mfrr") for way in ("up", "down")]
PRICE = "day_ahead_eur_mwh"


def fetch(source, series=None, *options, days=("2025-10-25", "2025-10-27")):
    chosen = ("--series", series) if series else ()
    return fleetbid("fetch", "--source", source, "--from", days[0], "--to", days[1], *chosen, *options)


def stored(platform):
    with platform.database.reading() as session:
        view = stored_view(session, END_OF_TIME)
        return {name: view.read(name, day_period(FIRST_DAY, LAST_DAY)) for name in view.names()}


def require_truth(platform, names, days=("2025-10-25", "2025-10-27")):
    found = stored(platform)
    assert set(found) == set(names)
    for name, series in found.items():
        true = truth()[name].during(day_period(*map(date.fromisoformat, days)))
        assert [series.starts.tolist(), series.ends.tolist(), series.values.tolist()] == [
            true.starts.tolist(),
            true.ends.tolist(),
            true.values.tolist(),
        ], name


@pytest.mark.parametrize(
    ("source", "names"),
    [
        ("smard", {PRICE, *GRID}),
        ("energy-charts", {PRICE, *GRID}),
        ("entsoe", {PRICE, *GRID}),
        ("regelleistung", {"fcr_eur_mw", *(f"{one}_marginal_eur_mw_h" for one in RESERVES)}),
        ("netztransparenz", {"imbalance_eur_mwh", "intraday_eur_mwh", *(f"{one}_activated_mw" for one in RESERVES)}),
    ],
)
def test_each_source_gives_its_series_over_a_clock_change_and_is_not_asked_twice(publishers, platform, source, names):
    outcome = fetch(source)
    assert (outcome.code, outcome.err) == (0, "")
    require_truth(platform, names)
    count = len(publishers.requests)
    assert (fetch(source).code, len(publishers.requests)) == (0, count)


def test_entsoe_is_paged_and_asked_within_its_range_limits(publishers, platform):
    days = str(FIRST_DAY), str(LAST_DAY)
    assert fetch("entsoe", "day-ahead,load,ida1", days=days).code == 0
    require_truth(platform, {PRICE, "load_mw", "ida1_eur_mwh"}, days)
    assert [query.get("offset") for _, query in publishers.asked("entsoe")] == ["0", "100", "0", None, None]


def test_smard_is_asked_for_the_weeks_that_cover_the_days_and_not_its_newest(publishers, platform, clock):
    clock.now = berlin("2025-10-01T09:00")
    outcome = fetch("smard", "day-ahead", days=("2025-09-30", "2025-10-02"))
    assert (outcome.code, "day-ahead is not yet published for 2025-10-02" in outcome.err) == (0, True)
    require_truth(platform, {PRICE}, ("2025-09-30", "2025-10-01"))


def test_a_past_month_of_reserve_results_comes_as_one_file(publishers, platform):
    days = "2025-10-01", "2025-10-29"
    assert fetch("regelleistung", "fcr", days=days).code == 0
    require_truth(platform, {"fcr_eur_mw"}, days)
    assert len(publishers.requests) == 2


def test_bid_lists_and_frequency_come_when_they_are_named(publishers, platform):
    outcome = fetch("regelleistung,energy-charts", "afrr-bids,frequency", days=("2025-10-20", "2025-10-20"))
    found = stored(platform)
    assert found["afrr_up_merit_1mw_eur_mwh"].values.tolist() == list(range(1, 97))
    assert (found["frequency_hz"].values[:2].tolist(), len(found["frequency_hz"])) == ([50, 50.001], 90)
    assert "no source has all of frequency for 2025-10-20" in outcome.err


def test_a_stopped_fetch_keeps_what_came_and_resumes(publishers, platform):
    publishers.faults["regelleistung"] = [None, (200, "<html>Wartung</html>"), (403, "")]
    outcome = fetch("regelleistung", "fcr")
    assert (outcome.code, "still missing: 2025-10-25 to 2025-10-26" in outcome.err) == (1, True)
    assert fetch("regelleistung", "fcr").code == 0
    assert [query["deliveryDate"][-2:] for _, query in publishers.asked("regelleistung")[3:]] == ["26", "25"]
    require_truth(platform, {"fcr_eur_mw"})


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_waited_for(publishers, platform, clock, as_date):
    later = clock.now + timedelta(seconds=90)
    publishers.faults["energy-charts"] = [(429, "", {"Retry-After": format_datetime(later, True) if as_date else "90"})]
    assert fetch("energy-charts", "day-ahead").code == 0
    assert publishers.requests[1][-1] == later


def test_a_long_retry_after_is_kept_by_later_runs_too(publishers, platform, clock):
    publishers.faults["entsoe"] = [(429, "", {"Retry-After": "7200"})]
    assert [fetch("entsoe", "load").code for _ in range(2)] == [1, 1]
    clock.now += 2 * HOUR
    assert (len(publishers.requests), fetch("entsoe", "load").code) == (1, 0)


def test_requests_are_spaced_to_the_rate_limit(publishers, platform):
    fetch("energy-charts", "frequency", days=("2025-10-01", "2025-10-14"))
    moments = [at for *_, at in publishers.requests]
    assert [(at - moments[0]).total_seconds() for at in moments] == [0, 0, 0, 0, 30, 60, 90]


def test_a_time_out_a_dropped_connection_and_a_server_error_are_tried_again(publishers, platform, monkeypatch):
    monkeypatch.setenv("FLEETBID_FEED_TIMEOUT_SECONDS", "1")
    done = Flag()
    publishers.faults["energy-charts"] = [lambda: done.wait() and None, lambda: None, (502, "")]
    try:
        assert fetch("energy-charts", "day-ahead").code == 0
    finally:
        done.set()
    require_truth(platform, {PRICE})


def test_a_token_is_renewed_when_it_expires_and_when_it_is_withdrawn(publishers, platform):
    publishers.faults["netztransparenz"] = [None, (401, "")]
    publishers.change = lambda _, values: setattr(publishers.clock, "now", publishers.clock.now + HOUR) or values
    assert fetch("netztransparenz", "intraday,imbalance").code == 0
    assert [path == "token" for path, _ in publishers.asked("netztransparenz")] == [True, False] * 3


@pytest.mark.parametrize("status", [200, 400])
def test_no_data_is_no_failure_and_the_next_source_is_asked(publishers, platform, status):
    publishers.faults["entsoe"] = [(status, NO_DATA)]
    outcome = fetch("entsoe,smard", "day-ahead")
    assert (outcome.code, outcome.err, "smard" in outcome.out) == (0, "", True)
    require_truth(platform, {PRICE})


def test_secrets_are_in_no_message_or_log(publishers, platform, monkeypatch):
    monkeypatch.setenv("FLEETBID_LOG_LEVEL", "debug")
    monkeypatch.setenv("FLEETBID_NETZTRANSPARENZ_CLIENT_SECRET", "wr0ng")
    echo = NO_DATA.replace("No matching data found", f"Bad request ?securityToken={SECRETS['ENTSOE_TOKEN']}")
    publishers.faults["entsoe"] = [(500, ""), (400, echo)]
    outcome = fetch("entsoe,netztransparenz", "load,intraday")
    assert (outcome.code, "Bad request" in outcome.err, "_CLIENT_SECRET" in outcome.err) == (1, True, True)
    assert not any(secret in outcome.out + outcome.err for secret in (*SECRETS.values(), "wr0ng"))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ((), "no feed is switched on"),
        (("--source", "epex"), "--source has 'epex'; choose from smard,"),
        (("--source", "smard", "--series", "fcr"), "fcr, which needs the source regelleistung"),
        (("--source", "entsoe"), "entsoe, which needs FLEETBID_ENTSOE_TOKEN"),
        (("--source", "smard", "--to", "2025-01-01"), "is after --to"),
    ],
)
def test_a_wrong_choice_is_named_and_nothing_is_asked(publishers, monkeypatch, options, cause):
    monkeypatch.delenv("FLEETBID_ENTSOE_TOKEN")
    outcome = fleetbid("fetch", "--from", "2025-10-01", *options)
    assert (outcome.code, cause in outcome.err, publishers.requests) == (2, True, [])
