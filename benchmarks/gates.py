"""How long many pools take to answer one gate, on real servers with one process of each service."""

import time
from collections.abc import Sequence
from contextlib import closing
from datetime import date, timedelta

from sqlmodel import col, func, select

from benchmarks import REAL_DATA
from fleetbid.assets import Battery
from fleetbid.markets.calendar import gate_for
from fleetbid.markets.products import Market
from fleetbid.pools import Pool
from fleetbid.runtime.scheduler import TimetableRow, take_step
from fleetbid_aggregator.actions.register import register_pool
from fleetbid_execution.store import OrderRow
from fleetbid_market_data.actions.files import load_dataset
from fleetbid_market_data.core.revisions import Arrival
from fleetbid_market_data.store import store_arrival
from fleetbid_platform.wiring import Platform, open_platform
from infra.daemon import wait_until
from infra.processes import EVENT_SERVICES, Deployment
from infra.servers import temporary_servers

DAY = date(2025, 10, 23)
MARKETS = (Market.FCR, Market.AFRR, Market.DAY_AHEAD)


def answer_gate(platform: Platform, names: Sequence[str]) -> float:
    """Seconds from the tick until execution has placed every pool's FCR orders. No two pools are alike."""
    due = gate_for(platform.rules, Market.FCR, DAY).closes_at - timedelta(minutes=15)

    def all_are_in(table: type[TimetableRow | OrderRow]) -> bool:
        pools = select(func.count(col(table.pool_id).distinct())).where(col(table.pool_id).in_(names))
        with platform.database.reading() as session:
            return session.exec(pools).one() == len(names)

    with platform.database.transaction() as session:
        for number, name in enumerate(names):
            battery = Battery(name, 8 + 0.05 * number, 16 + 0.13 * number, 0.95, 0.95, 10, 0.5)
            register_pool(
                session,
                Pool(name, MARKETS, due, DAY, DAY, replayed=True, capacity_only=True),
                [battery],
                platform.clock(),
            )
    wait_until(lambda: all_are_in(TimetableRow), "the pools")
    with closing(platform.bus()) as bus:
        began = time.monotonic()
        for name in names:
            with platform.database.transaction() as session:
                take_step(session, platform.rules, name, platform.clock())
        bus.flush()
        wait_until(lambda: all_are_in(OrderRow), "the orders", 600)
    return time.monotonic() - began


def main() -> None:
    with temporary_servers() as servers:
        deployment = Deployment(servers)
        deployment.migrate()
        try:
            deployment.start(deployment.find(EVENT_SERVICES))
            with open_platform(deployment.settings, quiet=True) as platform:
                files = [REAL_DATA / "market" / f"{name}.csv" for name in ("day_ahead", "fcr", "afrr")]
                with platform.database.transaction() as session:
                    store_arrival(session, load_dataset(files), platform.rules, Arrival(platform.clock()))
                print(f"The first pool, with the models' training: {answer_gate(platform, ['first']):.1f} s\n")
                print("| Pools | Seconds | Seconds a pool |\n|---|---|---|")
                for count in (25, 50, 100, 200):
                    seconds = answer_gate(platform, [f"of{count}-{number}" for number in range(count)])
                    print(f"| {count} | {seconds:.1f} | {seconds / count:.3f} |", flush=True)
        finally:
            deployment.stop()


if __name__ == "__main__":
    main()
