import pytest
from sqlmodel import select

from fleetbid.events import Envelope, QuarterHourBegan, SetPointIssued
from fleetbid.pools import SetPoint
from fleetbid.runtime.inbox import Inbox
from fleetbid.runtime.local_bus import LocalBus
from fleetbid.runtime.outbox import publish, unsent
from fleetbid.runtime.service import NotYetError, Service
from fleetbid.time import quarter_hour_at
from fleetbid_gateway.store import KeyRow
from tests.builders import utc


def tick(minute, pool_id="pool"):
    return QuarterHourBegan(pool_id=pool_id, moment=utc(f"2025-06-02T10:{minute:02}"))


class Clerk:
    """A service that writes one row and tells one event for each that it hears, then does what the test says."""

    def __init__(self, platform, afterwards=lambda event: None):
        self.platform, service = platform, Service("clerk")

        @service.on(QuarterHourBegan)
        def write(event, work):
            work.session.add(
                KeyRow(digest=f"{len(self.rows(work.session))} {event.pool_id} {event.moment:%M}", created_at=work.now)
            )
            work.session.flush()
            afterwards(event)
            yield SetPointIssued(
                pool_id=event.pool_id, moment=event.moment, set_point=SetPoint(quarter_hour_at(event.moment))
            )

        self.inbox = Inbox(service, platform.database, platform.rules, platform.clock)
        self.bus = LocalBus(platform.database, [self.inbox], platform.clock)

    def rows(self, session):
        return sorted(session.exec(select(KeyRow.digest)))

    def written(self):
        with self.platform.database.reading() as session:
            return self.rows(session), len(unsent(session))

    def hear(self, *events):
        with self.platform.database.transaction() as session:
            publish(session, events, self.platform.clock(), replayed=False)
        self.bus.drain()


def test_an_event_that_arrives_twice_is_handled_once(platform):
    clerk = Clerk(platform)
    for _ in range(2):
        clerk.inbox.receive(Envelope.around(tick(0), replayed=False))
    assert clerk.written() == (["0 pool 00"], 1)


def test_a_crash_in_a_handler_stores_nothing_and_the_event_comes_again(platform):
    def crash(event):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Clerk(platform, crash).hear(tick(0))
    restarted = Clerk(platform)
    assert restarted.written() == ([], 1)
    restarted.bus.drain()
    assert restarted.written() == (["0 pool 00"], 0)


def test_a_waiting_event_holds_up_its_own_pool_and_no_other(platform):
    blocked = {tick(0)}

    def wait(event):
        if event in blocked:
            raise NotYetError("a sign")

    clerk = Clerk(platform, wait)
    clerk.hear(tick(0), tick(15), tick(0, "other"))
    assert clerk.written() == (["0 other 00"], 0)
    blocked.clear()
    clerk.bus.drain()
    assert clerk.written() == (["0 other 00", "1 pool 00", "2 pool 15"], 0)


@pytest.mark.parametrize(("replayed", "now"), [(True, "2025-06-02T10:00"), (False, "2026-01-01T12:00")])
def test_a_replayed_event_is_handled_on_its_own_clock(platform, replayed, now):
    Clerk(platform).inbox.receive(Envelope.around(tick(0), replayed=replayed))
    with platform.database.reading() as session:
        assert session.exec(select(KeyRow.created_at)).one() == utc(now)
