"""How revenues and the prices of batteries develop, as factors by calendar year.

Fleer et al. 2017 (section 2.4) follow the weekly FCR price and the price of a battery from 2015 on. Here their paths
begin in the year whose prices the revenues have, and scale all of the revenue.
"""

from collections.abc import Mapping

import numpy as np

from fleetbid.investment.assumptions import CostPath, PricePath
from fleetbid.time import Floats

_FIRST_EUR_MW_WEEK = 3500
_YEARLY_FALL = 500 / _FIRST_EUR_MW_WEEK
_COST_KEPT_A_YEAR = (737_172 / 986_066) ** (1 / 8)
"""The study only draws its costs. Its break-even prices for 20 years imply these investments in 2025 and 2017."""
_YEARS_OF_FALLING_COSTS = 10
_FLOORS = {
    PricePath.CONSTANT: 1.0,
    PricePath.JUMP: 2500 / _FIRST_EUR_MW_WEEK,
    PricePath.LINEAR: 1000 / _FIRST_EUR_MW_WEEK,
    PricePath.EXPONENTIAL_TO_1000: 1000 / _FIRST_EUR_MW_WEEK,
    PricePath.EXPONENTIAL_TO_1500: 1500 / _FIRST_EUR_MW_WEEK,
}


def price_factors(
    path: PricePath | Mapping[int, float], years: Floats, price_year: int, floor: float | None = None
) -> Floats:
    """`floor` replaces the factor at which one of Fleer's paths settles."""
    if not isinstance(path, PricePath):
        return _between(path, years)
    passed, floor = np.maximum(years - price_year, 0), _FLOORS[path] if floor is None else floor
    if path in (PricePath.CONSTANT, PricePath.JUMP):
        return np.where(passed > 0, floor, 1.0)
    if path is PricePath.LINEAR:
        return np.maximum(1 - _YEARLY_FALL * passed, floor)
    # The study does not state its decay constants. Here the first year falls as far as on the linear path.
    kept = 1 - _YEARLY_FALL / (1 - _FLOORS[path])
    return floor + (1 - floor) * kept**passed


def cost_factors(path: CostPath | Mapping[int, float], years: Floats, price_year: int) -> Floats:
    if not isinstance(path, CostPath):
        return _between(path, years)
    passed = np.clip(years - price_year, 0, _YEARS_OF_FALLING_COSTS * (path is CostPath.FLEER))
    return np.asarray(_COST_KEPT_A_YEAR**passed)


def _between(factors: Mapping[int, float], years: Floats) -> Floats:
    """Straight lines between the given years. Outside them the nearest one holds."""
    given = sorted(factors)
    return np.asarray(np.interp(years, given, [factors[year] for year in given]))
