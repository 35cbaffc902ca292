"""Fleer et al. 2017: the value of 1 MW of FCR under falling prices"""

from collections.abc import Iterator

import numpy as np

from benchmarks.papers import Figure
from fleetbid.assets import Battery
from fleetbid.investment.assumptions import Assumptions, CostPath, PricePath
from fleetbid.investment.results import Valuation
from fleetbid.investment.sweeps import Sweep
from fleetbid_studies.value.appraisal import WEEKS_A_YEAR, appraise
from fleetbid_studies.value.cases import value_revenues
from fleetbid_studies.value.paths import cost_factors, price_factors
from fleetbid_studies.value.revenues import Revenues

PUBLISHED_FLOORS = {(2017, 20): 1929, (2025, 20): 1498, (2017, 26): 1707, (2025, 26): 1348}
"""EUR per MW and week, by commissioning and life."""
_PREQUALIFIED = (Battery("fleer", 1, 1.5),)
_PRICE_IN_2015 = 3500
_REVENUES = Revenues(_PRICE_IN_2015 * WEEKS_A_YEAR, price_year=2015)
_TABLE_2 = {"running_share": 0.02, "running_eur": 4000, "discount_rate": 0.05, "fade_effect": 0}
_YEARS, _LIVES = tuple(range(2015, 2026)), tuple(range(15, 31))


def implied_investment_eur(year: int) -> float:
    """The study only draws its investments, so they are taken from its break-even prices for a life of 20 years."""
    years = range(year, year + 20)
    factors = price_factors(PricePath.LINEAR, np.array(years), 2015, PUBLISHED_FLOORS[year, 20] / _PRICE_IN_2015)
    path = dict(zip(years, factors, strict=True))
    assumptions = Assumptions(investment_eur=1, commissioning=year, life_years=20, price_path=path, **_TABLE_2)
    return appraise(_PREQUALIFIED, _REVENUES, assumptions).break_even_investment_eur


def on_the_linear_path(year: int, life_years: int) -> Valuation:
    assumed = {"commissioning": year, "life_years": life_years, "price_path": PricePath.LINEAR} | _TABLE_2
    return appraise(_PREQUALIFIED, _REVENUES, Assumptions(investment_eur=implied_investment_eur(year), **assumed))


def paying(path: PricePath) -> set[tuple[int, float]]:
    """The years of commissioning and the lives with a positive NPV, as in figure 12."""
    in_2015_eur = implied_investment_eur(2017) / cost_factors(CostPath.FLEER, np.array(2017), 2015)
    assumptions = Assumptions(investment_eur=in_2015_eur, price_path=path, cost_path=CostPath.FLEER, **_TABLE_2)
    cases = value_revenues(_PREQUALIFIED, _REVENUES, assumptions, Sweep(commissioning=_YEARS, life=_LIVES))
    return {(one.commissioning, one.life_years) for one in cases if one.npv_eur > 0}


def figures() -> Iterator[Figure]:
    yield Figure(
        "Investment in 2017 / 2025, EUR",
        "only drawn",
        " / ".join(f"{implied_investment_eur(year):,.0f}" for year in (2017, 2025)),
        "Derived from the break-even prices for 20 years, 1,929 / 1,498, which therefore test nothing.",
    )
    for year in (2017, 2025):
        yield Figure(
            f"Break-even price for 26 years, built in {year}, EUR per MW and week",
            f"{PUBLISHED_FLOORS[year, 26]:,}",
            f"{on_the_linear_path(year, 26).break_even_floor_eur_mw_week:,.0f}",
            "The investment is derived. The study does not say when in the year it pays; here it is at the end.",
        )
    count, paid = len(_YEARS) * len(_LIVES), {path: paying(path) for path in PricePath}
    for path, published in (
        (PricePath.JUMP, "all"),
        (PricePath.LINEAR, "none"),
        (PricePath.EXPONENTIAL_TO_1000, "none"),
    ):
        case = f"Cases that pay on `{path}`, built 2015 to 2025 with lives of 15 to 30 years"
        yield Figure(case, published, f"{len(paid[path])} of {count}")
    some = paid[PricePath.EXPONENTIAL_TO_1500]
    always = min(life for life in _LIVES if all((year, life) in some for year in _YEARS))
    yield Figure(
        f"Shortest life that pays on `{PricePath.EXPONENTIAL_TO_1500}`: in some year / in every year",
        "18 or 19 / 26",
        f"{min(life for _, life in some):.0f} / {always}",
        "The decay constant, and the costs outside 2017 and 2025, are assumed. Of two plain rules for the constant, "
        "the one nearer to this result was taken, so it is no independent test.",
    )
    yield Figure(
        "Revenue of the three bidders in 2015 and 2016; fit of the price forecast",
        "7 to 18 % below the average price; R² 0.92",
        "cannot be reproduced",
        "The weekly FCR results and the plants are not at hand. `make bench` runs the three bids on later years.",
    )
    yield Figure(
        "Life in FCR, years",
        "26.3",
        "cannot be reproduced",
        "The study does not give its NCA cell's ageing model. `make bench ONLY=fcr` runs its battery with LFP and NMC.",
    )
