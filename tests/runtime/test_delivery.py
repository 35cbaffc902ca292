from datetime import timedelta

import pytest
from sqlalchemy.exc import OperationalError
from sqlmodel import select

from fleetbid.events import Envelope, QuarterHourBegan, SetPointIssued
from fleetbid.pools import SetPoint
from fleetbid.runtime.alerts import AlertRow
from fleetbid.runtime.dead_letters import dead_letters
from fleetbid.runtime.inbox import Inbox, InboxRow
from fleetbid.runtime.jobs import JobRow, submit_job
from fleetbid.runtime.outbox import OutboxRow, publish, unsent
from fleetbid.runtime.service import NotYetError, Service
from fleetbid.time import quarter_hour_at
from fleetbid_platform.backlog import prune, review
from fleetbid_platform.local_bus import LocalBus
from tests.builders import fleetbid, utc


def tick(minute, pool_id="pool"):
    return QuarterHourBegan(pool_id=pool_id, moment=utc(f"2025-06-02T10:{minute:02}"))


class Clerk:
    """A service that writes one row and tells one event for each that it hears, then does what the test says."""

    def __init__(self, platform, afterwards=lambda event: None):
        self.platform, service = platform, Service("clerk")

        @service.on(QuarterHourBegan)
        def write(event, work):
            note = f"{len(self.rows(work.session))} {event.pool_id} {event.moment:%M}"
            submit_job(work.session, "note", note, work.now)
            work.session.flush()
            afterwards(event)
            yield SetPointIssued(
                pool_id=event.pool_id, moment=event.moment, set_point=SetPoint(quarter_hour_at(event.moment))
            )

        self.inbox = Inbox(service, platform)
        self.bus = LocalBus(platform.database, [self.inbox], platform.clock)

    def rows(self, session):
        return sorted(session.exec(select(JobRow.request)))

    def written(self):
        with self.platform.database.reading() as session:
            return self.rows(session), len(unsent(session))

    def receive(self, event, replayed=False, told_at=None):
        message = Envelope.around(event, told_at or self.platform.clock(), replayed=replayed).model_dump_json()
        self.inbox.receive(event.topic, event.pool_id, message, "here")

    def hear(self, *events):
        with self.platform.database.transaction() as session:
            publish(session, events, self.platform.clock(), replayed=False)
        self.bus.recover()


def test_an_event_that_arrives_twice_is_handled_once(platform):
    clerk = Clerk(platform)
    for _ in range(2):
        clerk.receive(tick(0))
    assert clerk.written() == (["0 pool 00"], 1)


def test_a_crash_in_a_handler_stores_nothing_and_the_event_comes_again(platform):
    def crash(event):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Clerk(platform, crash).hear(tick(0))
    restarted = Clerk(platform)
    assert restarted.written() == ([], 1)
    restarted.bus.recover()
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
    clerk.bus.recover()
    assert clerk.written() == (["0 other 00", "1 pool 00", "2 pool 15"], 0)


@pytest.mark.parametrize(("replayed", "now"), [(True, "2025-06-02T10:00"), (False, "2026-01-01T12:00")])
def test_a_replayed_event_is_handled_on_its_own_clock(platform, replayed, now):
    Clerk(platform).receive(tick(0), replayed=replayed)
    with platform.database.reading() as session:
        assert session.exec(select(JobRow.created_at)).one() == utc(now)


def test_a_failing_handler_is_tried_at_growing_delays_then_buried_until_it_is_sent_again(platform, clock):
    began, tries, broken = clock.now, [], {"pool"}

    def fail(event):
        if event.pool_id in broken:
            tries.append((clock.now - began).total_seconds())
            raise ValueError("no such luck")

    clerk = Clerk(platform, fail)
    clerk.hear(tick(0), tick(15), tick(0, "other"))
    for _ in range(300):
        clock.now += timedelta(seconds=1)
        clerk.bus.recover()
    assert tries == [0, 1, 3, 7, 15, 31, 63, 127]
    assert clerk.written() == (["0 other 00"], 0)
    with platform.database.reading() as session:
        (dead,) = dead_letters(session)
        assert "no such luck" in session.exec(select(OutboxRow.message).where(OutboxRow.topic == "dead-letters")).one()
        assert session.exec(select(AlertRow.kind, AlertRow.pool_id)).all() == [("dead-letter", "pool")]
    assert f"{dead.number}: clerk cannot handle" in fleetbid("dead-letters", "list").out

    broken.clear()
    assert [fleetbid("dead-letters", "resend", dead.number).code for _ in range(2)] == [0, 2]
    clerk.bus.recover()
    assert clerk.written() == (["0 other 00", "1 pool 00", "2 pool 15"], 0)


def test_an_outage_of_the_database_is_not_held_against_the_event(platform):
    def lose_the_database(event):
        raise OperationalError("SELECT", {}, ConnectionError())

    with pytest.raises(OperationalError):
        Clerk(platform, lose_the_database).hear(tick(0))
    with platform.database.reading() as session:
        assert (session.exec(select(InboxRow)).all(), len(unsent(session))) == ([], 1)


def test_a_message_that_is_no_event_is_buried_at_once_and_can_be_discarded(platform):
    clerk = Clerk(platform)
    clerk.inbox.receive("scheduler", "pool", "<xml>", "here")
    clerk.hear(tick(0))
    assert clerk.written()[0] == []
    assert fleetbid("dead-letters", "discard", fleetbid("dead-letters", "list").out.split(":")[0]).code == 0
    clerk.bus.recover()
    assert clerk.written()[0] == ["0 pool 00"]


def test_pruning_spares_what_is_unhandled_and_a_pruned_event_is_still_not_handled_twice(platform, clock):
    def wait(event):
        if event.pool_id == "slow":
            raise NotYetError("a sign")

    told_at, clerk = clock.now, Clerk(platform, wait)
    clerk.hear(tick(0), tick(0, "slow"))
    with platform.database.transaction() as session:
        review(session, [clerk.inbox.service], clock.now)
        clock.now += timedelta(days=8)
        prune(session, clock.now - timedelta(days=7))
        assert session.exec(select(OutboxRow.pool_id)).all() == session.exec(select(InboxRow.pool_id)).all() == ["slow"]
    clerk.receive(tick(0), told_at=told_at)
    assert clerk.written() == (["0 pool 00"], 0)
