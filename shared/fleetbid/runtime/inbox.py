"""Gives each event to a service's handler exactly once, however often it arrives.

The events of one service, pool and topic form a line. One that waits, fails or is dead holds up its line and no other.
"""

import math
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Any

import structlog
from pydantic import ValidationError
from sqlalchemy import Index, String, Text, UniqueConstraint, bindparam, literal_column, null
from sqlmodel import Field, Session, SQLModel, col, insert, select

from fleetbid.events import Envelope, EventDied, UnreadableEventError
from fleetbid.runtime import metrics
from fleetbid.runtime.alerts import AlertKind, raise_alert
from fleetbid.runtime.columns import SERIAL, Moment
from fleetbid.runtime.database import OUTAGES, lock
from fleetbid.runtime.outbox import OutboxRow, publish
from fleetbid.runtime.service import NotYetError, Runtime, Service, Work
from fleetbid.runtime.solves import Solves, UnsolvedError

log = structlog.get_logger()

SHORTEST_RETENTION = timedelta(days=1)
SOLVING = "waiting for a solve"
_SECONDS_TO_WAIT_FOR_A_SOLVE = 1.0
"""Solves run one after another. Only one that takes longer than this goes on beside the next."""
_MOST_SOLVES_AT_ONCE = 4


class Receipt(StrEnum):
    HANDLED = "handled"
    WAITING = "waiting"
    FAILING = "failing"
    DEAD = "dead"


UNHANDLED = (Receipt.WAITING, Receipt.FAILING, Receipt.DEAD)


class InboxRow(SQLModel, table=True):
    __tablename__ = "runtime_inbox"
    __table_args__ = (UniqueConstraint("event_id", "service"), Index(None, "state", "service", "pool_id"))

    number: int | None = Field(default=None, primary_key=True, sa_type=SERIAL)
    service: str
    event_id: str
    topic: str
    pool_id: str
    received_at: datetime = Field(sa_type=Moment)
    state: Receipt = Field(default=Receipt.WAITING, sa_type=String)
    reason: str | None = None
    failures: int = 0
    retry_at: datetime | None = Field(default=None, sa_type=Moment)
    message: str | None = Field(default=None, sa_type=Text)
    """Kept until the event is handled."""


# Built once, because building a query takes longer than running it.
_MINE = col(InboxRow.service) == bindparam("service")
_OPEN = _MINE & col(InboxRow.state).in_([literal_column(f"'{state}'") for state in UNHANDLED])
_OF_POOL = col(InboxRow.pool_id) == bindparam("pool_id")
_POOLS_WITH_LINES = select(InboxRow.pool_id).where(_OPEN).distinct()
_LINES = select(InboxRow.topic).where(_OPEN, _OF_POOL).distinct()
_KNOWN_AND_LINES = select(null()).where(_MINE, InboxRow.event_id == bindparam("event_id")).union_all(_LINES)
"""None if the event has come before, and each topic that has a line."""
_INSERT, _COLUMNS = insert(InboxRow), [name for name in InboxRow.model_fields if name != "number"]
_FIRST_IN_LINE = (
    select(InboxRow)
    .where(_OPEN, _OF_POOL, InboxRow.topic == bindparam("topic"))
    .order_by(col(InboxRow.number))
    .limit(1)
)


def read_envelope(message: str) -> Envelope | None:
    try:
        return Envelope.model_validate_json(message)
    except ValidationError:
        return None


def lock_pool(session: Session, service: str, pool_id: str) -> None:
    """A service does one thing at a time for a pool, whichever replica does it."""
    lock(session, f"{service} {pool_id}")


