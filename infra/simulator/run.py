"""One seed's pools, faults and days."""

import gc
import shutil
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from datetime import date, timedelta
from decimal import Decimal
from functools import partial
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from unittest import mock

from fleetbid.assets import Battery, Terms
from fleetbid.contracts import Contract, ContractKind
from fleetbid.forecasts import ForecastChoice, ForecastModel
from fleetbid.markets.products import Market
from fleetbid.pools import Pool
from fleetbid.runtime import inbox
from fleetbid.runtime.access import OPERATOR
from fleetbid.runtime.service import Runtime
from fleetbid.runtime.settings import Settings
from fleetbid_aggregator.actions.register import Register, register_pool
from fleetbid_aggregator.core.entries import Entry
from fleetbid_execution.actions import connector
from fleetbid_execution.core.ports import Venues
from fleetbid_execution.store import PoolRow
from fleetbid_platform import local_bus
from fleetbid_platform.adapters import ADAPTERS
from fleetbid_platform.wiring import Platform, open_platform
from fleetbid_settlement.store.payouts import payouts_of
from infra.simulator import exchange
from infra.simulator.books import Books
from infra.simulator.devices import Devices
from infra.simulator.host import Host
from infra.simulator.invariants import Invariants
from infra.simulator.portfolio import HeadOfTrading
from infra.simulator.prices import Publisher, history, store
from infra.simulator.trader import Trader
from infra.simulator.world import HOUR, MINUTE, QUARTER, World, closing_of, moment_of, require, second_of

_FIRST_DAYS = [date(2025, 10, day) for day in range(23, 29)]
"""The clocks go back on the 26th."""
_DAY = timedelta(days=1)
_MARKETS = ("fcr", "afrr", "day-ahead"), ("fcr", "day-ahead"), ("fcr", "afrr"), ("day-ahead",)
_CONTRACTS = Contract(ContractKind.SHARE, Decimal("0.8")), Contract(ContractKind.RENT, eur_kw_month=Decimal(4))


@dataclass(frozen=True)
class Outcome:
    seed: int
    broken: str | None
    faults: Counter[str]
    story: list[str]
    digest: str


@contextmanager
def homes() -> Iterator[Path]:
    """A folder for runs, in memory if there is such a place. Nothing in it depends on the machine's speed."""
    memory = Path("/dev/shm")
    with (
        TemporaryDirectory(dir=memory if memory.is_dir() else None) as folder,
        mock.patch.object(inbox, "_SECONDS_TO_WAIT_FOR_A_SOLVE", HOUR),
        mock.patch.object(connector, "_MOST_VISITS_AT_ONCE", 1),
        mock.patch.object(local_bus, "_MOST_SECONDS_IN_A_TRANSACTION", HOUR),
    ):
        # At Python's own threshold, collecting takes a tenth of the time.
        thresholds = gc.get_threshold()
        gc.set_threshold(50_000)
        try:
            yield Path(folder)
        finally:
            gc.set_threshold(*thresholds)


def run(seed: int, folder: Path, keep: Path | None = None) -> Outcome:
    random = Random(seed)
    first_day, home = random.choice(_FIRST_DAYS), folder / "home"
    if not (prepared := folder / str(first_day)).exists():
        with open_platform(
            Settings(home=prepared), lambda: moment_of(second_of(first_day - _DAY)), quiet=True
        ) as platform:
            store(platform, history(first_day))
    shutil.copytree(prepared, home)
    world = World(random, second_of(first_day - _DAY, 7, 15), calm_from=second_of(first_day + _DAY, 4))
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, home)
        books, broken = stack.enter_context(closing(Books(home))), None
        simulation = _Simulation(world, home, books, first_day)
        stack.callback(simulation.host.stop)
        try:
            simulation.run()
        except Exception:  # noqa: BLE001  (whatever escapes the platform is a finding)
            broken = f"at {moment_of(world.now)}: {traceback.format_exc()}"
        if keep:
            shutil.copytree(home, keep, dirs_exist_ok=True)
        return Outcome(seed, broken, world.faults, world.story, books.digest())


