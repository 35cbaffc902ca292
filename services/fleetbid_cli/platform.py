"""Wires the services to the runtime."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from importlib import import_module

from fastapi import APIRouter

from fleetbid.markets.rules import RuleBook
from fleetbid.runtime import scheduler
from fleetbid.runtime.clock import Clock, system_clock
from fleetbid.runtime.database import Database
from fleetbid.runtime.inbox import Inbox
from fleetbid.runtime.local_bus import LocalBus
from fleetbid.runtime.logs import configure_logs
from fleetbid.runtime.migrations import migrate
from fleetbid.runtime.service import Service
from fleetbid.runtime.settings import Settings

TRADING_SERVICES = ("market_data", "forecasting", "aggregator", "bidding", "execution", "dispatch", "settlement")
PACKAGES_WITH_TABLES = (*(f"fleetbid_{name}" for name in TRADING_SERVICES), "fleetbid_gateway")


def services() -> list[Service]:
    return [scheduler.service, *(import_module(f"fleetbid_{name}.handlers").service for name in TRADING_SERVICES)]


def load_tables() -> None:
    """Makes every table's model known to SQLModel."""
    services()
    for package in PACKAGES_WITH_TABLES:
        import_module(f"{package}.store")


def routers() -> list[APIRouter]:
    return [import_module(f"fleetbid_{name}.api").router for name in TRADING_SERVICES]


@dataclass(frozen=True)
class Platform:
    settings: Settings
    rules: RuleBook
    database: Database
    clock: Clock

    def local_bus(self) -> LocalBus:
        inboxes = [Inbox(service, self.database, self.rules, self.clock) for service in services()]
        return LocalBus(self.database, inboxes, self.clock)


@contextmanager
def open_platform(
    settings: Settings | None = None, clock: Clock = system_clock, *, quiet: bool = False
) -> Iterator[Platform]:
    """A `quiet` command logs only warnings, unless the settings say otherwise."""
    settings = settings or Settings.load()
    configure_logs(settings.log_level or ("warning" if quiet else "info"))
    rules = settings.rule_book()
    with closing(Database.in_home(settings.home)) as database:
        migrate(database, PACKAGES_WITH_TABLES)
        yield Platform(settings, rules, database, clock)
