"""What a valuation reads of a run, and the figures that it gives."""

from datetime import date
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from fleetbid.investment.assumptions import FIRST_YEAR, LAST_YEAR, Assumptions, Checked, Euros

Amount = Annotated[float, Field(ge=0, le=1e9)]


class Run(Checked):
    """What a valuation reads of the JSON of `optimize`, `backtest`, `replay` or `site`."""

    model_config = ConfigDict(extra="ignore", validate_by_name=True, serialize_by_alias=True)

    first_day: date = Field(alias="from")
    last_day: date = Field(alias="to")
    profit_eur: Euros
    wear_eur: Annotated[Euros, Field(ge=0)]
    foresight: bool
    full_cycles: Amount
    revenue_eur: dict[str, Euros] = Field(default_factory=dict)
    hours: float | None = Field(default=None, ge=0.25)
    """If the run covers only a part of its days."""
    hours_in_use: Amount | None = None
    health: float | None = Field(default=None, ge=0, le=1)
    years_left: Amount | None = None
    fleet_mw: Amount | None = None
    fleet_mwh: Amount | None = None
    simulated_prices: bool = False
    warnings: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not FIRST_YEAR <= self.first_day.year <= self.last_day.year <= LAST_YEAR or self.first_day > self.last_day:
            raise ValueError(f"from and to must be in order, and lie from {FIRST_YEAR} to {LAST_YEAR}")
        return self


class _Result(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class YearOfOperation(_Result):
    year: int
    share: float
    """Of the year. Only the last can be less than 1."""
    health: float
    revenue_eur: float
    running_eur: float
    replacement_eur: float
    residual_eur: float
    present_eur: float
    """The sum of these, discounted to the commissioning."""


class Valuation(_Result):
    """A figure that does not exist, such as the payback of a battery that never pays back, is None."""

    npv_eur: float
    """At the commissioning."""
    npv_in_price_year_eur: float
    """Compares different years of commissioning."""
    irr: float | None
    payback_years: float | None
    discounted_payback_years: float | None
    profitability_index: float
    """The NPV for each euro invested."""
    annuity_eur: float
    """The NPV, spread evenly over the horizon."""
    yearly_cost_eur: float
    break_even_revenue_eur: float | None
    """The `revenue_eur` at which the NPV is zero."""
    break_even_eur_mw_week: float | None
    """The same, as a price for all of the power in each of 52 weeks."""
    break_even_floor_eur_mw_week: float | None
    """The lowest price at which one of Fleer's paths may settle."""
    break_even_investment_eur: float | None
    power_mw: float
    energy_mwh: float
    investment_eur: float
    revenue_eur: float
    """Of a new battery in the price year, before wear; or the mean of the figures given by year."""
    price_year: int
    commissioning: int
    life_years: float
    horizon_years: float
    cycles_per_year: float
    load_factor: float | None
    """The share of the time in which the battery charges or discharges."""
    foresight: bool | None
    simulated_prices: bool
    basis: str
    """What the revenues rest on, in words."""
    technology: str | None
    """With its source and year."""
    assumptions: Assumptions
    warnings: tuple[str, ...]
    years: tuple[YearOfOperation, ...]


class Case(Valuation):
    choices: dict[str, int | float | str]
    """The value of each swept quantity."""
