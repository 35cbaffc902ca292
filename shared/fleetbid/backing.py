"""How much more than it sells a pool holds, so that its reserves outlast the loss of any one battery."""

from collections.abc import Sequence

import numpy as np

from fleetbid.assets import Battery
from fleetbid.time import Amount


def _backing_of(groups: Sequence[Battery]) -> tuple[float, float]:
    """The share of the pool that outlasts the loss of any battery, and the MW that are bought from outside."""
    if not (backed := [(group.backing, group.power_mw) for group in groups if group.backing]):
        return 1.0, 0.0
    lost = max(own.largest_share * power_mw for own, power_mw in backed) / sum(group.power_mw for group in groups)
    return max(1 - lost, 1e-9), backed[0][0].outside_mw


def with_backing_mw(groups: Sequence[Battery], sold_mw: Amount) -> Amount:
    """What the groups hold for a reserve that they share by their power, so that it outlasts any one battery."""
    left, outside_mw = _backing_of(groups)
    held_mw: Amount = sold_mw if left == 1 else np.maximum(sold_mw, (sold_mw - outside_mw) / left)
    return held_mw


def sellable_mw(groups: Sequence[Battery], held_mw: float) -> float:
    """The reverse of `with_backing_mw`."""
    left, outside_mw = _backing_of(groups)
    return min(held_mw, held_mw * left + outside_mw)
