"""What new readings add to a stored history, and from when it counts as known.

A first value is known from its publication time. One that replaces another is known only from its arrival, so no
import changes what was known before it.
"""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from fleetbid.errors import InputError
from fleetbid.markets.rules import RuleBook
from fleetbid.series.history import History, RevisedSeries
from fleetbid.series.values import Series
from fleetbid.time import Seconds, format_utc, from_seconds, to_seconds
from fleetbid_market_data.core.merge import overlay
from fleetbid_market_data.core.readings import Reading

Revisions = NDArray[np.void]


@dataclass(frozen=True)
class Awaited:
    """The values that an earlier poll asked for in vain: published after `since`, and ending by `until`."""

    since: datetime
    until: datetime


@dataclass(frozen=True)
class Arrival:
    now: datetime
    from_feed: bool = False
    """A feed's values are known by now at the latest, whenever they are usually published."""
    revises: bool = True
    """Else it only fills gaps."""
    restates: bool = False
    """Whether a value that was stored once, and has been revised since, becomes current again."""
    awaited: Awaited | None = None


@dataclass(frozen=True, eq=False)
class Addition:
    revisions: Revisions
    replaces: NDArray[np.bool_]
    """Which of them replace a stored value."""
    warnings: tuple[str, ...] = ()

    @property
    def revised(self) -> int:
        return int(self.replaces.sum())


def addition(reading: Reading, stored: History, rules: RuleBook, arrival: Arrival) -> Addition:
    series, now = reading.series, to_seconds(arrival.now)
    rows = History.published(series, rules).revisions
    current = RevisedSeries.of(stored)
    if isinstance(series, RevisedSeries):
        # The file says when each value became known.
        rows = rows[~np.isin(_as_bytes(rows), _as_bytes(stored.revisions))]
        return Addition(rows, _overlapping(rows, current))
    outcome = overlay(current, series)
    if not arrival.revises and outcome.new_overlaps.any():
        return addition(reading.select(~outcome.new_overlaps), stored, rules, arrival)
    enters = outcome.new_enters & ~outcome.new_repeats
    replaces, warnings = enters & outcome.new_overlaps, []
    outdated = np.zeros(len(rows), bool)
    if not arrival.restates:
        outdated[replaces] = _among(rows[replaces], stored.revisions)
        # A stretch is replaced whole or not at all, or part of its time would be left without a value.
        outdated &= ~np.isin(outcome.new_stretches, outcome.new_stretches[replaces & ~outdated])
        enters, replaces = enters & ~outdated, replaces & ~outdated
    for index in np.flatnonzero(outdated)[:1]:
        warnings.append(
            f"{reading.place(index)}: {outdated.sum()} values of {series.name} were stored before and have been "
            "revised since; the revisions stay, unless you import with --again"
        )
    for index in np.flatnonzero(~outcome.new_enters)[:1]:
        warnings.append(
            f"{reading.place(index)}: {(~outcome.new_enters).sum()} values of {series.name} are left out, because the "
            "store covers their time more fully or in shorter periods"
        )
    if len(differing := np.flatnonzero(~outdated[outcome.disagreements[0]])):
        worst = differing[np.abs(np.diff(outcome.means[:, differing], axis=0)).argmax()]
        index, (new, old) = outcome.disagreements[0, worst], outcome.means[:, worst]
        fate = "the new values count from now on" if enters[index] else "the stored values stay"
        warnings.append(
            f"{reading.place(index)}: {series.name} differs from the store in {len(differing)} periods, most at "
            f"{format_utc(from_seconds(series.starts[index]))} with {new:g} for {old:g}; {fate}"
        )
    if arrival.from_feed:
        rows["known_at"] = _known_from_feed(rows, now, arrival.awaited)
    if replaces.any():
        rows["known_at"][replaces] = np.maximum(now, _last_known(series.select(replaces), stored) + 1)
    return Addition(rows[enters], replaces[enters], tuple(warnings))


def _known_from_feed(rows: Revisions, now: int, awaited: Awaited | None) -> Seconds:
    known_at: Seconds = np.minimum(rows["known_at"], now)
    if awaited:
        known_at[(rows["known_at"] > to_seconds(awaited.since)) & (rows["end"] <= to_seconds(awaited.until))] = now
    return known_at


def _last_known(series: Series, stored: History) -> Seconds:
    """For each row, when the newest stored value that overlaps it became known. Each row overlaps one."""
    newest = stored.newest()
    firsts, ends = np.searchsorted(newest["end"], series.starts, "right"), np.searchsorted(newest["start"], series.ends)
    return np.maximum.reduceat(np.append(newest["known_at"], 0), np.column_stack([firsts, ends]).ravel())[::2]


def _overlapping(rows: Revisions, series: Series) -> NDArray[np.bool_]:
    return np.searchsorted(series.starts, rows["end"]) > np.searchsorted(series.ends, rows["start"], "right")


def _as_bytes(rows: Revisions, *, timeless: bool = False) -> Revisions:
    rows = rows.copy()
    rows["value"] += 0.0  # -0 and 0 are one value, but differ in their bytes.
    if timeless:
        rows["known_at"] = 0
    return rows.view(f"V{rows.itemsize}")


def _among(rows: Revisions, others: Revisions) -> NDArray[np.bool_]:
    """The same period with the same value, whenever it was known."""
    return np.isin(_as_bytes(rows, timeless=True), _as_bytes(others, timeless=True))


def check_replayable(reading: Reading, whole: Series, stored: History, rules: RuleBook) -> list[str]:
    """A replay reads the store as of past moments, where it would meet the stored values in place of the given ones.

    `whole` is the series as all the given files have it.
    """
    series, given = reading.series, History.published(whole, rules).revisions
    held = stored.revisions[_overlapping(stored.revisions, series)]
    for row in held[~_among(held, given)][:1]:
        index = np.searchsorted(series.ends, row["start"], "right")
        raise InputError(
            f"{reading.place(index)}: {series.name} is {series.values[index]:g}, but FLEETBID_HOME holds another "
            "value for that time; use another home for other data"
        )
    if np.isin(_as_bytes(held), _as_bytes(given)).all():
        return []
    return [f"FLEETBID_HOME knew {series.name} at other times than --data, so a backtest may decide otherwise."]
