"""The machine on which the platform runs: its process, its disk and its clock."""

import sqlite3
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from sqlalchemy import event
from sqlalchemy.exc import OperationalError

from fleetbid.markets.rules import german_rules
from fleetbid.runtime.clock import SteadyClock
from fleetbid.runtime.database import Database
from fleetbid.runtime.settings import Settings
from fleetbid_aggregator.devices.rounds import DeviceSettings, run_rounds
from fleetbid_execution.actions.connector import visit_venues
from fleetbid_platform import local_bus
from fleetbid_platform.daily import tick
from fleetbid_platform.wiring import Platform
from infra.simulator.world import HOUR, MINUTE, QUARTER, World, moment_of

_DEVICES = DeviceSettings.model_construct(silence_seconds=60, round_seconds=QUARTER)
"""The rounds come only when something happens, and that is no break in them."""


class Killed(BaseException):
    """No handler catches it."""


class Host:
    def __init__(self, world: World, home: Path, adapters: Mapping[str, Callable[..., Any]]) -> None:
        self._world, self._settings, self._adapters = world, Settings(home=home, log_level="error"), adapters
        self._step_seconds = self._down_until = self._full_until = 0
        self._commits_left: int | None = None
        self._failure: type[BaseException] = Killed
        self.platform: Platform | None = None
        self.starts = 0
        self._start()

    def _start(self) -> None:
        world, database = self._world, Database.in_home(self._settings.home)
        event.listen(database.engine, "commit", self._commit)
        clock = SteadyClock(lambda: moment_of(world.now + self._step_seconds), lambda: world.now)
        self.platform = Platform(self._settings, german_rules(), database, clock, self._adapters)
        self._bus, self.starts = self.platform.bus(), self.starts + 1

    def stop(self) -> None:
        if self.platform:
            self.platform.database.close()
        self.platform = None

    def _commit(self, _: object) -> None:
        if self._commits_left is not None:
            self._commits_left -= 1
            if self._commits_left < 0:
                self._commits_left = None
                if self._failure is Killed:
                    raise Killed
                self._world.note("write fails")
                raise OperationalError("COMMIT", None, sqlite3.OperationalError("disk I/O error"))
        if self._world.now < self._full_until:
            raise OperationalError("COMMIT", None, sqlite3.OperationalError("database or disk is full"))

    @property
    def is_on_time(self) -> bool:
        return self.platform is not None and self.platform.clock() == moment_of(self._world.now)

    def attempt(self, work: Callable[[Platform], object]) -> bool:
        """Whether the platform was up and did all of it."""
        if self.platform is None:
            return False
        # Each event has a commit of its own where one is to fail. Otherwise the batches would depend on the speed.
        local_bus._MOST_SECONDS_IN_A_TRANSACTION = HOUR if self._commits_left is None else -1
        try:
            with suppress(OperationalError):
                work(self.platform)
                return True
        except Killed:
            self._world.note("kill in mid-work")
            self._go_down(self._world.some_time(5, MINUTE))
        if self._world.now >= self._full_until:
            self._world.at(self._world.now + MINUTE)
        return False

    def rounds(self) -> bool:
        return self.attempt(lambda platform: run_rounds(platform, _DEVICES))

    def tick(self, *, with_tasks: bool = True) -> bool:
        if with_tasks:
            return self.attempt(lambda platform: tick(platform, self._bus))
        return self.attempt(visit_venues) and self.attempt(lambda platform: platform.daily_runs().advance(self._bus))

    def _go_down(self, seconds: int) -> None:
        self.stop()
        self._down_until = max(self._down_until, self._world.now + seconds)
        self._world.at(self._down_until, self._come_up)
        self._world.at(self._down_until + MINUTE + 1)

    def _come_up(self) -> None:
        """As in `serve`, the first round comes before any device has reported."""
        if self.platform is None and self._world.now >= self._down_until:
            self._start()
            self.rounds()

    def restart(self) -> None:
        self._world.note("restart", seconds := self._world.some_time(10, MINUTE, QUARTER, 3 * HOUR))
        self._go_down(seconds)

    def fail_a_commit(self) -> None:
        self._commits_left = self._world.random.randrange(self._world.random.choice([5, 30]))
        self._failure = self._world.random.choice([Killed, OperationalError])

    def fill_the_disk(self) -> None:
        self._world.note("disk full", seconds := self._world.some_time(10, QUARTER, HOUR))
        self._full_until = max(self._full_until, self._world.now + seconds)
        self._world.at(self._full_until)

    def step_the_clock(self) -> None:
        """Now and then the process is restarted meanwhile, and so believes the wrong time."""
        world = self._world
        if self._step_seconds or world.now > world.calm_from - 7 * HOUR:
            return
        self._step_seconds = world.random.choice([-1, 1]) * world.random.randint(2 * MINUTE, 3 * HOUR)
        world.note("clock steps " + ("ahead" if self._step_seconds > 0 else "back"), self._step_seconds)
        is_believed = world.random.random() < 0.5
        if is_believed:
            self._go_down(1)

        def put_right() -> None:
            self._step_seconds = 0
            if is_believed:
                self._go_down(1)

        world.at(world.now + world.random.randint(MINUTE, abs(self._step_seconds) - 1), put_right)

    def calm_down(self) -> None:
        self._commits_left = None
