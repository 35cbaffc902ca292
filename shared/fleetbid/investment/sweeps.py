"""The cases of a sweep: each combination of the values that are tried."""

import math
from dataclasses import dataclass
from enum import StrEnum
from itertools import product
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from fleetbid.errors import InputError
from fleetbid.investment.assumptions import Assumptions, CellCost, Checked, PricePath, Rate, TechnologyName, Year, Years

MOST_CASES = 1000
MOST_RUNS = 64
_CHANGE_THE_REVENUE = ("power", "duration", "efficiency", "technology", "trading")
_ASSUMED = {
    "technology": "technology",
    "cost": "cost_eur_kwh",
    "discount_rate": "discount_rate",
    "commissioning": "commissioning",
    "life": "life_years",
    "price_path": "price_path",
}

Size = Annotated[float, Field(ge=0.001, le=100_000)]
Spread = Annotated[float, Field(ge=0, le=10_000)]


class Trading(StrEnum):
    """How revenues are found from prices. All but the backtest know them ahead."""

    OPTIMIZE = "optimize"
    BACKTEST = "backtest"
    DAILY = "daily"
    PEAK_UP = "afrr-peak-up"
    PEAK_DOWN = "afrr-peak-down"
    OFF_PEAK_UP = "afrr-off-peak-up"
    OFF_PEAK_DOWN = "afrr-off-peak-down"


class Sweep(Checked):
    power: tuple[Size, ...] = ()
    """Of all batteries together, in MW. The energy stays, unless the duration is swept too."""
    duration: tuple[Annotated[float, Field(ge=0.1, le=1000)], ...] = ()
    """Energy over power, in hours. The power stays."""
    efficiency: tuple[Annotated[float, Field(ge=0.1, le=1)], ...] = ()
    """Of a round trip."""
    cost: tuple[CellCost, ...] = ()
    """Of the cells, in EUR/kWh."""
    discount_rate: tuple[Rate, ...] = ()
    commissioning: tuple[Year, ...] = ()
    life: tuple[Years, ...] = ()
    price_path: tuple[PricePath, ...] = ()
    technology: tuple[TechnologyName, ...] = ()
    trading: tuple[Trading, ...] = ()

    @property
    def axes(self) -> dict[str, tuple[Any, ...]]:
        return {name: tuple(dict.fromkeys(values)) for name, values in self if values}

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        counts = {name: len(values) for name, values in self.axes.items()}
        if (cases := math.prod(counts.values())) > MOST_CASES:
            raise ValueError(f"these are {cases:,} cases, past the limit of {MOST_CASES:,}")
        if (runs := math.prod(counts.get(name, 1) for name in _CHANGE_THE_REVENUE)) > MOST_RUNS:
            raise ValueError(f"these are {runs:,} batteries to trade, past the limit of {MOST_RUNS}")
        return self

    def variants(self, assumptions: Assumptions, *, traded: bool) -> list["Variant"]:
        """One if nothing is swept. `traded` says whether each battery's revenue will be found from prices."""
        axes = self.axes
        for name in _CHANGE_THE_REVENUE:
            if name in axes and not traded:
                raise InputError(f"a sweep of {name} changes the revenue, so it needs prices to trade on")
        if assumptions.investment_eur and axes.keys() & {"power", "duration", "cost"}:
            raise InputError("`investment_eur` does not follow a sweep of size or cost; give `cost_eur_kwh` instead")
        variants = []
        for values in product(*axes.values()):
            choices = dict(zip(axes, values, strict=True))
            changes = {_ASSUMED[name]: value for name, value in choices.items() if name in _ASSUMED}
            variants.append(Variant(choices, assumptions.model_copy(update=changes).completed()))
        return variants


@dataclass(frozen=True, eq=False)
class Variant:
    choices: dict[str, Any]
    assumptions: Assumptions

    @property
    def run(self) -> tuple[object, ...]:
        """Variants that agree in this earn the same."""
        return tuple(map(self.choices.get, _CHANGE_THE_REVENUE))
