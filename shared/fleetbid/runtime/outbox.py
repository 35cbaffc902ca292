"""Events are kept here from the commit of the transaction that caused them until well after they were handled."""

from collections.abc import Collection, Iterable, Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Index, Text, bindparam
from sqlmodel import Field, Session, SQLModel, col, insert, select, update

from fleetbid.events import Envelope, Event
from fleetbid.runtime.columns import SERIAL, Moment


class OutboxRow(SQLModel, table=True):
    __tablename__ = "runtime_outbox"
    __table_args__ = (Index(None, "sent_at", "number"), Index(None, "handled_at", "pool_id"))

    number: int | None = Field(default=None, primary_key=True, sa_type=SERIAL)
    event_id: str = Field(index=True)
    event_type: str
    topic: str
    pool_id: str
    message: str = Field(sa_type=Text)
    created_at: datetime = Field(sa_type=Moment)
    sent_at: datetime | None = Field(default=None, sa_type=Moment)
    handled_at: datetime | None = Field(default=None, sa_type=Moment)
    """When it was seen that every service that hears it had handled it."""


def publish(
    session: Session, events: Iterable[Event], now: datetime, *, replayed: bool, cause: Envelope | None = None
) -> None:
    rows = [
        {
            "event_id": event.id,
            "event_type": type(event).__name__,
            "topic": event.topic,
            "pool_id": event.pool_id,
            "message": Envelope.around(event, now, replayed=replayed, cause=cause).model_dump_json(),
            "created_at": now,
        }
        for event in events
    ]
    if rows:
        session.connection().execute(_INSERT, rows)


class Unsent(NamedTuple):
    number: int
    event_type: str
    topic: str
    pool_id: str
    message: str


# Built once and run without the ORM, which would take longer than the database does.
_INSERT = insert(OutboxRow)
_UNSENT = (
    select(*(getattr(OutboxRow, name) for name in Unsent._fields))
    .where(col(OutboxRow.sent_at).is_(None))
    .order_by(col(OutboxRow.number))
    .limit(500)
)
_UNSENT_OF_TOPICS = _UNSENT.where(col(OutboxRow.topic).in_(bindparam("topics", expanding=True)))
_MARK_SENT = update(OutboxRow).where(col(OutboxRow.number).in_(bindparam("numbers", expanding=True)))


def unsent(session: Session, topics: Sequence[str] | None = None, but_pools: Collection[str] = ()) -> list[Unsent]:
    """The oldest, in the order in which they were told."""
    query = _UNSENT_OF_TOPICS if topics else _UNSENT
    query = query.where(col(OutboxRow.pool_id).not_in(but_pools)) if but_pools else query
    rows = session.connection().execute(query, {"topics": topics})
    return [Unsent(*row) for row in rows]


def stored_message(session: Session, event_id: str) -> str | None:
    """Of an event that was told twice, the first counts."""
    messages = select(OutboxRow.message).where(OutboxRow.event_id == event_id)
    return session.exec(messages.order_by(col(OutboxRow.number)).limit(1)).first()


def mark_sent(session: Session, rows: Iterable[Unsent], now: datetime) -> None:
    session.connection().execute(_MARK_SENT, {"numbers": [row.number for row in rows], "sent_at": now})


def mark_unhandled_as_unsent(session: Session, topic: str) -> None:
    """Whatever Kafka may have lost goes out again, as after a restore into an empty stack."""
    unhandled = update(OutboxRow).where(col(OutboxRow.topic) == topic, col(OutboxRow.handled_at).is_(None))
    session.connection().execute(unhandled.values(sent_at=None))
