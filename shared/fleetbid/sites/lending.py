"""When a site can do without its part of a battery, so that a pool may use it (Englberger et al. 2020)."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from fleetbid.assets import Battery
from fleetbid.restrictions import Availability
from fleetbid.sites.controller import AROUND, RECORD_MARGIN, SURPLUS_DAYS, cells_of
from fleetbid.sites.load import runs, wall_quarters
from fleetbid.time import DAY, END_OF_TIME, QUARTER_HOUR, QUARTERS_A_DAY, Floats, Period, Seconds, from_seconds

_NOTHING, _POWER, _POWER_AND_CELLS = range(3)
"""What is lent in a quarter hour."""

_FEWEST_DAYS = 28
"""Of load, before anything is lent. Fewer may all be holidays."""
_FEWEST_QUARTERS_FOR_CELLS = 48
"""Emptying the cells and filling them again costs a cycle. Twelve hours hold two reserve blocks to repay it."""


class Loan(NamedTuple):
    """A time in which a site does without its inverters."""

    period: Period
    with_cells: bool


def kept_by_the_site(rest: Battery, loans: Sequence[Loan]) -> Iterator[Availability]:
    """The limits of the whole battery between the loans. `rest` is what its pool always has."""
    mw, mwh = rest.power_mw, rest.usable_mwh
    for limits, lent in ((mw, mw, None), loans), ((None, None, mwh), [one for one in loans if one.with_cells]):
        starts, ends = (
            [from_seconds(0), *(one.period.end for one in lent)],
            [*(one.period.start for one in lent), END_OF_TIME],
        )
        yield from (
            Availability(rest.id, Period(*one), *limits) for one in zip(starts, ends, strict=True) if one[0] < one[1]
        )


def loans_in(
    span: Period, battery: Battery, starts: Seconds, net_load_mw: Floats, threshold_mw: Callable[[Seconds], Floats]
) -> Iterator[Loan]:
    """The days before and after the span count too, since a loan may run through midnight."""
    edges = Period(span.start - DAY, span.end + DAY).edges(QUARTER_HOUR)
    lent = _lent(battery, starts, net_load_mw, edges[:-1], threshold_mw(edges[:-1]))
    for run in runs(lent[QUARTERS_A_DAY:-QUARTERS_A_DAY], QUARTERS_A_DAY):
        if lent[run.start] != _NOTHING:
            yield Loan(Period.of_seconds(edges[run.start], edges[run.stop]), bool(lent[run.start] == _POWER_AND_CELLS))


def _lent(
    battery: Battery, starts: Seconds, net_load_mw: Floats, coming: Seconds, threshold_mw: Floats
) -> NDArray[np.int64]:
    """For each of the `coming` quarter hours, from the load so far. `battery` is the site's part.

    The site keeps all wherever the highest load at that time of day, with a margin, would pass the threshold, and
    while it has a surplus to store. Before such a time it needs its inverters to refill, and after it to make room.
    Weekends count like other days, since one open Sunday or extra shift can set the year's peak.
    """
    if len(starts) < _FEWEST_DAYS * QUARTERS_A_DAY or (net_load_mw[-SURPLUS_DAYS * QUARTERS_A_DAY :] < 0).any():
        return np.full(len(coming), _NOTHING)
    past, future = wall_quarters(starts) % QUARTERS_A_DAY, wall_quarters(coming) % QUARTERS_A_DAY
    highest_mw = np.zeros(QUARTERS_A_DAY)
    np.maximum.at(highest_mw, past, net_load_mw)
    mean_mw = np.bincount(past, net_load_mw, len(highest_mw)) / np.maximum(np.bincount(past, None, len(highest_mw)), 1)
    spare_mw = threshold_mw - maximum_filter1d(highest_mw[future], AROUND) * (1 + RECORD_MARGIN)
    cells, found = cells_of(battery), np.full(len(coming), _NOTHING)
    refilled = np.clip(threshold_mw - highest_mw[future], 0, battery.power_mw) * cells.in_per_mw / battery.usable_mwh
    emptied = np.clip(mean_mw[future], 0, battery.power_mw) * cells.out_per_mw / battery.usable_mwh
    for free in (run for run in runs((spare_mw > 0).astype(np.int64), 0) if spare_mw[run.start] > 0):
        first = free.start + int(emptied[free].cumsum().searchsorted(1)) + 1
        stop = free.stop - int(refilled[free][::-1].cumsum().searchsorted(1)) - 1
        if stop - first >= _FEWEST_QUARTERS_FOR_CELLS:
            found[first:stop] = _POWER_AND_CELLS
        else:
            # After a peak, the cells may need refilling.
            found[free.start + int(refilled[free].cumsum().searchsorted(1)) + 1 : free.stop] = _POWER
    return found
