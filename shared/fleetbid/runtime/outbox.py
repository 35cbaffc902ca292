"""Events wait here from the commit of the transaction that caused them until they have been delivered."""

from collections.abc import Iterable, Sequence
from datetime import datetime

from sqlalchemy import Index, Text
from sqlmodel import Field, Session, SQLModel, col, select, update

from fleetbid.events import Envelope, Event
from fleetbid.runtime.columns import SERIAL, Moment


class OutboxRow(SQLModel, table=True):
    __tablename__ = "runtime_outbox"
    __table_args__ = (Index(None, "sent_at", "number"),)

    number: int | None = Field(default=None, primary_key=True, sa_type=SERIAL)
    topic: str
    pool_id: str
    message: str = Field(sa_type=Text)
    created_at: datetime = Field(sa_type=Moment)
    sent_at: datetime | None = Field(default=None, sa_type=Moment)


def publish(session: Session, events: Iterable[Event], now: datetime, *, replayed: bool) -> None:
    for event in events:
        message = Envelope.around(event, replayed=replayed).model_dump_json()
        session.add(OutboxRow(topic=event.topic, pool_id=event.pool_id, message=message, created_at=now))


def unsent(session: Session, most: int = 500) -> Sequence[OutboxRow]:
    return session.exec(
        select(OutboxRow).where(col(OutboxRow.sent_at).is_(None)).order_by(col(OutboxRow.number)).limit(most)
    ).all()


def mark_sent(session: Session, rows: Iterable[OutboxRow], now: datetime) -> None:
    session.exec(update(OutboxRow).where(col(OutboxRow.number).in_([row.number for row in rows])).values(sent_at=now))
