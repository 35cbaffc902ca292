"""Delivers the outbox to the services in this process."""

import time
from collections.abc import Iterable
from threading import Event as Flag

from sqlmodel import Session

from fleetbid.runtime.clock import Clock
from fleetbid.runtime.database import Database, lock
from fleetbid.runtime.inbox import Inbox, read_envelope
from fleetbid.runtime.outbox import Unsent, mark_sent, unsent

_MOST_SECONDS_IN_A_TRANSACTION = 0.1
_SECONDS_BETWEEN_LOOKS = 0.1


class LocalBus:
    def __init__(self, database: Database, inboxes: Iterable[Inbox], clock: Clock) -> None:
        self._database, self._inboxes, self._clock, self._closed = database, list(inboxes), clock, Flag()

    def flush(self) -> None:
        """Delivers all that has been told, and all that follows from it. While a slow solve runs, the rest goes on."""
        while True:
            self._deliver_all()
            if any([inbox.run_solves() for inbox in self._inboxes]):  # noqa: C419  (each must get its turn)
                continue
            if not any(inbox.is_solving for inbox in self._inboxes) or self._closed.wait(_SECONDS_BETWEEN_LOOKS):
                return
            self._resume()

    def _deliver_all(self) -> None:
        with self._database.reading() as session:
            more = bool(unsent(session))
        while more:
            with self._database.transaction() as session:
                lock(session, "local bus")
                more = self._deliver_for_a_while(session)

    def _deliver_for_a_while(self, session: Session) -> bool:
        """Several events share a commit, which costs more than most handlers. True if some may be left."""
        deadline = time.monotonic() + _MOST_SECONDS_IN_A_TRANSACTION
        while rows := unsent(session):
            for count, row in enumerate(rows, 1):
                self._deliver(session, row)
                if time.monotonic() > deadline:
                    mark_sent(session, rows[:count], self._clock())
                    return True
            mark_sent(session, rows, self._clock())
        return False

    def _deliver(self, session: Session, row: Unsent) -> None:
        envelope = read_envelope(row.message)
        for inbox in (inbox for inbox in self._inboxes if inbox.service.hears(row.event_type)):
            more = inbox.take(session, row.topic, row.pool_id, row.message, envelope, f"outbox/{row.number}")
            while more:
                more = inbox.resume_first(session, row.pool_id)

    def recover(self) -> None:
        """Also tries the events that wait or failed. After a crash, this is all that recovery takes."""
        self.flush()
        while self._resume() or (any(inbox.is_solving for inbox in self._inboxes) and not self._closed.is_set()):
            self.flush()

    def _resume(self) -> bool:
        return any([inbox.resume() for inbox in self._inboxes])  # noqa: C419

    def close(self) -> None:
        """Ends the wait for solves. Their events stay in the inbox."""
        self._closed.set()
