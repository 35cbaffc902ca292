"""Large fleets: what pooling and the margin cost, and the speed and memory on real servers.

Name parts to run only those: `limit`, `month`, `silent`, `margin`, `unguarded`, `scale`, or numbers of batteries.
"""

import json
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import cache
from threading import Event as Flag
from threading import Thread
from unittest.mock import patch

import httpx
import numpy as np
import psutil
from kafka import KafkaProducer
from redis import Redis

from benchmarks import REAL_DATA
from benchmarks.arbitrage import profit_eur
from fleetbid.events import GateDue
from fleetbid.forecasts import ForecastChoice, ForecastModel
from fleetbid.markets.calendar import gate_for
from fleetbid.markets.orders import Position
from fleetbid.markets.products import Market
from fleetbid.markets.rules import german_rules
from fleetbid.optimize import Energy, Problem, solve
from fleetbid.pools import Commitment, Pool, Schedule, SetPoint
from fleetbid.runtime.access import Role
from fleetbid.runtime.kafka_bus import MOST_MESSAGE_BYTES, client_options
from fleetbid.runtime.service import Work
from fleetbid.runtime.settings import Settings
from fleetbid.series.history import MarketData
from fleetbid.time import DAY, QUARTER_HOUR, day_period, quarter_hour_at
from fleetbid_aggregator.actions.register import Register
from fleetbid_aggregator.core import offer
from fleetbid_aggregator.core.entries import Entry
from fleetbid_aggregator.core.groups import form_groups
from fleetbid_aggregator.core.telemetry import MOST_READINGS
from fleetbid_aggregator.devices.latest import latest_of
from fleetbid_aggregator.devices.rounds import DeviceSettings, run_round
from fleetbid_aggregator.devices.topics import TELEMETRY, DeviceTopics
from fleetbid_aggregator.handlers import offer_pool
from fleetbid_aggregator.store.pools import DayRow, PoolRow, add_grouping, load_fleet
from fleetbid_bidding.core.bid import bid
from fleetbid_bidding.core.situation import Situation
from fleetbid_bidding.strategies import find_strategy
from fleetbid_forecasting.core.forecast import Forecaster
from fleetbid_gateway.store import create_key
from fleetbid_market_data.actions.files import load_dataset
from fleetbid_market_data.core.merge import Dataset, merge
from fleetbid_market_data.core.series_file import read_series_file, write_series_file
from fleetbid_platform.wiring import open_platform
from fleetbid_studies.backtest import backtest
from fleetbid_studies.config import Request, configure_backtest, configure_foresight
from fleetbid_studies.limit import most_earnings
from fleetbid_studies.samples import owned_fleet, simulated_market
from infra.daemon import wait_until
from infra.processes import Deployment
from infra.servers import temporary_servers

RULES, MARKETS = german_rules(), (Market.DAY_AHEAD, Market.FCR, Market.AFRR)
MONTH, TODAY = (date(2024, 9, 1), date(2024, 9, 30)), date(2025, 10, 22)
SIZES = 1_000, 10_000, 100_000, 1_000_000
RUNS = {
    "month": ("No margin, none silent", {}),
    "margin": ("`--margin 0.1`, none silent", {"margin": 0.1}),
    "silent": ("`--margin 0.1 --silent 0.1`", {"margin": 0.1, "silent_share": 0.1}),
    "unguarded": ("No margin, `--silent 0.1`", {"silent_share": 0.1}),
}


@cache
def real(*names: str) -> Dataset:
    return load_dataset([REAL_DATA / "market" / f"{name}.csv" for name in names])


