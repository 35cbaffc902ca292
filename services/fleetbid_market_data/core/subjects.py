"""What can be fetched: groups of series that are published together."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np

from fleetbid.errors import InputError
from fleetbid.markets.rules import RuleBook
from fleetbid.series.catalogue import merit_series
from fleetbid.series.values import Series
from fleetbid.time import DAY, HOUR, Period, day_period, delivery_day, local_moment, to_seconds
from fleetbid_market_data.core.coverage import due_until

_EARLY = timedelta(minutes=15)
_PLANTS = ("wind_onshore", "wind_offshore", "solar")
_WAYS = ("up", "down")


@dataclass(frozen=True)
class Subject:
    name: str
    series: tuple[str, ...]
    """A day is there when these are."""
    is_auction: bool = False
    """Results may come early, and orders wait for them."""
    by_default: bool = True
    is_bulky: bool = False
    """Asked for only once the day is over."""
    least_share: float = 1.0
    """Of a day, for it to count as there."""

    @property
    def grace(self) -> timedelta:
        """How late it may be before that is an alert."""
        return HOUR if self.is_auction else DAY

    def due_until(self, now: datetime, rules: RuleBook) -> datetime:
        due = due_until(self.series[0], now, rules)
        return local_moment(delivery_day(due)) if self.is_bulky else due

    def worth_asking_until(self, now: datetime, rules: RuleBook) -> datetime:
        return self.due_until(now + _EARLY if self.is_auction else now, rules)

    def lacks(self, series: Series, day: date, until: datetime) -> bool:
        """Whether `series` lacks too much of the part of `day` that lies before `until`."""
        whole = day_period(day)
        period = Period(whole.start, min(whole.end, until))
        rows, start, end = series.during(period), to_seconds(period.start), to_seconds(period.end)
        covered = (np.minimum(rows.ends, end) - np.maximum(rows.starts, start)).sum()
        return bool(covered < self.least_share * (end - start))


def _each_way(reserve: str, quantity: str) -> tuple[str, ...]:
    return tuple(f"{reserve}_{way}_{quantity}" for way in _WAYS)


SUBJECTS = (
    Subject("fcr", ("fcr_eur_mw",), is_auction=True),
    *(Subject(one, _each_way(one, "marginal_eur_mw_h"), is_auction=True) for one in ("afrr", "mfrr")),
    Subject("day-ahead", ("day_ahead_eur_mwh",), is_auction=True),
    *(Subject(f"ida{n}", (f"ida{n}_eur_mwh",), is_auction=True, by_default=False) for n in (1, 2, 3)),
    Subject("load-forecast", ("load_forecast_mw",)),
    Subject("generation-forecast", tuple(f"{plant}_forecast_mw" for plant in _PLANTS)),
    Subject("load", ("load_mw",)),
    Subject("generation", tuple(f"{plant}_mw" for plant in _PLANTS)),
    Subject("intraday", ("intraday_eur_mwh",)),
    Subject("imbalance", ("imbalance_eur_mwh",)),
    *(Subject(f"{one}-activation", _each_way(one, "activated_mw")) for one in ("afrr", "mfrr")),
    *(
        Subject(f"{one}-bids", tuple(merit_series(one, way, 1) for way in _WAYS), by_default=False, is_bulky=True)
        for one in ("afrr", "mfrr")
    ),
    Subject("frequency", ("frequency_hz",), by_default=False, is_bulky=True, least_share=0.95),
)
"""Those that orders wait for come first."""


def chosen(option: str, text: str, known: Iterable[str]) -> list[str]:
    """The names in a list with commas, in its order."""
    names, known = list(dict.fromkeys(name.strip().lower() for name in text.split(","))), list(known)
    for name in (name for name in names if name not in known):
        raise InputError(f"{option} has {name!r}; choose from {','.join(known)}")
    return names


def runs_of_days(days: Iterable[date], breaks: Iterable[date] = ()) -> list[tuple[date, date]]:
    """The first and last of each run of days. A new run begins at each of `breaks`."""
    runs: list[tuple[date, date]] = []
    breaks = set(breaks)
    for day in sorted(days):
        goes_on = runs and runs[-1][1] + DAY == day and day not in breaks
        first = runs.pop()[0] if goes_on else day
        runs.append((first, day))
    return runs


def pieces(first: date, last: date, most_days: int) -> Iterator[tuple[date, date]]:
    while first <= last:
        yield first, min(last, first + (most_days - 1) * DAY)
        first += most_days * DAY


def describe_days(days: Iterable[date]) -> str:
    runs = [str(first) if first == last else f"{first} to {last}" for first, last in runs_of_days(days)]
    return ", ".join(runs[:5]) + (f" and {len(runs) - 5} more spans" if len(runs) > 5 else "")
