"""Makes a value function concave, so that each further step costs at least as much as the last."""

import numpy as np

from fleetbid.time import Floats


def concave_envelope(places: Floats, value: Floats) -> Floats:
    """The least concave function that is nowhere below `value`, at `places`."""
    xs, ys = places.tolist(), value.tolist()
    breakpoints: list[int] = []
    for new in range(len(xs)):
        while len(breakpoints) > 1:
            first, last = breakpoints[-2:]
            if (ys[last] - ys[first]) * (xs[new] - xs[first]) > (ys[new] - ys[first]) * (xs[last] - xs[first]):
                break
            breakpoints.pop()
        breakpoints.append(new)
    return np.asarray(np.interp(places, places[breakpoints], value[breakpoints]))


def marginal_costs(steps_mw: Floats, values_eur: Floats) -> Floats:
    """For each step that can be held, what a MW of it gives up. Steps that only pay together share their cost."""
    count = int(np.append(values_eur == -np.inf, True).argmax())
    if count < 2:
        return np.zeros(0)
    return np.maximum(-np.diff(concave_envelope(steps_mw[:count], values_eur[:count])) / np.diff(steps_mw[:count]), 0)
