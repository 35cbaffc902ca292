"""Data stored by a release opens, whole, in every later one."""

import json
import lzma
from importlib.metadata import version

import pytest
from sqlmodel import SQLModel, select

from fleetbid.events import Envelope
from fleetbid.runtime.outbox import OutboxRow
from fleetbid.runtime.settings import Settings
from fleetbid_forecasting.core.versions import Trained
from fleetbid_forecasting.store import ModelRow
from fleetbid_platform.wiring import open_platform
from infra.new_migration import load_tables
from tests.api_client import client_of
from tests.desk import Desk
from tests.gateway.morning import NOW
from tests.release.store_home import HOMES, replies, row_counts

RELEASES = sorted(path.stem for path in HOMES.glob("*.json"))


def without_additions(found, expected):
    if isinstance(found, dict) and isinstance(expected, dict):
        return {key: without_additions(found[key], expected[key]) for key in found if key in expected}
    if isinstance(found, list) and isinstance(expected, list) and len(found) == len(expected):
        return list(map(without_additions, found, expected))
    return found


def test_this_release_has_stored_its_home():
    assert version("fleetbid") in RELEASES, "run: .venv/bin/python -m tests.release.store_home"


@pytest.mark.parametrize("release", RELEASES)
def test_a_released_home_opens_whole_and_goes_on_trading(release, home, clock):
    expected, clock.now = json.loads((HOMES / f"{release}.json").read_text()), NOW
    home.mkdir()
    (home / "fleetbid.db").write_bytes(lzma.decompress((HOMES / f"{release}.db.xz").read_bytes()))
    load_tables()
    with open_platform(Settings(home=home), clock, quiet=True) as platform:
        counts = row_counts(home / "fleetbid.db")
        assert [name for name, count in expected["rows"].items() if counts.get(name, -1) < count] == []
        with platform.database.reading() as session:
            # Each column's type parses what it reads.
            for table in SQLModel.metadata.sorted_tables:
                assert len(session.connection().execute(table.select()).all()) == counts[table.name]
            for message in session.exec(select(OutboxRow.message)):
                assert Envelope.model_validate_json(message).open().pool_id
            assert all(Trained.from_bytes(content).features for content in session.exec(select(ModelRow.content)))
        assert without_additions(replies(platform, expected["replies"]), expected["replies"]) == expected["replies"]

        trader, desk = client_of(platform, "admin", "acme"), Desk(platform, clock)
        trader.post("/v1/pools/north/proposals/afrr-2025-10-26/rejection", json={"revision": 1}).raise_for_status()
        trader.put("/v1/pools/north/controls", json={"mode": "automatic"}).raise_for_status()
        desk.tick("09:45", "11:45")
        assert desk.runs("north") == {"fcr": "done", "afrr": "done", "day-ahead": "done"}
