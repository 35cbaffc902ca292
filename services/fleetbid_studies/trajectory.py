"""How hard a run worked its batteries."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fleetbid.ageing import Chemistry, Fade, fade_along
from fleetbid.assets import Battery
from fleetbid.time import HOUR_SECONDS, HOURS_A_QUARTER, QUARTER_HOUR_SECONDS, Floats, Seconds
from fleetbid_aggregator.core.fade import Health

_IDLE_MW = 1e-6


@dataclass(frozen=True)
class Use:
    """What a valuation needs to know of a run, beside its money."""

    fleet_mw: float
    fleet_mwh: float
    hours: float
    hours_in_use: float
    """In which the fleet charged or discharged. Their share of all hours is Klausen's load factor."""
    full_cycles: float
    health: float
    years_left: float | None

    @classmethod
    def of(cls, batteries: Sequence[Battery], hours: float, hours_in_use: float, health: Health) -> Self:
        power_mw, energy_mwh = sum(one.power_mw for one in batteries), sum(one.energy_mwh for one in batteries)
        return cls(round(power_mw, 6), round(energy_mwh, 6), hours, hours_in_use, **vars(health))


def hours_in_use(hours: Floats, net_mw: Floats) -> float:
    return float(hours[np.abs(net_mw) > _IDLE_MW].sum())


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A planned fleet's state of charge at each edge, and its net output between them."""

    edges: Seconds
    soc: Floats
    net_mw: Floats


def use_along(parts: Sequence[Trajectory], batteries: Sequence[Battery]) -> Use:
    """Each part begins where the one before it ends. Each battery is taken to age as the whole fleet's charge moves."""
    edges = np.concatenate([parts[0].edges[:1], *(one.edges[1:] for one in parts)])
    planned_soc = np.concatenate([parts[0].soc[:1], *(one.soc[1:] for one in parts)])
    net_mw = np.concatenate([one.net_mw for one in parts])
    hours = np.diff(edges) / HOUR_SECONDS
    moments = np.append(np.arange(edges[0], edges[-1], QUARTER_HOUR_SECONDS), edges[-1])
    soc = np.interp(moments, edges, planned_soc).round(9)
    alike: dict[Chemistry, list[tuple[float, float]]] = defaultdict(list)
    for one in batteries:
        alike[one.chemistry or Chemistry.LFP].append((one.health, one.energy_mwh))
    totals = np.zeros(3)
    for chemistry, members in alike.items():
        (healths, energy_mwh), borne = np.transpose(members), fade_along(chemistry, soc, HOURS_A_QUARTER)
        now = Fade.at_health(chemistry, healths).after(borne)
        years_left = now.years_left(Fade(chemistry).after(borne, 24 / hours.sum()))
        totals += [now.health @ energy_mwh, years_left @ energy_mwh, energy_mwh.sum()]
    figures = np.round([np.maximum(-np.diff(planned_soc), 0).sum(), *totals[:2] / totals[2]], 4).tolist()
    return Use.of(batteries, float(hours.sum()), hours_in_use(hours, net_mw), Health(*figures))
