"""Writes series. Their table is `fleetbid.runtime.stored_series.ChunkRow`, which every service may read."""

import hashlib
from collections import Counter
from dataclasses import dataclass, field
from datetime import date, datetime

import numpy as np
from sqlmodel import Field, Session, SQLModel, col, func, select

from fleetbid.markets.rules import RuleBook
from fleetbid.runtime.alerts import AlertKind, active_alerts, resolve
from fleetbid.runtime.columns import Moment
from fleetbid.runtime.database import lock
from fleetbid.runtime.outbox import publish
from fleetbid.runtime.scheduler import TimetableRow
from fleetbid.runtime.stored_series import ChunkRow, stored_history
from fleetbid.series.history import NO_REVISIONS, History
from fleetbid.time import Period, from_seconds, local_moment, to_seconds
from fleetbid_market_data.core.coverage import Coverage, coverage_of
from fleetbid_market_data.core.merge import SIMULATED_PRICES, Dataset
from fleetbid_market_data.core.news import news_of
from fleetbid_market_data.core.revisions import Arrival, Revisions, addition, check_replayable

_CHUNK_ROWS = 4096


class PollRow(SQLModel, table=True):
    """Where the polling of one subject stands."""

    __tablename__ = "market_data_polls"

    subject: str = Field(primary_key=True)
    began_at: datetime = Field(sa_type=Moment)
    asked_until: datetime = Field(sa_type=Moment)
    next_at: datetime = Field(sa_type=Moment)
    """When to ask again, unless more falls due before."""
    waiting_since: datetime | None = Field(default=None, sa_type=Moment)
    reviewed_at: datetime | None = Field(default=None, sa_type=Moment)


class PauseRow(SQLModel, table=True):
    """A source's `Retry-After`, which every process must keep."""

    __tablename__ = "market_data_pauses"

    source: str = Field(primary_key=True)
    until: datetime = Field(sa_type=Moment)


@dataclass
class Stored:
    """Counts of values by series."""

    new: Counter[str] = field(default_factory=Counter)
    revised: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)

    def include(self, other: "Stored") -> None:
        self.new.update(other.new)
        self.revised.update(other.revised)
        self.warnings += other.warnings


def store_arrival(session: Session, dataset: Dataset, rules: RuleBook, arrival: Arrival) -> Stored:
    """A first value is known from its publication time, and another number for it from its arrival."""
    lock(session, "market data")
    stored = Stored(warnings=[SIMULATED_PRICES] if dataset.is_simulated() else [])
    stored.warnings += dataset.warnings
    additions = []
    for reading in dataset.readings:
        series = reading.series
        added = addition(reading, stored_history(session, series.name, series.span), rules, arrival)
        if len(added.revisions):
            _write(session, series.name, reading.source, added.revisions, arrival.now)
            additions.append((series.name, added))
        stored.new[series.name] += len(added.revisions) - added.revised
        stored.revised[series.name] += added.revised
        stored.warnings += added.warnings
    for name, added in additions:
        _resolve_stale_data(session, name, added.revisions, arrival.now)
    # A pool that has ended still follows late and corrected results.
    live = select(col(TimetableRow.pool)).filter_by(replayed=False).order_by(TimetableRow.pool_id)
    pools = session.exec(live).all() if additions else []
    publish(session, news_of(additions, pools, arrival.now), arrival.now, replayed=False)
    return stored


def _resolve_stale_data(session: Session, name: str, revisions: Revisions, now: datetime) -> None:
    """Such an alert is named for its series and for the day that is missing."""
    for alert in active_alerts(session, AlertKind.STALE_DATA):
        series, _, day = alert.subject.partition("/")
        if series == name and (revisions["end"] > to_seconds(local_moment(date.fromisoformat(day)))).any():
            resolve(alert, now)


def store_for_replay(session: Session, dataset: Dataset, rules: RuleBook, now: datetime) -> list[str]:
    """Refuses data that contradicts the store. Returns warnings."""
    lock(session, "market data")
    warnings = []
    for reading in dataset.readings:
        name = reading.series.name
        stored = stored_history(session, name, reading.series.span)
        if len(stored.revisions):
            warnings += check_replayable(reading, dataset.series[name], stored, rules)
    store_arrival(session, dataset, rules, Arrival(now))
    return list(dict.fromkeys(warnings))


def _write(session: Session, name: str, source: str, revisions: Revisions, now: datetime) -> None:
    """A poll brings a few values. They join the source's last chunk, or a year would lie in thousands of chunks."""
    newest_first = select(ChunkRow).where(ChunkRow.series == name).order_by(col(ChunkRow.number).desc())
    last = session.exec(newest_first.limit(1)).first()
    joined = last if last and last.source == source and len(last.revisions) + len(revisions) <= _CHUNK_ROWS else None
    if joined:
        revisions = History.joined(name, [joined.revisions, revisions]).revisions
    for first in range(0, len(revisions), _CHUNK_ROWS):
        part = revisions[first : first + _CHUNK_ROWS]
        chunk = ChunkRow(
            series=name,
            source=source,
            starts_at=from_seconds(part["start"][0]),
            ends_at=from_seconds(part["end"].max()),
            imported_at=now,
            first_known_at=from_seconds(part["known_at"].min()),
            digest=hashlib.sha256(part.tobytes()).hexdigest()[:32],
            revisions=part,
        )
        session.add(chunk)
    if joined:
        # Settlement knows new prices by a higher number, and SQLite would give a deleted row's number out again.
        session.flush()
        session.delete(joined)


def stored_spans(session: Session) -> dict[str, Period]:
    spans = select(ChunkRow.series, func.min(ChunkRow.starts_at), func.max(ChunkRow.ends_at))
    rows = session.exec(spans.group_by(col(ChunkRow.series)).order_by(col(ChunkRow.series)))
    return {name: Period(start, end) for name, start, end in rows}


def coverage(session: Session, now: datetime, rules: RuleBook) -> list[Coverage]:
    found = []
    for name, span in stored_spans(session).items():
        query = select(ChunkRow.source, ChunkRow.imported_at).where(ChunkRow.series == name)
        sources, moments = zip(*session.exec(query), strict=True)
        found.append(coverage_of(stored_history(session, name, span), sorted(set(sources)), max(moments), now, rules))
    return found


def revisions_during(session: Session, name: str, period: Period) -> tuple[Revisions, list[str]]:
    """Every revision that overlaps `period`, by start and then by when it became known, and the source of each."""
    query = select(ChunkRow).where(
        ChunkRow.series == name, ChunkRow.ends_at > period.start, ChunkRow.starts_at < period.end
    )
    chunks = session.exec(query.order_by(col(ChunkRow.number))).all()
    rows = np.concatenate([NO_REVISIONS, *(chunk.revisions for chunk in chunks)])
    chunk_of_row = np.repeat(np.arange(len(chunks)), [len(chunk.revisions) for chunk in chunks])
    order = np.lexsort((rows["known_at"], rows["start"]))
    order = order[(rows["end"][order] > to_seconds(period.start)) & (rows["start"][order] < to_seconds(period.end))]
    return rows[order], [chunks[number].source for number in chunk_of_row[order]]
