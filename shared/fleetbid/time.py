"""Periods and delivery days.

Every moment is held in UTC, because two Berlin times of the repeated autumn hour compare equal.
Arrays hold moments as whole seconds since the epoch.
"""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Self, TypeVar
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

Seconds = NDArray[np.int64]
Floats = NDArray[np.float64]
Amount = TypeVar("Amount", float, Floats)
"""One number, or an array of them."""

BERLIN = ZoneInfo("Europe/Berlin")
QUARTER_HOUR = timedelta(minutes=15)
HOUR = timedelta(hours=1)
DAY = timedelta(days=1)
END_OF_TIME = datetime(9000, 1, 1, tzinfo=UTC)

# The same lengths for arrays, and for turning MW into MWh. A delivery day is an hour off when the clocks change.
QUARTER_HOUR_SECONDS, HOUR_SECONDS, DAY_SECONDS = 900, 3_600, 86_400
HOURS_A_QUARTER = 0.25
QUARTERS_A_DAY = 96
HOURS_A_YEAR = 8760


def to_utc(moment: datetime) -> datetime:
    if moment.tzinfo is UTC:
        return moment
    if moment.utcoffset() is None:
        raise ValueError(f"{moment.isoformat()} has no offset from UTC")
    return moment.astimezone(UTC)


def to_seconds(moment: datetime) -> int:
    return int(to_utc(moment).timestamp())


def from_seconds(seconds: int | np.integer) -> datetime:
    return datetime.fromtimestamp(int(seconds), UTC)


def format_utc(moment: datetime) -> str:
    return to_utc(moment).strftime("%Y-%m-%dT%H:%M:%SZ")


@dataclass(frozen=True, order=True)
class Period:
    """From `start`, included, to `end`, left out."""

    start: datetime
    end: datetime

    def __post_init__(self) -> None:
        object.__setattr__(self, "start", to_utc(self.start))
        object.__setattr__(self, "end", to_utc(self.end))
        if self.end <= self.start:
            raise ValueError(f"the period {self} does not end after it starts")

    @classmethod
    def of_seconds(cls, start: int | np.integer, end: int | np.integer) -> Self:
        return cls(from_seconds(start), from_seconds(end))

    def __str__(self) -> str:
        return f"{format_utc(self.start)} to {format_utc(self.end)}"

    @property
    def hours(self) -> float:
        return (self.end - self.start) / HOUR

    @property
    def quarter_hours(self) -> int:
        return self._count(QUARTER_HOUR)

    def contains(self, other: "Period") -> bool:
        return self.start <= other.start and other.end <= self.end

    def overlaps(self, other: "Period") -> bool:
        return self.start < other.end and other.start < self.end

    def within(self, other: "Period") -> "Period":
        """Its part that lies in `other`, which it must overlap."""
        return self if other.contains(self) else Period(max(self.start, other.start), min(self.end, other.end))

    def split(self, step: timedelta) -> list["Period"]:
        """Cut into equal steps of real time."""
        return [Period(self.start + n * step, self.start + (n + 1) * step) for n in range(self._count(step))]

    def edges(self, step: timedelta) -> Seconds:
        """The starts of equal steps, and the end of the last."""
        return to_seconds(self.start) + int(step.total_seconds()) * np.arange(self._count(step) + 1, dtype=np.int64)

    def _count(self, step: timedelta) -> int:
        count, rest = divmod(self.end - self.start, step)
        if rest:
            raise ValueError(f"{self} is not a whole number of steps of {step}")
        return count


def local_moment(day: date, clock: time = time.min) -> datetime:
    """The moment at which Berlin's clocks first show `clock` on `day`."""
    return datetime.combine(day, clock, BERLIN).astimezone(UTC)


def delivery_day(moment: datetime) -> date:
    return to_utc(moment).astimezone(BERLIN).date()


def day_period(first_day: date, last_day: date | None = None) -> Period:
    """One delivery day of 23, 24 or 25 hours, or a run of them with both ends included."""
    return Period(local_moment(first_day), local_moment((last_day or first_day) + DAY))


def days_between(first_day: date, last_day: date) -> list[date]:
    """Both ends are included."""
    return [first_day + n * DAY for n in range((last_day - first_day).days + 1)]


def days_of(period: Period) -> list[date]:
    """The delivery days that `period` touches."""
    return days_between(delivery_day(period.start), delivery_day(period.end - timedelta.resolution))


def quarter_hour_at(moment: datetime) -> Period:
    start = from_seconds(to_seconds(moment) // QUARTER_HOUR_SECONDS * QUARTER_HOUR_SECONDS)
    return Period(start, start + QUARTER_HOUR)
