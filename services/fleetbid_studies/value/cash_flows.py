"""The payments of a battery's years. The investment is paid at the start, and all else at the end of its year."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from fleetbid.assets import Battery
from fleetbid.errors import InputError
from fleetbid.investment.assumptions import MOST_YEARS, Assumptions, PricePath
from fleetbid.time import Floats
from fleetbid_studies.value.finance import annuity_factor
from fleetbid_studies.value.life import DAYS_A_YEAR, Life, main_chemistry, years_of_cycling
from fleetbid_studies.value.paths import cost_factors, price_factors
from fleetbid_studies.value.revenues import Revenues

_SHORTEST_LIFE_YEARS = 0.05


class CashFlows:
    """Arrays have an entry for each year of operation. The last year may be a part of one."""

    def __init__(self, batteries: Sequence[Battery], revenues: Revenues, assumptions: Assumptions) -> None:
        """The `assumptions` must be completed."""
        self.batteries, self.revenues, self.assumptions = batteries, revenues, assumptions
        self.power_mw = sum(one.power_mw for one in batteries)
        self.energy_mwh = sum(one.energy_mwh / one.health for one in batteries)
        """When new."""
        self.price_year = assumptions.price_year or revenues.price_year
        self.commissioning = assumptions.commissioning or self.price_year
        known = assumptions.cycles_per_year, revenues.cycles_per_year, DAYS_A_YEAR
        self.cycles_per_year = next(cycles for cycles in known if cycles is not None)
        self.times = np.append(np.arange(_count(self.horizon_years)), float(self.horizon_years))
        """Years since the investment: 0, then each year's end."""
        self.years = self.commissioning + self.times[:-1]
        self.health = self.life.mean_health(self.times)
        self.investment_eur = float(sum(prices_eur[0] for _, prices_eur in self.parts))
        self.upkeep_eur = self.investment_eur * (assumptions.running_share or 0)
        """The yearly running costs that follow the investment."""
        self.running_eur = np.diff(self.times) * (self.upkeep_eur + assumptions.running_eur)

    @cached_property
    def life(self) -> Life:
        """A stated life ends with its years or its cycles, whichever comes first (Klempp 2015, equation 3-20)."""
        assumed, cycles = self.assumptions, self.cycles_per_year
        if assumed.life_years or assumed.cycle_life:
            by_cycles = assumed.cycle_life / cycles if assumed.cycle_life and cycles else math.inf
            if (years := min(assumed.life_years or math.inf, by_cycles)) > MOST_YEARS:
                raise InputError(f"`cycle_life` alone would last over {MOST_YEARS} years; give `life_years` too")
            life = Life(years)
        else:
            chemistry = main_chemistry(self.batteries)
            counted = self.revenues.life_years if assumed.cycles_per_year is None else None
            years = counted or years_of_cycling(chemistry, cycles, self.energy_mwh / self.power_mw)
            life = Life.by_ageing(chemistry, min(years, MOST_YEARS))
        if life.years < _SHORTEST_LIFE_YEARS:
            raise InputError(f"at {cycles:,.0f} cycles a year the cells would not last a month; check the cycles")
        return life

    @cached_property
    def horizon_years(self) -> float:
        given = self.revenues.yearly_eur
        if self.assumptions.horizon_years or not isinstance(given, Mapping):
            return self.assumptions.horizon_years or self.life.years
        return min(max(max(given) + 1 - self.commissioning, 1), MOST_YEARS)

    @cached_property
    def level_eur(self) -> float:
        """A new battery's revenue in the price year, or the mean of the given figures."""
        if isinstance(given := self.revenues.yearly_eur, Mapping):
            return float(self.revenue_eur().sum()) / self.horizon_years
        return given / self._kept(self.revenues.health)

    def revenue_eur(self, floor: float | None = None) -> Floats:
        if not isinstance(given := self.revenues.yearly_eur, Mapping):
            return self.level_eur * self.revenue_factors(floor)
        if self.assumptions.price_path is not PricePath.CONSTANT:
            raise InputError("revenues by year stand as they are; leave out `price_path`")
        for year in sorted(set(map(int, self.years)) - set(given))[:1]:
            raise InputError(f"there is no revenue for {year}; add it, or change `commissioning` or `horizon_years`")
        return np.asarray(np.diff(self.times) * [given[int(year)] for year in self.years])

    def revenue_factors(self, floor: float | None = None) -> Floats:
        """Each year's revenue for each euro of `level_eur`."""
        if isinstance(self.revenues.yearly_eur, Mapping):
            return self.revenue_eur() / self.level_eur if self.level_eur else np.diff(self.times)
        factors = price_factors(self.assumptions.price_path, self.years, self.price_year, floor)
        return np.asarray(np.diff(self.times) * factors * [self._kept(health) for health in self.health])

    def _kept(self, health: float) -> float:
        return 1 - self.assumptions.fade_effect * (1 - health)

    @cached_property
    def parts(self) -> list[tuple[float, Floats]]:
        """Of the cells and of the converter: the life, and the price of the first and of each replacement."""
        assumed = self.assumptions
        depth = assumed.preset.depth_of_discharge if assumed.preset else 1
        cells_eur = assumed.investment_eur or 1000 * (assumed.cost_eur_kwh or 0) * self.energy_mwh / depth
        converter_eur = 1000 * (assumed.cost_eur_kw or 0) * self.power_mw
        parts = []
        for eur, life in ((cells_eur, self.life.years), (converter_eur, assumed.converter_years or self.horizon_years)):
            years = self.commissioning + np.floor(life * np.arange(_count(self.horizon_years / life)))
            parts.append((life, eur * cost_factors(assumed.cost_path, years, self.price_year)))
        return parts

    @cached_property
    def replacement_eur(self) -> Floats:
        paid_eur = np.zeros(len(self.years))
        for life, prices_eur in self.parts:
            for number, eur in enumerate(prices_eur[1:], 1):
                paid_eur[min(_count(number * life), len(paid_eur)) - 1] += eur
        return paid_eur

    @cached_property
    def residual_eur(self) -> Floats:
        """At the horizon, each part is worth the annuities of the life that it has left."""
        left_eur, rate = np.zeros(len(self.years)), self.assumptions.discount_rate
        for life, prices_eur in self.parts:
            if (left := len(prices_eur) * life - self.horizon_years) > 1e-6:
                left_eur[-1] += prices_eur[-1] * annuity_factor(rate, life) / annuity_factor(rate, left)
        return left_eur

    @cached_property
    def yearly_cost_eur(self) -> float:
        """Each part's annuity over its own life, and the running costs (Klempp 2015, equations 3-13 to 3-19)."""
        rate = self.assumptions.discount_rate
        annuities_eur = sum(prices_eur[0] * annuity_factor(rate, life) for life, prices_eur in self.parts)
        return float(annuities_eur) + self.upkeep_eur + self.assumptions.running_eur


def _count(steps: float) -> int:
    """Whole steps begun, but for rounding."""
    return max(math.ceil(steps - 1e-9), 1)
