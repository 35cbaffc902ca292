"""Series as tables with a row for each day and a column for each hour on Berlin's clocks. NaN is a missing value."""

from calendar import FRIDAY, MONDAY, SATURDAY, SUNDAY
from datetime import date, time
from functools import cache, lru_cache

import holidays
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from fleetbid.jit import jit
from fleetbid.markets.products import Direction, Market, clearing_series
from fleetbid.series.values import Series
from fleetbid.time import DAY, HOUR_SECONDS, QUARTER_HOUR_SECONDS, Floats, Seconds, local_moment, to_seconds

PAST_DAYS = 28
"""How far the features look back from a series' newest day."""
WORKING_DAY, HALF_DAY, REST_DAY = range(3)

FCR = clearing_series(Market.FCR, Direction.BOTH)
_QUARTER_MIDDLES = QUARTER_HOUR_SECONDS // 2 + QUARTER_HOUR_SECONDS * np.arange(4)


@lru_cache(maxsize=8192)
def hour_starts(day: date) -> Seconds:
    """When the clocks first show each of the 24 hours. The hour that spring skips is read as the next."""
    start = to_seconds(local_moment(day))
    if to_seconds(local_moment(day + DAY)) - start == 24 * HOUR_SECONDS:
        return start + HOUR_SECONDS * np.arange(24)
    return np.array([to_seconds(local_moment(day, time(hour))) for hour in range(24)])


@lru_cache(maxsize=8)
def _quarter_middles(first_day: date, count: int) -> Seconds:
    return np.stack([hour_starts(first_day + n * DAY) for n in range(count)])[..., None] + _QUARTER_MIDDLES


def quarter_table(series: Series, first_day: date, count: int) -> Floats:
    """By day, hour and quarter. FCR, which is priced for a whole product, is given per hour."""
    if not len(series):
        return np.full((count, 24, 4), np.nan)
    moments = _quarter_middles(first_day, count)
    values = series.values * HOUR_SECONDS / (series.ends - series.starts) if series.name == FCR else series.values
    rows = np.searchsorted(series.starts, moments, side="right") - 1
    return np.where((rows >= 0) & (moments < series.ends[rows]), values[rows], np.nan)


def hour_table(series: Series, first_day: date, count: int) -> Floats:
    return mean_known(quarter_table(series, first_day, count))


def in_slots(table: Floats, slots: int) -> Floats:
    """The hours averaged into this many equal parts of the day."""
    return table if slots == 24 else mean_known(table.reshape(len(table), slots, -1))


def mean_known(values: Floats) -> Floats:
    """Along the last axis, of the values that are there."""
    return _row_means(np.ascontiguousarray(values).reshape(-1, values.shape[-1])).reshape(values.shape[:-1])


@jit
def _row_means(rows: Floats) -> Floats:
    """A forecast takes hundreds of means over a few values each, where NumPy's overhead would be most of the time."""
    means = np.empty(len(rows))
    for row in range(len(rows)):
        total, count = 0.0, 0
        for value in rows[row]:
            if not np.isnan(value):
                total, count = total + value, count + 1
        means[row] = total / count if count else np.nan
    return means


@jit
def _weighted_means(rows: Floats, weights: Floats) -> Floats:
    """Of each run of `PAST_DAYS` rows, newest first, leaving out missing values."""
    means = np.zeros((len(rows) - PAST_DAYS + 1, rows.shape[1]))
    totals = np.empty(rows.shape[1])
    for day in range(len(means)):
        totals[:] = 0
        for back in range(PAST_DAYS):
            weight = weights[day % len(weights), back]
            for slot in range(rows.shape[1]):
                value = rows[day + PAST_DAYS - 1 - back, slot]
                if not np.isnan(value):
                    means[day, slot] += weight * value
                    totals[slot] += weight
        for slot in range(rows.shape[1]):
            means[day, slot] = means[day, slot] / totals[slot] if totals[slot] > 0 else np.nan
    return means


def day_mean(table: Floats) -> Floats:
    """As a column."""
    return mean_known(table)[..., None]


@cache
def _holidays(year: int) -> frozenset[date]:
    return frozenset([*holidays.country_holidays("DE", years=year), date(year, 12, 24), date(year, 12, 31)])


@lru_cache(maxsize=8192)
def _kind(day: date) -> int:
    """Saturdays, bridge days and the days between the years lie between work and rest."""
    weekday = day.weekday()
    if weekday == SUNDAY or day in _holidays(day.year):
        return REST_DAY
    neighbour = {MONDAY: day + DAY, FRIDAY: day - DAY}.get(weekday)
    bridge = neighbour is not None and neighbour in _holidays(neighbour.year)
    between_years = not (1, 2) < (day.month, day.day) < (12, 24)
    return HALF_DAY if weekday == SATURDAY or bridge or between_years else WORKING_DAY


@lru_cache(maxsize=8)
def day_kinds(first_day: date, count: int) -> NDArray[np.int64]:
    return np.array([_kind(first_day + n * DAY) for n in range(count)])


@cache
def fading(half_life_days: float) -> Floats:
    return 0.5 ** (np.arange(PAST_DAYS) / half_life_days)


class Past:
    """A table as each of its last `count` days sees it, when the newest row known is `age` days before that day."""

    def __init__(self, table: Floats, count: int, age: int) -> None:
        self._rows, self._count = table[len(table) - count - age - PAST_DAYS + 1 : len(table) - age], count

    @property
    def days(self) -> Floats:
        """By day, by days back from the newest, and by slot."""
        if self._count == 1:
            return self._rows[None, ::-1]
        return sliding_window_view(self._rows, PAST_DAYS, axis=0).transpose(0, 2, 1)[:, ::-1]

    def day(self, back: int = 0) -> Floats:
        return self._rows[PAST_DAYS - 1 - back :][: self._count]

    def mean(self, weights: Floats) -> Floats:
        """`weights` has a column for each day back, and may have a row for each day."""
        return _weighted_means(np.ascontiguousarray(self._rows), np.ascontiguousarray(weights).reshape(-1, PAST_DAYS))

    def recent(self, half_life_days: float) -> Floats:
        return self.mean(fading(half_life_days))
