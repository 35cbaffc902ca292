"""The figures by which an investor decides."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.optimize import brentq

from fleetbid.assets import Battery
from fleetbid.errors import InputError
from fleetbid.investment.assumptions import Assumptions, PricePath
from fleetbid.investment.results import Valuation, YearOfOperation
from fleetbid.time import Floats
from fleetbid_studies.value.cash_flows import CashFlows
from fleetbid_studies.value.finance import annuity_factor, payback_years, present_value, rates_of_return
from fleetbid_studies.value.revenues import Revenues

WEEKS_A_YEAR = 52


def appraise(batteries: Sequence[Battery], revenues: Revenues, assumptions: Assumptions) -> Valuation:
    """The value of building these batteries new."""
    if not batteries:
        raise InputError("there is no battery to value")
    flows = CashFlows(batteries, revenues, assumptions := assumptions.completed())
    rate, times, investment_eur = assumptions.discount_rate, flows.times, flows.investment_eur
    discount = (1 + rate) ** -times
    cash_eur = np.append(-investment_eur, flows.revenue_eur() - flows.running_eur - flows.replacement_eur)
    with_residual_eur = cash_eur + np.append(0, flows.residual_eur)
    npv_eur, rates = present_value(rate, times, with_residual_eur), rates_of_return(times, with_residual_eur)

    costs_eur = _present(flows, flows.revenue_eur()) - npv_eur
    per_euro_of_revenue = _present(flows, flows.revenue_factors())
    needed_eur = costs_eur / per_euro_of_revenue if per_euro_of_revenue > 0 else None
    # All costs but the fixed running ones follow the investment.
    following_eur = costs_eur - assumptions.running_eur * _present(flows, np.diff(times))
    affordable_eur = investment_eur * (1 + npv_eur / following_eur)
    floor, mw_weeks = _break_even_floor(flows, costs_eur), flows.power_mw * WEEKS_A_YEAR
    return Valuation(
        npv_eur=round(npv_eur, 2),
        npv_in_price_year_eur=round(npv_eur * (1 + rate) ** (flows.price_year - flows.commissioning), 2),
        irr=round(rates[0], 6) if len(rates) == 1 else None,
        payback_years=_rounded(payback_years(times, cash_eur), 3),
        discounted_payback_years=_rounded(payback_years(times, cash_eur * discount), 3),
        profitability_index=round(npv_eur / investment_eur, 6),
        annuity_eur=round(npv_eur * annuity_factor(rate, flows.horizon_years), 2),
        yearly_cost_eur=round(flows.yearly_cost_eur, 2),
        break_even_revenue_eur=_rounded(needed_eur, 2),
        break_even_eur_mw_week=_rounded(needed_eur and needed_eur / mw_weeks, 2),
        break_even_floor_eur_mw_week=_rounded(floor and floor * flows.level_eur / mw_weeks, 2),
        break_even_investment_eur=round(affordable_eur, 2) if affordable_eur > 0 else None,
        power_mw=round(flows.power_mw, 6),
        energy_mwh=round(flows.energy_mwh, 6),
        investment_eur=round(investment_eur, 2),
        revenue_eur=round(flows.level_eur, 2),
        price_year=flows.price_year,
        commissioning=flows.commissioning,
        life_years=round(flows.life.years, 3),
        horizon_years=round(flows.horizon_years, 3),
        cycles_per_year=round(flows.cycles_per_year, 1),
        load_factor=_rounded(revenues.load_factor, 4),
        foresight=revenues.foresight,
        simulated_prices=revenues.simulated_prices,
        basis=revenues.basis,
        technology=f"{preset.label} ({preset.source})" if (preset := assumptions.preset) else None,
        assumptions=assumptions,
        warnings=(*revenues.warnings, *_warnings(flows, rates)),
        years=tuple(_years(flows, (with_residual_eur * discount)[1:])),
    )


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)


def _present(flows: CashFlows, yearly_eur: Floats) -> float:
    return present_value(flows.assumptions.discount_rate, flows.times[1:], yearly_eur)


def _break_even_floor(flows: CashFlows, costs_eur: float) -> float | None:
    """As a share of the price year's revenue. None if even a revenue that never fell would not pay."""
    path = flows.assumptions.price_path
    if not isinstance(path, PricePath) or path is PricePath.CONSTANT:
        return None

    def npv_eur(floor: float) -> float:
        return _present(flows, flows.revenue_eur(floor)) - costs_eur

    if npv_eur(1) < 0:
        return None
    return 0.0 if npv_eur(0) >= 0 else float(brentq(npv_eur, 0, 1))


def _years(flows: CashFlows, present_eur: Floats) -> Iterator[YearOfOperation]:
    amounts = flows.revenue_eur(), flows.running_eur, flows.replacement_eur, flows.residual_eur, present_eur
    columns = flows.years, *np.round([np.diff(flows.times), flows.health], 4), *np.round(amounts, 2)
    for row in np.transpose(columns).tolist():
        yield YearOfOperation(**dict(zip(YearOfOperation.model_fields, row, strict=True)))


def _warnings(flows: CashFlows, rates: Sequence[float]) -> Iterator[str]:
    assumed, first, last = flows.assumptions, int(flows.years[0]), int(flows.years[-1])
    cycles_count = assumed.cycle_life or not assumed.life_years
    if cycles_count and assumed.cycles_per_year is None and flows.revenues.cycles_per_year is None:
        yield "The life assumes one full cycle a day, because the cycles are not given."
    if any(one.health < 1 for one in flows.batteries):
        yield "Batteries that have already aged are valued as new ones."
    for name, path in (("price", assumed.price_path), ("cost", assumed.cost_path)):
        needed = last if name == "price" or flows.replacement_eur.any() else first
        if isinstance(path, Mapping) and not min(path) <= first <= needed <= max(path):
            yield f"The {name} path covers {min(path)} to {max(path)}; in other years the nearest of its factors holds."
    if len(rates) > 1:
        yield f"There is no single IRR: the NPV is zero at {' and '.join(f'{rate:.1%}' for rate in rates)}."
