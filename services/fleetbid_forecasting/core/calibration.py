"""Between trainings, the last weeks' errors move a forecast and set the width of its band."""

import numpy as np

from fleetbid.time import Floats
from fleetbid_forecasting.core.quantiles import HIGH, LOW, MEDIAN

_USUAL_MISS = 0.6
"""The mean size of an error, in distances from the median to the band's edge, where the band holds 80 %."""
_MOST_MISS, _MOST_BIAS = 2.0, 1.5
"""One spike must not count for weeks."""
_WIDTH_HALF_LIFE_DAYS, _BIAS_HALF_LIFE_DAYS = 14, 7
_WIDTH_RESPONSE, _BIAS_RESPONSE = 0.7, 0.4
_OWN_SLOT_SHARE = 0.3


def calibrated(quantiles: Floats, earlier: Floats, outcomes: Floats, *, may_narrow: bool = True) -> Floats:
    """`quantiles` go by slot and level, and the `earlier` ones by slot, day and level. All are on the model's scale.

    `outcomes` are the earlier days' prices by slot and day, or NaN where they are not known.
    """
    median = earlier[..., MEDIAN]
    edges = np.where(outcomes < median, median - earlier[..., LOW], earlier[..., HIGH] - median)
    misses = (outcomes - median) / (edges + 1e-9)
    size = _lately(np.minimum(np.abs(misses), _MOST_MISS), _WIDTH_HALF_LIFE_DAYS, _USUAL_MISS)
    widening = ((_OWN_SLOT_SHARE * size + (1 - _OWN_SLOT_SHARE) * size.mean()) / _USUAL_MISS) ** _WIDTH_RESPONSE
    if not may_narrow:
        widening = np.maximum(widening, 1)
    bias = _BIAS_RESPONSE * _lately(np.clip(misses, -_MOST_BIAS, _MOST_BIAS), _BIAS_HALF_LIFE_DAYS, 0)
    middle, half_band = quantiles[:, [MEDIAN]], (quantiles[:, [HIGH]] - quantiles[:, [LOW]]) / 2
    return np.asarray(middle + bias * half_band + widening * (quantiles - middle))


def _lately(values: Floats, half_life_days: float, usual: float) -> Floats:
    """Each slot's fading mean, as a column. A day without a value counts as `usual`."""
    weights = 0.5 ** (np.arange(values.shape[1])[::-1] / half_life_days)
    return np.asarray((np.where(np.isnan(values), usual, values) * weights).sum(axis=1, keepdims=True) / weights.sum())