def limit() -> None:
    print("| 10,000 batteries | Own optima, EUR | `optimize` | CPU s | `backtest` | The same in 256 groups |")
    print("|---|---|---|---|---|---|")
    prices = real("day_ahead").series["day_ahead_eur_mwh"].during(day_period(*MONTH))
    edges, seasonal = np.append(prices.starts, prices.ends[-1]), ForecastChoice(ForecastModel.SEASONAL)

    def traded_eur(request: Request, most_groups: int) -> float:
        with patch.object(offer, "MOST_GROUPS", most_groups):
            config = configure_backtest(request)
            return float(backtest(config, config.pool("fleet")).earnings(config).profit_eur)

    for name, all_differ in ("Five models", False), ("All differ", True):
        batteries = owned_fleet(10_000, all_differ=all_differ)
        request = Request(batteries, real("day_ahead"), RULES, *MONTH, (Market.DAY_AHEAD,), forecasting=seasonal)
        problems = (Problem(edges, (one,), Energy(prices.values), end_soc=(one.soc,)) for one in batteries)
        own_eur = sum(profit_eur(problem, solve(problem)) for problem in problems)
        began = time.process_time()
        eur, seconds = float(most_earnings(configure_foresight(request)).profit_eur), time.process_time() - began
        traded = " | ".join(f"{traded_eur(request, count) / own_eur:.1%}" for count in (offer.MOST_GROUPS, 256))
        print(f"| {name} | {own_eur:,.0f} | {eur / own_eur:.2%} | {seconds:.1f} | {traded} |", flush=True)


def months(names: Sequence[str]) -> None:
    print("| Run | Profit, EUR | Undelivered MWh | Payouts and fee, EUR | CPU s |\n|---|---|---|---|---|")
    dataset = real("day_ahead", "fcr", "afrr", "afrr_activation_2024", "intraday", "imbalance")
    request = Request(owned_fleet(10_000, all_differ=True), dataset, RULES, *MONTH, MARKETS)
    for title, choices in map(RUNS.__getitem__, names):
        began, config = time.process_time(), configure_backtest(replace(request, **choices))
        record = backtest(config, config.pool("fleet"))
        shared_eur = sum(line.payout_eur + line.fee_eur for line in record.payouts)
        figures = f"{record.earnings(config).profit_eur:,} | {record.undelivered_mwh:g} | {shared_eur:,}"
        print(f"| {title} | {figures} | {time.process_time() - began:.0f} |", flush=True)


