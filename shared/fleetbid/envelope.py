"""What a battery, or a group of them, can do over time. Every plan and the order check read its limits from here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from fleetbid.time import Floats, Seconds


class Bounds(NamedTuple):
    """By period."""

    export_mw: Floats
    import_mw: Floats
    usable_mwh: Floats
    """Above the battery's floor."""


@dataclass(frozen=True)
class Envelope:
    """Steps in time, each with one value more than there are `changes`. None is above the battery's ratings."""

    changes: tuple[int, ...]
    """In seconds since the epoch."""
    export_mw: tuple[float, ...]
    import_mw: tuple[float, ...]
    usable_mwh: tuple[float, ...]
    reserve_mw: float | None = None
    """The most reserve that it may hold, each way."""
    ramp_mw: float | None = None
    """The most by which its traded output may change from one quarter hour to the next."""
    freeze_hours: float = 0.0
    yearly_mwh: float | None = None
    """What a plan may deliver to the grid, in proportion to its length."""

    @classmethod
    def of(cls, changes: Seconds, steps: Floats) -> Self:
        """`steps` has a row for each of `Bounds`. Changes that change nothing are left out."""
        real = (np.diff(steps, axis=1) != 0).any(axis=0)
        export_mw, import_mw, usable_mwh = map(tuple, steps[:, np.append(True, real)].tolist())
        return cls(tuple(changes[real].tolist()), export_mw, import_mw, usable_mwh)

    @cached_property
    def _table(self) -> tuple[Seconds, Floats]:
        return np.array(self.changes, np.int64), np.array([self.export_mw, self.import_mw, self.usable_mwh], float)

    def between(self, edges: Seconds) -> Bounds:
        """The tightest in each period."""
        changes, steps = self._table
        first, last = changes.searchsorted(edges[:-1], "right"), changes.searchsorted(edges[1:])
        tightest = np.minimum.reduceat(steps[:, : last[-1] + 1], first, axis=1)
        return Bounds(*np.minimum(tightest, steps[:, last]))

    def scaled(self, factor: float) -> Self:
        def times(values: Sequence[float]) -> tuple[float, ...]:
            return tuple(factor * value for value in values)

        return replace(
            self,
            export_mw=times(self.export_mw),
            import_mw=times(self.import_mw),
            usable_mwh=times(self.usable_mwh),
            reserve_mw=self.reserve_mw and factor * self.reserve_mw,
            ramp_mw=self.ramp_mw and factor * self.ramp_mw,
            yearly_mwh=self.yearly_mwh and factor * self.yearly_mwh,
        )


@dataclass(frozen=True)
class Backing:
    """The pool's reserves must outlast the loss of any one battery of this group."""

    largest_share: float
    """Of the group's work, what its largest member takes."""
    outside_mw: float = 0.0
    """Bought from others for the whole pool, in each reserve product."""


def at_edges(highest: Floats) -> Floats:
    """A limit by period, on the last axis, holds at both of each period's ends."""
    before, after = np.concatenate([highest[..., :1], highest], -1), np.concatenate([highest, highest[..., -1:]], -1)
    return np.asarray(np.minimum(before, after))


def or_unlimited(limit: float | None) -> float:
    return math.inf if limit is None else limit
