"""What a battery earns in a year, and what that figure rests on."""

import calendar
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Self

from fleetbid.assets import RESERVES, Battery
from fleetbid.errors import InputError
from fleetbid.investment.results import Run
from fleetbid.time import day_period, days_between


@dataclass(frozen=True)
class Revenues:
    yearly_eur: float | Mapping[int, float]
    """After energy bought and fees, and before wear. Figures by year stand as they are, without fade or price path."""
    price_year: int
    foresight: bool | None = None
    """None for figures that the user gave."""
    simulated_prices: bool = False
    days: tuple[date, date] | None = None
    cycles_per_year: float | None = None
    life_years: float | None = None
    """Of new cells, if the run's own cycles were counted."""
    health: float = 1.0
    """Of the cells while they earned this."""
    load_factor: float | None = None
    warnings: tuple[str, ...] = ()

    @classmethod
    def given(cls, yearly_eur: float | Mapping[int, float], present_year: int) -> Self:
        return cls(yearly_eur, min(yearly_eur) if isinstance(yearly_eur, Mapping) else present_year)

    @classmethod
    def of_run(cls, run: Run, batteries: Sequence[Battery]) -> Self:
        """The run's wear is added back: the investment and the replacements pay for the cells."""
        _require_the_same_size(run, batteries)
        days, whole_hours = days_between(run.first_day, run.last_day), day_period(run.first_day, run.last_day).hours
        hours = min(run.hours or whole_hours, whole_hours)
        years = sum(1 / (365 + calendar.isleap(day.year)) for day in days) * hours / whole_hours
        warnings = list(run.warnings)
        if not math.isclose(years, max(round(years), 1), abs_tol=0.003):
            length = f"{len(days)} days" if len(days) > 1 and hours == whole_hours else f"{hours:g} hours"
            warnings.append(
                f"The revenue of {length} is multiplied by {1 / years:.3g} to stand for a year. "
                "Prices differ by season, so value whole years before you decide."
            )
        if run.foresight and any(run.revenue_eur.get(market) for market in RESERVES):
            warnings.append("Reserves are never activated here, so activations neither earn money nor age the cells.")
        energy_mwh = sum(one.energy_mwh for one in batteries)
        health = energy_mwh / sum(one.energy_mwh / one.health for one in batteries)
        life_years = years + run.years_left if run.years_left and health == 1 else None
        if run.health and not run.foresight:
            # In a backtest, those that name their chemistry have already lost some capacity.
            fading = sum(one.energy_mwh for one in batteries if one.chemistry) / energy_mwh
            health -= fading * max(health - run.health, 0) / 2
        return cls(
            yearly_eur=(run.profit_eur + run.wear_eur) / years,
            price_year=days[len(days) // 2].year,
            foresight=run.foresight,
            simulated_prices=run.simulated_prices,
            days=(run.first_day, run.last_day),
            cycles_per_year=run.full_cycles / years,
            life_years=life_years,
            health=health,
            load_factor=None if run.hours_in_use is None else run.hours_in_use / hours,
            warnings=tuple(warnings),
        )

    @property
    def basis(self) -> str:
        if self.foresight is None:
            return "The revenues are given figures; whether they rest on perfect foresight is not known."
        prices = " The prices are those of {} to {}.".format(*self.days) if self.days else ""
        prices += " They are simulated." * self.simulated_prices
        if self.foresight:
            return (
                "The revenues rest on perfect foresight: every price was known ahead. "
                f"Without it the same trading earns less, so this value is optimistic.{prices}"
            )
        return f"The revenues come from trading without foresight, on paper.{prices}"


def _require_the_same_size(run: Run, batteries: Sequence[Battery]) -> None:
    for name, traded, unit in (("power_mw", run.fleet_mw, "MW"), ("energy_mwh", run.fleet_mwh, "MWh")):
        own = sum(getattr(one, name) for one in batteries)
        if traded is not None and not math.isclose(own, traded, rel_tol=1e-3, abs_tol=1e-6):
            raise InputError(f"the run traded {traded:g} {unit}, but the batteries to be valued have {own:g} {unit}")