def one_size(settings: Settings, count: int, gateway_url: str, gateway_pid: int) -> str:
    """A pool of devices that is at work, at the next day's FCR gate. Seconds are this process's CPU and Redis's."""
    gate, name, redis = (
        gate_for(RULES, Market.FCR, TODAY + DAY),
        f"of{count}",
        Redis.from_url(settings.redis_url.get_secret_value()),
    )
    now, seasonal = gate.bids_at, ForecastChoice(ForecastModel.SEASONAL)
    pool = Pool(name, MARKETS, now, TODAY, forecasting=seasonal, capacity_only=True, margin=0.05, devices=True)
    history = merge(read_series_file(write_series_file(simulated_market(TODAY - 14 * DAY, TODAY, RULES)).encode(), "-"))
    forecast = Forecaster(RULES).forecast(gate, pool, MarketData(history.series.values(), RULES).as_of(now))

    def seconds(task: Callable[[], object], own: Callable[[], float] = time.process_time) -> float:
        def spent() -> float:
            return own() + sum(redis.info("cpu")[f"used_cpu_{kind}"] for kind in ("sys", "user"))

        began = spent()
        task()
        return spent() - began

    with open_platform(settings, lambda: now, quiet=True) as platform, closing(DeviceTopics(platform)) as topics:

        def register() -> None:
            with platform.database.transaction() as session:
                entries = [Entry("", one, name) for one in owned_fleet(count, all_differ=True)]
                Register(session, name, now - 2 * DAY).enter(entries, None, lambda _: pool)

        figures = [seconds(register)]
        with platform.database.transaction() as session:
            row, key = session.get_one(PoolRow, name), create_key(session, now, "benchmark", name, Role.TRADER)
            fleet = load_fleet(session, row)
            add_grouping(session, name, TODAY, grouping := form_groups(fleet, row.charge()))
            power_mw, set_points = grouping.power_mw(fleet).tolist(), []
            for index, period in enumerate(day_period(TODAY).split(QUARTER_HOUR)):
                parts = tuple(Commitment(0.3 * mw * (-1) ** index, 0.1 * mw) for mw in power_mw)
                set_points.append(
                    SetPoint(period, Commitment(*np.sum([list(vars(one).values()) for one in parts], 0)), parts)
                )
            session.get_one(DayRow, (name, TODAY)).schedule = schedule = Schedule(TODAY, tuple(set_points), ())
            row.set_point, row.attendance_table = schedule.at(now), np.zeros((4, count))

        def batches(at: datetime, **more: str) -> list[bytes]:
            """One battery in a hundred is silent."""
            soc, plain = (
                fleet.first_charge(at).stored_mwh / fleet.energy_mwh,
                {"at": at.isoformat(), "power_kw": 0.0, "meter_kwh": 812.5},
            )
            parts = np.array_split(np.flatnonzero(np.arange(count) % 100), -(-count // MOST_READINGS))
            rows = ([{"id": fleet.roster.ids[place], "soc": soc[place]} | plain for place in part] for part in parts)
            return [json.dumps({"readings": readings} | more).encode() for readings in rows]

        def all_are_at(at: datetime) -> bool:
            time.sleep(0.2)
            return (latest_of(platform).readings(fleet.roster.numbers)["at"] == at.timestamp()).sum() == heard

        def by_rest(bodies: Sequence[bytes]) -> None:
            headers = {"Authorization": f"Bearer {key}", "Content-Type": "application/json"}
            with httpx.Client(base_url=gateway_url, headers=headers, timeout=120, trust_env=False) as client:
                assert sum(client.post("/v1/telemetry", content=body).json()["taken"] for body in bodies) == heard

        def by_kafka(bodies: Sequence[bytes], at: datetime) -> None:
            for body in bodies:
                producer.send(settings.kafka_name(TELEMETRY), body, name.encode()).get(60)
            wait_until(lambda: all_are_at(at), "the readings", 600)

        def answer_gate() -> None:
            with platform.database.transaction() as session:
                (made,) = offer_pool(
                    GateDue(pool_id=name, moment=now, gate=gate, pool=pool), Work(session, RULES, now, now)
                )
                assert bid(
                    Situation(gate, pool, forecast, made.offer, Position.of([]), RULES), find_strategy(pool.strategy)
                ).orders

        # Each way in is measured on the second reading of each battery, when their numbers have been looked up.
        heard, times = count - count // 100, [now - timedelta(seconds=back) for back in (3, 2, 1, 0)]
        gateway, stopping = psutil.Process(gateway_pid), Flag()
        by_rest(batches(times[0]))
        bodies = batches(times[1])
        rest = heard / seconds(lambda: by_rest(bodies), lambda: sum(gateway.cpu_times()[:2]))
        (listener := Thread(target=topics.listen, args=(stopping,))).start()
        try:
            with closing(KafkaProducer(**client_options(settings), max_request_size=MOST_MESSAGE_BYTES)) as producer:
                by_kafka(batches(times[2], organisation=name), times[2])
                bodies = batches(times[3], organisation=name)
                kafka = heard / seconds(lambda: by_kafka(bodies, times[3]))
        finally:
            stopping.set()
            listener.join()
        figures.append(seconds(answer_gate))
        figures.append(
            max([seconds(lambda: run_round(platform, name, DeviceSettings(), topics.send)) for _ in range(3)])
        )
        told_mw = latest_of(platform).last_round(name, 0, count)["power_kw"].sum() / 1000
        assert np.isclose(told_mw, schedule.at(quarter_hour_at(now).start).promised.power_mw, rtol=1e-4)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return (
        f"| {count:,} | {' | '.join(f'{one:.2f}' for one in figures)} | {rest:,.0f} | {kafka:,.0f} | {peak_mb:,.0f} |"
    )


def scale(sizes: Sequence[int]) -> None:
    print("| Batteries | Register, s | Gate, s | Round, s | REST, per s | Kafka, per s | Peak MB |")
    print("|---|---|---|---|---|---|---|", flush=True)
    with temporary_servers() as servers:
        deployment = Deployment(servers)
        deployment.migrate()
        try:
            deployment.start(replicas := deployment.find(["gateway"]))
            where = replicas[0].url, replicas[0].process().pid
            for count in sizes:
                with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as own:
                    print(own.submit(one_size, deployment.settings, count, *where).result(), flush=True)
        finally:
            deployment.stop()


def main() -> None:
    parts = sys.argv[1:] or ["scale", "limit", *RUNS]
    if sizes := SIZES if "scale" in parts else [int(part) for part in parts if part.isdecimal()]:
        scale(sizes)
    if "limit" in parts:
        limit()
    if names := [part for part in parts if part in RUNS]:
        months(names)


if __name__ == "__main__":
    main()
