"""Englberger, Jossen and Hesse 2020: the value of stacked uses"""

import math
from collections.abc import Iterator

from benchmarks.papers import Figure
from fleetbid.assets import Battery
from fleetbid.investment.assumptions import Assumptions
from fleetbid.investment.results import Valuation
from fleetbid_studies.value.appraisal import appraise
from fleetbid_studies.value.revenues import Revenues

THREE_USES, TWO_USES = "peak shaving, FCR and intraday", "peak shaving and FCR"
_BATTERY = Battery("englberger", 1.25, 1.34)
_TABLE_1 = {
    "peak shaving": (42.6, 0.965, 14.9),
    "FCR": (46.5, 0.965, 14.7),
    "intraday": (58.8, 0.951, 9.5),
    TWO_USES: (86.8, 0.96, 13.1),
    THREE_USES: (131.7, 0.945, 8.6),
}
"""The first year's profit in EUR/kWh, the health after it, and the life in years."""
_BETWEEN = "The study plans each year again with the faded cells, and publishes only the first."


def valued(uses: str, *, fade_effect: float = 0, discount_rate: float = 0.06) -> Valuation:
    eur_kwh, health, life_years = _TABLE_1[uses]
    revenues = Revenues(eur_kwh * 1000 * _BATTERY.energy_mwh, price_year=2019, health=(1 + health) / 2)
    assumptions = Assumptions(
        cost_eur_kwh=380, running_share=0, discount_rate=discount_rate, life_years=life_years, fade_effect=fade_effect
    )
    return appraise([_BATTERY], revenues, assumptions)


def _indices(uses: str, discount_rate: float = 0.06) -> str:
    both = (valued(uses, fade_effect=effect, discount_rate=discount_rate) for effect in (0, 1))
    return " / ".join(f"{one.profitability_index:.2f}" for one in both)


def figures() -> Iterator[Figure]:
    yield Figure(
        f"Profitability index of {THREE_USES}: the first year's profit held / fading with the capacity",
        "1.24",
        _indices(THREE_USES),
        f"{_BETWEEN} Its index lies between the two, so its profit fades less than its capacity.",
    )
    yield Figure(f"The same for {TWO_USES}", "1.00", _indices(TWO_USES), "As above")
    yield Figure("The first without discounting", "1.94", _indices(THREE_USES, 0), "As above")
    yield Figure("The second without discounting", "1.93", _indices(TWO_USES, 0), "As above")
    alone = [valued(uses) for uses in ("intraday", "FCR", "peak shaving")]
    yield Figure(
        "Index of intraday / FCR / peak shaving alone, profit held",
        "0.04 to 0.18",
        " / ".join(f"{one.profitability_index:.2f}" for one in alone),
        "Fade would lower them. No cause was found for FCR, which the study puts at 0.18.",
    )
    yield Figure(
        "Year in which each of those pays back, discounted; the three uses together",
        "9 / 12 / 14; 4",
        " / ".join(str(math.ceil(one.discounted_payback_years)) for one in alone)
        + f"; {math.ceil(valued(THREE_USES).discounted_payback_years)}",
    )
    yield Figure(
        "The first year's profits of table 1",
        "42.6 to 131.7 EUR/kWh",
        "cannot be reproduced",
        "The site's load profile and the intraday prices of 2019 are not at hand, so the rows above start from them.",
    )
