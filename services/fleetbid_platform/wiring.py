"""Wires the services to the runtime. Only the settings decide whether they run embedded or apart."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

from fleetbid.errors import StoppedError
from fleetbid.runtime import scheduler
from fleetbid.runtime.clock import Clock, RehearsalClock, SteadyClock
from fleetbid.runtime.database import OUTAGES, Database, first_line
from fleetbid.runtime.home import home_row
from fleetbid.runtime.inbox import Inbox
from fleetbid.runtime.migrations import migrate, require_migrated
from fleetbid.runtime.service import Runtime, Service
from fleetbid.runtime.settings import Settings
from fleetbid_platform.adapters import ADAPTERS
from fleetbid_platform.daily_runs import Bus, DailyRuns
from fleetbid_platform.local_bus import LocalBus
from fleetbid_platform.logs import configure_logs

if TYPE_CHECKING:
    from fastapi import APIRouter

TRADING_SERVICES = ("market_data", "forecasting", "aggregator", "bidding", "execution", "dispatch", "settlement")
SERVICES = ("scheduler", *TRADING_SERVICES)
PACKAGES_WITH_TABLES = (*(f"fleetbid_{name}" for name in TRADING_SERVICES), "fleetbid_gateway")


def service_named(name: str) -> Service:
    """Imports only that service, so that a replica carries none of the others' weight."""
    service: Service = scheduler.service if name == "scheduler" else import_module(f"fleetbid_{name}.handlers").service
    return service


def services() -> list[Service]:
    return [service_named(name) for name in SERVICES]


def routers() -> list["APIRouter"]:
    return [import_module(f"fleetbid_{name}.api").router for name in TRADING_SERVICES]


@dataclass(frozen=True)
class Platform(Runtime):
    @property
    def is_distributed(self) -> bool:
        return self.settings.kafka_servers is not None

    def bus(self, topics: Sequence[str] = ("scheduler",)) -> Bus:
        """Embedded, it delivers every topic. Distributed, it relays those named, and the services do the rest."""
        if not self.is_distributed:
            return LocalBus(self.database, [Inbox(service, self) for service in services()], self.clock)
        from fleetbid.runtime.kafka_bus import KafkaBus

        return KafkaBus(self.settings, self.database, topics, self.clock)

    def daily_runs(self) -> DailyRuns:
        return DailyRuns(self, services())


def open_database(settings: Settings, process: str) -> Database:
    if settings.database_url:
        return Database.on_server(settings.database_url.get_secret_value(), process)
    return Database.in_home(settings.home)


@contextmanager
def open_platform(
    settings: Settings | None = None, clock: Clock | None = None, *, quiet: bool = False, process: str = "command"
) -> Iterator[Platform]:
    """SQLite is migrated here, PostgreSQL only by `fleetbid migrate`. A `quiet` command logs only warnings.

    A rehearsal's home has its own clock, for every command.
    """
    settings = settings or Settings.load()
    configure_logs(settings.log_level or ("warning" if quiet else "info"))
    rules = settings.rule_book()
    with closing(open_database(settings, process)) as database:
        try:
            (require_migrated if settings.database_url else migrate)(database, PACKAGES_WITH_TABLES)
        except OUTAGES as error:
            raise StoppedError(f"the database cannot be used: {first_line(error)}") from error
        with database.reading() as session:
            rehearsal_at = row.rehearsal_at if (row := home_row(session)) else None
        clock = RehearsalClock(rehearsal_at) if rehearsal_at else clock or SteadyClock()
        yield Platform(settings, rules, database, clock, ADAPTERS)
