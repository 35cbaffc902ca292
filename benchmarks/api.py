"""How fast `fleetbid serve` answers reads with a year of orders stored, and whether a backtest delays a gate."""

import asyncio
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from pathlib import Path
from threading import Thread

import numpy as np
import psutil
from sqlmodel import insert, select

from benchmarks import REAL_DATA
from benchmarks._load import latencies
from fleetbid.assets import Battery
from fleetbid.markets.calendar import gate_for
from fleetbid.markets.products import Market
from fleetbid.pools import Pool
from fleetbid.runtime.jobs import JobRow, JobState, end_job, submit_job
from fleetbid.runtime.scheduler import take_step
from fleetbid.runtime.settings import Settings
from fleetbid_aggregator.actions.register import register_pool
from fleetbid_bidding.store import RunRow
from fleetbid_execution.store import OrderRow, orders_of
from fleetbid_gateway.api.backtests import BACKTESTS, BacktestJob, Choices
from fleetbid_gateway.store import create_key
from fleetbid_market_data.actions.files import load_dataset
from fleetbid_market_data.core.revisions import Arrival
from fleetbid_market_data.store import store_arrival
from fleetbid_platform.jobs.running import JobProcesses
from fleetbid_platform.wiring import Platform, open_platform
from infra.daemon import wait_until

DAY = date(2025, 10, 23)
YEAR = [DAY - timedelta(days=back) for back in range(365)]
MARKETS = (Market.FCR, Market.AFRR, Market.DAY_AHEAD)
POOL = "north"
READS_A_SECOND, SECONDS = 300, 20
GATES = 7


def open_pool(platform: Platform, name: str, number: int = 0) -> Callable[[], None]:
    """Returns what takes it one quarter hour on, the first being that of the FCR bids. No two pools are alike."""
    pool = Pool(name, MARKETS, gate_for(platform.rules, Market.FCR, DAY).bids_at, DAY, DAY, True, capacity_only=True)
    battery = Battery(name, 10 + 0.05 * number, 20 + 0.13 * number, 0.95, 0.95, 10, 0.5)
    with platform.database.transaction() as session:
        register_pool(session, pool, [battery], platform.clock())
    (bus := platform.bus()).flush()

    def step() -> None:
        with platform.database.transaction() as session:
            take_step(session, platform.rules, name, platform.clock())
        bus.flush()

    return step


def store_a_year(platform: Platform) -> list[str]:
    """One day's gates are traded through the services, and their rows copied to each other day. Returns order ids."""
    step = open_pool(platform, POOL)
    for _ in range(24):
        step()
    with platform.database.transaction() as session:
        for table, moment in ((OrderRow, "placed_at"), (RunRow, "closes_at")):
            rows = session.connection().execute(select(table)).mappings().all()
            for day in YEAR[1:]:
                copies = [
                    {**row, "day": day, moment: row[moment] - (DAY - day)}
                    | {name: row[name].replace(str(DAY), str(day)) for name in ("id", "gate_id") if name in row}
                    for row in rows
                ]
                session.connection().execute(insert(table), copies)
        return list(session.exec(select(OrderRow.id)))


def reads(order_ids: list[str]) -> dict[str, Callable[[], str]]:
    pick = random.Random(0).choice
    return {
        "20 orders of a random day": lambda: f"/v1/orders?pool_id={POOL}&day={pick(YEAR)}&limit=20",
        "One random order": lambda: f"/v1/orders/{pick(order_ids)}",
        "A random day's runs": lambda: f"/v1/runs?pool_id={POOL}&day={pick(YEAR)}",
        "A day's position": lambda: f"/v1/positions?pool_id={POOL}&day={DAY}",
        "The alerts": lambda: "/v1/alerts",
    }


