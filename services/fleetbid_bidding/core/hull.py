"""Makes a worth concave, so that each further step costs at least as much as the last."""

import numpy as np

from fleetbid.time import Floats


def concave_hull(places: Floats, worth: Floats) -> Floats:
    """The least concave function that is nowhere below `worth`, at `places`."""
    xs, ys = places.tolist(), worth.tolist()
    corners: list[int] = []
    for new in range(len(xs)):
        while len(corners) > 1:
            first, last = corners[-2:]
            if (ys[last] - ys[first]) * (xs[new] - xs[first]) > (ys[new] - ys[first]) * (xs[last] - xs[first]):
                break
            corners.pop()
        corners.append(new)
    return np.asarray(np.interp(places, places[corners], worth[corners]))


def hull_costs(steps_mw: Floats, worth_eur: Floats) -> Floats:
    """For each step that can be held, what a MW of it gives up. Steps that only pay together share their cost."""
    count = int(np.append(worth_eur == -np.inf, True).argmax())
    if count < 2:
        return np.zeros(0)
    return np.maximum(-np.diff(concave_hull(steps_mw[:count], worth_eur[:count])) / np.diff(steps_mw[:count]), 0)
