"""How much of a series there is, and how much there should be by now."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from fleetbid.markets.rules import RuleBook
from fleetbid.series.catalogue import is_own, published_at
from fleetbid.series.history import History, RevisedSeries
from fleetbid.series.values import Series
from fleetbid.time import DAY, HOUR, QUARTER_HOUR, Period, day_period, delivery_day, from_seconds, to_seconds

_LONGEST_DELAY, _LONGEST_LEAD = 70 * DAY, 14 * DAY
"""Final imbalance prices are published latest, and a weekly auction's results earliest."""
_GAPS_SHOWN = 20


@dataclass(frozen=True)
class Coverage:
    name: str
    span: Period
    values: int
    replaced_values: int
    """Earlier revisions, which are kept."""
    gaps: int
    missing_hours: float
    latest_gaps: list[Period]
    due_until: datetime | None
    """The end of what has usually been published by now. A user's own series has none."""
    hours_behind: float | None
    sources: list[str]
    stored_at: datetime
    """When values last came in."""


def due_until(name: str, now: datetime, rules: RuleBook) -> datetime:
    edges = day_period(delivery_day(now - _LONGEST_DELAY), delivery_day(now + _LONGEST_LEAD)).edges(QUARTER_HOUR)
    known_at = published_at(Series(name, edges[:-1], edges[1:], np.zeros(len(edges) - 1)), rules)
    return from_seconds(edges[np.count_nonzero(known_at <= to_seconds(now))])


def coverage_of(history: History, sources: list[str], stored_at: datetime, now: datetime, rules: RuleBook) -> Coverage:
    series = RevisedSeries.of(history)
    before = np.flatnonzero(series.ends[:-1] < series.starts[1:])
    starts, ends = series.ends[before], series.starts[before + 1]
    latest = zip(starts[-_GAPS_SHOWN:], ends[-_GAPS_SHOWN:], strict=True)
    due = None if is_own(series.name) else due_until(series.name, now, rules)
    return Coverage(
        name=series.name,
        span=series.span,
        values=len(series),
        replaced_values=len(history.revisions) - len(series),
        gaps=len(before),
        missing_hours=round(float((ends - starts).sum()) / HOUR.total_seconds(), 4),
        latest_gaps=[Period.of_seconds(start, end) for start, end in latest],
        due_until=due,
        hours_behind=None if due is None else round(max((due - series.span.end) / HOUR, 0), 4),
        sources=sources,
        stored_at=stored_at,
    )
