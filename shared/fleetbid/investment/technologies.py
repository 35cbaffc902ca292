"""Klempp's four technologies, as they stood in 2013 and as he expected them for 2023."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Technology:
    label: str
    source: str
    round_trip: float
    depth_of_discharge: float
    """A battery's energy is what can be used, so that energy divided by this must be bought."""
    self_discharge_per_day: float
    cycle_life: float
    life_years: float
    cost_eur_kwh: float
    cost_eur_kw: float
    converter_years: float = 25
    running_share: float = 0.01


_STATE = "Klempp 2015, section 3.2.1: the state of 2013"
_FORECAST = "Klempp 2015, section 3.2.2: a forecast of 2013 for 2023"

TECHNOLOGIES: Mapping[str, Technology] = {
    "lead-acid-2013": Technology("Lead-acid", _STATE, 0.73, 0.7, 0.0013, 1250, 10, 175, 175),
    "lithium-ion-2013": Technology("Lithium-ion", _STATE, 0.83, 1, 0.0013, 3000, 12.5, 550, 175),
    "redox-flow-2013": Technology("Vanadium redox flow", _STATE, 0.75, 1, 0.0001, 10_000, 13, 400, 1250),
    "sodium-sulphur-2013": Technology("Sodium-sulphur", _STATE, 0.72, 0.9, 0.15, 7500, 18, 500, 175),
    "lead-acid-2023": Technology("Lead-acid", _FORECAST, 0.76, 0.8, 0.001, 2500, 14, 100, 125),
    "lithium-ion-2023": Technology("Lithium-ion", _FORECAST, 0.88, 1, 0.001, 6000, 17.5, 275, 125),
    # For these tanks the study's table has 200 EUR/kWh and its text 275.
    "redox-flow-2023": Technology("Vanadium redox flow", _FORECAST, 0.78, 1, 0.0001, 10_000, 18, 200, 1000),
    "sodium-sulphur-2023": Technology("Sodium-sulphur", _FORECAST, 0.81, 0.9, 0.075, 7500, 22, 200, 125),
}
