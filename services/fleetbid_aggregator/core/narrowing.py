"""A pool's restrictions and limits by time as arrays, and what they leave of each battery."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from fleetbid.envelope import Bounds, or_unlimited
from fleetbid.restrictions import LIMITS_BY_TIME, Availability, Restrictions
from fleetbid.time import DAY, END_OF_TIME, HOURS_A_YEAR, QUARTER_HOUR_SECONDS, Floats, Period, Seconds

_MINUTES_A_QUARTER = 15
_Rows = NDArray[np.intp]


class Narrowing:
    """Limits are held by *subject*: each battery at its place, and after them each named connection.

    A battery that names no connection has its connection's limits among its own.
    """

    def __init__(
        self,
        ids: Sequence[str],
        restrictions: Mapping[int, Restrictions],
        availability: Sequence[Availability],
        power_mw: Floats,
        capacity_mwh: Floats,
        usable_mwh: Floats,
    ) -> None:
        count, places, owns = len(ids), np.array(list(restrictions), np.intp), list(restrictions.values())

        def each(name: str, otherwise: float = np.inf) -> Floats:
            values = np.full(count, otherwise)
            values[places] = [otherwise if (value := getattr(own, name)) is None else value for own in owns]
            return values

        self._capacity_mwh, self.standby_mw = capacity_mwh, each("standby_kw", 0.0) / 1000
        self.reserve_mw, self.freeze_hours = each("reserve_share") * power_mw, each("freeze_hours", 0.0)
        self.ramp_mw = each("ramp_pct_per_min") / 100 * _MINUTES_A_QUARTER * power_mw
        self.yearly_mwh = np.full(count, np.inf)
        self.yearly_mwh[places] = [own.yearly_mwh(float(capacity_mwh[place])) for place, own in restrictions.items()]

        self.connections = sorted({own.connection for own in owns if own.connection})
        numbers = {name: number for number, name in enumerate(self.connections, count)}
        self.connection = np.arange(count)
        """The subject that holds each battery's connection limits."""
        self.connection[places] = [numbers.get(own.connection or "", place) for place, own in restrictions.items()]
        self._shared = np.flatnonzero(self.connection >= count)
        ratings = [np.minimum(each(name), power_mw) for name in ("discharge_power_mw", "charge_power_mw")]
        self._ratings = np.array([*ratings, usable_mwh])
        self._fixed = np.hstack([self._ratings, np.full((3, len(numbers)), np.inf)])
        self._grid = np.full((2, self._fixed.shape[1]), np.inf)
        for limits, name in zip(self._grid, ("export_limit_mw", "import_limit_mw"), strict=True):
            np.minimum.at(limits, self.connection, each(name))
        self._read(ids, numbers, availability)

    def _read(self, ids: Sequence[str], connections: Mapping[str, int], availability: Sequence[Availability]) -> None:
        """One row for each limit and subject. A battery that has left a pool and come back has several places."""
        named, subjects = {limit.id for limit in availability}, defaultdict(list)
        for place, name in enumerate(ids if named else ()):
            if name in named and name not in connections:
                subjects[name].append(place)
        subjects.update({name: [number] for name, number in connections.items()})
        rows = [
            (
                subject,
                limit.period.start.timestamp() // QUARTER_HOUR_SECONDS * QUARTER_HOUR_SECONDS,
                -(-limit.period.end.timestamp() // QUARTER_HOUR_SECONDS) * QUARTER_HOUR_SECONDS,
                limit.known.timestamp() if limit.known else -np.inf,
                limit.withdrawn.timestamp() if limit.withdrawn else np.inf,
                *(or_unlimited(getattr(limit, name)) for name in LIMITS_BY_TIME),
            )
            for limit in availability
            for subject in subjects[limit.id]
        ]
        table = np.array(rows, float).reshape(-1, 5 + len(LIMITS_BY_TIME)).T
        self._subject, self._limits = table[0].astype(np.intp), table[5:]
        self._start, self._end, self._known, self._withdrawn = table[1:5]

    def _standing(self, period: Period, known_at: datetime) -> _Rows:
        """A limit that is withdrawn has held for the quarter hours that had begun by then."""
        start, now = period.start.timestamp(), known_at.timestamp()
        stands = (self._known <= now) & (self._withdrawn > min(now, start))
        return np.flatnonzero(stands & (self._start < period.end.timestamp()) & (self._end > start))

    def has_news(self, period: Period, since: datetime, now: datetime) -> bool:
        """Whether a limit in the period was announced or withdrawn after `since`, and by `now`."""
        told = np.array([self._known, self._withdrawn])
        is_new = ((told > since.timestamp()) & (told <= now.timestamp())).any(axis=0)
        return bool((is_new & (self._start < period.end.timestamp()) & (self._end > period.start.timestamp())).any())

    def changes(self, period: Period, known_at: datetime) -> Seconds:
        """The moments inside the period at which a limit begins or ends."""
        rows = self._standing(period, known_at)
        moments = np.unique([self._start[rows], self._end[rows]]).astype(np.int64)
        return moments[(moments > period.start.timestamp()) & (moments < period.end.timestamp())]

    def by_subject(self, period: Period, known_at: datetime) -> Floats:
        """A row for each of `Bounds`. Standby use takes its part of a connection's import."""
        limits, rows = self._fixed.copy(), self._standing(period, known_at)
        for own, by_time in zip(limits, self._limits, strict=True):
            np.minimum.at(own, self._subject[rows], by_time[rows])
        count = len(self.connection)
        limits[:2] = np.minimum(limits[:2], self._grid)
        limits[1, :count] = np.minimum(limits[1, :count], self._grid[1, :count] - self.standby_mw)
        limits[1, count:] -= np.bincount(self.connection, self.standby_mw, limits.shape[1])[count:]
        return np.asarray(np.maximum(limits, 0))

    def during(self, period: Period, known_at: datetime, power_mw: Floats) -> Bounds:
        """For each battery. Those without power take nothing of their connection."""
        limits, count, shared = self.by_subject(period, known_at), len(self.connection), self._shared
        own = limits[:, :count]
        own[:2] = np.minimum(own[:2], power_mw)
        if len(shared):
            weights, connection = self._capacity_mwh[shared] * (power_mw[shared] > 0), self.connection[shared] - count
            for row in range(len(own)):
                own[row, shared] = _shared_out(limits[row, count:], connection, own[row, shared], weights)
        return Bounds(*own)

    def available_share(self, period: Period, known_at: datetime) -> Floats:
        rows, share = self._standing(period, known_at), np.ones(len(self.connection))
        rows = rows[self._subject[rows] < len(share)]
        limits, places = self._ratings.copy(), self._subject[rows]
        for own, by_time in zip(limits, self._limits, strict=True):
            np.minimum.at(own, places, by_time[rows])
        power_mw, rated_mw = limits[:2, places].sum(axis=0), np.maximum(self._ratings[:2, places].sum(axis=0), 1e-12)
        share[places] = np.minimum(power_mw / rated_mw, limits[2, places] / self._ratings[2, places])
        return share

    def traits(self, power_mw: Floats) -> Floats:
        """By battery, the restrictions that always hold, each as a share or a like figure."""
        always = self.during(Period(END_OF_TIME - DAY, END_OF_TIME), END_OF_TIME, power_mw)
        shares = (
            np.array([*always[:2], self.reserve_mw, self.ramp_mw / 2, self.yearly_mwh / HOURS_A_YEAR * 4]) / power_mw
        )
        return np.column_stack([*np.minimum(shares, 1) * 2, self.freeze_hours > 0])

    def kinds(self, period: Period, known_at: datetime) -> NDArray[np.intp]:
        """A number for each battery, which is the same where the same shares are limited at the same times."""
        rows, count = self._standing(period, known_at), len(self.connection)
        sizes = np.hstack([self._ratings, np.ones((3, len(self.connections)))])[:, self._subject[rows]]
        shares = (self._limits[:, rows] / np.maximum(sizes, 1e-12)).round(2)
        by_subject: dict[int, set[tuple[float, ...]]] = defaultdict(set)
        for subject, *row in zip(
            self._subject[rows].tolist(), self._start[rows], self._end[rows], *shares, strict=True
        ):
            by_subject[subject].add((subject * (subject >= count), *row))
        numbers: dict[frozenset[tuple[float, ...]], int] = {}
        kind = np.zeros(self._fixed.shape[1], np.intp)
        for subject, own in by_subject.items():
            kind[subject] = numbers.setdefault(frozenset(own), len(numbers) + 1)
        return np.asarray(kind[:count] * (len(numbers) + 1) + kind[self.connection] * (self.connection >= count))


def _shared_out(totals: Floats, connection: NDArray[np.intp], most: Floats, weights: Floats) -> Floats:
    """Each connection's total goes to its batteries by weight. What one cannot use goes to the others."""
    is_full = np.isinf(totals)[connection] | (weights == 0)
    most = np.where(weights > 0, most, np.where(np.isinf(totals)[connection], most, 0))
    while True:
        left = np.where(np.isinf(totals), 0, totals - np.bincount(connection, most * is_full, len(totals)))
        sharing = np.maximum(np.bincount(connection, weights * ~is_full, len(totals)), 1e-12)
        part = weights * (left / sharing)[connection]
        if not (filled := ~is_full & (part >= most)).any():
            return np.where(is_full, most, part)
        is_full |= filled
