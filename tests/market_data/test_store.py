"""Imports, revisions and coverage, by command and by API."""

import gzip
import socket
from datetime import timedelta
from threading import Thread

import httpx
import pytest
import uvicorn
from hypothesis import given
from hypothesis import strategies as st
from sqlmodel import delete, select

from fleetbid.runtime.stored_series import ChunkRow, stored_view
from fleetbid.tables import limits
from fleetbid.time import END_OF_TIME, HOUR, Period, format_utc
from fleetbid_gateway.app import create_app
from fleetbid_gateway.store import create_key
from fleetbid_market_data.api import router
from fleetbid_market_data.core.revisions import Arrival
from fleetbid_market_data.store import store_arrival
from tests.builders import RULES, fleetbid, utc
from tests.market_data.documents import read

PRICE, START = "day_ahead_eur_mwh", utc("2025-06-02T00:00")
SPAN = Period(START, START + 12 * HOUR)


def prices(*values, first=0, minutes=60):
    edges = [format_utc(START + timedelta(hours=first, minutes=n * minutes)) for n in range(len(values) + 1)]
    return f"start_utc,end_utc,{PRICE}\n" + "".join(map("{},{},{}\n".format, edges, edges[1:], values))


def store(session, text, now, **how):
    return store_arrival(session, read(text), RULES, Arrival(now, **how))


def seen(session, moment=END_OF_TIME):
    series = stored_view(session, moment).read(PRICE, SPAN)
    return list(zip(series.starts.tolist(), series.ends.tolist(), series.values.tolist(), strict=True))


def test_a_value_published_again_is_kept_beside_the_first_and_an_old_file_does_not_undo_it(platform):
    noon = utc("2025-06-03T12:00")
    with platform.database.transaction() as session:
        store(session, prices(1, 2), noon - HOUR)
        second = store(session, prices(1, 9, 3), noon)
        assert (second.new[PRICE], second.revised[PRICE], "with 9 for 2" in second.warnings[0]) == (1, 1, True)
        assert "--again" in store(session, prices(1, 2), noon + HOUR).warnings[0]
        store(session, prices(1, 2), noon + 2 * HOUR, restates=True)
        moments = START, noon + HOUR, noon + 2 * HOUR
        assert [[row[2] for row in seen(session, at)] for at in moments] == [[1, 2, 3], [1, 9, 3], [1, 2, 3]]


files = st.builds(
    lambda values, first, minutes: prices(1, *values, first=first, minutes=minutes),
    st.lists(st.sampled_from([1, 2, ""]), max_size=7),
    st.integers(0, 2),
    st.sampled_from([15, 30, 60]),
)


def test_no_import_changes_what_was_known_of_a_period_and_none_changes_anything_twice(platform):
    @given(st.lists(files, min_size=2, max_size=4))
    def check(texts):
        with platform.database.transaction() as session:
            session.exec(delete(ChunkRow))
            for number, text in enumerate(texts):
                now = SPAN.end + number * HOUR
                before = seen(session, now - HOUR / 2)
                store(session, text, now)
                assert set(before) <= set(seen(session, now - HOUR / 2))
                digests, rows = session.exec(select(ChunkRow.digest)).all(), seen(session)
                assert sum(end - start for start, end, _ in rows) >= sum(end - start for start, end, _ in before)
                store(session, text, now + HOUR / 4)
                assert session.exec(select(ChunkRow.digest)).all() == digests

    check()


def test_an_import_is_all_or_nothing_and_coverage_shows_its_gap(tmp_path):
    (folder := tmp_path / "downloads").mkdir()
    (folder / "a").write_text(prices(1, "", "", 4))
    (folder / "b").write_text(prices(5, "dear", first=4))
    outcome = fleetbid("import", folder)
    assert (outcome.code, "b row 3" in outcome.err, fleetbid("coverage", "--json").json()) == (2, True, {"series": []})
    (folder / "b").write_text(prices(5, 6, first=4))
    assert [fleetbid("import", folder, "--json").json()["new"] for _ in range(2)] == [{PRICE: 4}, {PRICE: 0}]
    assert "2025-06-02T01:00:00Z to 2025-06-02T03:00:00Z" in fleetbid("coverage").out


@pytest.fixture
def client(platform):
    with platform.database.transaction() as session:
        key = create_key(session, platform.clock())
    server = uvicorn.Server(uvicorn.Config(create_app(platform, [router]), log_config=None, ws="none"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"http://127.0.0.1:{listener.getsockname()[1]}/v1"
        (thread := Thread(target=server.run, args=([listener],))).start()
        try:
            with httpx.Client(base_url=address, headers={"X-API-Key": key}, timeout=60, trust_env=False) as client:
                yield client
        finally:
            server.should_exit = True
            thread.join()


def test_uploads_are_stored_with_their_source_and_show_in_the_coverage(client, clock):
    clock.now = utc("2025-06-02T11:30")
    body = gzip.compress(prices(1, "", 3).encode())
    assert client.post("series", content=body, params={"name": "first"}).json()["new"] == {PRICE: 2}
    assert client.post("series", files={"file": ("second", prices(7))}).json()["revised"] == {PRICE: 1}
    (found,) = client.get("series").json()["items"]
    # At half past one in Berlin the next day's prices are due, which end 43 hours after the last stored one.
    wanted = {"values": 2, "replaced_values": 1, "gaps": 1, "missing_hours": 1, "hours_behind": 43}
    assert {name: found[name] for name in wanted} == wanted
    page = client.get(f"series/{PRICE}", params={"day": "2025-06-02", "limit": 2}).json()
    assert [(item["value"], item["source"], item["known_at"]) for item in page["items"]] == [
        (1, "first", "2025-06-01T11:00:00Z"),
        (7, "second", "2025-06-02T11:30:00Z"),
    ]
    assert (page["next_offset"], client.get("series/gas", params={"day": "2025-06-02"}).status_code) == (2, 404)


def test_a_bad_a_large_or_a_strangers_upload_stores_nothing(client, monkeypatch):
    reply = client.post("series", files=[("file", ("good", prices(1))), ("file", ("bad", prices("dear")))])
    assert (reply.status_code, reply.json()["detail"][:9]) == (422, "bad row 2")
    assert client.post("series", content=prices(1), headers={"X-API-Key": "none"}).status_code == 401
    assert client.post("series", content="x", headers={"Content-Type": "multipart/form-data"}).status_code == 422
    monkeypatch.setattr(limits, "MOST_FILE_BYTES", 50)
    assert [client.post("series", content=body).status_code for body in (prices(1), iter([b"x" * 51]))] == [413, 413]
    assert client.get("series").json()["items"] == []
