"""Stores a home as this release writes it, for every later release to open. Run it once for each release."""

import json
import lzma
import os
import sqlite3
import tempfile
from contextlib import chdir, closing
from importlib.metadata import version
from pathlib import Path
from unittest import mock

from fleetbid.runtime.settings import Settings
from fleetbid_aggregator.core.fleet_file import write_fleet_file
from fleetbid_cli.commands import demo
from fleetbid_platform.wiring import open_platform
from fleetbid_studies.samples import owned_fleet
from tests.api_client import client_of
from tests.builders import Clock, fleetbid, write_sample_inputs
from tests.gateway.morning import trade_a_morning

HOMES = Path(__file__).parent / "homes"
_LISTS = "pools batteries owners runs orders positions proposals statements ledger meter-values alerts backtests"


def row_counts(database):
    with closing(sqlite3.connect(database)) as connection:
        tables = [name for (name,) in connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        return {name: connection.execute(f"SELECT count(*) FROM {name}").fetchone()[0] for name in tables}


def replies(platform, paths):
    """Of the API, by organisation and path."""
    clients = {name: client_of(platform, "viewer", name) for name in paths}
    return {name: {path: clients[name].get(path).raise_for_status().json() for path in paths[name]} for name in paths}


def fill(folder):
    """The demo's first day, that day again with calls and owners, and a live pool in the middle of its morning."""
    with mock.patch.dict(os.environ, FLEETBID_HOME=str(folder)), mock.patch.object(demo, "_LAST_DAY", demo._FIRST_DAY):
        assert fleetbid("demo").code == 0
    home = folder / "demo"
    (folder / "owned.csv").write_bytes(write_fleet_file(owned_fleet(150)))
    with mock.patch.dict(os.environ, FLEETBID_HOME=str(home)):
        inputs = "--fleet", folder / "owned.csv", "--data", home / "simulated_market.csv"
        assert fleetbid("replay", *inputs, "--from", demo._FIRST_DAY, "--forecast", "seasonal").code == 0
    # The store keeps each file's name, which is to be no path of this machine.
    with chdir(folder), open_platform(Settings(home=home), clock := Clock(), quiet=True) as platform:
        trade_a_morning(platform, clock, write_sample_inputs(Path()))
        paths = [f"/v1/{name}?limit=3" for name in _LISTS.split()]
        return home / "fleetbid.db", replies(platform, {"operator": paths, "acme": paths})


def main():
    if (target := HOMES / f"{version('fleetbid')}.db.xz").exists():
        raise SystemExit(f"{target.name} is already stored; a new release needs a new version in pyproject.toml")
    with tempfile.TemporaryDirectory() as folder:
        database, answers = fill(Path(folder))
        with closing(sqlite3.connect(database)) as connection:
            connection.execute("VACUUM INTO ?", [str(small := Path(folder, "small.db"))])
        expected = {"rows": row_counts(small), "replies": answers}
        target.write_bytes(lzma.compress(small.read_bytes(), preset=9))
    target.with_name(f"{version('fleetbid')}.json").write_text(json.dumps(expected, sort_keys=True) + "\n")


if __name__ == "__main__":
    main()
