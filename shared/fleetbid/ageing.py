"""Capacity fade with time and with cycles: NMC after Schmalstieg et al. 2014, LFP after Naumann et al. 2018 and 2020.

Each loss follows `L = k * x^z`. Under changing conditions it goes on from the loss already reached, so what adds up is
the *stress* `k^(1/z) * dx`, in any order and in steps of any size. Losses are shares of the capacity when new.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import Self

import numpy as np
import rainflow
from numpy.typing import ArrayLike

from fleetbid.time import DAY_SECONDS, Floats

END_OF_LIFE_HEALTH = 0.8
CELL_CELSIUS = 25.0
"""Cells are taken to be kept at this temperature."""

_NMC_CELL_AH = 2.05
_NMC_VOLTS = (3.331, 3.491, 3.581, 3.627, 3.655, 3.697, 3.775, 3.869, 3.965, 4.073, 4.162)
"""Open-circuit voltage at each tenth of the charge."""
_GAS_CONSTANT = 8.3144598
_LONGEST_LIFE_DAYS = 365.25 * 1000
_HALVINGS = 32
"""They find the end of life to within seconds."""


class Chemistry(StrEnum):
    LFP = "lfp"
    NMC = "nmc"

    @property
    def calendar_exponent(self) -> float:
        return 0.75 if self is Chemistry.NMC else 0.5


@dataclass(frozen=True, eq=False)
class Cycles:
    """One entry for each half or whole cycle. Depth and mean are shares of the capacity."""

    depth: Floats
    mean: Floats
    count: Floats
    """0.5 for a half cycle."""
    hours: Floats
    """From one turning point to the other."""

    @classmethod
    def counted(cls, soc: Floats, step_hours: float) -> Self:
        """By the rainflow method, from the state of charge at equal steps."""
        moving = np.flatnonzero(np.diff(soc))
        rising = soc[moving + 1] > soc[moving]
        turns = np.concatenate([[0], moving[1:][rising[1:] != rising[:-1]], [len(soc) - 1]])
        # The repeated end makes rainflow count a path of one stroke. Time at rest is no part of a stroke.
        found = np.array(list(rainflow.extract_cycles(soc[[*turns, -1]].tolist()))).reshape(-1, 5)
        found = found[found[:, 0] > 0]
        first, last = moving.searchsorted(np.append(turns, turns[-1])[found[:, 3:].astype(np.intp).T])
        return cls(found[:, 0], found[:, 1], found[:, 2], (last - first) * step_hours)


@dataclass(frozen=True, eq=False)
class Fade:
    """The stress that cells have borne. Numbers and arrays of them work alike."""

    chemistry: Chemistry
    calendar_stress: ArrayLike = 0.0
    cycle_stress: ArrayLike = 0.0

    @classmethod
    def at_health(cls, chemistry: Chemistry, health: ArrayLike) -> Self:
        """For cells whose past is unknown, half of the loss is put down to time and half to cycles."""
        half = (1 - np.asarray(health, float)) / 2
        return cls(chemistry, half ** (1 / chemistry.calendar_exponent), half**2)

    @property
    def calendar_loss(self) -> Floats:
        return np.asarray(np.asarray(self.calendar_stress, float) ** self.chemistry.calendar_exponent)

    @property
    def cycle_loss(self) -> Floats:
        return np.asarray(np.sqrt(self.cycle_stress))

    @property
    def health(self) -> Floats:
        return np.asarray(np.maximum(1 - self.calendar_loss - self.cycle_loss, 0))

    def after(self, more: "Fade", times: ArrayLike = 1.0) -> "Fade":
        return Fade(
            self.chemistry,
            np.add(self.calendar_stress, np.multiply(times, more.calendar_stress)),
            np.add(self.cycle_stress, np.multiply(times, more.cycle_stress)),
        )

    def years_left(self, each_day: "Fade") -> Floats:
        """Until the end of life, if every day brings this much stress."""
        low, high = np.zeros(np.shape(self.health)), np.full(np.shape(self.health), _LONGEST_LIFE_DAYS)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            alive = self.after(each_day, middle).health > END_OF_LIFE_HEALTH
            low, high = np.where(alive, middle, low), np.where(alive, high, middle)
        return low / 365.25


def calendar_stress(chemistry: Chemistry, soc: ArrayLike, days: ArrayLike, celsius: float = CELL_CELSIUS) -> Floats:
    kelvin, soc = celsius + 273.15, np.asarray(soc, float)
    if chemistry is Chemistry.NMC:
        rate = (7.543 * _nmc_volts(soc) - 23.75) * 1e6 * np.exp(-6976 / kelvin)
    else:
        warmth = np.exp(-17126 / _GAS_CONSTANT * (1 / kelvin - 1 / 298.15))
        rate = 1.2571e-5 * warmth * (2.8575 * (soc - 0.5) ** 3 + 0.60225) * np.sqrt(DAY_SECONDS)
    return np.asarray(rate ** (1 / chemistry.calendar_exponent) * days)


def cycle_stress(chemistry: Chemistry, cycles: Cycles) -> Floats:
    """Summed over the last axis, so `depth` may have a row for each battery."""
    if chemistry is Chemistry.NMC:
        beta = 7.348e-3 * (_nmc_volts(cycles.mean) - 3.667) ** 2 + 7.6e-4 + 4.081e-3 * cycles.depth
        rate = beta * np.sqrt(2 * _NMC_CELL_AH)
    else:
        rate = (0.0630 * cycles.depth / cycles.hours + 0.0971) * (4.0253 * (cycles.depth - 0.6) ** 3 + 1.0923) / 100
    return np.asarray((rate**2 * cycles.depth * cycles.count).sum(axis=-1))


def fade_along(chemistry: Chemistry, soc: Floats, step_hours: float, celsius: float = CELL_CELSIUS) -> Fade:
    """The stress of one battery's path of charge."""
    resting = calendar_stress(chemistry, (soc[1:] + soc[:-1]) / 2, step_hours / 24, celsius).sum()
    return Fade(chemistry, resting, cycle_stress(chemistry, Cycles.counted(soc, step_hours)))


def wear_price_eur_mwh(cost_eur: float, warranty_cycles: float, deliverable_mwh: float) -> float:
    """The cost spread over all that the warranty lets the battery deliver, while it fades to the end of its life.

    This is the mean over the life. The marginal loss of a new cell has no bound, and would forbid every trade.
    """
    return cost_eur / (warranty_cycles * deliverable_mwh * (1 + END_OF_LIFE_HEALTH) / 2)


def _nmc_volts(soc: Floats) -> Floats:
    return np.asarray(np.interp(soc, np.linspace(0, 1, len(_NMC_VOLTS)), _NMC_VOLTS))
