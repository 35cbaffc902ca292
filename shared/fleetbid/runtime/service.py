"""What a service is to the runtime: a name, a handler for each type of event that it hears, and its chores."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, TypeVar

from sqlmodel import Session

from fleetbid.events import Event
from fleetbid.markets.rules import RuleBook
from fleetbid.runtime.clock import Clock
from fleetbid.runtime.database import Database
from fleetbid.runtime.settings import Settings
from fleetbid.runtime.stored_series import stored_view
from fleetbid.series.history import MarketView
from fleetbid.time import END_OF_TIME


class NotYetError(Exception):
    """The event needs another that has not arrived. It is kept and tried again; the message says what it waits for."""


@dataclass(frozen=True)
class Runtime:
    """What a process has, once it has started."""

    settings: Settings
    rules: RuleBook
    database: Database
    clock: Clock


@dataclass(frozen=True)
class Work:
    """All that a handler may touch. Its writes, the events that it returns and its receipt commit together."""

    session: Session
    rules: RuleBook
    moment: datetime
    """The event's own moment."""
    now: datetime
    """The time on the pool's clock: later than `moment` if a live event is handled late."""

    @property
    def market(self) -> MarketView:
        return stored_view(self.session, self.moment)

    @property
    def hindsight(self) -> MarketView:
        """All that is stored. It is for the simulated venue and grid and for settlement, never for a decision."""
        return stored_view(self.session, END_OF_TIME)


Heard = TypeVar("Heard", bound=Event)
Handler = Callable[[Heard, Work], Iterable[Event] | None]
PeriodicTask = Callable[[Runtime], None]


@dataclass(frozen=True)
class Service:
    name: str
    handlers: dict[type[Event], Handler[Any]] = field(default_factory=dict)
    tasks: list[PeriodicTask] = field(default_factory=list)

    def on(self, kind: type[Heard]) -> Callable[[Handler[Heard]], Handler[Heard]]:
        def register(handler: Handler[Heard]) -> Handler[Heard]:
            self.handlers[kind] = handler
            return handler

        return register

    def periodic(self, task: PeriodicTask) -> PeriodicTask:
        """The daily runs call it every minute, in one process at a time and outside any transaction."""
        self.tasks.append(task)
        return task

    def hears(self, type_name: str) -> bool:
        return any(kind.__name__ == type_name for kind in self.handlers)