@contextmanager
def server(home: Path) -> Iterator[tuple[int, psutil.Process]]:
    variables = {name: value for name, value in os.environ.items() if not name.startswith("FLEETBID_")}
    variables |= {"FLEETBID_HOME": str(home), "FLEETBID_READS_PER_MINUTE": "100000", "FLEETBID_LOG_LEVEL": "error"}
    command = [sys.executable, "-m", "fleetbid_cli", "serve", "--port", "0"]
    with subprocess.Popen(command, env=variables, stdout=subprocess.PIPE, text=True) as process:
        try:
            address = next(line for line in process.stdout if "http://" in line)
            yield int(address.rpartition(":")[2]), psutil.Process(process.pid)
        finally:
            process.terminate()


def measure_reads(home: Path, key: str, order_ids: list[str]) -> None:
    kinds = list(reads(order_ids).items())
    paths = [kinds[number % len(kinds)][1]() for number in range(READS_A_SECOND * SECONDS)]
    with server(home) as (port, process):
        asyncio.run(latencies(port, key, paths[:100], 50))
        before = sum(process.cpu_times()[:2])
        ms = 1000 * np.array(asyncio.run(latencies(port, key, paths, READS_A_SECOND)))
        cpu_ms = 1000 * (sum(process.cpu_times()[:2]) - before) / len(paths)
    print(f"{READS_A_SECOND} reads a second for {SECONDS} s; the server took {cpu_ms:.2f} ms of CPU for each.\n")
    print("| Read | Median ms | 99th percentile ms |\n|---|---|---|")
    for name, part in [*((name, ms[n :: len(kinds)]) for n, (name, _) in enumerate(kinds)), ("All", ms)]:
        print(f"| {name} | {np.median(part):.1f} | {np.percentile(part, 99):.1f} |", flush=True)


@contextmanager
def running_backtest(platform: Platform) -> Iterator[None]:
    choices = Choices(pool_id=POOL, first_day=date(2025, 1, 1), last_day=DAY, markets=list(MARKETS), capacity_only=True)
    request = BacktestJob(choices=choices, batteries=(Battery("reference", 10, 20, 0.95, 0.95, 10, 0.5),))
    with platform.database.transaction() as session:
        job_id = submit_job(session, BACKTESTS.name, request.model_dump_json(), platform.clock()).id

    def job() -> JobRow:
        with platform.database.reading() as session:
            return session.get_one(JobRow, job_id)

    (runner := Thread(target=JobProcesses(platform.settings).run, args=[job_id])).start()
    try:
        wait_until(lambda: job().progress or job().ended_at, "the backtest", 600)
        yield
        if job().state != JobState.RUNNING:
            raise RuntimeError(f"the backtest did not outlast the gates: {job().error or job().state}")
    finally:
        with platform.database.transaction() as session:
            end_job(session, job_id, JobState.CANCELLED, platform.clock())
        runner.join()


def gate_seconds(platform: Platform, name: str) -> str:
    """From the tick until a new pool's FCR orders are placed."""
    seconds = []
    for number in range(GATES):
        step = open_pool(platform, f"{name}-{number}", number + (1 if name == "alone" else 1 + GATES))
        began = time.monotonic()
        step()
        seconds.append(time.monotonic() - began)
        with platform.database.reading() as session:
            if not orders_of(session, f"{name}-{number}"):
                raise RuntimeError("the gate brought no orders")
    return f"{statistics.median(seconds):.2f} | {max(seconds):.2f}"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, open_platform(Settings(home=Path(folder)), quiet=True) as platform:
        files = [REAL_DATA / "market" / f"{name}.csv" for name in ("day_ahead", "fcr", "afrr")]
        with platform.database.transaction() as session:
            store_arrival(session, load_dataset(files), platform.rules, Arrival(platform.clock()))
            key = create_key(session, platform.clock())
        order_ids = store_a_year(platform)
        print(f"{len(order_ids):,} orders are stored.")
        measure_reads(Path(folder), key, order_ids)
        print("\n| A gate | Median seconds | Slowest |\n|---|---|---|")
        print(f"| Alone | {gate_seconds(platform, 'alone')} |", flush=True)
        with running_backtest(platform):
            print(f"| Beside a backtest | {gate_seconds(platform, 'beside')} |")


if __name__ == "__main__":
    main()
