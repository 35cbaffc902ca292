"""Tells aFRR's activation from mFRR's, which the publishers export under the same header."""

import numpy as np

from fleetbid.tables import Table
from fleetbid.time import Floats


def activated_reserve(table: Table, up: Floats, down: Floats) -> str:
    """aFRR runs in nearly every quarter hour, and mFRR in a few in a hundred."""
    if (told := table.options.series or "").startswith(("afrr_", "mfrr_")):
        return told[:4]
    calls = np.fmax(up, down)
    if 2 * (calls > 0).sum() >= (~np.isnan(calls)).sum():
        return "afrr"
    table.warn(None, "this reserve is seldom called, so it is read as mFRR; else give --read-as afrr_up_activated_mw")
    return "mfrr"
