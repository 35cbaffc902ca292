"""Joins what several files say of the same series."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from fleetbid.errors import InputError
from fleetbid.series.catalogue import SERIES_NAMES
from fleetbid.series.history import History, RevisedSeries
from fleetbid.series.values import Series
from fleetbid.time import to_seconds
from fleetbid_market_data.core.series_file import Reading


@dataclass(frozen=True, eq=False)
class Dataset:
    """All that a set of files holds."""

    readings: tuple[Reading, ...]
    series: dict[str, Series]

    @property
    def sources(self) -> str:
        """The files, to name in a message."""
        names = list(dict.fromkeys(reading.source for reading in self.readings))
        return ", ".join(names[:3]) + (f" and {len(names) - 3} more files" if len(names) > 3 else "")

    def place_near(self, name: str, moment: datetime) -> str:
        """The file and row of the series' value closest to `moment`, to name in a message."""
        candidates = [reading for reading in self.readings if reading.series.name == name]
        distances = [np.abs(reading.series.starts - to_seconds(moment)) for reading in candidates]
        nearest = int(np.argmin([distance.min() for distance in distances]))
        return candidates[nearest].place(distances[nearest].argmin())


def merge(readings: Iterable[Reading]) -> Dataset:
    """Files may repeat a value. They may not disagree on it, or cut the same time into different periods."""
    readings = tuple(readings)
    names = dict.fromkeys([*SERIES_NAMES, *sorted(reading.series.name for reading in readings)])
    by_name = {name: [reading for reading in readings if reading.series.name == name] for name in names}
    return Dataset(readings, {name: _merge_one(name, parts) for name, parts in by_name.items() if parts})


def _merge_one(name: str, parts: Sequence[Reading]) -> Series:
    if any(isinstance(part.series, RevisedSeries) for part in parts):
        histories = [
            one.history if isinstance(one, RevisedSeries) else History.of(one, np.zeros_like(one.starts))
            for one in (part.series for part in parts)
        ]
        return RevisedSeries.of(History.joined(name, [history.revisions for history in histories]))
    starts, ends, values = (
        np.concatenate([getattr(part.series, column) for part in parts]) for column in ("starts", "ends", "values")
    )
    order = np.lexsort((ends, starts))
    series = Series(name, starts, ends, values).select(order)
    repeated = (np.diff(series.starts) == 0) & (np.diff(series.ends) == 0) & (np.diff(series.values) == 0)
    for clash in np.flatnonzero((series.starts[1:] < series.ends[:-1]) & ~repeated)[:1]:
        places = [part.place(index) for part in parts for index in range(len(part.series))]
        first, second = order[clash : clash + 2]
        raise InputError(
            f"{places[second]}: {name} is {values[second]:g}, but its period overlaps {places[first]}, "
            f"which has {values[first]:g}; leave one of them out"
        )
    return series.select(np.append(True, ~repeated))
