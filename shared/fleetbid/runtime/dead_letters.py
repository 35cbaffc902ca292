"""Events that a service could not handle. Each holds up its line until an operator sends it again or discards it."""

from collections.abc import Sequence
from datetime import datetime

from sqlmodel import Session, col, select

from fleetbid.errors import InputError
from fleetbid.runtime.alerts import ACTIVE, AlertKind, AlertRow, resolve
from fleetbid.runtime.inbox import UNHANDLED, InboxRow, Receipt, lock_pool


def dead_letters(session: Session) -> Sequence[InboxRow]:
    return session.exec(select(InboxRow).where(InboxRow.state == Receipt.DEAD).order_by(col(InboxRow.number))).all()


def trouble_of(session: Session, pool_id: str) -> Sequence[InboxRow]:
    """The pool's dead and failing events, in any service. While there is one, its position may be wrong."""
    in_trouble = col(InboxRow.state).in_([Receipt.DEAD, Receipt.FAILING])
    return session.exec(select(InboxRow).where(in_trouble, InboxRow.pool_id == pool_id)).all()


def resend(session: Session, number: int) -> None:
    """It keeps its place in the line, which it would lose on another way through Kafka."""
    row = _dead_letter(session, number)
    row.state, row.failures, row.retry_at = Receipt.WAITING, 0, None


def discard(session: Session, number: int) -> None:
    row = _dead_letter(session, number)
    row.state, row.reason = Receipt.HANDLED, f"discarded by an operator after: {row.reason}"


def resolve_dead_letter_alerts(session: Session, now: datetime) -> None:
    """Each holds until its event is handled or discarded. To send it again does not yet mend anything."""
    active = select(AlertRow).where(col(AlertRow.state).in_(ACTIVE), AlertRow.kind == AlertKind.DEAD_LETTER)
    for alert in session.exec(active).all():
        service, _, event_id = alert.subject.partition("/")
        unhandled = select(InboxRow.number).filter_by(service=service, event_id=event_id)
        if session.exec(unhandled.where(col(InboxRow.state).in_(UNHANDLED))).first() is None:
            resolve(alert, now)


def _dead_letter(session: Session, number: int) -> InboxRow:
    if row := session.get(InboxRow, number):
        lock_pool(session, row.service, row.pool_id)
        session.refresh(row)
    if row is None or row.state != Receipt.DEAD:
        raise InputError(f"there is no dead letter {number}; fleetbid dead-letters list shows them")
    return row
