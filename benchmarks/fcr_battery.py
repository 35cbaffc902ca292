"""Fleer et al.'s battery, which gives only FCR and trades to keep its charge, simulated second by second."""

from dataclasses import dataclass

import numba
import numpy as np

from fleetbid.assets import Battery
from fleetbid.time import HOUR_SECONDS, HOURS_A_QUARTER, QUARTER_HOUR_SECONDS, Floats
from fleetbid_aggregator.core.frequency import response


@dataclass(frozen=True)
class Recharging:
    """Fleer et al. 2017, table 2. A trade fills one quarter hour, and is announced ahead of it."""

    low_soc: float = 0.35
    high_soc: float = 0.65
    mw: float = 0.8
    lead_minutes: float = 5.0
    self_consumption_mw: float = 0.01386


@dataclass(frozen=True, eq=False)
class FcrRun:
    soc: Floats
    """At the start, and after each second."""
    purchases: int
    sales: int
    undelivered_mwh: float


def run_fcr_alone(battery: Battery, fcr_mw: float, hz: Floats, recharging: Recharging | None = None) -> FcrRun:
    """A battery that does nothing but FCR, from the start of a quarter hour, with a frequency for each second."""
    rule, size_mwh = recharging or Recharging(), battery.energy_mwh
    stored_mwh = np.full(len(hz) + 1, battery.stored_mwh, float)
    limits = np.array([battery.floor_mwh, rule.low_soc * size_mwh, rule.high_soc * size_mwh, battery.ceiling_mwh])
    powers = np.array([fcr_mw, rule.mw, rule.self_consumption_mw, battery.power_mw], float)
    etas = np.array([battery.charge_efficiency, battery.discharge_efficiency], float)
    lead_seconds = int(60 * rule.lead_minutes)
    purchases, sales, missed_mwh = _run_alone(np.asarray(hz, float), limits, powers, etas, lead_seconds, stored_mwh)
    return FcrRun(np.divide(stored_mwh, size_mwh, out=stored_mwh), purchases, sales, missed_mwh)


# Not cached, because Numba's cache would miss a change to `response`.
@numba.njit(error_model="numpy")
def _run_alone(
    hz: Floats, limits: Floats, powers: Floats, etas: Floats, lead_seconds: int, stored: Floats
) -> tuple[int, int, float]:
    floor, low, high, ceiling = limits
    fcr_mw, trade_mw, own_mw, power_mw = powers
    eta_in, eta_out = etas
    trades, missed = np.zeros((len(hz) + lead_seconds) // QUARTER_HOUR_SECONDS + 2), 0.0
    for second in range(len(hz)):
        now, quarter = stored[second], second // QUARTER_HOUR_SECONDS
        if (second + lead_seconds) % QUARTER_HOUR_SECONDS == 0:
            # What the trades already announced will still bring counts, or each shortage would be bought twice.
            due = (second + lead_seconds) // QUARTER_HOUR_SECONDS
            brought = trades[quarter] * (second % QUARTER_HOUR_SECONDS) / HOUR_SECONDS
            coming = trades[quarter:due].sum() * HOURS_A_QUARTER - brought
            trades[due] = -trade_mw if now - coming < low else trade_mw if now - coming > high else 0.0
        wanted = trades[quarter] + fcr_mw * response(hz[second], now - (low + high) / 2)
        now = max(now - own_mw / HOUR_SECONDS, min(now, floor))
        most_out = max(now - floor, 0.0) * eta_out * HOUR_SECONDS
        most_in = max(ceiling - now, 0.0) / eta_in * HOUR_SECONDS
        mw = min(max(wanted, -min(most_in, power_mw)), min(most_out, power_mw))
        missed += abs(wanted - mw) / HOUR_SECONDS
        stored[second + 1] = now - (mw / eta_out if mw > 0 else mw * eta_in) / HOUR_SECONDS
    return int((trades < 0).sum()), int((trades > 0).sum()), missed
