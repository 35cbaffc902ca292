"""Compares the orders, fills and ledgers of backtests and replays with those of the last release, line by line.

Both run on this machine, because trained models and solvers can differ in their last digits between machines.
Arguments choose cases by name. The release's results are kept in .venv, so only the first run waits for them.
"""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import REAL_DATA, REFERENCE
from fleetbid_aggregator.core.fleet_file import write_fleet_file
from fleetbid_studies.samples import owned_fleet, sample_fleet

RELEASE = "dd39b2e"
ROOT = Path(__file__).resolve().parents[1]
KEPT = Path(sys.prefix) / f"release-{RELEASE}"

AUTUMN, SPRING = "--from 2025-10-25 --to 2025-10-27", "--from 2024-03-30 --to 2024-04-01"
"""Each holds a clock change."""
CASES = {
    "day-ahead": "backtest one --markets day-ahead --from 2025-10-13 --to 2025-11-09 --fee 0.12",
    "fcr": f"backtest one --markets fcr {AUTUMN}",
    "afrr": f"backtest one --markets afrr {SPRING}",
    "mfrr": "backtest one --markets day-ahead,mfrr --from 2024-03-30 --to 2024-04-01 --data {inputs}/mfrr.csv",
    "intraday": "backtest one --markets day-ahead,intraday --from 2025-10-20 --to 2025-11-02",
    "books": f"backtest one --markets day-ahead,intraday {AUTUMN} --fee 0.12 --data {{inputs}}/books.csv",
    "all": "backtest one --from 2024-03-18 --to 2024-04-14 --forecast ensemble",
    "capacity": "backtest one --markets day-ahead,fcr,afrr --capacity-only --from 2025-10-13 --to 2025-11-09",
    "cycles": "backtest rationed --from 2024-03-25 --to 2024-04-07",
    "weekly": "backtest one --markets day-ahead,fcr --capacity-only --from 2019-06-10 --to 2019-06-23 "
    "--data {inputs}/weekly.csv",
    "pool-day-ahead": "backtest pool --markets day-ahead --from 2025-10-20 --to 2025-10-26",
    "pool-capacity": "backtest pool --markets day-ahead,fcr,afrr --capacity-only --from 2025-10-20 --to 2025-10-26",
    "pool-all": "backtest pool --from 2025-10-20 --to 2025-10-26",
    "pool-failing": f"backtest owned --markets day-ahead,fcr --capacity-only --margin 0.1 --silent 0.1 {SPRING}",
    "pool-cycles": f"backtest unlike {SPRING}",
    "replay-all": f"replay one {AUTUMN}",
    "replay-capacity": f"replay pool --markets day-ahead,fcr,afrr --capacity-only {AUTUMN}",
    "replay-owners": f"replay owned {SPRING}",
}


def write_inputs(folder: Path) -> None:
    """Fleets, and made-up prices for what the real data lacks: mFRR, order books, IDA1 and weekly FCR."""
    rationed = replace(REFERENCE, cycles_per_day=1.2, self_discharge_per_day=0.005)
    unlike = [replace(rationed, id="long", power_mw=4), replace(REFERENCE, id="short", energy_mwh=8), REFERENCE]
    fleets = {"one": [REFERENCE], "rationed": [rationed], "unlike": unlike}
    for name, batteries in (fleets | {"pool": sample_fleet(), "owned": owned_fleet(300)}).items():
        (folder / f"{name}.csv").write_bytes(write_fleet_file(batteries))

    def write(name: str, table: pd.DataFrame) -> None:
        table.to_csv(folder / name, index=False, date_format="%Y-%m-%dT%H:%M:%SZ")

    afrr = pd.read_csv(REAL_DATA / "market" / "afrr.csv")
    write("mfrr.csv", afrr.rename(columns=lambda name: name.replace("afrr", "mfrr")))
    weeks = pd.date_range("2019-04-01", "2019-07-01", freq="7D", tz="Europe/Berlin").tz_convert("UTC")
    write("weekly.csv", pd.DataFrame({"start_utc": weeks[:-1], "end_utc": weeks[1:], "fcr_eur_mw": 1500.0}))
    random, starts = np.random.default_rng(0), pd.date_range("2025-10-24", "2025-10-28", freq="15min", tz="UTC")
    books = []
    for minutes in (200, 100, 50, 20, 8):
        middle = 70 + 50 * np.sin(np.arange(len(starts)) / 7.6) + random.normal(0, 12, len(starts))
        book = {"start_utc": starts, "end_utc": starts + pd.Timedelta("15min")}
        book["known_utc"] = starts - pd.Timedelta(minutes=minutes)
        for side, sign in (("bid", -1), ("ask", 1)):
            for level in (1, 2, 3):
                book[f"intraday_{side}{level}_eur_mwh"] = (middle + sign * 2 * level).round(1)
                book[f"intraday_{side}{level}_mw"] = random.uniform(0.5, 5, len(starts)).round(1)
        books.append(pd.DataFrame(book))
    write("books.csv", pd.concat(books).sort_values(["start_utc", "known_utc"]))


def run(source: Path, case: str) -> tuple[list[str], float]:
    command, fleet, *options = CASES[case].format(inputs=KEPT / "inputs").split()
    given = ["--fleet", KEPT / "inputs" / f"{fleet}.csv", "--data", REAL_DATA / "market", "--forecast", "seasonal"]
    with tempfile.TemporaryDirectory() as home:
        settings = {"PYTHONPATH": f"{source}/shared{os.pathsep}{source}/services", "FLEETBID_HOME": home}
        script, began = [sys.executable, "-P", ROOT / "benchmarks" / "_recorded_run.py"], time.perf_counter()
        printed = subprocess.check_output([*script, command, *given, *options], env=os.environ | settings, text=True)
    return printed.splitlines(), time.perf_counter() - began


def main() -> None:
    if not KEPT.exists():
        (KEPT / "inputs").mkdir(parents=True)
        archive = subprocess.check_output(["git", "archive", RELEASE, "shared", "services"], cwd=ROOT)
        subprocess.run(["tar", "-xC", KEPT], input=archive, check=True)
        write_inputs(KEPT / "inputs")
    for case in sys.argv[1:] or CASES:
        if not (kept := KEPT / f"{case}.txt").exists():
            kept.write_text("\n".join(run(KEPT, case)[0]))
        before, (now, seconds) = kept.read_text().splitlines(), run(ROOT, case)
        different = sorted(set(before) ^ set(now))
        print(f"{case}: {len(before):,} lines, {len(different):,} different, {seconds:.0f} s", flush=True)
        for line in different[:4]:
            print("  -" if line in before else "  +", line)


if __name__ == "__main__":
    main()
