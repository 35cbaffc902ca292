"""Events are kept here from the commit of the transaction that caused them until well after they were handled."""

from collections.abc import Iterable, Sequence
from datetime import datetime

from sqlalchemy import Index, Text
from sqlmodel import Field, Session, SQLModel, col, select, update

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
    for event in events:
        envelope = Envelope.around(event, now, replayed=replayed, cause=cause)
        session.add(
            OutboxRow(
                event_id=envelope.id,
                event_type=envelope.type,
                topic=event.topic,
                pool_id=event.pool_id,
                message=envelope.model_dump_json(),
                created_at=now,
            )
        )


_UNSENT = select(OutboxRow).where(col(OutboxRow.sent_at).is_(None)).order_by(col(OutboxRow.number)).limit(500)


def unsent(session: Session, topics: Sequence[str] | None = None) -> Sequence[OutboxRow]:
    """The oldest, in the order in which they were told."""
    return session.exec(_UNSENT.where(col(OutboxRow.topic).in_(topics)) if topics else _UNSENT).all()


def mark_sent(session: Session, rows: Iterable[OutboxRow], now: datetime) -> None:
    sent = update(OutboxRow).where(col(OutboxRow.number).in_([row.number for row in rows])).values(sent_at=now)
    session.connection().execute(sent)


def mark_unhandled_as_unsent(session: Session, topic: str) -> None:
    """Whatever Kafka may have lost goes out again, as after a restore into an empty stack."""
    unhandled = update(OutboxRow).where(col(OutboxRow.topic) == topic, col(OutboxRow.handled_at).is_(None))
    session.connection().execute(unhandled.values(sent_at=None))
