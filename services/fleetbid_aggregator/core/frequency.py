"""The grid's frequency second by second, and what FCR makes of it, with Fleer et al.'s means of keeping the charge."""

from functools import lru_cache

import numpy as np

from fleetbid.jit import jit
from fleetbid.series.values import Series
from fleetbid.time import DAY_SECONDS, HOUR_SECONDS, Floats, Period, to_seconds

NOMINAL_HZ = 50.0
FULL_RESPONSE_HZ = 0.2
DEADBAND_HZ = 0.01
OVERFULFILMENT = 1.2

_SIMULATED_WAVES = ((180.0, 0.0185), (3600.0, 0.007))
"""Seconds of memory and spread in Hz. They give the real spreads: 20 mHz by the second, 13 by the quarter hour."""


def each_second(measured: Series, period: Period) -> tuple[Floats, bool]:
    """The frequency, and whether any of it had to be simulated. A coarser row holds for all of its seconds."""
    start, end = to_seconds(period.start), to_seconds(period.end)
    if not len(measured):
        return simulated_frequency(start, end), True
    seconds = np.arange(start, end, dtype=np.int64)
    hz = measured.covering(seconds, seconds + 1)
    if not (gaps := np.isnan(hz)).any():
        return hz, False
    return np.where(gaps, simulated_frequency(start, end), hz), True


def simulated_frequency(start: int, end: int) -> Floats:
    """Seeded by the day, so every pool and every run sees the same."""
    first = start // DAY_SECONDS
    days = [_simulated_day(day) for day in range(first, (end - 1) // DAY_SECONDS + 1)]
    return (days[0] if len(days) == 1 else np.concatenate(days))[start - first * DAY_SECONDS :][: end - start]


@lru_cache(maxsize=4)
def _simulated_day(day: int) -> Floats:
    noise = np.random.default_rng(abs(day)).standard_normal((len(_SIMULATED_WAVES), DAY_SECONDS))
    waves = (spread * _wander(one, seconds) for one, (seconds, spread) in zip(noise, _SIMULATED_WAVES, strict=True))
    return np.round(NOMINAL_HZ + sum(waves, np.zeros(1)), 3)


@jit
def _wander(noise: Floats, memory_seconds: float) -> Floats:
    kept, path = np.exp(-1 / memory_seconds), noise.copy()
    for second in range(1, len(noise)):
        path[second] = kept * path[second - 1] + np.sqrt(1 - kept**2) * noise[second]
    return path


@jit
def response(hz: float, surplus_mwh: float) -> float:
    """FCR's output as a share of the award. It does more where that helps the charge, and may rest where it hurts."""
    deviation = NOMINAL_HZ - hz
    share = min(max(deviation / FULL_RESPONSE_HZ, -1.0), 1.0)
    if share * surplus_mwh > 0:
        return min(max(OVERFULFILMENT * share, -1.0), 1.0)
    return 0.0 if abs(deviation) <= DEADBAND_HZ + 1e-9 else share


@jit
def flows(hz: Floats, base_mw: Floats, fcr_mw: float, surplus_mwh: float, eta_in: float, eta_out: float) -> Floats:
    """The MWh sent, drawn, and given as FCR by a battery that has `surplus_mwh` more than it aims to hold."""
    sent = drawn = given = 0.0
    for second in range(len(base_mw)):
        fcr = fcr_mw * response(hz[second], surplus_mwh + drawn * eta_in - sent / eta_out) if fcr_mw else 0.0
        mwh = (base_mw[second] + fcr) / HOUR_SECONDS
        sent, drawn, given = sent + max(mwh, 0.0), drawn + max(-mwh, 0.0), given + fcr / HOUR_SECONDS
    return np.array([sent, drawn, given])
