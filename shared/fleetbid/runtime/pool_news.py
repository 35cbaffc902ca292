"""A pool's changes that have been told, and may not have reached a service yet."""

from sqlmodel import Session

from fleetbid.events import Envelope, PoolChanged
from fleetbid.pools import Pool
from fleetbid.runtime.outbox import stored_message


def newest(session: Session, pool: Pool) -> Pool:
    """For a step or a request, which no event leads to, and which so could overtake a change that was confirmed."""
    while not pool.replayed and (message := stored_message(session, PoolChanged.id_after(pool))):
        pool = PoolChanged.model_validate(Envelope.model_validate_json(message).payload).pool
    return pool
