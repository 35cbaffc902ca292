"""Each battery's record of failures, and the groups as they stand once the failed ones are dropped."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fleetbid.pools import Commitment, SetPoint, commitment_table
from fleetbid.time import QUARTERS_A_DAY, Floats
from fleetbid_aggregator.core.fleet import Charge, Fleet, Mask
from fleetbid_aggregator.core.groups import Grouping, sure_mwh

OFFERED, FAILED, DRIFTED, ABSENT = range(4)
_KEPT_EACH_QUARTER = 1 - 1 / (90 * QUARTERS_A_DAY)
"""The record forgets with a time constant of 90 days."""
_QUARTERS_OF_THE_STATED_RATE = 7 * QUARTERS_A_DAY
"""The failure rate with which a battery was registered counts like a week of its record."""
_QUARTERS_DRIFTED = 2 * QUARTERS_A_DAY
_TOLERATED_FILL = 0.02


@dataclass(frozen=True, eq=False)
class Reliability:
    table: Floats
    """Rows: the quarter hours in which each was counted on; those of them in which it failed; for how many more its
    charge may be out of step with its group's; and 1 if it was absent in the last."""

    @classmethod
    def none(cls, fleet: Fleet) -> Self:
        return cls(np.zeros((4, len(fleet))))

    @property
    def absent(self) -> Mask:
        return np.asarray(self.table[ABSENT] > 0)

    @property
    def drifted(self) -> Mask:
        return np.asarray(self.table[DRIFTED] > 0)

    def failure_rates(self, fleet: Fleet) -> Floats:
        stated = fleet.failure_rate * _QUARTERS_OF_THE_STATED_RATE
        return np.asarray((stated + self.table[FAILED]) / (_QUARTERS_OF_THE_STATED_RATE + self.table[OFFERED]))

    def after(self, grouping: Grouping | None, absent: Mask, jumped: Mask | None = None) -> "Reliability":
        """One more quarter hour under the day's grouping. A charge that `jumped` is not where its output led it."""
        table = self.table.copy()
        resting = absent if jumped is None else absent | jumped
        if grouping:
            table[:DRIFTED] *= _KEPT_EACH_QUARTER
            table[OFFERED] += grouping.counted
            table[FAILED] += grouping.counted & absent
            resting = resting | ~grouping.counted
        table[DRIFTED], table[ABSENT] = np.where(resting, _QUARTERS_DRIFTED, np.maximum(table[DRIFTED] - 1, 0)), absent
        return Reliability(table)


def without_absent(
    fleet: Fleet, charge: Charge, grouping: Grouping, reliability: Reliability | None, absent: Mask | None = None
) -> Grouping:
    """The day's groups without the absent, who are by default those of the last quarter hour.

    The others take their shares, and the margin shrinks by as much. One that has been away has a charge of its own,
    and brings only what that can back, or it would be its group's tightest member and shrink all of it.
    """
    if reliability is None and absent is None:
        return grouping
    reliability = reliability or Reliability.none(fleet)
    present = grouping.counted & ~(reliability.absent if absent is None else absent)
    drifted = reliability.drifted & present
    if not drifted.any() and np.array_equal(present, grouping.counted):
        return grouping
    brought, group = grouping.share * present, grouping.group
    if drifted.any():
        faded, in_step = grouping.faded(fleet), replace(grouping, share=brought * ~drifted)
        limits = sure_mwh(faded, charge), faded.room_mwh(charge.stored_mwh)
        most = np.nan_to_num([in_step.tightest(limit) for limit in limits], posinf=0)
        for limit, needed in zip(limits, (most - _TOLERATED_FILL * most.sum(axis=0))[:, group], strict=True):
            backed = np.divide(np.maximum(limit, 0), needed, out=np.ones(len(fleet)), where=drifted & (needed > 0))
            brought = np.minimum(brought, backed)
    left = np.maximum(grouping.total(brought), np.finfo(float).eps)
    cover = left / (1 - (0 if grouping.margin is None else grouping.margin))
    share, margin = brought / left[group], np.maximum(1 - 1 / cover, 0)
    return replace(grouping, share=share, present=present, margin=margin, cover=cover, drifted=drifted)


def shared_out(set_point: SetPoint, fleet: Fleet, grouping: Grouping | None) -> SetPoint:
    """What no plan has given to a group yet, such as a later quarter hour's intraday trade, goes by their power."""
    if grouping is None or not (power_mw := grouping.power_mw(fleet)).any():
        return replace(set_point, groups=())
    promised, fitting = commitment_table([set_point.promised]), len(set_point.groups) == grouping.count
    parts = commitment_table(set_point.groups) if fitting else np.zeros((len(promised), grouping.count))
    unshared = promised - parts.sum(axis=1, keepdims=True)
    unshared[1:] = np.maximum(unshared[1:], 0)
    return _with_parts(set_point, parts + unshared * power_mw / power_mw.sum())


def reassigned(fleet: Fleet, day: Grouping, now: Grouping, set_point: SetPoint) -> SetPoint:
    """The set point as the groups carry it out, with their parts of each reserve cut down to what is promised.

    A group that has lost more than its margin hands that part of its commitment to the backing, and then to those with
    margin left.
    """
    if len(set_point.groups) not in (0, day.count):
        set_point = shared_out(set_point, fleet, day)
    is_covered = now.cover is None or now.cover.min() >= 1 - 1e-9
    if not set_point.groups or (is_covered and not _holds_backing(set_point)):
        return set_point
    commitments = commitment_table(set_point.groups)
    wanted = commitments.sum(axis=1, keepdims=True)
    wanted[1:] = np.minimum(wanted[1:], commitment_table([set_point.promised])[1:])
    spare_mw = np.zeros(day.count)
    if now.cover is not None and not is_covered:
        offered_mw = day.power_mw(fleet) * (1 - (0 if day.margin is None else day.margin))
        spare_mw = offered_mw * np.maximum(now.cover - 1, 0)
        spare_mw = spare_mw if spare_mw.sum() > 1e-9 else now.power_mw(fleet)
        commitments *= np.minimum(now.cover, 1) if spare_mw.any() else 1
    commitments[1:] *= np.minimum(wanted[1:] / np.maximum(commitments[1:].sum(axis=1, keepdims=True), 1e-12), 1)
    left = wanted - commitments.sum(axis=1, keepdims=True)
    return _with_parts(set_point, commitments + left * spare_mw / (spare_mw.sum() or 1))


def _holds_backing(set_point: SetPoint) -> bool:
    held_mw = sum(part.fcr_mw + part.up_mw + part.down_mw for part in set_point.groups)
    return held_mw > set_point.promised.fcr_mw + set_point.promised.up_mw + set_point.promised.down_mw + 1e-6


def _with_parts(set_point: SetPoint, table: Floats) -> SetPoint:
    return replace(set_point, groups=tuple(Commitment(*column) for column in table.T.tolist()))
