"""When models are trained, and on what.

A model is a function of its task and of the data known at a scheduled moment. It is trained when it is first needed,
and comes out the same whichever process does that, and whenever.
"""

import hashlib
from datetime import date, datetime, time
from functools import cache

import numpy as np
from cachetools import LRUCache
from threadpoolctl import ThreadpoolController

from fleetbid.forecasts import ForecastModel
from fleetbid.series.catalogue import is_own_input
from fleetbid.series.history import MarketView
from fleetbid.time import DAY, Floats, day_period, days_of, delivery_day, local_moment
from fleetbid_forecasting.core.days import hour_table
from fleetbid_forecasting.core.energy_features import energy_features
from fleetbid_forecasting.core.features import Features, Sheet
from fleetbid_forecasting.core.linear import LinearModel, fit_linear
from fleetbid_forecasting.core.reserve_features import reserve_features
from fleetbid_forecasting.core.task import LEAD_IN_DAYS, Task
from fleetbid_forecasting.core.trees import fit_trees
from fleetbid_forecasting.core.versions import ModelStore, Trained, Version

FEWEST_DAYS = {ForecastModel.LINEAR: 56, ForecastModel.TREES: 180}
"""Of prices before the training moment."""

_CODE_VERSION = 2
"""Raise it with any change to features or fitting, so that stored models are not taken for the new ones."""
_TRAINING_DAYS = 3 * 365
_WARM_UP_DAYS = 7
"""The first days of a series have too little past to learn from."""
_FEWEST_DAYS_OF_A_FEATURE = 21
_ENERGY_HALF_LIFE_DAYS = 730
_RESERVE_HALF_LIFE_DAYS = 365
_MOST_WINDOWS = 3

_Examples = tuple[Floats, Floats, Floats]
_Fit = tuple[LinearModel, Floats, Floats]


def training_day(moment: datetime, months: int = 1) -> date:
    """The last day before a month, or a run of `months`: the day on which the bids for its first day are made."""
    tomorrow = delivery_day(moment) + DAY
    return tomorrow.replace(month=tomorrow.month - (tomorrow.month - 1) % months, day=1) - DAY


def features_of(task: Task, tables: dict[str, Floats], last_day: date) -> Features:
    sheet = Sheet(task, tables, last_day)
    return reserve_features(sheet) if task.market.is_reserve else energy_features(sheet)


@cache
def _threads() -> ThreadpoolController:
    return ThreadpoolController()


class Trainer:
    """Remembers what it has read, so it must always be shown the same market data."""

    def __init__(self) -> None:
        self._windows: LRUCache[date, _TrainingWindow] = LRUCache(_MOST_WINDOWS)
        self._last_fit: tuple[tuple[Task, datetime], tuple[str, ...], _Examples, _Fit] | None = None

    def model(
        self, kind: ForecastModel, task: Task, day: date, market_data: MarketView, models: ModelStore
    ) -> tuple[Version, Trained] | None:
        """The model as of the start of `day`. None if too few days were known then."""
        window = self._windows.setdefault(day, _TrainingWindow(day))
        known = market_data.earlier(local_moment(day))
        version = window.version(kind, task, known)
        if version is None:
            return None
        if (trained := models.get(version.id)) is None:
            # A sum's last digits depend on how it is shared among threads.
            with _threads().limit(limits=1, user_api="blas"):
                trained = self._train(kind, task, window, known)
            models.put(version, trained)
        return version, trained

    def _train(self, kind: ForecastModel, task: Task, window: "_TrainingWindow", known: MarketView) -> Trained:
        """Trees start from the linear fit, which was usually made just before."""
        if self._last_fit is None or self._last_fit[0] != (task, known.moment):
            names, examples = window.examples(task, known)
            self._last_fit = (task, known.moment), names, examples, fit_linear(*examples)
        _, names, examples, (linear, *forecasts) = self._last_fit
        if kind is ForecastModel.LINEAR:
            return Trained(names, linear)
        return Trained(names, fit_trees(*examples, *forecasts, reserve=task.market.is_reserve))


class _TrainingWindow:
    """The years up to `day`, as they were known when it began."""

    def __init__(self, day: date) -> None:
        self._day, self._count = day, _TRAINING_DAYS + LEAD_IN_DAYS
        self._first_day = day - (self._count - 1) * DAY
        self._tables: dict[tuple[str, tuple[int, time] | None], tuple[Floats, str]] = {}
        self._versions: dict[tuple[ForecastModel, Task], Version | None] = {}

    def version(self, kind: ForecastModel, task: Task, known: MarketView) -> Version | None:
        if (kind, task) not in self._versions:
            self._versions[kind, task] = self._version(kind, task, known)
        return self._versions[kind, task]

    def _version(self, kind: ForecastModel, task: Task, known: MarketView) -> Version | None:
        day_count = len(self._whole_days(task, known))
        if day_count < FEWEST_DAYS[kind]:
            return None
        digests = [self._table(task, name, known)[1] for name, _ in task.ages]
        source = _CODE_VERSION, task.series, task.slots, task.ages, digests
        digest = hashlib.sha256(repr(source).encode()).hexdigest()[:12]
        return Version(f"{kind}-{self._day}-{digest}", kind, task, known.moment, day_count)

    def examples(self, task: Task, known: MarketView) -> tuple[tuple[str, ...], _Examples]:
        """The features' names, and what `fit_linear` takes."""
        days = self._whole_days(task, known)[_WARM_UP_DAYS:]
        tables = {name: self._table(task, name, known)[0][days[0] :] for name, _ in task.ages}
        features = features_of(task, tables, self._day)
        rows = days - days[0]
        rows = rows[~np.isnan(features.target[rows]).any(axis=1)]
        names = features.usable(rows, _FEWEST_DAYS_OF_A_FEATURE)
        half_life = _RESERVE_HALF_LIFE_DAYS if task.market.is_reserve else _ENERGY_HALF_LIFE_DAYS
        return names, (features.matrix(names, rows), features.target[rows].T, 0.5 ** ((rows[-1] - rows) / half_life))

    def _whole_days(self, task: Task, known: MarketView) -> np.ndarray:
        return np.flatnonzero(~np.isnan(self._table(task, task.series, known)[0][LEAD_IN_DAYS:]).any(axis=1))

    def _table(self, task: Task, name: str, known: MarketView) -> tuple[Floats, str]:
        """With its digest."""
        asked_at = None
        if task.asked_at and is_own_input(name):
            asked_at = task.asked_at[0] - dict(task.ages)[name], task.asked_at[1]
        if (name, asked_at) not in self._tables:
            table = self._read(name, asked_at, known)
            self._tables[name, asked_at] = table, hashlib.sha256(np.nan_to_num(table, nan=np.inf).data).hexdigest()
        return self._tables[name, asked_at]

    def _read(self, name: str, asked_at: tuple[int, time] | None, known: MarketView) -> Floats:
        """A user's input is learnt as it stood at each day's gate, not as it was corrected afterwards."""
        span = day_period(self._first_day, self._day)
        series = known.read(name, span)
        if asked_at is None or not len(series):
            return hour_table(series, self._first_day, self._count)
        table, (days_before, clock) = np.full((self._count, 24), np.nan), asked_at
        for day in days_of(series.span):
            if self._first_day <= day <= self._day:
                then = known.earlier(local_moment(day - days_before * DAY, clock)).read(name, day_period(day))
                table[(day - self._first_day).days] = hour_table(then, day, 1)[0]
        return table
