"""Every revision of a series with the moment at which it became known, and the view as of one moment."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fleetbid.markets.rules import RuleBook
from fleetbid.series.catalogue import published_at
from fleetbid.series.values import Series
from fleetbid.time import Period, Seconds, to_seconds

REVISION = np.dtype([("start", "<i8"), ("end", "<i8"), ("known_at", "<i8"), ("value", "<f8")])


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
        revisions = np.concatenate([np.empty(0, REVISION), *parts])
        return cls(name, revisions[np.lexsort((revisions["known_at"], revisions["start"]))])

    @cached_property
    def _starts(self) -> Seconds:
        return np.ascontiguousarray(self.revisions["start"])

    @cached_property
    def _furthest_ends(self) -> Seconds:
        return np.maximum.accumulate(self.revisions["end"])

    def as_of(self, moment: datetime, period: Period) -> Series:
        """The newest revision known at `moment` of each value that overlaps `period`."""
        first = np.searchsorted(self._furthest_ends, to_seconds(period.start), side="right")
        rows = self.revisions[first : np.searchsorted(self._starts, to_seconds(period.end))]
        rows = rows[rows["known_at"] <= to_seconds(moment)]
        rows = rows[np.diff(rows["start"], append=np.iinfo(np.int64).max) != 0]
        return Series(self.name, rows["start"].copy(), rows["end"].copy(), rows["value"].copy())


@dataclass(frozen=True)
class MarketView:
    """The market data as it was known at one moment. Decisions read series through this and nothing else."""

    moment: datetime
    _load: Callable[[str, Period], History]

    def read(self, name: str, period: Period) -> Series:
        return self._load(name, period).as_of(self.moment, period)


class MarketData:
    """Series in memory, each value known from its publication time."""

    def __init__(self, series: Iterable[Series], rules: RuleBook) -> None:
        self._histories = {one.name: History.of(one, published_at(one, rules)) for one in series}

    def as_of(self, moment: datetime) -> MarketView:
        return MarketView(moment, lambda name, _: self._histories.get(name) or History.joined(name, []))
