"""Delivers the outbox to the services in this process."""

from collections.abc import Iterable

from fleetbid.events import Envelope
from fleetbid.runtime.clock import Clock
from fleetbid.runtime.database import Database
from fleetbid.runtime.inbox import Inbox, waiting_lines
from fleetbid.runtime.outbox import mark_sent, unsent


class LocalBus:
    def __init__(self, database: Database, inboxes: Iterable[Inbox], clock: Clock) -> None:
        self._database = database
        self._inboxes = {inbox.service.name: inbox for inbox in inboxes}
        self._clock = clock

    def drain(self) -> None:
        """Returns when no event is left that can be handled. After a crash, this is all that recovery takes."""
        while self._deliver() or self._resume():
            pass

    def _deliver(self) -> bool:
        with self._database.reading() as session:
            rows = unsent(session)
        if not rows:
            return False
        for row in rows:
            envelope = Envelope.model_validate_json(row.message)
            for inbox in self._inboxes.values():
                inbox.receive(envelope)
        with self._database.transaction() as session:
            mark_sent(session, rows, self._clock())
        return True

    def _resume(self) -> bool:
        with self._database.reading() as session:
            lines = waiting_lines(session)
        resumed = [self._inboxes[service].resume(pool_id, topic) for service, pool_id, topic in lines]
        return any(resumed)