class _Simulation:
    def __init__(self, world: World, home: Path, books: Books, first_day: date) -> None:
        self.world, self.books, self.first_day, random = world, books, first_day, world.random
        self.fault_share = random.choice([0.15, 0.3, 0.6])
        self.exchange = exchange.Exchange(world, self.fault_share)
        self.host = Host(world, home, ADAPTERS | {"Venues": self._venues})
        self.days = [first_day + count * _DAY for count in range(3)]
        self.publisher = Publisher(world, self.host, _MARKETS[0], self.days, self.fault_share)
        self.pools: list[Invariants] = []
        self.heads: list[HeadOfTrading] = []

    def _venues(self, runtime: Runtime) -> Venues:
        venues = ADAPTERS["Venues"](runtime)
        assert isinstance(venues, Venues)
        return replace(
            venues, auction=lambda pool, name: self.exchange if name == exchange.NAME else venues.auction(pool, name)
        )

    def _add_pool(self, pool_id: str, has_devices: bool) -> None:
        world, random, platform = self.world, self.world.random, self.host.platform
        assert platform
        markets, is_rolling = random.choice(_MARKETS), random.random() < 0.2
        if is_rolling and has_devices:
            markets = ("fcr", "day-ahead")
        every = (*markets, "intraday") if is_rolling and random.random() < 0.5 else markets
        pool = Pool(
            pool_id,
            tuple(market for market in Market if market in every),
            moment_of(world.now),
            self.first_day,
            fee_eur_mwh=Decimal(random.choice(["0", "0.05"])),
            forecasting=ForecastChoice(ForecastModel.SEASONAL),
            capacity_only=not is_rolling,
            backing=has_devices or random.random() < 0.5,
            devices=has_devices,
        )
        batteries = [
            Battery(
                f"{pool_id}-{number}",
                mw,
                2 * mw,
                wear_eur_mwh=10,
                terms=Terms(f"owner-{number % 2}", _CONTRACTS[number % 2]),
            )
            for number, mw in enumerate([2, 2, 1, 1, 0.5] if has_devices else random.choice([[5], [3, 2]]))
        ]
        with platform.database.transaction() as session:
            if has_devices or len(batteries) > 1:
                Register(session, OPERATOR, pool.starts_at).enter(
                    [Entry("", one, pool_id) for one in batteries], None, lambda _: pool
                )
            else:
                register_pool(session, pool, batteries, pool.starts_at)
        self.host.tick()
        with platform.database.transaction() as session:
            row, outside = session.get_one(PoolRow, pool_id), [market for market in markets if random.random() < 0.3]
            row.controls = row.controls.model_copy(
                update={"venues": dict.fromkeys(map(Market, outside), exchange.NAME)}
            )
        devices = Devices(world, pool_id, batteries) if has_devices else None
        trader = Trader(world, self.host, self.books, pool_id)
        gates = [
            (market, day) for day in self.days for market in markets if day < self.days[-1] or market == markets[0]
        ]
        tolerated_mw = 0.01 * sum(battery.power_mw for battery in batteries) * has_devices
        self.pools.append(
            Invariants(world, self.books, self.publisher, self.exchange, trader, pool_id, gates, tolerated_mw, devices)
        )
        self._plan(trader.stop, trader.limit, trader.enter_results, trader.enter_results)
        self._plan(*[trader.trade_elsewhere] * 4, first=second_of(self.first_day) - 16 * HOUR)
        self.heads.append(head := HeadOfTrading(self.host, self.pools[-1], batteries, self.days))
        self._plan(head.change_the_fee, head.change_a_market, head.change_a_market)
        if len(batteries) > 1:
            self._plan(head.resize_a_battery, last=second_of(self.first_day, 7))
            self._plan(head.derate, head.derate, first=second_of(self.first_day) - 16 * HOUR)
        if random.random() < 0.5:
            self._plan(head.end_the_pool, last=second_of(self.first_day, 13))
        for market in markets:
            self._plan(partial(trader.review, market))
            for day in self.days[:2]:
                closes = closing_of(market, day)
                self._plan(partial(trader.order, market), trader.cancel, first=closes - QUARTER, last=closes + 2 * HOUR)
        if devices:
            faults = (
                devices.go_silent,
                devices.go_silent,
                devices.lag,
                devices.lie,
                devices.stick,
                devices.reset_a_counter,
            )
            self._plan(*faults, *faults, first=second_of(self.first_day) - 2 * HOUR)
            self._plan(devices.go_silent, *[partial(trader.send_late_values, devices)] * 2)

    def _plan(self, *faults: Callable[[], object], first: int = 0, last: int | None = None) -> None:
        world = self.world
        for fault in faults:
            if world.random.random() < self.fault_share:
                world.at(
                    world.some_second(
                        max(first, world.now + 1), min(last or world.calm_from, world.calm_from - QUARTER)
                    ),
                    fault,
                )

    def _step_the_clock_after_a_gate(self) -> None:
        """A trader may then find a closed gate open."""
        self.host.step_the_clock()
        for pool in self.pools:
            self.world.at(self.world.now + 30, partial(pool.trader.order, self.world.random.choice(_MARKETS[0])))

    def run(self) -> None:
        world, host = self.world, self.host
        for number, has_devices in enumerate(
            world.random.choice([[True], [True], [True], [False], [False], [True, False]])
        ):
            self._add_pool(f"pool-{number}", has_devices)
        self._plan(*[host.restart, host.fail_a_commit, host.fail_a_commit] * 3, host.fill_the_disk, host.step_the_clock)
        for gate in sorted({gate for pool in self.pools for gate in pool.gates}):
            for minutes in 14, 0:
                world.at(closing_of(*gate) - minutes * MINUTE)
        for market, day in self.pools[0].gates[:-1]:
            closes = closing_of(market, day)
            self._plan(world.random.choice([host.restart, host.fail_a_commit]), first=closes - 16 * MINUTE, last=closes)
        closes = closing_of(*world.random.choice(self.pools[0].gates[:-1]))
        self._plan(self._step_the_clock_after_a_gate, first=closes + HOUR, last=closes + HOUR + QUARTER)
        world.at(world.calm_from, host.calm_down)
        end = max(closing_of(*pool.gates[-1]) for pool in self.pools)
        while world.now < end:
            world.advance()
            self._step()
        for pool, head in zip(self.pools, self.heads, strict=True):
            pool.check_the_end()
            head.check_the_end()
            host.attempt(partial(self._check_payouts, pool.pool_id))

    def _step(self) -> None:
        world, host, books = self.world, self.host, self.books
        fleets = [pool.devices for pool in self.pools if pool.devices]
        for devices in fleets:
            devices.run()
        # The periodic tasks take a fifth of the time, so in calm quarter hours they rest.
        with_tasks = world.act() or world.now % (4 * HOUR) == 0
        is_heard = all([host.attempt(devices.report) for devices in fleets]) and (not fleets or host.rounds())  # noqa: C419
        if not (is_heard and host.is_on_time):
            world.unheard.append(world.now)
        for devices in fleets:
            if is_heard and host.is_on_time and books.metered_until(devices.pool_id) == world.now:
                for device in devices.heard:
                    if not device.edges or device.edges[-1][0] < world.now:
                        device.edges.append((world.now, host.starts))
        is_done = host.tick(with_tasks=with_tasks) and (not fleets or host.rounds())
        for devices in fleets:
            host.attempt(devices.listen)
        for pool in self.pools:
            books.look(pool.pool_id, is_stopped=pool.trader.is_stopped)
        trouble = books.rows("SELECT event_id, reason FROM runtime_inbox WHERE state IN ('failing', 'dead')")
        require(not trouble, "a handler failed", trouble)
        failed = books.rows("SELECT message FROM runtime_alerts WHERE kind = 'failed-chore'")
        require(not failed, "a task failed", failed)
        if books.rows("SELECT 1 FROM runtime_outbox WHERE sent_at IS NULL LIMIT 1"):
            is_done = is_done and host.tick() and not books.rows("SELECT 1 FROM runtime_outbox WHERE sent_at IS NULL")
        if is_done and host.is_on_time:
            for pool in self.pools:
                pool.check()
                pool.check_round()

    def _check_payouts(self, pool_id: str, platform: Platform) -> None:
        with platform.database.reading() as session:
            lines = payouts_of(session, pool_id, f"{self.first_day:%Y-%m}")
        ((cents,),) = self.books.rows(
            "SELECT sum(energy + reserve + wear) FROM settlement_shares WHERE pool_id = ?", pool_id
        )
        paid = sum(line.payout_eur + line.fee_eur for line in lines)
        require(100 * paid == (cents or 0), "payouts and fees do not add up to the result", paid, cents)
