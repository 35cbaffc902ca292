"""Joins what several files say of the same series.

Where two overlap, the one that covers the whole stretch wins, then the one with shorter periods, then the later one.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from fleetbid.series.catalogue import SERIES_NAMES, SIMULATED
from fleetbid.series.history import History, RevisedSeries
from fleetbid.series.values import Series
from fleetbid.time import Floats, Period, format_utc, from_seconds, to_seconds
from fleetbid_market_data.core.readings import Reading, end_to_end

SIMULATED_PRICES = "The prices are simulated: they come from a scenario, and not from a real market."


@dataclass(frozen=True, eq=False)
class Dataset:
    """All that a set of files holds."""

    readings: tuple[Reading, ...]
    """What each file adds to `series`."""
    series: dict[str, Series]
    warnings: tuple[str, ...] = ()

    @property
    def sources(self) -> str:
        """The files, to name in a message."""
        names = list(dict.fromkeys(reading.source for reading in self.readings))
        return ", ".join(names[:3]) + (f" and {len(names) - 3} more files" if len(names) > 3 else "")

    def is_simulated(self, during: Period | None = None) -> bool:
        """Whether any of its prices are."""
        marks = self.series.get(SIMULATED, Series.empty(SIMULATED))
        return bool(len(marks.during(during) if during else marks))

    def place_near(self, name: str, moment: datetime) -> str:
        """The file and row of the series' value closest to `moment`, to name in a message."""
        candidates = [reading for reading in self.readings if reading.series.name == name]
        distances = [np.abs(reading.series.starts - to_seconds(moment)) for reading in candidates]
        nearest = int(np.argmin([distance.min() for distance in distances]))
        return candidates[nearest].place(distances[nearest].argmin())


@dataclass(frozen=True, eq=False)
class Overlay:
    """What becomes of an older and a newer series. A stretch is a run of periods that overlap one another."""

    old_stays: NDArray[np.bool_]
    new_enters: NDArray[np.bool_]
    new_overlaps: NDArray[np.bool_]
    new_repeats: NDArray[np.bool_]
    """The same period with the same value."""
    new_stretches: NDArray[np.intp]
    disagreements: NDArray[np.intp]
    """The first new and the first old row of each stretch on which they disagree, as two rows."""
    means: Floats
    """The new and the old mean of those stretches, as two rows."""


def overlay(old: Series, new: Series) -> Overlay:
    starts, ends = np.append(old.starts, new.starts), np.append(old.ends, new.ends)
    order = np.argsort(starts, kind="stable")
    stretch = np.empty(len(order), np.intp)
    stretch[order] = np.cumsum(starts[order] >= np.append(0, np.maximum.accumulate(ends[order])[:-1])) - 1
    of_old, of_new, count = stretch[: len(old)], stretch[len(old) :], stretch.max(initial=-1) + 1

    def totals(series: Series, stretches: NDArray[np.intp]) -> list[Floats]:
        lengths = series.ends - series.starts
        rows, seconds, sums = (np.bincount(stretches, one, count) for one in (None, lengths, lengths * series.values))
        return [rows.astype(float), seconds.astype(float), sums / np.maximum(seconds, 1)]

    (old_rows, old_seconds, old_mean), (new_rows, new_seconds, new_mean) = totals(old, of_old), totals(new, of_new)
    new_wins = (new_seconds > old_seconds) | ((new_seconds == old_seconds) & (new_rows >= old_rows))
    shared = (old_rows > 0) & (new_rows > 0)
    comparable = shared & (new_seconds == old_seconds)
    differing = np.flatnonzero(comparable & (np.abs(new_mean - old_mean) > _rounding(new.name) + 1e-9))
    return Overlay(
        old_stays=~new_wins[of_old],
        new_enters=new_wins[of_new],
        new_overlaps=shared[of_new],
        new_repeats=(comparable & (new_rows == old_rows))[of_new] & (old.covering(new.starts, new.ends) == new.values),
        new_stretches=of_new,
        disagreements=np.array([np.searchsorted(of_new, differing), np.searchsorted(of_old, differing)]),
        means=np.array([new_mean[differing], old_mean[differing]]),
    )


