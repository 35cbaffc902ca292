"""Discounting. `times` are years since the investment, which is the first payment; they need not be whole."""

import math

import numpy as np
from scipy.optimize import brentq

from fleetbid.time import Floats

_TRIED_RATES = np.geomspace(0.01, 1001, 600) - 1


def present_value(rate: float, times: Floats, amounts_eur: Floats) -> float:
    return float(amounts_eur @ (1 + rate) ** -times)


def annuity_factor(rate: float, years: float) -> float:
    """What is paid at each year's end to repay one euro."""
    return rate / -math.expm1(-years * math.log1p(rate)) if rate > 1e-12 else 1 / years


def rates_of_return(times: Floats, amounts_eur: Floats) -> list[float]:
    """Each rate from -99 % to 100,000 % at which the present value is zero. A replacement can make it several."""
    gains = (1 + _TRIED_RATES[:, None]) ** -times @ amounts_eur > 0
    return [
        float(brentq(present_value, _TRIED_RATES[index] - 1e-9, _TRIED_RATES[index + 1] + 1e-9, (times, amounts_eur)))
        for index in np.flatnonzero(gains[:-1] != gains[1:])
    ]


def payback_years(times: Floats, amounts_eur: Floats) -> float | None:
    """When the sum so far turns positive for good. Each amount is taken to come in evenly over its year."""
    so_far_eur = amounts_eur.cumsum().round(2)
    if so_far_eur[-1] < 0:
        return None
    last = max(np.flatnonzero(so_far_eur < 0), default=0)
    return float(np.interp(0, so_far_eur[last : last + 2], times[last : last + 2]))
