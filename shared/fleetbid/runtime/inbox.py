"""Gives each event to a service's handler exactly once, however often it arrives."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

import structlog
from sqlalchemy import Index, String, Text, UniqueConstraint
from sqlmodel import Field, Session, SQLModel, col, select

from fleetbid.events import EVENT_TYPES, Envelope
from fleetbid.markets.rules import RuleBook
from fleetbid.runtime.clock import Clock
from fleetbid.runtime.columns import SERIAL, Moment
from fleetbid.runtime.database import Database
from fleetbid.runtime.outbox import publish
from fleetbid.runtime.service import NotYetError, Service, Work

log = structlog.get_logger()


class Receipt(StrEnum):
    HANDLED = "handled"
    WAITING = "waiting"


class InboxRow(SQLModel, table=True):
    __tablename__ = "runtime_inbox"
    __table_args__ = (UniqueConstraint("service", "event_id"), Index(None, "state", "service", "pool_id"))

    number: int | None = Field(default=None, primary_key=True, sa_type=SERIAL)
    service: str
    event_id: str
    topic: str
    pool_id: str
    received_at: datetime = Field(sa_type=Moment)
    state: Receipt = Field(sa_type=String)
    reason: str | None = None
    message: str | None = Field(default=None, sa_type=Text)
    """Kept until the event is handled."""


@dataclass(frozen=True)
class Inbox:
    service: Service
    database: Database
    rules: RuleBook
    clock: Clock

    def receive(self, envelope: Envelope) -> None:
        """When this returns, the event is handled or safely kept. One that waits holds up its topic and pool."""
        if not self.service.hears(envelope.type):
            return
        name, topic = self.service.name, EVENT_TYPES[envelope.type].topic
        with self.database.transaction() as session:
            known = select(InboxRow.number).where(InboxRow.service == name, InboxRow.event_id == envelope.id)
            if session.exec(known).first():
                return
            row = InboxRow(
                service=name,
                event_id=envelope.id,
                topic=topic,
                pool_id=envelope.pool_id,
                received_at=self.clock(),
                state=Receipt.WAITING,
            )
            if self._first_waiting(session, envelope.pool_id, topic) or not self._handle(session, row, envelope):
                row.message = envelope.model_dump_json()
            session.add(row)

    def resume(self, pool_id: str, topic: str) -> bool:
        """Tries the events that wait, oldest first. True if any was handled."""
        progress = False
        while True:
            with self.database.transaction() as session:
                row = self._first_waiting(session, pool_id, topic)
                if not row or not self._handle(session, row, Envelope.model_validate_json(row.message or "")):
                    return progress
            progress = True

    def _first_waiting(self, session: Session, pool_id: str, topic: str) -> InboxRow | None:
        waiting = select(InboxRow).where(InboxRow.state == Receipt.WAITING, InboxRow.service == self.service.name)
        in_line = waiting.where(InboxRow.pool_id == pool_id, InboxRow.topic == topic)
        return session.exec(in_line.order_by(col(InboxRow.number)).limit(1)).first()

    def _handle(self, session: Session, row: InboxRow, envelope: Envelope) -> bool:
        event = envelope.open()
        work = Work(session, self.rules, event.moment, event.moment if envelope.replayed else self.clock())
        with structlog.contextvars.bound_contextvars(service=self.service.name, trace_id=envelope.trace_id):
            try:
                with session.begin_nested():
                    told = list(self.service.handlers[type(event)](event, work) or ())
            except NotYetError as wanted:
                row.reason = f"waiting for {wanted}"
                return False
            publish(session, told, self.clock(), replayed=envelope.replayed)
            row.state, row.reason, row.message = Receipt.HANDLED, None, None
            log.debug("event handled", event_id=envelope.id)
            return True


def waiting_lines(session: Session) -> Sequence[tuple[str, str, str]]:
    """Each service, pool and topic in which an event waits."""
    lines = select(InboxRow.service, InboxRow.pool_id, InboxRow.topic).where(InboxRow.state == Receipt.WAITING)
    return session.exec(lines.distinct()).all()
