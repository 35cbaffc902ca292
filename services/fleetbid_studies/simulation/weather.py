"""Seeded load, wind, sun and activations. A moment's values depend on the seed, and not on the days asked for.

The constants give roughly Germany's means, seasons and persistence.
"""

import holidays
import numpy as np
from scipy.special import expit

from fleetbid.series.catalogue import local_times
from fleetbid.time import DAY_SECONDS, QUARTER_HOUR_SECONDS, QUARTERS_A_DAY, Floats, Seconds

_LATITUDE, _LONGITUDE = np.radians(51), np.radians(10)
_WORKDAY = (
    *(83, 80, 79, 79, 81, 87, 99, 108, 113, 114, 116, 117),
    *(116, 115, 113, 111, 110, 112, 112, 111, 106, 101, 96, 89),
)
_SUNDAY = (74, 71, 69, 69, 69, 69, 70, 73, 78, 83, 87, 90, 90, 87, 85, 84, 85, 88, 91, 91, 89, 87, 85, 80)
"""Each local hour's load, in relation to the others."""
_SATURDAY_LIKE_A_WORKDAY = 0.3
_MEAN_OF_THE_SHAPES = 96.3
_WIND, _SEA_WIND, _CLOUDS, _LOAD, _ACTIVATIONS, FIRST_FREE_STREAM = range(6)


def noise(seed: int, stream: int, moments: Seconds, memory_hours: float) -> Floats:
    """Standard normal values whose correlation falls to 1/e over `memory_hours`."""
    kernel = np.exp(-np.arange(int(24 * memory_hours)) / (4 * memory_hours))
    quarters = moments // QUARTER_HOUR_SECONDS
    days = range((quarters[0] - len(kernel)) // QUARTERS_A_DAY, quarters[-1] // QUARTERS_A_DAY + 1)
    white = np.concatenate([np.random.default_rng([seed, stream, day]).standard_normal(QUARTERS_A_DAY) for day in days])
    return np.asarray(np.convolve(white, kernel / np.linalg.norm(kernel))[quarters - QUARTERS_A_DAY * days[0]])


def capacity_factors(seed: int, moments: Seconds) -> dict[str, Floats]:
    """The share of each renewable's capacity that the weather allows."""
    winter, wind = _winter(moments), noise(seed, _WIND, moments, 48)
    sea_wind = 0.8 * wind + 0.6 * noise(seed, _SEA_WIND, moments, 24)
    clearness = 0.2 + 0.62 * expit(0.6 - 0.3 * winter - 0.3 * wind + 1.1 * noise(seed, _CLOUDS, moments, 36))
    return {
        "wind_onshore": 0.82 * expit(-1.25 + 0.55 * winter + 1.1 * wind),
        "wind_offshore": 0.88 * expit(-0.05 + 0.5 * winter + 1.5 * sea_wind),
        "solar": clearness * _sine_of_the_sun(moments) ** 1.1,
    }


def relative_load(seed: int, moments: Seconds) -> Floats:
    """Its mean over a year is about 1. Public holidays are like Sundays."""
    clock = local_times(moments)
    hour = (clock.hour + clock.minute / 60).to_numpy()
    workday, sunday = (np.interp(hour, np.arange(24) + 0.5, shape, period=24) for shape in (_WORKDAY, _SUNDAY))
    free_days = np.array(list(holidays.country_holidays("DE", years=set(clock.year))), "datetime64[D]")
    working = np.array([1, 1, 1, 1, 1, _SATURDAY_LIKE_A_WORKDAY, 0])[clock.day_of_week]
    working[np.isin(clock.to_numpy().astype("datetime64[D]"), free_days)] = 0
    shape: Floats = (sunday + working * (workday - sunday)) / _MEAN_OF_THE_SHAPES
    return shape * (1 + 0.07 * _winter(moments) + 0.02 * noise(seed, _LOAD, moments, 48))


def activated_shares(seed: int, moments: Seconds) -> tuple[Floats, Floats]:
    """The share of the upward and of the downward aFRR that is activated."""
    shortage = 0.015 + 0.18 * noise(seed, _ACTIVATIONS, moments, 1)
    return np.clip(shortage, 0, 1), np.clip(-shortage, 0, 1)


def _year_angle(moments: Seconds) -> Floats:
    return 2 * np.pi * moments / (365.2425 * DAY_SECONDS)


def _winter(moments: Seconds) -> Floats:
    """1 in the middle of January, and -1 in the middle of July."""
    return np.cos(_year_angle(moments - 14 * DAY_SECONDS))


def _sine_of_the_sun(moments: Seconds) -> Floats:
    """Of its height above the middle of Germany; 0 at night."""
    declination = np.radians(-23.44) * np.cos(_year_angle(moments + 10 * DAY_SECONDS))
    hour_angle = 2 * np.pi * (moments % DAY_SECONDS / DAY_SECONDS - 0.5) + _LONGITUDE
    swing = np.cos(_LATITUDE) * np.cos(declination)
    sine: Floats = np.sin(_LATITUDE) * np.sin(declination) + swing * np.cos(hour_angle)
    return np.maximum(sine, 0)