def _rounding(name: str) -> float:
    """How far publishers' roundings of one value lie apart: half a cent, or a MW of the whole grid."""
    if "_eur_" in name:
        return 0.005
    return 1.0 if name.endswith("_mw") and not name.startswith(("site_", "input_")) else 0.0


def merge(readings: Iterable[Reading], warnings: Iterable[str] = ()) -> Dataset:
    by_name: dict[str, list[Reading]] = {}
    notes = list(warnings)
    for reading in readings:
        notes += reading.notes
        if len(reading.series):
            by_name.setdefault(reading.series.name, []).append(reading)
    kept: list[Reading] = []
    series = {}
    for name in [name for name in SERIES_NAMES if name in by_name] + sorted(by_name.keys() - set(SERIES_NAMES)):
        revised = [part for part in by_name[name] if isinstance(part.series, RevisedSeries)]
        parts = _overlaid([part for part in by_name[name] if part not in revised], notes) + revised
        series[name] = _with_revisions(name, parts, notes) if revised else _joined(parts)
        kept += parts
    return Dataset(tuple(kept), series, tuple(dict.fromkeys(notes)))


def _overlaid(parts: Sequence[Reading], notes: list[str]) -> list[Reading]:
    """The parts, cut down so that none overlaps another."""
    kept: list[Reading] = []
    spans = np.zeros((len(parts), 2), np.int64)
    for new in parts:
        span = spans[len(kept)] = new.series.starts[0], new.series.ends[-1]
        touching = np.flatnonzero((spans[: len(kept), 0] < span[1]) & (span[0] < spans[: len(kept), 1]))
        if near := [int(n) for n in touching if len(kept[n].series)]:
            new = _lay_over(kept, near, new, notes)
        kept.append(new)
    return [part for part in kept if len(part.series)]


def _lay_over(kept: list[Reading], near: list[int], new: Reading, notes: list[str]) -> Reading:
    """Takes out of `kept` what `new` replaces, and returns what enters of `new`."""
    name, olds = new.series.name, [kept[n] for n in near]
    order = np.argsort(np.concatenate([old.series.starts for old in olds]), kind="stable")
    firsts = np.cumsum([0, *(len(old.series) for old in olds)])
    outcome = overlay(_joined(olds), new.series)
    if count := outcome.means.shape[1]:
        worst = int(np.abs(outcome.means[0] - outcome.means[1]).argmax())
        row, old_row = outcome.disagreements[0, worst], order[outcome.disagreements[1, worst]]
        part = int(np.searchsorted(firsts, old_row, "right")) - 1
        winner = new if outcome.new_enters[row] else olds[part]
        notes.append(
            f"{name}: files disagree on {count} period{'s' * (count > 1)}, most at "
            f"{format_utc(from_seconds(new.series.starts[row]))}, where {olds[part].place(old_row - firsts[part])} has "
            f"{outcome.means[1, worst]:g} and {new.place(row)} has {outcome.means[0, worst]:g}; {winner.source} is used"
        )
    stays = np.empty(len(order), bool)
    stays[order] = outcome.old_stays
    for n, rows in zip(near, np.split(stays, firsts[1:-1]), strict=True):
        kept[n] = kept[n].select(rows)
    return new.select(outcome.new_enters)


def _joined(parts: Sequence[Reading]) -> Series:
    if len(parts) == 1:
        return parts[0].series
    series = end_to_end([part.series for part in parts])
    return series.select(np.argsort(series.starts, kind="stable"))


def _with_revisions(name: str, parts: Sequence[Reading], notes: list[str]) -> RevisedSeries:
    """Values known at different times are revisions. Of two known at the same time, the later file's stands."""
    rows = History.joined(name, [History.stated(part.series).revisions for part in parts]).revisions
    replaced = (np.diff(rows["start"]) == 0) & (np.diff(rows["known_at"]) == 0)
    for index in np.flatnonzero(replaced & (np.diff(rows["value"]) != 0))[:1]:
        notes.append(
            f"{name}: {', '.join(part.source for part in parts)} disagree on values with the same known_utc, first at "
            f"{format_utc(from_seconds(rows['start'][index]))}; the later file is used"
        )
    return RevisedSeries.of(History(name, rows[np.append(~replaced, True)]))
