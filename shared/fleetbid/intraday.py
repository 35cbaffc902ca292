"""The forecast of the intraday index. Forecasting fits it once a day; each new plan applies it to the newest prices."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from fleetbid.markets.products import Segment
from fleetbid.series.history import MarketView
from fleetbid.time import BERLIN, QUARTER_HOUR_SECONDS, QUARTERS_A_DAY, Floats, Period, Seconds, from_seconds

INDEX, DAY_AHEAD = "intraday_eur_mwh", "day_ahead_eur_mwh"
LEVELS = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
"""The probabilities of a model's `errors`."""
MOST_COUNTED_ERROR_EUR_MWH = 150.0
"""The index is spiky, and a spike says no more of the next hours than a large error does."""

# Chosen on 2023 and 2024. The index's recent errors last in part: a fast share for hours, a slow one for a day.
# The shares are a third of those with the least error, because following them fully costs more in spread than it earns.
_MEMORIES = ((1.5, 0.15, 9.0), (16.0, 0.08, 48.0))
"""Each is the half-life of the mean, the share that lasts, and the time in which that fades; in quarter hours."""
_RECENT_SIZE_HALF_LIFE, _RECENT_SIZE_WEIGHT = 6.0, 0.35
_AGES = np.arange(QUARTERS_A_DAY)[::-1]
_WEIGHTS = np.array([0.5 ** (_AGES / half_life) for half_life in (*(m[0] for m in _MEMORIES), _RECENT_SIZE_HALF_LIFE)])
_WEIGHTS /= _WEIGHTS.sum(axis=1, keepdims=True)


def auction_series(segment: Segment) -> str:
    return f"{segment}_eur_mwh"


def ramps(day_ahead: Floats) -> Floats:
    """How far each quarter hour's price lies from those around it. Within an hour, the index follows that slope."""
    padded = np.concatenate([day_ahead[[0, 0]], day_ahead, day_ahead[[-1, -1]]])
    return np.asarray(np.convolve(padded, np.full(5, 0.2), "valid") - day_ahead)


def quarters_of_day(starts: Seconds) -> Seconds:
    """By Berlin's clocks as they stand at the last start; an hour's slip around a clock change does no harm."""
    offset = from_seconds(starts[-1]).astimezone(BERLIN).utcoffset() or timedelta()
    return (starts + offset.seconds) // QUARTER_HOUR_SECONDS % QUARTERS_A_DAY


@dataclass(frozen=True, eq=False)
class Outlook:
    """By quarter hour."""

    expected_eur_mwh: Floats
    size_eur_mwh: Floats
    """The expected size of the error."""


@dataclass(frozen=True)
class IntradayModel:
    """The default, without any index to learn from, is the day-ahead price."""

    day: date
    ramp: float = 0.0
    profile_eur_mwh: tuple[float, ...] = (0.0,) * QUARTERS_A_DAY
    size_eur_mwh: tuple[float, ...] = (0.0,) * QUARTERS_A_DAY
    errors: tuple[float, ...] = (0.0,) * len(LEVELS)
    """Quantiles, in multiples of the size."""
    auctions: tuple[Segment, ...] = ()
    """Those whose prices have lately been given."""

    @cached_property
    def _by_quarter(self) -> Floats:
        return np.array([self.profile_eur_mwh, self.size_eur_mwh])

    def outlook(self, view: MarketView, edges: Seconds) -> Outlook | None:
        """None if no price of the last day is known. A price that is not yet known is taken from the day before."""
        times = np.concatenate([edges[0] - QUARTER_HOUR_SECONDS * (_AGES + 1), edges])
        span, starts, ends = Period.of_seconds(times[0], times[-1]), times[:-1], times[1:]

        def read(name: str) -> Floats:
            return view.read(name, span).covering(starts, ends)

        index, base = read(INDEX), read(DAY_AHEAD)
        auctions = [read(auction_series(segment)) for segment in self.auctions]
        for stand_in in (*auctions, index):
            if np.isnan(base).all():
                base = stand_in.copy()
        if np.isnan(base).all():
            return None
        base = _carried_on(base)
        profile, size = self._by_quarter[:, quarters_of_day(starts)]
        expected = base + self.ramp * ramps(base) + profile
        for prices in auctions:
            expected = np.where(np.isnan(prices), expected, prices)

        # A day's errors up to the newest index that is known; `lags` count from there.
        known = np.flatnonzero(~np.isnan(index[:QUARTERS_A_DAY]) & (size[0] > 0))
        if not len(known):
            return Outlook(expected[QUARTERS_A_DAY:], size[QUARTERS_A_DAY:])
        errors = (index - expected)[known].clip(-MOST_COUNTED_ERROR_EUR_MWH, MOST_COUNTED_ERROR_EUR_MWH)
        weights, lags = _WEIGHTS[:, known - known[-1] - 1], np.arange(QUARTERS_A_DAY, len(starts)) - known[-1]
        expected, size = expected[QUARTERS_A_DAY:], size[QUARTERS_A_DAY:]
        for row, (_, share, fading) in zip(weights, _MEMORIES, strict=False):
            expected += share * float(row @ errors) * np.exp(-lags / fading)
        lately = _RECENT_SIZE_WEIGHT * np.exp(-lags / QUARTERS_A_DAY * 2)
        return Outlook(expected, size + lately * (weights[-1] @ np.abs(errors) / weights[-1].sum() - size))


def _carried_on(prices: Floats) -> Floats:
    for start in range(QUARTERS_A_DAY, len(prices), QUARTERS_A_DAY):
        part = prices[start : start + QUARTERS_A_DAY]
        np.copyto(part, prices[start - QUARTERS_A_DAY : start][: len(part)], where=np.isnan(part))
    gaps = np.isnan(prices)
    return np.where(gaps, prices[~gaps].mean(), prices) if gaps.any() else prices
