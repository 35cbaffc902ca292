"""What a service is to the runtime: a name, a handler for each type of event that it hears, and its periodic tasks."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, TypeVar

from sqlmodel import Session

from fleetbid.events import Event
from fleetbid.markets.rules import RuleBook
from fleetbid.runtime.clock import Clock, RehearsalClock
from fleetbid.runtime.database import Database
from fleetbid.runtime.loops import Loops
from fleetbid.runtime.settings import Settings
from fleetbid.runtime.solves import Solver, Solves, UnsolvedError
from fleetbid.runtime.stored_series import stored_view
from fleetbid.series.history import MarketView

Ports = TypeVar("Ports")
Result = TypeVar("Result")


class NotYetError(Exception):
    """The event needs another that has not arrived. It is kept and tried again; the message says what it waits for."""


@dataclass(frozen=True)
class Runtime:
    """What a process has, once it has started."""

    settings: Settings
    rules: RuleBook
    database: Database
    clock: Clock
    adapters: Mapping[str, Callable[["Runtime"], Any]]
    """For each service's class of ports, by its name: what plugs the adapters in."""
    loops: Loops = field(default_factory=Loops)

    @property
    def is_rehearsal(self) -> bool:
        return isinstance(self.clock, RehearsalClock)

    def ports(self, kind: type[Ports]) -> Ports:
        plugged: Ports = self.adapters[kind.__name__](self)
        return plugged

    def transact(self, action: Callable[["Work"], Result]) -> Result:
        """For routes and tasks: runs `action` in a transaction, and again after each solve that it asks for."""
        solves = Solves("request", self.settings.solve_seconds)
        while True:
            try:
                with self.database.transaction() as session:
                    now = self.clock()
                    return action(Work(self, session, now, now, solves))
            except UnsolvedError:
                if solves.wanted:
                    solves.wanted.begin(self.settings.solve_seconds)


@dataclass(frozen=True)
class Work:
    """All that a handler may touch. Its writes, the events that it returns and its receipt commit together."""

    runtime: Runtime
    session: Session
    moment: datetime
    """The event's own moment."""
    now: datetime
    """The time on the pool's clock: later than `moment` if a live event is handled late."""
    solve: Solver = lambda key, function: function()
    """In a write transaction it undoes the work, which begins again once the result is there."""

    @property
    def rules(self) -> RuleBook:
        return self.runtime.rules

    @property
    def market(self) -> MarketView:
        """As of the event's moment. A solve may read it."""
        return stored_view(self.runtime.database, self.moment)


Heard = TypeVar("Heard", bound=Event)
Handler = Callable[[Heard, Work], Iterable[Event] | None]
PeriodicTask = Callable[[Runtime], None]


@dataclass(frozen=True)
class Service:
    name: str
    handlers: dict[type[Event], Handler[Any]] = field(default_factory=dict)
    tasks: list[PeriodicTask] = field(default_factory=list)

    def on(self, *kinds: type[Event]) -> Callable[[Handler[Heard]], Handler[Heard]]:
        def register(handler: Handler[Heard]) -> Handler[Heard]:
            self.handlers.update(dict.fromkeys(kinds, handler))
            return handler

        return register

    def periodic(self, task: PeriodicTask) -> PeriodicTask:
        """The daily runs call it every minute, in one process at a time and outside any transaction."""
        self.tasks.append(task)
        return task

    def hears(self, type_name: str) -> bool:
        return any(kind.__name__ == type_name for kind in self.handlers)
