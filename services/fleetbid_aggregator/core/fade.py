"""Ages a pool's batteries, a day at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from fleetbid.ageing import Chemistry, Cycles, Fade, calendar_stress, cycle_stress
from fleetbid.pools import MeterValue
from fleetbid.time import HOURS_A_QUARTER, Floats, delivery_day
from fleetbid_aggregator.core.delivery import Step
from fleetbid_aggregator.core.fleet import Fleet

CALENDAR, CYCLE, FULL_CYCLES = range(3)


@dataclass(frozen=True, eq=False)
class Use:
    """What each battery has borne in the pool: its calendar stress, its cycle stress and its full cycles, as rows."""

    table: Floats
    days: int = 0
    trace: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    """Today so far, from its start: the energy stored at each quarter hour's end, and what went both in and out."""

    @classmethod
    def none(cls, fleet: Fleet) -> Self:
        return cls(np.zeros((3, len(fleet))))


@dataclass(frozen=True)
class Health:
    """Of one battery, or the mean of several, weighted by their capacity."""

    full_cycles: float
    health: float
    years_left: float | None
    """Until 80 % of the capacity is left, if it goes on as in the days so far."""


def use_after(fleet: Fleet, use: Use, steps: Sequence[Step], values: Sequence[MeterValue]) -> Use:
    """The steps and their meter values go on from `use`, within one day."""
    start = use.trace if len(use.trace) else [[steps[0].before.stored_mwh.sum(), 0]]
    trace = np.vstack([start, [(one.stored_mwh, one.sent_mwh - max(one.net_mwh, 0)) for one in values]])
    if delivery_day(steps[-1].after.at) == delivery_day(steps[-1].before.at):
        return replace(use, trace=trace)
    return _after_a_day(fleet, use, trace[0, 0], trace[1:], steps[-1].sent_today_mwh)


def _after_a_day(fleet: Fleet, use: Use, start_mwh: float, trace: Floats, sent_mwh: Floats) -> Use:
    """Rainflow counts the pool's cycles. Each battery's are as much deeper or shallower as its share of the work."""
    size_mwh, table = fleet.energy_mwh.sum(), use.table.copy()
    soc = np.append(start_mwh, trace[:, 0]) / size_mwh
    slow, brief = Cycles.counted(soc, HOURS_A_QUARTER), np.flatnonzero(trace[:, 1] > 1e-9)
    depth, mean = np.append(slow.depth, trace[brief, 1] / size_mwh), np.append(slow.mean, soc[brief])
    count, hours = np.append(slow.count, np.ones(len(brief))), np.append(slow.hours, np.full(len(brief), 0.125))
    full_cycles = sent_mwh / fleet.discharge_efficiency / fleet.energy_mwh
    # The stress is smooth in a battery's share of the work, so it is worked out for a few and interpolated.
    scale = full_cycles / max(float(full_cycles @ fleet.energy_mwh) / size_mwh, 1e-12)
    tried = np.linspace(scale.min(), scale.max(), min(len(fleet), 33))
    for chemistry, members in fleet.by_chemistry.items():
        stress = cycle_stress(chemistry, Cycles(np.minimum(tried[:, None] * depth, 1), mean, count, hours))
        table[CYCLE, members] += np.interp(scale[members], tried, stress)
        table[CALENDAR, members] += calendar_stress(chemistry, (soc[1:] + soc[:-1]) / 2, HOURS_A_QUARTER / 24).sum()
    table[FULL_CYCLES] += full_cycles
    return Use(table, use.days + 1)


def _fades(fleet: Fleet, use: Use, chemistry: Chemistry) -> tuple[Fade, Fade]:
    """Now, and of a mean day."""
    members = fleet.by_chemistry[chemistry]
    borne = Fade(chemistry, *use.table[:FULL_CYCLES, members])
    each_day = Fade(chemistry).after(borne, 1 / max(use.days, 1))
    return Fade.at_health(chemistry, fleet.health[members]).after(borne), each_day


def lost_mwh(fleet: Fleet, use: Use) -> Floats | None:
    """The capacity that has faded since the fleet file, in the batteries that name their chemistry."""
    if not fleet.fades.any():
        return None
    health = np.empty(len(fleet))
    for chemistry, members in fleet.by_chemistry.items():
        health[members] = _fades(fleet, use, chemistry)[0].health
    return np.asarray(fleet.fades * fleet.energy_mwh * np.maximum(1 - health / fleet.health, 0))


def health_of(fleet: Fleet, use: Use) -> Health:
    health, years = np.empty((2, len(fleet)))
    for chemistry, members in fleet.by_chemistry.items():
        now, each_day = _fades(fleet, use, chemistry)
        health[members], years[members] = now.health, now.years_left(each_day)
    columns = use.table[FULL_CYCLES], health, years
    cycles, mean_health, years_left = (round(float(np.average(one, weights=fleet.energy_mwh)), 4) for one in columns)
    return Health(cycles, mean_health, years_left if use.days else None)
