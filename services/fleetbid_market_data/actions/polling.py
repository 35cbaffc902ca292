"""Asks for each subject when it falls due, and again until it has come."""

from datetime import datetime, timedelta

import structlog
from sqlmodel import Session, select

from fleetbid.runtime.alerts import AlertKind, raise_alert, resolve_alerts
from fleetbid.runtime.service import Runtime
from fleetbid.runtime.stored_series import stored_view
from fleetbid.time import DAY, END_OF_TIME, HOUR, QUARTER_HOUR, Period, days_of, delivery_day, format_utc
from fleetbid_market_data.actions.fetching import Fetcher, Outcome
from fleetbid_market_data.core.revisions import Awaited
from fleetbid_market_data.core.subjects import Subject
from fleetbid_market_data.feeds import choose, open_feeds
from fleetbid_market_data.feeds.settings import FeedSettings
from fleetbid_market_data.feeds.transport import RetryPolicy
from fleetbid_market_data.store import PollRow

log = structlog.get_logger()

_RETRIES = RetryPolicy(attempts=2, seconds=10)
"""The next source, or the next minute's poll, is a better hope than waiting."""
_REVIEW_EVERY = 6 * HOUR
"""Then the gaps of the whole history are asked for again, and the recent days for their revisions."""
_RECENT = 3 * DAY
_FIRST_RETRY, _FIRST_RETRY_OF_AN_AUCTION = timedelta(minutes=5), timedelta(seconds=30)
_WAITED_FOR_EACH_PAUSE = 20
"""Later tries thin out: the pause is a twentieth of the wait so far."""


def poll(runtime: Runtime, settings: FeedSettings) -> None:
    kinds, subjects = choose(settings)
    if not subjects:
        return
    with runtime.database.reading() as session:
        rows = {row.subject: row for row in session.exec(select(PollRow))}
    now, due = runtime.clock(), []
    for subject in subjects:
        row, until = rows.get(subject.name), subject.worth_asking_until(now, runtime.rules)
        if row is None or until != row.asked_until or now >= row.next_at:
            due.append((subject, until, row))
    if due:
        with open_feeds(kinds, settings, runtime.clock, _RETRIES) as feeds:
            fetcher = Fetcher(runtime, feeds)
            for subject, until, row in due:
                _poll(runtime, fetcher, subject, until, row, settings.feed_history_days * DAY)


def _poll(
    runtime: Runtime, fetcher: Fetcher, subject: Subject, until: datetime, last: PollRow | None, history: timedelta
) -> None:
    now = runtime.clock()
    reviewed_at = last.reviewed_at if last else None
    review = reviewed_at is None or now - reviewed_at >= _REVIEW_EVERY
    recent = days_of(Period(until - _RECENT, until))
    outcome = fetcher.fill(
        subject,
        days_of(Period(until - history, until)) if review else recent,
        until,
        again=recent if review and not subject.is_bulky else (),
        awaited=Awaited(last.began_at, last.asked_until) if last else None,
    )
    failed = bool(outcome.failures and outcome.missing)
    if review and not failed:
        reviewed_at = now
    row = PollRow(
        subject=subject.name,
        began_at=last.began_at if last else now,
        asked_until=until,
        next_at=(reviewed_at or now) + _REVIEW_EVERY,
        reviewed_at=reviewed_at,
    )
    if failed or recent[-1] in outcome.missing:
        row.waiting_since = (last and last.asked_until == until and last.waiting_since) or now
        soonest = _FIRST_RETRY_OF_AN_AUCTION if subject.is_auction else _FIRST_RETRY
        row.next_at = now + min(max((now - row.waiting_since) / _WAITED_FOR_EACH_PAUSE, soonest), HOUR)
    with runtime.database.transaction() as session:
        session.merge(row)
        _report(session, runtime, outcome)


def _report(session: Session, runtime: Runtime, outcome: Outcome) -> None:
    now, subject, stored = runtime.clock(), outcome.subject, outcome.stored
    if outcome.sources:
        counts = {"new": stored.new.total(), "revised": stored.revised.total()}
        log.info("market data fetched", subject=subject.name, sources=outcome.sources, notes=stored.warnings, **counts)
    for source, report in outcome.failure_reports().items():
        log.warning("a feed failed", source=source, subject=subject.name, message=report)
        raise_alert(session, AlertKind.FEED_FAILED, f"{subject.name}/{source}", report, now)
    failing = {f"{subject.name}/{source}" for source in outcome.failure_reports()}
    if outcome.sources or not outcome.missing:
        resolve_alerts(session, AlertKind.FEED_FAILED, f"{subject.name}/", now, but=failing)
    overdue = subject.due_until(now - subject.grace, runtime.rules)
    since = Period(overdue - QUARTER_HOUR, overdue + subject.grace + DAY)
    for name in subject.series if outcome.missing else ():
        if not len(stored_view(session, END_OF_TIME).read(name, since)):
            message = f"{name} is overdue: no source has given its values up to {format_utc(overdue)}"
            raise_alert(session, AlertKind.STALE_DATA, f"{name}/{delivery_day(since.start)}", message, now)
