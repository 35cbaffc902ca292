"""What an investor assumes."""

from enum import StrEnum
from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from fleetbid.errors import InputError
from fleetbid.investment.technologies import TECHNOLOGIES, Technology

FIRST_YEAR, LAST_YEAR = 1990, 2199
MOST_YEARS = 100
MOST_EUR = 1e12
LEAST_COST_FACTOR, MOST_FACTOR = 0.001, 100
_RUNNING_SHARE = 0.02
"""Fleer et al. 2017, table 2."""
_FROM_A_TECHNOLOGY = ("running_share", "life_years", "cycle_life")
_PARTS = ("cost_eur_kwh", "cost_eur_kw", "converter_years")


def _known(name: str) -> str:
    if name not in TECHNOLOGIES:
        raise ValueError(f"choose from {', '.join(TECHNOLOGIES)}")
    return name


Year = Annotated[int, Field(ge=FIRST_YEAR, le=LAST_YEAR)]
Years = Annotated[float, Field(ge=0.5, le=MOST_YEARS)]
Euros = Annotated[float, Field(ge=-MOST_EUR, le=MOST_EUR)]
Rate = Annotated[float, Field(ge=0, le=0.5)]
CellCost = Annotated[float, Field(ge=1, le=100_000)]
TechnologyName = Annotated[str, AfterValidator(_known), Field(json_schema_extra={"enum": list(TECHNOLOGIES)})]


class PricePath(StrEnum):
    CONSTANT = "constant"
    JUMP = "fleer-jump"
    LINEAR = "fleer-linear"
    EXPONENTIAL_TO_1000 = "fleer-exponential-1000"
    EXPONENTIAL_TO_1500 = "fleer-exponential-1500"


class CostPath(StrEnum):
    CONSTANT = "constant"
    FLEER = "fleer"


class Checked(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


class Assumptions(Checked):
    """Costs are those of the price year. A technology fills in what is left out."""

    technology: TechnologyName | None = None
    cost_eur_kwh: CellCost | None = None
    """Of the cells, which are replaced at the end of their life."""
    cost_eur_kw: float | None = Field(default=None, ge=0, le=100_000)
    """Of the converter and all else that follows the power."""
    investment_eur: float | None = Field(default=None, ge=1, le=MOST_EUR)
    """The whole system, in place of those two. It is replaced as a whole."""
    running_share: Rate | None = None
    """Of the investment, each year. Default: 0.02."""
    running_eur: float = Field(default=0, ge=0, le=MOST_EUR)
    """Each year, on top of that."""
    discount_rate: Rate = 0.06
    price_year: Year | None = None
    """The year whose prices the revenue and the costs have. Default: the run's, or else the present one."""
    commissioning: Year | None = None
    """The battery is paid for, and starts, on 1 January of this year. Default: the price year."""
    horizon_years: Years | None = None
    """Default: the cells' life, or the years for which revenues are given."""
    life_years: Years | None = None
    """The cells' calendar life. With neither this nor a cycle life, the ageing model gives the life."""
    cycle_life: float | None = Field(default=None, ge=100, le=1e6)
    converter_years: Years | None = None
    """Default: it lasts to the horizon."""
    cycles_per_year: float | None = Field(default=None, ge=0, le=10_000)
    """Default: the run's, or else one a day."""
    fade_effect: float = Field(default=1, ge=0, le=1)
    """The share of the revenue that falls with the capacity."""
    price_path: (
        PricePath | Annotated[dict[Year, Annotated[float, Field(ge=0, le=MOST_FACTOR)]], Field(min_length=1)]
    ) = PricePath.CONSTANT
    """A name, or factors on the revenue by year."""
    cost_path: (
        CostPath
        | Annotated[dict[Year, Annotated[float, Field(ge=LEAST_COST_FACTOR, le=MOST_FACTOR)]], Field(min_length=1)]
    ) = CostPath.CONSTANT
    """A name, or factors on the costs by the year of purchase."""

    @property
    def preset(self) -> Technology | None:
        return TECHNOLOGIES[self.technology] if self.technology else None

    def completed(self) -> Self:
        """With the technology's values filled in. It refuses costs that are missing or given twice."""
        parts = [name for name in _PARTS if getattr(self, name) is not None]
        if self.investment_eur and parts:
            raise InputError(f"`investment_eur` is the whole system; give either that or `{parts[0]}`")
        if not (self.investment_eur or self.cost_eur_kwh or self.technology):
            raise InputError("the battery's cost is missing; give `cost_eur_kwh`, `investment_eur` or `technology`")
        names = _FROM_A_TECHNOLOGY if self.investment_eur else (*_FROM_A_TECHNOLOGY, *_PARTS)
        defaults = {name: getattr(self.preset, name) for name in names if self.preset}
        defaults.setdefault("running_share", _RUNNING_SHARE)
        return self.model_copy(update={name: one for name, one in defaults.items() if getattr(self, name) is None})
