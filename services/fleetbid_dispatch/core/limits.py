"""The groups' envelopes, as the rows that `replan` reads."""

import math
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from fleetbid.assets import Battery
from fleetbid.time import HOURS_A_QUARTER, QUARTER_HOUR, Floats, Period
from fleetbid_dispatch.core.replanning import DOWN, EXPORT, FCR, HELD, HIGHEST, IMPORT, LEAST, MOST, ROWS, UP


def limit_rows(groups: Sequence[Battery], now: datetime, count: int) -> Floats:
    """By group, row and quarter hour. The rows before `EXPORT` are still to be filled."""
    table = np.empty((len(groups), ROWS, count))
    for own, group in zip(table, groups, strict=True):
        own[EXPORT:].T[:] = group.power_mw, group.power_mw, group.ceiling_mwh, -np.inf, np.inf
        if group.envelope:
            edges = Period(now, now + count * QUARTER_HOUR).edges(QUARTER_HOUR)
            (own[EXPORT], own[IMPORT], _), own[HIGHEST] = group.bounds(edges), group.ceilings_mwh(edges)
    return table


def keep_to_agreements(groups: Sequence[Battery], table: Floats, scheduled_mw: Floats) -> None:
    """Sets the band around its day's schedule in which each group may trade.

    Under a ramp, two neighbouring quarter hours each get half of what the schedule leaves, so any trades keep it.
    A group with a freeze leaves intraday trades to the others. If all have one, they trade only beyond it.
    """
    if not any(group.envelope for group in groups):
        return
    frozen = [
        math.ceil(group.envelope.freeze_hours / HOURS_A_QUARTER) + 1
        if group.envelope and group.envelope.freeze_hours
        else 0
        for group in groups
    ]
    for own, group, mw, quarters in zip(table, groups, scheduled_mw, frozen, strict=True):
        steps_mw = mw - np.array([np.append(mw[0], mw[:-1]), np.append(mw[1:], mw[-1])])
        own[LEAST] = mw - np.maximum(group.ramp_mw + steps_mw.min(axis=0), 0) / 2
        own[MOST] = mw + np.maximum(group.ramp_mw - steps_mw.max(axis=0), 0) / 2
        if all(frozen):
            own[LEAST:, :quarters] = own[HELD, :quarters]
        elif quarters:
            own[LEAST:] = mw
    # What is traded already stays.
    held_mw = table[:, HELD].sum(axis=0)
    outside = (held_mw < table[:, LEAST].sum(axis=0)) | (held_mw > table[:, MOST].sum(axis=0))
    for row, widest in (LEAST, np.minimum), (MOST, np.maximum):
        table[:, row, outside] = widest(table[:, row], table[:, HELD])[:, outside]


def lacking_reserve_mw(promised: Floats, table: Floats) -> Floats:
    """By quarter hour, the reserve for which the limits leave no power, whatever is bought back."""
    needed_mw = promised[FCR] + promised[[UP, DOWN]]
    return np.asarray((needed_mw - table[:, [EXPORT, IMPORT]].sum(axis=0)).max(axis=0))
