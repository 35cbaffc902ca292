"""Tells aFRR's activation from mFRR's, which the publishers export under the same header."""

import numpy as np

from fleetbid.tables import Table
from fleetbid.time import Floats


def activated_reserve(table: Table, up: Floats, down: Floats) -> str:
    """aFRR runs in nearly every quarter hour, and mFRR in a few in a hundred."""
    if (told := table.options.series or "").startswith(("afrr_", "mfrr_")):
        return told[:4]
    activated_mw = np.fmax(up, down)
    if 2 * (activated_mw > 0).sum() >= (~np.isnan(activated_mw)).sum():
        return "afrr"
    table.warn(None, "this reserve is seldom used, so it is read as mFRR; else give --read-as afrr_up_activated_mw")
    return "mfrr"
