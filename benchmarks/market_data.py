"""Importing the real market data and ten times as much, and reading a year of it as of random moments."""

import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from datetime import UTC, date, datetime
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks import REAL_DATA
from fleetbid.runtime import stored_series
from fleetbid.runtime.settings import Settings
from fleetbid.series.values import Series
from fleetbid.time import QUARTER_HOUR, day_period
from fleetbid_market_data.core.merge import merge
from fleetbid_market_data.core.readings import numbered
from fleetbid_market_data.core.revisions import Arrival
from fleetbid_market_data.store import store_arrival
from fleetbid_platform.wiring import Platform, open_platform

_YEAR = day_period(date(2024, 1, 1), date(2024, 12, 31))
_READS = 30


def _import(paths: Sequence[Path], home: Path) -> tuple[int, float, float, float]:
    """The new values, and the whole command's seconds, CPU seconds and peak MB."""
    began, command = time.perf_counter(), [sys.executable, "-m", "fleetbid_cli", "import", "--json", *map(str, paths)]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("FLEETBID_")}
    with subprocess.Popen(command, env=environment | {"FLEETBID_HOME": str(home)}, stdout=subprocess.PIPE) as process:
        printed = process.stdout.read() if process.stdout else b""
        _, _, usage = os.wait4(process.pid, 0)
    values = sum(json.loads(printed)["new"].values())
    return values, time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def _tenfold(folder: Path) -> Path:
    """Ten copies of each file, eight years apart, which keeps the leap days and lets none overlap."""
    folder.mkdir()
    for path in (REAL_DATA / "market").iterdir():
        header, *lines = path.read_text().splitlines(True)
        for years in range(-24, 56, 8):
            shifted = (f"{int(one[:4]) + years}{one[4:21]}{int(one[21:25]) + years}{one[25:]}" for one in lines)
            (folder / f"{years}_{path.name}").write_text(header + "".join(shifted))
    return folder


def _poll_a_year(platform: Platform) -> None:
    """As the daily runs leave a series: stored a day at a time, and each value revised once."""
    edges = _YEAR.edges(QUARTER_HOUR)
    with platform.database.transaction() as session:
        for first in range(0, len(edges) - 1, 96):
            for value in 1.0, 2.0:
                day = Series(
                    "ida1_eur_mwh", edges[first : first + 96], edges[first + 1 : first + 97], np.full(96, value)
                )
                dataset = merge([numbered("feed", day.name, day.starts, day.ends, day.values)])
                arrival = Arrival(datetime.fromtimestamp(day.ends[-1], UTC), from_feed=True)
                store_arrival(session, dataset, platform.rules, arrival)


def _read(platform: Platform, name: str) -> str:
    dice, milliseconds = random.Random(4), []
    for _ in range(_READS):
        moment = _YEAR.start + 1.5 * dice.random() * (_YEAR.end - _YEAR.start)
        stored_series._cache.clear()
        began = time.perf_counter()
        with platform.database.reading() as session:
            stored_series.stored_view(session, moment).read(name, _YEAR)
        milliseconds.append(1000 * (time.perf_counter() - began))
    return f"{median(milliseconds):.1f} | {max(milliseconds):.1f}"


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        once, tenfold = Path(scratch, "once"), Path(scratch, "tenfold")
        print("| Import | New values | Seconds | CPU seconds | Peak MB |\n|---|---|---|---|---|")
        for label, path, home in (
            ("`market/`", REAL_DATA / "market", once),
            ("`market/` again", REAL_DATA / "market", once),
            ("Ten times `market/`", _tenfold(Path(scratch, "files")), tenfold),
        ):
            print("| {} | {:,} | {:.1f} | {:.1f} | {:.0f} |".format(label, *_import([path], home)), flush=True)
        print("\n| A year of quarter hours, uncached | Median ms | Slowest ms |\n|---|---|---|")
        for label, home in ("`market/`", once), ("ten times `market/`", tenfold):
            with open_platform(Settings(home=home, database_url=None), quiet=True) as platform:
                print(f"| From a home with {label} | {_read(platform, 'imbalance_eur_mwh')} |")
        with open_platform(Settings(home=once, database_url=None), quiet=True) as platform:
            _poll_a_year(platform)
            print(f"| Stored day by day, each value revised | {_read(platform, 'ida1_eur_mwh')} |")


if __name__ == "__main__":
    main()
