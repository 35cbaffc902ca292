"""Every revision of a series with the moment at which it became known, and the view as of one moment."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fleetbid.markets.rules import RuleBook
from fleetbid.series.catalogue import is_own, published_at
from fleetbid.series.values import Series
from fleetbid.time import END_OF_TIME, Period, Seconds, to_seconds

REVISION = np.dtype([("start", "<i8"), ("end", "<i8"), ("known_at", "<i8"), ("value", "<f8")])
NO_REVISIONS = np.empty(0, REVISION)


@dataclass(frozen=True, eq=False)
class History:
    name: str
    revisions: NDArray[np.void]
    """Rows of `REVISION`, sorted by start and then by when they became known."""

    @classmethod
    def of(cls, series: Series, known_at: Seconds) -> Self:
        revisions = np.empty(len(series), REVISION)
        revisions["start"], revisions["end"] = series.starts, series.ends
        revisions["known_at"], revisions["value"] = known_at, series.values
        return cls(series.name, revisions)

    @classmethod
    def joined(cls, name: str, parts: Sequence[NDArray[np.void]]) -> Self:
        """Of two revisions known at the same moment, the one in the later part wins."""
        revisions = np.concatenate([NO_REVISIONS, *parts])
        return cls(name, revisions[np.lexsort((revisions["known_at"], revisions["start"]))])

    @staticmethod
    def stated(series: Series) -> "History":
        """With the times that the series' file gives, and 0 where it gives none."""
        return series.history if isinstance(series, RevisedSeries) else History.of(series, np.zeros_like(series.starts))

    @classmethod
    def published(cls, series: Series, rules: RuleBook) -> Self:
        """Each value is known from its publication time, or from when its file says if that is later."""
        if not isinstance(series, RevisedSeries):
            return cls.of(series, published_at(series, rules))
        revisions = series.history.revisions.copy()
        if not is_own(series.name):
            rows = Series(series.name, revisions["start"], revisions["end"], revisions["value"])
            revisions["known_at"] = np.maximum(revisions["known_at"], published_at(rows, rules))
        return cls(series.name, revisions)

    @cached_property
    def _columns(self) -> dict[str, NDArray[Any]]:
        """Readers share these, so nobody may write to them."""
        columns = {name: self.revisions[name].copy() for name in ("start", "end", "known_at", "value")}
        for column in columns.values():
            column.flags.writeable = False
        return columns

    @cached_property
    def _furthest_ends(self) -> Seconds:
        return np.maximum.accumulate(self.revisions["end"])

    @cached_property
    def _grows_in_order(self) -> bool:
        """With no value revised or late, what was known at any moment is a slice."""
        starts, ends, known_at, _ = self._columns.values()
        return bool(np.all(starts[1:] >= ends[:-1]) and np.all(known_at[1:] >= known_at[:-1]))

    def as_of(self, moment: datetime, period: Period) -> Series:
        """The newest revision known at `moment` of each value that overlaps `period`."""
        starts, ends, known_at, values = self._columns.values()
        everything, near = Series(self.name, starts, ends, values), self._near(period)
        if self._grows_in_order:
            known = np.searchsorted(known_at, to_seconds(moment), "right")
            return everything.select(slice(near.start, min(near.stop, known)))
        return everything.select(self._current(near, moment)).during(period)

    def known_since(self, moment: datetime, period: Period) -> Series:
        """The rows of `as_of`, each with the second at which it became known for its value."""
        starts, ends, known_at, _ = self._columns.values()
        rows = self._current(self._near(period), moment)
        return Series(self.name, starts[rows], ends[rows], known_at[rows].astype(float)).during(period)

    def newest(self) -> NDArray[np.void]:
        """The revisions that no other has replaced."""
        return self.revisions[self._current(slice(0, None), END_OF_TIME)]

    def _near(self, period: Period) -> slice:
        """At least the revisions that overlap `period`."""
        first = np.searchsorted(self._furthest_ends, to_seconds(period.start), side="right")
        return slice(int(first), int(np.searchsorted(self._columns["start"], to_seconds(period.end))))

    def _current(self, part: slice, moment: datetime) -> NDArray[np.intp]:
        starts, ends, known_at, _ = self._columns.values()
        rows: NDArray[np.intp] = part.start + np.flatnonzero(known_at[part] <= to_seconds(moment))
        rows = rows[np.diff(starts[rows], append=np.iinfo(np.int64).max) != 0]
        # A revision may cut the time into other periods. Of two that overlap, the one known later stands.
        while len(clashes := np.flatnonzero(starts[rows[1:]] < ends[rows[:-1]])):
            rows = np.delete(rows, clashes + (known_at[rows[clashes]] > known_at[rows[clashes + 1]]))
        return rows


_NO_HISTORY = History("", NO_REVISIONS)
_nothing = lru_cache(maxsize=256)(Series.empty)


@dataclass(frozen=True, eq=False)
class RevisedSeries(Series):
    """The newest values of a series whose file says when they became known, with all their revisions."""

    history: History
    """`known_at` is 0 where the file does not say."""

    @classmethod
    def of(cls, history: History) -> Self:
        newest = history.newest()
        return cls(history.name, newest["start"].copy(), newest["end"].copy(), newest["value"].copy(), history)


@dataclass(frozen=True)
class MarketView:
    """The market data as it was known at one moment. Decisions read series through this and nothing else."""

    moment: datetime
    _load: Callable[[str, Period], History]
    _first_known: Callable[[], Mapping[str, int]]

    def read(self, name: str, period: Period) -> Series:
        """The arrays may be shared with other readers: copy them before changing them."""
        history = self._load(name, period)
        return history.as_of(self.moment, period) if len(history.revisions) else _nothing(name)

    def value(self, name: str, period: Period) -> float:
        """Of the one row that covers the period, or NaN."""
        rows = self.read(name, period)
        covers = (
            len(rows) == 1 and rows.starts[0] <= to_seconds(period.start) and to_seconds(period.end) <= rows.ends[0]
        )
        return float(rows.values[0]) if covers else np.nan

    def known_since(self, name: str, period: Period) -> Series:
        return replace(self._load(name, period).known_since(self.moment, period), name=name)

    def names(self) -> list[str]:
        """The series of which any value was known, sorted."""
        return sorted(name for name, known_at in self._first_known().items() if known_at <= to_seconds(self.moment))

    def earlier(self, moment: datetime) -> "MarketView":
        """The view as it was at `moment`. It never shows more than this one."""
        return replace(self, moment=min(moment, self.moment))


class MarketData:
    """Series in memory, each value known from its publication time or from when its file says."""

    def __init__(self, series: Iterable[Series], rules: RuleBook) -> None:
        self._histories = {one.name: History.published(one, rules) for one in series if len(one)}
        self._first_known = {name: int(one.revisions["known_at"].min()) for name, one in self._histories.items()}

    def as_of(self, moment: datetime) -> MarketView:
        return MarketView(moment, lambda name, _: self._histories.get(name, _NO_HISTORY), lambda: self._first_known)
