"""A pool's batteries as arrays, and their state at one moment."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache, partial

import numpy as np

from fleetbid.ageing import Chemistry
from fleetbid.assets import Battery, leakage
from fleetbid.time import Floats, Period, delivery_day


@dataclass(frozen=True, eq=False)
class Charge:
    at: datetime
    stored_mwh: Floats
    sent_today_mwh: Floats
    """Delivered to the grid since the delivery day began, which is what a cycle limit counts."""


class Fleet:
    def __init__(self, batteries: Sequence[Battery]) -> None:
        def each(attribute: str) -> Floats:
            return np.array([getattr(battery, attribute) for battery in batteries], dtype=float)

        self.batteries = tuple(batteries)
        self.power_mw = each("power_mw")
        self.energy_mwh = each("energy_mwh")
        self.floor_mwh = each("floor_mwh")
        self.ceiling_mwh = each("ceiling_mwh")
        self.charge_efficiency = each("charge_efficiency")
        self.discharge_efficiency = each("discharge_efficiency")
        self.wear_eur_mwh = each("wear_eur_mwh")
        self.self_discharge_per_day = each("self_discharge_per_day")
        self.health = each("health")
        self.fades = np.array([battery.chemistry is not None for battery in batteries])
        is_nmc = np.array([battery.chemistry is Chemistry.NMC for battery in batteries])
        kinds = {Chemistry.NMC: is_nmc, Chemistry.LFP: ~is_nmc}
        self.by_chemistry = {kind: np.flatnonzero(members) for kind, members in kinds.items() if members.any()}
        """One that names none is reported as LFP."""
        self.round_trip = self.charge_efficiency * self.discharge_efficiency
        self.capacity_mwh = each("usable_mwh") * self.discharge_efficiency
        """What a full battery can deliver to the grid."""
        self.daily_limit_mwh = np.nan_to_num(each("cycles_per_day") * self.capacity_mwh, nan=np.inf, posinf=np.inf)
        self._leakage = lru_cache(maxsize=4)(partial(leakage, self.self_discharge_per_day))

    def __len__(self) -> int:
        return len(self.batteries)

    def without(self, lost_mwh: Floats) -> "Fleet":
        """With that much less room at the top."""
        fleet = copy(self)
        fleet.ceiling_mwh = np.maximum(self.ceiling_mwh - lost_mwh, self.floor_mwh + 1e-6 * self.energy_mwh)
        fleet.capacity_mwh = fleet.deliverable_mwh(fleet.ceiling_mwh)
        fleet.daily_limit_mwh = self.daily_limit_mwh * (fleet.capacity_mwh / self.capacity_mwh)
        return fleet

    def first_charge(self, at: datetime) -> Charge:
        return Charge(at, np.array([battery.stored_mwh for battery in self.batteries]), np.zeros(len(self)))

    def deliverable_mwh(self, stored_mwh: Floats) -> Floats:
        """What each could give to the grid before its floor; negative below it."""
        return (stored_mwh - self.floor_mwh) * self.discharge_efficiency

    def room_mwh(self, stored_mwh: Floats) -> Floats:
        """How much more each could hold of deliverable energy; negative above its ceiling."""
        return (self.ceiling_mwh - stored_mwh) * self.discharge_efficiency

    def power_limits(self, charge: Charge, hours: float, *, heed_cycles: bool = True) -> tuple[Floats, Floats]:
        """The lowest and the highest net output that each battery can keep up for `hours`."""
        kept, effective_hours = self._leakage(hours)
        idle_mwh = kept * charge.stored_mwh
        out_mw = self.deliverable_mwh(idle_mwh) / effective_hours
        if heed_cycles:
            out_mw = np.minimum(out_mw, (self.daily_limit_mwh - charge.sent_today_mwh) / hours)
        in_mw = self.room_mwh(idle_mwh) / self.round_trip / effective_hours
        return -np.minimum(np.maximum(in_mw, 0), self.power_mw), np.minimum(np.maximum(out_mw, 0), self.power_mw)

    def run(self, charge: Charge, power_mw: Floats, period: Period) -> Charge:
        """The charge after each battery has kept its net output through `period`."""
        kept, effective_hours = self._leakage(period.hours)
        inflow_mw = -np.where(power_mw > 0, power_mw / self.discharge_efficiency, power_mw * self.charge_efficiency)
        same_day = delivery_day(period.end) == delivery_day(period.start)
        return Charge(
            period.end,
            kept * charge.stored_mwh + effective_hours * inflow_mw,
            (charge.sent_today_mwh + np.maximum(power_mw, 0) * period.hours) * same_day,
        )
