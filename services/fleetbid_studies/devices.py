"""A simulated fleet of devices. It knows the platform only by the two routes that real devices use."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import httpx
import numpy as np

from fleetbid.assets import Battery
from fleetbid.time import HOUR_SECONDS, Period
from fleetbid_aggregator.core.fleet import Fleet
from fleetbid_aggregator.core.telemetry import MOST_READINGS

Message = dict[str, Any]


@dataclass(frozen=True)
class Faults:
    offline_share: float = 0.02
    """Of the time, in outages of `outage_seconds` on average."""
    outage_seconds: float = 1800
    delay_seconds: float = 2
    """The mean time that a reading is under way, so that some overtake others."""
    repeated_share: float = 0.01
    noise: float = 0.002
    """The standard deviation of each figure, as a share of the battery's size. The meter's is a tenth of it."""


class SimulatedDevices:
    """They follow `power_kw`, and hold their reserves without being activated."""

    def __init__(
        self, batteries: Sequence[Battery], now: datetime, faults: Faults | None = None, seed: int = 0
    ) -> None:
        self.fleet, self.faults, self._random = Fleet(batteries), faults or Faults(), np.random.default_rng(seed)
        self.charge = self.fleet.first_charge(now)
        self.power_mw, self.meter_mwh, self._told_mw, self._valid_until = np.zeros((4, len(batteries)))
        self.offline = self._random.random(len(batteries)) < self.faults.offline_share
        self._places = {battery.id: place for place, battery in enumerate(batteries)}
        self._under_way: list[tuple[float, Message]] = []

    def run_until(self, now: datetime) -> None:
        if now <= self.charge.at:
            return
        period, faults = Period(self.charge.at, now), self.faults
        valid = np.clip((self._valid_until - period.start.timestamp()) / HOUR_SECONDS / period.hours, 0, 1)
        mean_mw = np.clip(self._told_mw * valid, *self.fleet.power_limits(self.charge, period.hours, heed_cycles=False))
        self.charge, self.power_mw = self.fleet.run(self.charge, mean_mw, period), mean_mw * (valid == 1)
        self.meter_mwh = self.meter_mwh + mean_mw * period.hours
        ending = -np.expm1(-HOUR_SECONDS * period.hours / faults.outage_seconds)
        chance = np.where(self.offline, ending, ending * faults.offline_share / (1 - faults.offline_share))
        self.offline ^= self._random.random(len(self.fleet)) < chance

    def readings(self) -> list[Message]:
        """Takes one of each device that is online, and returns all that arrive now."""
        fleet, faults, random, now = self.fleet, self.faults, self._random, self.charge.at
        noise = random.normal(0, faults.noise, (3, len(fleet)))
        soc = np.clip(self.charge.stored_mwh / fleet.energy_mwh + noise[0], 0, 1)
        power_kw = 1000 * (self.power_mw + noise[1] * fleet.power_mw)
        meter_kwh = 1000 * (self.meter_mwh + noise[2] / 10 * fleet.energy_mwh)
        online = np.flatnonzero(~self.offline)
        sent = np.concatenate([online, online[random.random(len(online)) < faults.repeated_share]])
        arrivals = now.timestamp() + np.floor(random.exponential(faults.delay_seconds, len(sent)))
        figures, at = np.array([soc, power_kw, meter_kwh]).T[sent].round(5).tolist(), now.isoformat()
        self._under_way += [
            (arrival, {"id": fleet.roster.ids[place], "at": at, "soc": own[0], "power_kw": own[1], "meter_kwh": own[2]})
            for arrival, place, own in zip(arrivals.tolist(), sent.tolist(), figures, strict=True)
        ]
        arrived = [message for arrival, message in self._under_way if arrival <= now.timestamp()]
        self._under_way = [one for one in self._under_way if one[0] > now.timestamp()]
        random.shuffle(arrived)
        return arrived

    def obey(self, set_points: Iterable[Message]) -> None:
        for set_point in set_points:
            if (place := self._places.get(set_point["id"])) is not None and not self.offline[place]:
                self._told_mw[place] = set_point["power_kw"] / 1000
                self._valid_until[place] = datetime.fromisoformat(set_point["valid_until"]).timestamp()

    def report(self, client: httpx.Client, now: datetime) -> None:
        self.run_until(now)
        readings = self.readings()
        for first in range(0, len(readings), MOST_READINGS):
            client.post("/v1/telemetry", json={"readings": readings[first : first + MOST_READINGS]}).raise_for_status()

    def listen(self, client: httpx.Client, pool_id: str) -> None:
        offset: int | None = 0
        while offset is not None:
            reply = client.get(f"/v1/pools/{pool_id}/set-points", params={"limit": MOST_READINGS, "offset": offset})
            page = reply.raise_for_status().json()
            self.obey(page["items"])
            offset = page["next_offset"]
