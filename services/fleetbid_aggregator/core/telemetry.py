"""What devices tell and are told, and which of them can be counted on."""

from datetime import date, datetime, timedelta
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from fleetbid.contracts import MOST_NAME_CHARACTERS
from fleetbid.time import Floats, Period
from fleetbid_aggregator.core.fleet import Fleet, Mask

MOST_READINGS = 5000
_MOST_SECONDS_AHEAD = 10
"""A reading from the future would outrank all that follow it."""
OVERLOAD = 1.25
_MOST_METER_KWH = 1e12
_TOLERATED_MISS = 0.1
"""Of a battery's power."""
_TOLERATED_SHORTFALL = 0.01
"""Of a pool's power. Real meters never quite add up, so a smaller miss is settled without an alert."""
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
    if not abs(reading.power_kw) <= 1000 * OVERLOAD * power_mw:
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


def tolerated_mw(fleet: Fleet, day: date) -> float:
    return float(_TOLERATED_SHORTFALL * fleet.power_mw @ fleet.members(day))


def as_if_heard(latest: Rows, issued: Rows, awaited: Mask, at: float, soc: Floats) -> Rows:
    """While the platform did not listen, no device was silent. Those that are `awaited` are taken to work on."""
    assumed = latest.copy()
    assumed["at"], assumed["power_mw"] = at, issued["power_kw"] / 1000
    assumed["soc"] = np.where(latest["at"] > 0, latest["soc"], soc)
    return np.where(awaited, assumed, latest)
