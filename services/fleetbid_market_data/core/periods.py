"""The periods of a download's rows, and which prices are the day-ahead auction's."""

from dataclasses import replace
from datetime import date

import numpy as np
from numpy.typing import NDArray

from fleetbid.errors import InputError
from fleetbid.series.catalogue import wall_clock
from fleetbid.series.values import Series
from fleetbid.tables import Table
from fleetbid.tables.moments import berlin_offsets
from fleetbid.time import DAY_SECONDS, HOUR_SECONDS, QUARTER_HOUR_SECONDS, Floats, Seconds, local_moment, to_seconds
from fleetbid_market_data.core.readings import NotOursError, Reading

QUARTER_HOURS_FROM = to_seconds(local_moment(date(2025, 10, 1)))
"""The coupled day-ahead auction traded hours before, and quarter hours from then on."""
AUSTRIA_APART_FROM = to_seconds(local_moment(date(2018, 10, 1)))
"""The bidding zone was DE-AT-LU before, and DE-LU from then on."""


def day_numbers(moments: Seconds) -> Seconds:
    """Delivery days, counted from 1970."""
    return wall_clock(moments) // DAY_SECONDS


def runs_of(keys: NDArray[np.int64]) -> NDArray[np.intp]:
    """Where each run of equal keys begins."""
    return np.flatnonzero(np.diff(keys, prepend=keys[:1] - 1))


def stated_ends(table: Table, starts: Seconds, lengths: Seconds) -> Seconds:
    """From the file's end minus its start. Every publisher gets that wrong in its own way when the clocks change."""
    if lengths.min() > 2 * HOUR_SECONDS:
        raise _too_coarse(table.source)
    doubtful = berlin_offsets(starts - HOUR_SECONDS) != berlin_offsets(starts + HOUR_SECONDS)
    # netztransparenz.de has an end that is an hour off on the day after, too.
    changed = berlin_offsets(starts - DAY_SECONDS - 2 * HOUR_SECONDS) != berlin_offsets(starts)
    doubtful[1:] |= changed[1:] & np.isin(np.diff(lengths) % DAY_SECONDS, (HOUR_SECONDS, DAY_SECONDS - HOUR_SECONDS))
    sound = np.flatnonzero((starts > 0) & ~doubtful)
    if not len(sound):
        return inferred_ends(table.source, starts)
    stated = lengths[sound]
    odd = stated <= 0
    odd[1:-1] |= (stated[:-2] == stated[2:]) & (stated[1:-1] != stated[2:]) & (stated[2:] <= HOUR_SECONDS)
    for index in sound[odd][:1]:
        raise table.error(index, "the period's end does not fit its start and the rows around it")
    return starts + stated[np.minimum(np.searchsorted(sound, np.arange(len(starts))), len(sound) - 1)]


def _too_coarse(source: str) -> NotOursError:
    return NotOursError(
        f"{source}: this holds means or sums by the day or longer, which cannot be traded on; "
        "download hours or quarter hours"
    )


def inferred_ends(source: str, starts: Seconds) -> Seconds:
    """Each period lasts as long as the shortest step between the rows of its day, so a gap stays a gap."""
    moments = np.sort(starts[starts > 0])
    moments = moments[runs_of(moments)]
    if len(moments) < 2:
        raise InputError(f"{source}: with a single time and no end, the length of its period cannot be told")
    steps = np.diff(moments)
    days = day_numbers(moments)
    firsts = runs_of(days)
    shortest = np.minimum.reduceat(np.append(steps, steps[-1]), firsts)
    shortest = np.where(shortest > HOUR_SECONDS, steps.min(), shortest)
    return starts + shortest[np.maximum(np.searchsorted(moments[firsts], starts, "right") - 1, 0)]


def in_megawatts(energy_mwh: Floats, starts: Seconds, ends: Seconds) -> Floats:
    return np.asarray(np.round(energy_mwh * HOUR_SECONDS / (ends - starts), 6))


def as_traded(reading: Reading) -> Reading:
    """A download's values in the periods in which they were traded or measured, with a note if they are means."""
    series = reading.series
    lengths = series.ends - series.starts
    if series.name.endswith(("_mw_h", "_eur_mw")) or "_merit_" in series.name:
        return reading
    if lengths.min() > HOUR_SECONDS:
        raise _too_coarse(reading.source)
    for index in np.flatnonzero((HOUR_SECONDS % lengths != 0) | (series.starts % lengths != 0))[:1]:
        raise InputError(f"{reading.place(index)}: the period is no whole hour, quarter hour or other part of an hour")
    by_quarter_hour = series.name == "imbalance_eur_mwh" or series.name.startswith("ida")
    if series.name == "day_ahead_eur_mwh":
        reading = _hourly_auction(reading)
        lengths, by_quarter_hour = lengths[series.starts >= QUARTER_HOURS_FROM], True
    if by_quarter_hour and (lengths > QUARTER_HOUR_SECONDS).any():
        return reading.noting(f"{series.name} is given as means of quarter-hourly prices; download quarter hours")
    return reading


def _hourly_auction(reading: Reading) -> Reading:
    """Publishers give an hourly price four times, or in the hour's first quarter alone."""
    series = reading.series
    early = series.starts < QUARTER_HOURS_FROM
    starts = np.where(early, series.starts // HOUR_SECONDS * HOUR_SECONDS, series.starts)
    if ((np.diff(starts) == 0) & (np.diff(series.values) != 0)).any():
        raise NotOursError(
            f"{reading.source}: these are quarter-hourly prices from before October 2025, so they are EXAA's 10:15 "
            "auction or another, not the day-ahead auction; download the hourly prices"
        )
    hourly = Series(series.name, starts, np.where(early, starts + HOUR_SECONDS, series.ends), series.values)
    return replace(reading, series=hourly).select(runs_of(starts))
