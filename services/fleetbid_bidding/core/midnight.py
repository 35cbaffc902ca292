"""What the charge at the end of a gate's delivery is worth."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from fleetbid.assets import Battery
from fleetbid.optimize import compiled
from fleetbid.optimize.arbitrage import worth_at_the_end
from fleetbid.time import Floats, Period
from fleetbid_bidding.core.hull import concave_hull
from fleetbid_bidding.core.situation import Situation
from fleetbid_bidding.core.style import Style
from fleetbid_bidding.core.valuation import Valuation

LOOK_AHEAD = timedelta(hours=12)
"""Planning this far past midnight leaves the batteries with the charge that the next morning wants."""

_MIDNIGHT_FILLS = np.linspace(0, 1, 21)
_OUT_OF_BOUNDS_EUR_MWH = 5_000.0
"""Steers the charge at midnight toward where the morning's reserves can be held."""


@dataclass(frozen=True, eq=False)
class Midnight:
    """What the pool expects of the morning after the gate's delivery, by how full its batteries then are."""

    worth_eur: Floats
    capacity_mwh: float
    value_eur_mwh: float
    """One price for all charges, for the solver."""

    @classmethod
    def after(cls, situation: Situation, style: Style) -> "Midnight":
        start = situation.gate.delivery.end
        morning = Period(start, start + LOOK_AHEAD)
        valuation = Valuation(situation, style, morning, morning, scenarios=0)
        battery = valuation.battery
        valuation.sketch(worth_at_the_end(battery, -valuation.end_value_eur_mwh), first=1)
        stored_mwh = battery.floor_mwh + _MIDNIGHT_FILLS * battery.usable_mwh
        worth = valuation.worth_from(stored_mwh)
        capacity_mwh, value_eur_mwh = battery.capacity_mwh, valuation.end_value_eur_mwh
        if not (possible := worth > -np.inf).any():
            return cls(_MIDNIGHT_FILLS * capacity_mwh * value_eur_mwh, capacity_mwh, value_eur_mwh)
        inside = np.clip(stored_mwh, *stored_mwh[possible][[0, -1]])
        worth = np.interp(inside, stored_mwh[possible], worth[possible])
        worth -= _OUT_OF_BOUNDS_EUR_MWH * np.abs(stored_mwh - inside)
        return cls(concave_hull(stored_mwh, worth - worth.max()), capacity_mwh, value_eur_mwh)

    def curve(self, battery: Battery) -> Floats:
        """For the pool's stand-in, or for one of its groups."""
        share = battery.capacity_mwh / self.capacity_mwh
        stored_mwh = battery.floor_mwh + _MIDNIGHT_FILLS * battery.usable_mwh
        corners = np.concatenate([[True], np.abs(np.diff(self.worth_eur, 2)) > 1e-6, [True]])
        return compiled.curve_through(stored_mwh[corners], self.worth_eur[corners] * share)
