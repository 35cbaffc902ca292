"""Delivers the outbox to the services in this process."""

from collections.abc import Iterable

from fleetbid.runtime.clock import Clock
from fleetbid.runtime.database import Database
from fleetbid.runtime.inbox import Inbox
from fleetbid.runtime.outbox import mark_sent, unsent


class LocalBus:
    def __init__(self, database: Database, inboxes: Iterable[Inbox], clock: Clock) -> None:
        self._database = database
        self._inboxes = list(inboxes)
        self._clock = clock

    def flush(self) -> None:
        """Delivers all that has been told, and all that follows from it."""
        while True:
            with self._database.reading() as session:
                rows = unsent(session)
            if not rows:
                return
            for row in rows:
                for inbox in self._inboxes:
                    if inbox.service.hears(row.event_type):
                        inbox.receive(row.topic, row.pool_id, row.message, place=f"outbox/{row.number}")
            with self._database.transaction() as session:
                mark_sent(session, rows, self._clock())

    def recover(self) -> None:
        """Also tries the events that wait or failed. After a crash, this is all that recovery takes."""
        self.flush()
        while any([inbox.resume() for inbox in self._inboxes]):  # noqa: C419  (each must get its turn)
            self.flush()

    def close(self) -> None:
        """It holds nothing open."""