@dataclass(frozen=True)
class Inbox:
    service: Service
    runtime: Runtime
    _solves: dict[tuple[str, str], Solves] = field(default_factory=dict)
    """By pool and event, until the event is handled or has failed."""

    def receive(self, topic: str, pool_id: str, message: str, place: str) -> None:
        """When this returns, the message is handled or safely kept. `place` names it if it cannot be read."""
        envelope = read_envelope(message)
        if envelope and not self.service.hears(envelope.type):
            return
        with self.runtime.database.transaction() as session:
            may_have_freed_others = self.take(session, topic, pool_id, message, envelope, place)
        if may_have_freed_others:
            self._resume_pool(pool_id)

    def take(
        self, session: Session, topic: str, pool_id: str, message: str, envelope: Envelope | None, place: str
    ) -> bool:
        """Handles or keeps the message in the caller's transaction. True if `resume_first` may now have work."""
        name, event_id = self.service.name, envelope.id if envelope else f"unreadable/{place}"
        keys: dict[str, Any] = {"service": name, "pool_id": pool_id, "event_id": event_id}
        lock_pool(session, name, pool_id)
        lines = session.connection().scalars(_KNOWN_AND_LINES, keys).all()
        if None in lines or (envelope and self._was_pruned(session, envelope)):
            return False
        row = InboxRow(**keys, topic=topic, received_at=self.runtime.clock(), message=message)
        handled = topic not in lines and self._handle(session, row, envelope)
        session.connection().execute(_INSERT, {column: getattr(row, column) for column in _COLUMNS})
        return handled and bool(lines)

    def resume_first(self, session: Session, pool_id: str) -> bool:
        """Handles the first event of one of the pool's lines, if any can be."""
        keys = {"service": self.service.name, "pool_id": pool_id}
        lock_pool(session, self.service.name, pool_id)
        topics = session.exec(_LINES, params=keys).all()
        firsts = (session.exec(_FIRST_IN_LINE, params=keys | {"topic": topic}).one() for topic in topics)
        handled = any(self._is_due(row) and self._handle(session, row) for row in firsts)
        session.flush()
        return handled

    def resume(self) -> bool:
        """Tries the first event of each line again. True if any was handled."""
        with self.runtime.database.reading() as session:
            pool_ids = session.exec(_POOLS_WITH_LINES, params={"service": self.service.name}).all()
        for key in [key for key in self._solves if key[0] not in pool_ids]:
            # Another replica has handled the event.
            del self._solves[key]
        resumed = [self._resume_pool(pool_id) for pool_id in pool_ids]
        return any(resumed)

    @property
    def is_solving(self) -> bool:
        return any(solves.wanted for solves in self._solves.values())

    def run_solves(self) -> bool:
        """Begins those that events have asked for, and takes up the events whose solve is over. True if one was."""
        wanted = [(key[0], solves, solves.wanted) for key, solves in self._solves.items() if solves.wanted]
        any_over = False
        for pool_id, solves, solve in wanted:
            running = sum(one.has_begun and not one.is_over for *_, one in wanted)
            if not solve.has_begun and running < _MOST_SOLVES_AT_ONCE:
                solve.begin(_SECONDS_TO_WAIT_FOR_A_SOLVE)
            if solve.is_over and solves.wanted is solve:
                solves.wanted, any_over = None, True
                self._resume_pool(pool_id)
        return any_over

    def _resume_pool(self, pool_id: str) -> bool:
        handled = 0
        while True:
            with self.runtime.database.transaction() as session:
                if not self.resume_first(session, pool_id):
                    return handled > 0
            handled += 1

    def _is_due(self, row: InboxRow) -> bool:
        return row.state != Receipt.DEAD and (row.retry_at is None or row.retry_at <= self.runtime.clock())

    def _was_pruned(self, session: Session, envelope: Envelope) -> bool:
        """An event leaves the outbox, with its receipts, only after everyone has handled it."""
        if self.runtime.clock() - envelope.told_at < SHORTEST_RETENTION / 2:
            return False
        return session.exec(select(OutboxRow.number).where(OutboxRow.event_id == envelope.id)).first() is None

    def _handle(self, session: Session, row: InboxRow, envelope: Envelope | None = None) -> bool:
        try:
            envelope = envelope or Envelope.model_validate_json(row.message or "")
        except ValidationError as error:
            self._dead_letter(session, row, f"the message is not an event: {error.errors()[0]['msg']}")
            return False
        # A time limit guards live gates alone. In a replay it would make the orders depend on the machine's speed.
        seconds = math.inf if envelope.replayed else self.runtime.settings.solve_seconds
        key = row.pool_id, row.event_id
        solves = self._solves.pop(key, None) or Solves(row.service, seconds)
        with structlog.contextvars.bound_contextvars(service=row.service, trace_id=envelope.trace_id):
            try:
                with session.begin_nested(), metrics.HANDLER_SECONDS.labels(row.service, envelope.type).time():
                    self._call_handler(session, envelope, solves)
            except OUTAGES:
                raise
            except UnsolvedError:
                row.state, row.reason, row.retry_at, self._solves[key] = Receipt.WAITING, SOLVING, None, solves
            except NotYetError as wanted:
                row.state, row.reason, row.retry_at = Receipt.WAITING, f"waiting for {wanted}", None
            except UnreadableEventError as error:
                self._dead_letter(session, row, str(error))
            except Exception as error:
                log.exception("handler failed", event_id=row.event_id, failures=row.failures + 1)
                self._count_failure(session, row, f"{type(error).__name__}: {error}")
            else:
                row.state, row.reason, row.message = Receipt.HANDLED, None, None
                (log.info if envelope.follows_a_gate else log.debug)("event handled", event_id=row.event_id)
        metrics.EVENTS.labels(row.service, envelope.type, row.state).inc()
        return row.state == Receipt.HANDLED

    def _call_handler(self, session: Session, envelope: Envelope, solves: Solves) -> None:
        """An event that an earlier release kept waiting may be one that the service no longer hears."""
        event, now = envelope.open(), self.runtime.clock()
        if handler := self.service.handlers.get(type(event)):
            work = Work(self.runtime, session, event.moment, event.moment if envelope.replayed else now, solves)
            publish(session, list(handler(event, work) or ()), now, replayed=envelope.replayed, cause=envelope)

    def _count_failure(self, session: Session, row: InboxRow, reason: str) -> None:
        settings, row.state, row.reason = self.runtime.settings, Receipt.FAILING, reason
        row.retry_at = self.runtime.clock() + timedelta(seconds=settings.first_retry_seconds * 2**row.failures)
        row.failures += 1
        if row.failures >= settings.most_failures:
            self._dead_letter(session, row, reason)

    def _dead_letter(self, session: Session, row: InboxRow, reason: str) -> None:
        now, row.state, row.reason = self.runtime.clock(), Receipt.DEAD, reason
        about = row.model_dump(include={"pool_id", "service", "event_id", "reason"})
        died = EventDied(**about, moment=now, message=row.message or "")
        publish(session, [died], now, replayed=False)
        message = f"{row.service} cannot handle {row.event_id}, so pool {row.pool_id} places no orders: {reason}"
        raise_alert(session, AlertKind.DEAD_LETTER, f"{row.service}/{row.event_id}", message, now, row.pool_id)
