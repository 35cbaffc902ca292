"""What has been told and not yet handled, read from the outbox and the inboxes together."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import bindparam
from sqlmodel import Session, col, delete, select, update

from fleetbid.runtime.inbox import InboxRow, Receipt
from fleetbid.runtime.outbox import OutboxRow
from fleetbid.runtime.service import Service

_MOST_ROWS_AT_ONCE = 5000

# One statement sees one moment: never a handler's receipt without the events that it told.
_UNHANDLED = (
    select(OutboxRow.number, OutboxRow.event_type, OutboxRow.pool_id, OutboxRow.created_at)
    .add_columns(col(InboxRow.service), col(InboxRow.state), col(InboxRow.reason))
    .outerjoin(InboxRow, col(InboxRow.event_id) == OutboxRow.event_id)
    .where(col(OutboxRow.handled_at).is_(None))
)
_UNHANDLED_OF_POOL = _UNHANDLED.where(col(OutboxRow.pool_id) == bindparam("pool_id"))


@dataclass(frozen=True)
class PendingEvent:
    """An event that a service has yet to handle."""

    service: str
    pool_id: str
    told_at: datetime
    state: Receipt | None = None
    """None if it has not even arrived."""
    reason: str | None = None


def review(
    session: Session, services: Sequence[Service], now: datetime, pool_id: str | None = None
) -> list[PendingEvent]:
    """Returns what is pending, and marks the events that everyone has handled."""
    receipts: dict[tuple[int, str, str, datetime], dict[str, tuple[Receipt, str]]] = defaultdict(dict)
    rows = session.connection().execute(_UNHANDLED_OF_POOL if pool_id else _UNHANDLED, {"pool_id": pool_id})
    for number, event_type, pool, told_at, service, state, reason in rows:
        receipts[number, event_type, pool, told_at][service] = state, reason
    pending, handled = [], []
    for (number, event_type, pool, told_at), received in receipts.items():
        listeners = [service.name for service in services if service.hears(event_type)]
        unhandled = [PendingEvent(name, pool, told_at, *received.get(name, ())) for name in listeners]
        unhandled = [event for event in unhandled if event.state != Receipt.HANDLED]
        pending += unhandled
        if not unhandled:
            handled.append(number)
    for first in range(0, len(handled), _MOST_ROWS_AT_ONCE):
        # A row that another holds is left for the next review, so this never waits and never deadlocks.
        batch = select(OutboxRow.number).where(col(OutboxRow.number).in_(handled[first : first + _MOST_ROWS_AT_ONCE]))
        marked = update(OutboxRow).where(col(OutboxRow.number).in_(batch.with_for_update(skip_locked=True)))
        session.connection().execute(marked.values(handled_at=now))
    return pending


def prune(session: Session, before: datetime) -> bool:
    """Deletes events that everyone handled before then, with their receipts. True if there may be more."""
    old = select(OutboxRow.number, OutboxRow.event_id).where(
        col(OutboxRow.handled_at) < before, col(OutboxRow.sent_at).is_not(None)
    )
    rows = session.exec(old.limit(_MOST_ROWS_AT_ONCE)).all()
    connection = session.connection()
    connection.execute(delete(InboxRow).where(col(InboxRow.event_id).in_([event_id for _, event_id in rows])))
    connection.execute(delete(OutboxRow).where(col(OutboxRow.number).in_([number for number, _ in rows])))
    return len(rows) == _MOST_ROWS_AT_ONCE
