"""What the features of energy and of reserve prices share.

Prices are modelled as distances from their recent level, so that a model carries over from cheap years to dear ones.
"""

from calendar import FRIDAY, MONDAY, SATURDAY, SUNDAY
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from fleetbid.series.catalogue import is_own_input
from fleetbid.time import DAY, Floats
from fleetbid_forecasting.core.days import PAST_DAYS, Past, day_kinds, day_mean, fading, in_slots
from fleetbid_forecasting.core.task import LEAD_IN_DAYS, LOAD, SOLAR, WIND, Task

_GRID_UNIT_MW = 10_000
_RESERVE_OFFSET = 2.0
"""Added to a price in EUR/MW/h before its logarithm is taken, so that moves near zero count for little."""


def log_price(price: Floats) -> Floats:
    return np.log(np.maximum(price, 0) + _RESERVE_OFFSET)


def from_log_price(value: Floats) -> Floats:
    return np.maximum(np.exp(value) - _RESERVE_OFFSET, 0)


class Sheet:
    """The features of a run of days. Each has a row for each day, and a column for each slot or one for all."""

    def __init__(self, task: Task, tables: Mapping[str, Floats], last_day: date) -> None:
        """The `tables` end on `last_day`, and begin `LEAD_IN_DAYS` before the first day that gets features."""
        self.task, self.ages, self.hours, self._last_day = task, dict(task.ages), tables, last_day
        self.count = len(tables[task.series]) - LEAD_IN_DAYS
        self.columns: dict[str, Floats] = {}
        self._kinds = day_kinds(last_day - (self.count + LEAD_IN_DAYS - 1) * DAY, self.count + LEAD_IN_DAYS)[:, None]
        self._alike: dict[int, Floats] = {}

    def table(self, name: str) -> Floats:
        return in_slots(self.hours[name], self.task.slots)

    def is_fresh(self, name: str) -> bool:
        """Known for the very day that is forecast."""
        return self.ages.get(name) == 0

    def today(self, table: Floats) -> Floats:
        return table[-self.count :]

    def newest(self, name: str, table: Floats) -> Floats:
        """The last day on which `name`, from which `table` is made, is known."""
        return table[: len(table) - self.ages[name]][-self.count :]

    def past(self, name: str, table: Floats) -> Past:
        """The days before the one forecast on which `name`, from which `table` is made, is known."""
        return Past(table, self.count, max(self.ages[name], 1))

    def alike(self, name: str) -> Floats:
        """Weights for the past days of `name` that favour recent days of the same kind."""
        age = max(self.ages[name], 1)
        if age not in self._alike:
            kind, earlier = self._kinds[-self.count :], Past(self._kinds.astype(float), self.count, age).days[..., 0]
            self._alike[age] = fading(10) * np.where(earlier == kind, 1, np.where(earlier * kind > 0, 0.4, 0.03))
        return self._alike[age]

    def same_weekday(self, name: str) -> Floats:
        return np.where((np.arange(PAST_DAYS) + self.ages[name]) % 7 == 0, 1.0, 0.0)

    def add(self, name: str, values: Floats) -> None:
        self.columns[name] = values

    def split(self, name: str, values: Floats) -> None:
        """A day's level and its shape are separate features, because they persist differently."""
        self.columns[f"{name} level"] = level = day_mean(values)
        self.columns[name] = values - level

    def add_calendar(self) -> None:
        days = self._last_day.toordinal() + np.arange(1 - self.count, 1)[:, None]
        for weekday, name in ((MONDAY, "Monday"), (FRIDAY, "Friday"), (SATURDAY, "Saturday"), (SUNDAY, "Sunday")):
            self.add(name, ((days - 1) % 7 == weekday).astype(float))
        kinds = self._kinds.astype(float)
        self.add("kind of day", self.today(kinds))
        self.add("day off", np.sign(self.today(kinds)))
        self.add("kind of newest day", self.past(self.task.series, kinds).day())
        self.add("season sine", np.sin(days * 2 * np.pi / 365.2425))
        self.add("season cosine", np.cos(days * 2 * np.pi / 365.2425))

    def add_grid_and_own_inputs(self) -> None:
        for name in self.ages:
            if name in (LOAD, SOLAR):
                self._add_input(name, self.hours[name] / _GRID_UNIT_MW)
            elif is_own_input(name):
                self._add_input(name, self.hours[name])
        if parts := [name for name in WIND if self.ages.get(name) == self.ages.get(WIND[0], -1)]:
            self._add_input(WIND[0], np.sum([self.hours[name] for name in parts], axis=0) / _GRID_UNIT_MW)

    def _add_input(self, name: str, hours: Floats) -> None:
        table = in_slots(hours, self.task.slots)
        past, newest_hours = self.past(name, table), self.past(name, hours).day()
        usual, last = past.recent(10), newest_hours[:, -1:]
        if self.is_fresh(name):
            today = self.today(table)
            self.split(f"{name} against newest", today - past.day())
            self.split(f"{name} against alike", today - past.mean(self.alike(name)))
            self.split(f"{name} against 3 days", today - past.recent(3))
            self.split(name, today - day_mean(usual))
            self.add(f"{name} against last hour", day_mean(today) - last)
            return
        self.split(f"{name} newest", past.day() - usual)
        self.split(f"{name} usual", usual)
        self.add(f"{name} last hour", last - day_mean(usual))
        self.add(f"{name} last trend", last - newest_hours[:, -5:-4])


@dataclass(frozen=True)
class Features:
    columns: Mapping[str, Floats]
    target: Floats
    """The prices on the model's scale, by day and slot."""
    to_price: Callable[[Floats], Floats]
    """From the model's scale, for the last day: a row for each slot."""

    def matrix(self, names: Sequence[str], days: slice | np.ndarray = slice(None)) -> Floats:
        """By feature, slot and day. Single precision halves the time of training."""
        matrix: np.ndarray = np.empty((len(names), *self.target[days].shape[::-1]), np.float32)
        for row, name in zip(matrix, names, strict=True):
            row[:] = self.columns[name][days].T
        return matrix

    def usable(self, days: np.ndarray, fewest_days: int) -> tuple[str, ...]:
        """The features that were known on enough of `days` to learn from."""
        known_days = {name: (~np.isnan(column[days])).any(axis=1).sum() for name, column in self.columns.items()}
        return tuple(name for name, count in known_days.items() if count >= fewest_days)
