"""Fills the days that the store lacks, from one source after another.

Each reply is stored as it comes, and what is missing is read from the store, so a stopped fetch resumes by itself.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime

from fleetbid.errors import InputError
from fleetbid.runtime.database import lock
from fleetbid.runtime.service import Runtime
from fleetbid.runtime.stored_series import stored_view
from fleetbid.time import DAY, END_OF_TIME, day_period, days_between, delivery_day, from_seconds
from fleetbid_market_data.core.merge import merge
from fleetbid_market_data.core.periods import AUSTRIA_APART_FROM
from fleetbid_market_data.core.revisions import Arrival, Awaited
from fleetbid_market_data.core.subjects import Subject, describe_days, pieces, runs_of_days
from fleetbid_market_data.feeds.feed import Feed
from fleetbid_market_data.feeds.transport import FeedError, PausedError, SourceDownError
from fleetbid_market_data.store import PauseRow, Stored, store_arrival

_MOST_FAILURES_IN_A_ROW = 3
_DAYS_READ_AT_ONCE = 7


@dataclass
class Outcome:
    subject: Subject
    missing: set[date]
    stored: Stored = field(default_factory=Stored)
    sources: list[str] = field(default_factory=list)
    """Those that gave values."""
    failures: dict[str, str] = field(default_factory=dict)
    """Each failed source's first cause."""

    def failure_reports(self) -> dict[str, str]:
        """By source: what went wrong, and what came of it."""
        reports = {}
        for source, cause in self.failures.items():
            others = [other for other in self.sources if other != source]
            results = [f"{' and '.join(others)} stood in"] if others else []
            results += [f"still missing: {describe_days(self.missing)}"] if self.missing else []
            reports[source] = "; ".join([f"{source} failed for {self.subject.name}: {cause}", *results])
        return reports


class Fetcher:
    """One run. A source that is down is not asked again in it."""

    def __init__(
        self, runtime: Runtime, feeds: Sequence[Feed], progress: Callable[[float], None] = lambda _: None
    ) -> None:
        self._runtime, self._feeds, self._progress = runtime, feeds, progress
        self._down: dict[str, str] = {}

    def fill(
        self,
        subject: Subject,
        days: Collection[date],
        until: datetime,
        again: Collection[date] = (),
        awaited: Awaited | None = None,
    ) -> Outcome:
        """Only the first source is asked for the days in `again`, and only it revises; the others fill gaps."""
        outcome = Outcome(subject, self._missing(subject, days, until))
        for rank, feed in enumerate(feed for feed in self._feeds if subject.name in feed.subjects):
            if not (wanted := outcome.missing.union(() if rank else again)):
                break
            if feed.name not in self._down:
                try:
                    self._keep_pause(feed)
                    self._ask(feed, wanted, outcome, awaited, revises=rank == 0)
                except SourceDownError as error:
                    self._give_up(feed, error)
                outcome.missing = self._missing(subject, outcome.missing, until)
            if feed.name in self._down:
                outcome.failures.setdefault(feed.name, self._down[feed.name])
        return outcome

    def _ask(self, feed: Feed, days: set[date], outcome: Outcome, awaited: Awaited | None, *, revises: bool) -> None:
        # Tomorrow is asked for alone: zeros that stand in for its prices must not spoil the reply for other days.
        breaks = delivery_day(self._runtime.clock()) + DAY, delivery_day(from_seconds(AUSTRIA_APART_FROM))
        spans = [span for run in runs_of_days(days, breaks) for span in feed.spans(outcome.subject, *run)]
        failures = 0
        # The newest days matter most, so trouble with old ones must not hold them up.
        for number, (first, last) in enumerate(reversed(spans)):
            self._progress(number / len(spans))
            try:
                dataset = merge(feed.read(outcome.subject, day_period(first, last)))
            except SourceDownError:
                raise
            except (FeedError, InputError) as error:
                cause = f"{_told(feed, error)} ({describe_days(days_between(first, last))})"
                outcome.failures.setdefault(feed.name, cause)
                if (failures := failures + 1) == _MOST_FAILURES_IN_A_ROW:
                    return
                continue
            failures = 0
            if dataset.readings:
                now = self._runtime.clock()
                arrival = Arrival(now, from_feed=True, revises=revises, restates=True, awaited=awaited)
                with self._runtime.database.transaction() as session:
                    stored = store_arrival(session, dataset, self._runtime.rules, arrival)
                outcome.stored.include(stored)
                if (stored.new.total() or stored.revised.total()) and feed.name not in outcome.sources:
                    outcome.sources.append(feed.name)

    def _missing(self, subject: Subject, days: Collection[date], until: datetime) -> set[date]:
        missing = set()
        with self._runtime.database.reading() as session:
            view = stored_view(session, END_OF_TIME)
            for span in (span for run in runs_of_days(days) for span in pieces(*run, _DAYS_READ_AT_ONCE)):
                for series in (view.read(name, day_period(*span)) for name in subject.series):
                    missing |= {day for day in days_between(*span) if subject.lacks(series, day, until)}
        return missing

    def _keep_pause(self, feed: Feed) -> None:
        with self._runtime.database.reading() as session:
            if (pause := session.get(PauseRow, feed.name)) and self._runtime.clock() < pause.until:
                raise PausedError(pause.until)

    def _give_up(self, feed: Feed, error: SourceDownError) -> None:
        self._down[feed.name] = _told(feed, error)
        if isinstance(error, PausedError):
            with self._runtime.database.transaction() as session:
                lock(session, "market data")
                session.merge(PauseRow(source=feed.name, until=error.until))


def _told(feed: Feed, error: Exception) -> str:
    """A source's own error text may quote the request."""
    text = str(error).removeprefix(feed.name).lstrip(": ")
    for secret in feed.secrets():
        text = text.replace(secret, "[secret]")
    return text
