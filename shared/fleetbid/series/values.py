"""One series: values over periods that do not overlap."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fleetbid.time import Floats, Period, Seconds, to_seconds


@dataclass(frozen=True, eq=False)
class Series:
    """Sorted by time. A missing value has no row."""

    name: str
    starts: Seconds
    ends: Seconds
    values: Floats

    @classmethod
    def empty(cls, name: str) -> Self:
        return cls(name, np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))

    def __len__(self) -> int:
        return len(self.values)

    @property
    def span(self) -> Period:
        return Period.of_seconds(self.starts[0], self.ends[-1])

    def select(self, rows: slice | NDArray[np.bool_] | NDArray[np.intp]) -> "Series":
        return Series(self.name, self.starts[rows], self.ends[rows], self.values[rows])

    def during(self, period: Period) -> "Series":
        """The rows that overlap `period`."""
        first = np.searchsorted(self.ends, to_seconds(period.start), side="right")
        return self.select(slice(first, np.searchsorted(self.starts, to_seconds(period.end))))

    def covering(self, starts: Seconds, ends: Seconds) -> Floats:
        """For each period, the value of the one row that covers it, or NaN. Nothing is averaged."""
        if not len(self):
            return np.full(len(starts), np.nan)
        rows = np.maximum(np.searchsorted(self.starts, starts, side="right") - 1, 0)
        return np.where((self.starts[rows] <= starts) & (ends <= self.ends[rows]), self.values[rows], np.nan)

    def at(self, periods: Sequence[Period]) -> Floats:
        return self.covering(*bounds(periods))

    def gaps(self, period: Period) -> list[Period]:
        """The parts of `period` without a value."""
        rows = self.during(period)
        starts = np.concatenate([[to_seconds(period.start)], rows.ends])
        ends = np.concatenate([rows.starts, [to_seconds(period.end)]])
        return [Period.of_seconds(starts[row], ends[row]) for row in np.flatnonzero(starts < ends)]


def bounds(periods: Sequence[Period]) -> tuple[Seconds, Seconds]:
    """The starts and the ends of `periods`."""
    return (
        np.array([to_seconds(period.start) for period in periods], np.int64),
        np.array([to_seconds(period.end) for period in periods], np.int64),
    )
