"""Finds out from the events' receipts why a gate closed before its bids were made."""

from sqlmodel import Session, col, select

from fleetbid.events import ForecastIssued, GateDue, GateEvent, OfferMade
from fleetbid.markets.calendar import Gate
from fleetbid.runtime.dead_letters import trouble_of
from fleetbid.runtime.inbox import UNHANDLED, InboxRow, Receipt
from fleetbid.runtime.outbox import OutboxRow
from fleetbid.time import format_utc

_INPUTS = (OfferMade, ForecastIssued)
"""Each is a service's answer to `GateDue`."""


def cause_of_delay(session: Session, service: str, pool_id: str, gate: Gate) -> str:
    """Follows the gate's events to the first that was held up. `service` is the one that makes the bids."""

    def id_of(kind: type[GateEvent]) -> str:
        return kind.model_construct(pool_id=pool_id, gate=gate).id

    ids = [id_of(kind) for kind in (GateDue, *_INPUTS)]
    in_time = select(InboxRow).where(col(InboxRow.event_id).in_(ids), InboxRow.received_at < gate.closes_at)
    receipts = {(row.service, row.event_id): row for row in session.exec(in_time)}
    if not receipts:
        return f"the platform was not running, or had not caught up, from {format_utc(gate.bids_at)} to the gate"
    answers = select(OutboxRow.event_id).where(col(OutboxRow.event_id).in_(ids), OutboxRow.created_at < gate.closes_at)
    told = set(session.exec(answers))
    steps = [(kind.topic, id_of(GateDue)) for kind in _INPUTS if id_of(kind) not in told]
    steps += [(service, id_of(kind)) for kind in reversed(_INPUTS)]
    unfinished = (step for step in steps[:-1] if step[0] != service or not _is_handled(receipts.get(step)))
    name, event_id = next(unfinished, steps[-1])
    cause = _held_up(session, name, receipts.get((name, event_id)))
    failing = (_failing(row) for row in trouble_of(session, pool_id))
    return "; ".join(dict.fromkeys([cause, *failing]))


def _is_handled(receipt: InboxRow | None) -> bool:
    return receipt is not None and receipt.state == Receipt.HANDLED


def _held_up(session: Session, name: str, receipt: InboxRow | None) -> str:
    if receipt is None:
        return f"{name} was not running, or was not receiving events"
    if receipt.state == Receipt.HANDLED:
        return f"{name} answered only after the gate had closed"
    line = select(InboxRow).filter_by(service=name, pool_id=receipt.pool_id, topic=receipt.topic)
    first = session.exec(line.where(col(InboxRow.state).in_(UNHANDLED)).order_by(col(InboxRow.number))).first()
    if first is None or first.reason is None:
        return f"{name} was held up by earlier events until the gate had closed"
    return f"{name} was {first.reason}" if first.state == Receipt.WAITING else _failing(first)


def _failing(receipt: InboxRow) -> str:
    return f"{receipt.service} was failing at {receipt.event_id}: {receipt.reason}"
