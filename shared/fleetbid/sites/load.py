"""A site's series by the quarter hour, its billing periods, and the earlier days that forecast a day."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fleetbid.series.catalogue import local_times, wall_clock
from fleetbid.series.values import Series
from fleetbid.sites.site import Billing
from fleetbid.time import HOURS_A_QUARTER, QUARTER_HOUR_SECONDS, QUARTERS_A_DAY, Floats, Seconds, day_period

_MOST_ANALOGS, ANALOG_DAYS = 20, 56
_THURSDAY = 3
"""The weekday of 1970-01-01."""

Whole = NDArray[np.int64]


def means(series: Series, edges: Seconds) -> Floats:
    """The mean between each two edges, or NaN where the series has no value at all."""
    values = series.covering(edges[:-1], edges[1:])
    if not len(series) or not np.isnan(values).any():
        return values
    lengths, corners = series.ends - series.starts, np.column_stack([series.starts, series.ends]).ravel()

    def total(amounts: Floats) -> Floats:
        reached = np.append(0, np.repeat(np.cumsum(amounts), 2))[:-1]
        return np.asarray(np.diff(np.interp(edges, corners, reached)))

    seconds = total(lengths.astype(float))
    parts = np.divide(total(lengths * series.values), seconds, out=np.full(len(values), np.nan), where=seconds > 0.5)
    return np.where(np.isnan(values), parts, values)


def filled(values: Floats) -> Floats:
    """A gap takes the values of 24 hours earlier, or else the last one before it."""
    values = values.copy()
    for index in np.flatnonzero(np.isnan(values)).tolist():
        earlier = index - QUARTERS_A_DAY if index >= QUARTERS_A_DAY else index - 1
        values[index] = values[earlier] if earlier >= 0 else 0
    return values


def runs(labels: Whole, start: int) -> list[slice]:
    """The quarter hours from `start` on, which `labels` stand for, cut wherever the label changes."""
    cuts = [start, *(start + 1 + np.flatnonzero(np.diff(labels))).tolist(), start + len(labels)]
    return list(map(slice, cuts[:-1], cuts[1:])) if len(labels) else []


def wall_quarters(starts: Seconds) -> Whole:
    """What Berlin's clocks show, in quarter hours since 1970."""
    return wall_clock(starts) // QUARTER_HOUR_SECONDS


def billing_periods(starts: Seconds, billing: Billing) -> tuple[Whole, Floats]:
    """The number of each quarter hour's period, and its share of a year's demand charge."""
    unit = "datetime64[Y]" if billing is Billing.YEAR else "datetime64[M]"
    periods, period_of = np.unique(local_times(starts).to_numpy().astype(unit), return_inverse=True)
    firsts, lasts = periods.astype("datetime64[D]"), (periods + 1).astype("datetime64[D]") - np.timedelta64(1, "D")
    hours = np.array([day_period(*days).hours for days in zip(firsts.tolist(), lasts.tolist(), strict=True)])
    shares = HOURS_A_QUARTER / hours / (1 if billing is Billing.YEAR else 12)
    return periods.astype(np.int64)[period_of], shares[period_of]


@dataclass(frozen=True, eq=False)
class DayIndex:
    """Unbroken quarter hours by day and wall clock, so that days compare across a change of the clocks."""

    places: Whole
    """Of each quarter hour: 96 times its day, plus its quarter on the clock."""
    analogs: Whole
    """For each day, the recent whole days of its kind, the newest first and then -1. The kinds are
    Monday to Friday, Saturday and Sunday."""

    @classmethod
    def of(cls, starts: Seconds) -> Self:
        wall = wall_quarters(starts)
        first_day = int(wall[0]) // QUARTERS_A_DAY
        places = wall - first_day * QUARTERS_A_DAY
        days = np.arange(places[-1] // QUARTERS_A_DAY + 3)
        kinds = np.maximum((days + first_day + _THURSDAY) % 7, 4)
        earlier = days[:, None] - np.arange(1, ANALOG_DAYS + 1)
        alike = (earlier >= (places[0] > 0)) & (kinds[np.maximum(earlier, 0)] == kinds[:, None])
        analogs = -np.sort(-np.where(alike, earlier, -1), axis=1)
        return cls(places, np.ascontiguousarray(analogs[:, :_MOST_ANALOGS]))

    def by_place(self, values: Floats) -> Floats:
        """By place. The repeated hour keeps its first values, and the skipped one holds the value before it."""
        placed = np.full(len(self.analogs) * QUARTERS_A_DAY, np.nan)
        places, firsts = np.unique(self.places, return_index=True)
        placed[places] = values[firsts]
        return pd.Series(placed).ffill().fillna(0).to_numpy(copy=True)

    def scenarios(self, placed: Floats, quarters: slice, now: int) -> list[Floats]:
        """For each day of `quarters`, a row for each of its analogs that had ended before the day of `now`."""
        day_of, clock = np.divmod(self.places[quarters], QUARTERS_A_DAY)
        today = self.places[max(now, 0)] // QUARTERS_A_DAY
        known = {day: (own := self.analogs[day])[(own >= 0) & (own < today)] for day in np.unique(day_of)}
        return [placed[analogs[:, None] * QUARTERS_A_DAY + clock[day_of == day]] for day, analogs in known.items()]

    def stretches(self, placed: Floats, quarters: slice, now: int) -> Floats:
        """A row for the same times of each of the last year's days, of any kind, that had ended by `now`."""
        places = self.places[quarters]
        rows = places - QUARTERS_A_DAY * np.arange(1, 367)[:, None]
        return np.asarray(placed[rows[(rows[:, 0] >= self.places[0]) & (rows.max(axis=1) < self.places[max(now, 0)])]])

    def days(self, start: int, stop: int) -> list[slice]:
        """The quarter hours from `start` to `stop`, cut at each midnight."""
        return runs(self.places[start:stop] // QUARTERS_A_DAY, start)
