"""What devices tell and are told, which of them can be counted on, and what their meters say of a quarter hour."""

from dataclasses import replace
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from fleetbid.contracts import MOST_NAME_CHARACTERS
from fleetbid.markets.rules import ReserveRules
from fleetbid.pools import SetPoint, commitment_table
from fleetbid.time import HOUR_SECONDS, HOURS_A_QUARTER, QUARTER_HOUR_SECONDS, Floats, Period, delivery_day
from fleetbid_aggregator.core.delivery import Activated, Step
from fleetbid_aggregator.core.fleet import Fleet, Mask
from fleetbid_aggregator.core.link import PoolState
from fleetbid_aggregator.core.reliability import Reliability, reassigned, without_absent
from fleetbid_aggregator.core.sharing import reserve_shares, share_set_point, within_limits

MOST_READINGS = 5000
_MOST_SECONDS_AHEAD = 10
"""A reading from the future would outrank all that follow it."""
_OVERLOAD = 1.25
_MOST_METER_KWH = 1e12
_TOLERATED_MISS = 0.1
"""Of a battery's power."""
_TOLERATED_JUMP = 0.05
"""Of its capacity, in a quarter hour."""
_SECONDS_DROPPED = 900

Rows = NDArray[Any]
LATEST = np.dtype([("at", "<f8"), ("soc", "<f4"), ("power_mw", "<f4"), ("meter_mwh", "<f8")])
"""A battery's newest reading. Times are seconds since the epoch, and 0 is never."""
TOLD = ("power_kw", "fcr_kw", "up_kw", "down_kw")
ISSUED = np.dtype(
    [
        *((name, "<f4") for name in TOLD),
        ("valid_until", "<f8"),
        ("off_since", "<f8"),
        ("dropped_until", "<f8"),
        ("state", "i1"),
    ]
)
"""A set point; since when its battery has been off it; until when it is dropped for that; its index in `STATES`."""


class State(StrEnum):
    WORKING = "working"
    SILENT = "silent"
    NOT_FOLLOWING = "not-following"
    OUTAGE = "outage"


STATES = tuple(State)


class DeviceReading(BaseModel):
    id: str = Field(max_length=MOST_NAME_CHARACTERS)
    at: AwareDatetime
    soc: float = Field(description="From 0 to 1")
    power_kw: float = Field(description="Positive into the grid")
    meter_kwh: float = Field(description="A counter of the energy sent less the energy drawn; it may begin anywhere")


class Readings(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        json_schema_extra={
            "examples": [
                {
                    "readings": [
                        {"id": "home-1", "at": "2026-06-01T10:00:05Z", "soc": 0.5, "power_kw": 2, "meter_kwh": 812}
                    ]
                }
            ]
        },
    )

    readings: list[DeviceReading] = Field(max_length=MOST_READINGS)


def impossibility(reading: DeviceReading, at: float, power_mw: float, now: float) -> str | None:
    if not 0 < at <= now + _MOST_SECONDS_AHEAD:
        return "its time lies in the future" if at > 0 else "its time lies before 1970"
    if not 0 <= reading.soc <= 1:
        return "soc must lie from 0 to 1"
    if not abs(reading.power_kw) <= 1000 * _OVERLOAD * power_mw:
        return "power_kw is more than the battery has"
    return None if abs(reading.meter_kwh) < _MOST_METER_KWH else "meter_kwh is out of range"


def judge(fleet: Fleet, latest: Rows, issued: Rows, now: datetime, limit_seconds: float) -> Rows:
    """The last set points, with each battery's state as of now.

    It is silent once its newest reading is older than the limit, and not following once it has reported another output
    than it was told for as long. FCR is the device's own to give, so that much more is tolerated.
    """
    seconds, judged = now.timestamp(), issued.copy()
    silent = latest["at"] + limit_seconds <= seconds
    tolerated_kw = 1000 * _TOLERATED_MISS * fleet.power_mw + issued["fcr_kw"]
    off = (np.abs(1000 * latest["power_mw"] - issued["power_kw"]) > tolerated_kw) & (
        issued["valid_until"] > latest["at"]
    )
    judged["off_since"] = np.where(off & ~silent, np.where(issued["off_since"], issued["off_since"], seconds), 0)
    stubborn = (judged["off_since"] > 0) & (latest["at"] - judged["off_since"] >= limit_seconds)
    judged["dropped_until"][stubborn] = seconds + _SECONDS_DROPPED
    causes = {
        State.OUTAGE: fleet.in_outage(Period(now, now + timedelta(seconds=limit_seconds))),
        State.SILENT: silent,
        State.NOT_FOLLOWING: judged["dropped_until"] > seconds,
    }
    judged["state"] = np.select(list(causes.values()), [STATES.index(state) for state in causes], 0)
    return judged


