"""The value of the charge that is left when a gate's delivery ends."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from fleetbid.assets import Battery
from fleetbid.optimize import compiled
from fleetbid.optimize.arbitrage import linear_terminal_value
from fleetbid.time import Floats, Period
from fleetbid_bidding.core.concave_envelope import concave_envelope
from fleetbid_bidding.core.pricing_policy import PricingPolicy
from fleetbid_bidding.core.situation import Situation
from fleetbid_bidding.core.valuation import Valuation

LOOK_AHEAD = timedelta(hours=12)
"""Planning this far past midnight leaves the batteries with the charge that the next morning wants."""

_SOCS = np.linspace(0, 1, 21)
_OUT_OF_BOUNDS_EUR_MWH = 5_000.0
"""Pushes the final charge toward where the morning's reserves can be held."""


@dataclass(frozen=True, eq=False)
class TerminalValue:
    """What the pool expects of the morning after the gate's delivery, by how full its batteries then are."""

    values_eur: Floats
    capacity_mwh: float
    value_eur_mwh: float
    """One price for all charges, for the solver."""

    @classmethod
    def after(cls, situation: Situation, policy: PricingPolicy) -> "TerminalValue":
        start = situation.gate.delivery.end
        morning = Period(start, start + LOOK_AHEAD)
        valuation = Valuation(situation, policy, morning, morning, scenarios=0)
        battery = valuation.battery
        valuation.draft(linear_terminal_value(battery, -valuation.end_value_eur_mwh), first=1)
        stored_mwh = battery.floor_mwh + _SOCS * battery.usable_mwh
        value = valuation.value_from(stored_mwh)
        capacity_mwh, value_eur_mwh = battery.capacity_mwh, valuation.end_value_eur_mwh
        if not (possible := value > -np.inf).any():
            return cls(_SOCS * capacity_mwh * value_eur_mwh, capacity_mwh, value_eur_mwh)
        inside = np.clip(stored_mwh, *stored_mwh[possible][[0, -1]])
        value = np.interp(inside, stored_mwh[possible], value[possible])
        value -= _OUT_OF_BOUNDS_EUR_MWH * np.abs(stored_mwh - inside)
        return cls(concave_envelope(stored_mwh, value - value.max()), capacity_mwh, value_eur_mwh)

    def curve(self, battery: Battery) -> Floats:
        """For the pool's aggregate battery, or for one of its groups."""
        share = battery.capacity_mwh / self.capacity_mwh
        stored_mwh = battery.floor_mwh + _SOCS * battery.usable_mwh
        breakpoints = np.concatenate([[True], np.abs(np.diff(self.values_eur, 2)) > 1e-6, [True]])
        return compiled.curve_through(stored_mwh[breakpoints], self.values_eur[breakpoints] * share)
