"""How long cells last, and how their capacity fades on the way."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fleetbid.ageing import END_OF_LIFE_HEALTH, Chemistry, Cycles, Fade, calendar_stress, cycle_stress
from fleetbid.assets import Battery
from fleetbid.time import Floats

DAYS_A_YEAR = 365.25
_LOSS = 1 - END_OF_LIFE_HEALTH
_HALF_FULL = 0.5


@dataclass(frozen=True)
class Life:
    """At the age `t`, the health is `1 - sum of loss * (t / years)^exponent`. Then new cells take over."""

    years: float
    losses: tuple[tuple[float, float], ...] = ((_LOSS, 1.0),)
    """Each loss at the end of life, and its exponent. By default the capacity falls in a straight line."""

    @classmethod
    def by_ageing(cls, chemistry: Chemistry, years: float) -> Self:
        """Time takes what it would at half charge, and cycles take the rest."""
        resting = Fade(chemistry, calendar_stress(chemistry, _HALF_FULL, years * DAYS_A_YEAR))
        by_time = min(float(resting.calendar_loss), _LOSS)
        return cls(years, ((by_time, chemistry.calendar_exponent), (_LOSS - by_time, 0.5)))

    def mean_health(self, times: Floats) -> Floats:
        """From each time to the next."""
        sets, age = np.divmod(times / self.years, 1)
        lost = sum(loss * (sets + age ** (exponent + 1)) / (exponent + 1) for loss, exponent in self.losses)
        return np.asarray(1 - np.diff(lost) * self.years / np.diff(times))


def main_chemistry(batteries: Sequence[Battery]) -> Chemistry:
    """That of most of the capacity. A battery that names none counts as LFP."""
    nmc_mwh = sum(one.energy_mwh for one in batteries if one.chemistry is Chemistry.NMC)
    return Chemistry.NMC if 2 * nmc_mwh > sum(one.energy_mwh for one in batteries) else Chemistry.LFP


def years_of_cycling(chemistry: Chemistry, cycles_per_year: float, duration_hours: float) -> float:
    """The life if each day has as few equal cycles as can be, at full power and around half charge."""
    each_day = round(cycles_per_year / DAYS_A_YEAR, 9)
    stress = 0.0
    if count := math.ceil(each_day):
        depth = each_day / count
        cycles = Cycles(*np.array([[depth], [_HALF_FULL], [count], [depth * duration_hours]], float))
        stress = float(cycle_stress(chemistry, cycles))
    return float(Fade(chemistry).years_left(Fade(chemistry, calendar_stress(chemistry, _HALF_FULL, 1), stress)))