def absent_now(state: PoolState, judged: Rows) -> Mask:
    return np.asarray((judged["state"] > 0) | (state.reliability.absent if state.reliability else False))


def issue(
    state: PoolState, set_point: SetPoint, latest: Rows, judged: Rows, rules: ReserveRules, limit_seconds: float
) -> Rows:
    """Each battery's part. One that answers again gets work from the next quarter hour on.

    The split rests on the charge at the quarter hour's start, so that it changes only when a battery drops out or
    reaches a limit. A set point expires at the moment at which its battery would count as silent, so the others take
    over just when it stops.
    """
    fleet, charge, grouping = state.fleet, state.charge, state.grouping
    issued, table = judged.copy(), np.zeros((len(TOLD), len(fleet)))
    if grouping and set_point.groups:
        now = without_absent(fleet, charge, grouping, state.reliability, absent_now(state, judged))
        set_point, working = reassigned(fleet, grouping, now, set_point), now.faded(fleet)
        measured = replace(charge, stored_mwh=latest["soc"] * fleet.energy_mwh)
        table[0] = within_limits(
            share_set_point(working, charge, now, set_point, rules),
            commitment_table(set_point.groups)[0].sum(),
            *working.power_limits(measured, limit_seconds / HOUR_SECONDS),
        )
        table[1:] = reserve_shares(working, now, set_point)
    for name, mw in zip(TOLD, table, strict=True):
        issued[name] = 1000 * mw
    issued["valid_until"] = latest["at"] + limit_seconds
    return issued


def read_meters(
    fleet: Fleet, latest: Rows, before_mwh: Floats, at: datetime, limit_seconds: float
) -> tuple[Floats, Floats]:
    """Each counter at the end of a quarter hour, and each net output in it. A silent battery's counter is NaN.

    A counter is carried from its reading to the moment at the reading's power, for as long as the set point held. The
    next quarter hour begins from there, so errors do not add up. A jump, as from a new meter, counts as that power.
    """
    ahead, power_mw = at.timestamp() - latest["at"], latest["power_mw"].astype(float)
    counter_mwh = latest["meter_mwh"] + power_mw * np.minimum(ahead, limit_seconds) / HOUR_SECONDS
    # After an outage of the platform, a reading ends several quarter hours, and they share its energy.
    seconds_since = QUARTER_HOUR_SECONDS + np.maximum(-ahead, 0)
    spread_mwh = before_mwh + (latest["meter_mwh"] - before_mwh) * QUARTER_HOUR_SECONDS / seconds_since
    counter_mwh = np.where(ahead < -limit_seconds, spread_mwh, counter_mwh)
    net_mwh = np.nan_to_num(counter_mwh - before_mwh)
    jumped = np.abs(net_mwh) > _OVERLOAD * fleet.power_mw * HOURS_A_QUARTER
    return np.where(ahead < limit_seconds, counter_mwh, np.nan), np.where(jumped, power_mw * HOURS_A_QUARTER, net_mwh)


def measured_step(
    state: PoolState, set_point: SetPoint, net_mwh: Floats, stored_mwh: Floats, absent: Mask
) -> tuple[Step, Reliability]:
    """The quarter hour as the devices lived it. `stored_mwh` is NaN where it is not known, and then follows the meter.

    In a pool that answers the frequency, a deviation counts as FCR's energy up to what FCR could have given.
    """
    fleet, charge, grouping = state.fleet, state.charge, state.grouping
    reliability = state.reliability or Reliability.none(fleet)
    power_mw, now = net_mwh * fleet.members(delivery_day(charge.at)) / HOURS_A_QUARTER, grouping
    if grouping:
        now = without_absent(fleet, charge, grouping, reliability, absent | reliability.absent)
        set_point = reassigned(fleet, grouping, now, set_point)
    expected = fleet.run(charge, power_mw, set_point.period)
    stored_mwh = np.where(np.isnan(stored_mwh), np.clip(expected.stored_mwh, 0, fleet.energy_mwh), stored_mwh)
    jumped = np.abs(stored_mwh - expected.stored_mwh) > _TOLERATED_JUMP * fleet.energy_mwh
    promised, activated = set_point.promised, None
    if state.pool.is_activated:
        fcr_mw = min(max(float(power_mw.sum()) - promised.power_mw, -promised.fcr_mw), promised.fcr_mw)
        activated = Activated(0.0, fcr_mw * HOURS_A_QUARTER, np.zeros(len(fleet)), simulated_frequency=False)
    step = Step(set_point, power_mw, charge, replace(expected, stored_mwh=stored_mwh), activated, now)
    return step, reliability.after(grouping, absent, jumped)
