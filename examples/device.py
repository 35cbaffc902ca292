"""Connects one battery to fleetbid. Put your inverter's calls in place of `Inverter`.

FLEETBID_API_KEY=fb_... python examples/device.py http://127.0.0.1:8000 home-1
"""

import argparse
import os
import sys
import time
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import httpx


class Inverter:
    """A made-up battery of 10 kWh without losses."""

    def __init__(self, now: datetime) -> None:
        self.at, self.power_kw, self.meter_kwh = now, 0.0, 0.0

    def read(self, now: datetime) -> dict[str, object]:
        self.meter_kwh += self.power_kw * (now - self.at).total_seconds() / 3600
        self.at, soc = now, min(max(0.5 - self.meter_kwh / 10, 0), 1)
        return {"at": now.isoformat(), "soc": soc, "power_kw": self.power_kw, "meter_kwh": self.meter_kwh}


class Device:
    def __init__(self, battery_id: str, inverter: Inverter, follow_simulated: bool = False) -> None:
        self.battery_id, self.inverter, self.follow_simulated = battery_id, inverter, follow_simulated
        self.set_point: dict[str, Any] | None = None

    def exchange(self, client: httpx.Client, now: datetime) -> None:
        reading = {"id": self.battery_id} | self.inverter.read(now)
        # While the platform is out of reach, the last set point and its schedule stand.
        with suppress(httpx.TransportError):
            client.post("/v1/telemetry", json={"readings": [reading]})
            reply = client.get(f"/v1/batteries/{self.battery_id}/set-point")
            if reply.is_success:
                self.set_point = reply.json()
            else:
                print(reply.text, file=sys.stderr)
        self.inverter.power_kw = self.power_kw(now)

    def power_kw(self, now: datetime) -> float:
        # A simulated set point rests on paper fills, so a real battery that follows it causes imbalance.
        if self.set_point is None or (self.set_point["simulated"] and not self.follow_simulated):
            return 0.0
        if now < datetime.fromisoformat(self.set_point["valid_until"]):
            return float(self.set_point["power_kw"])
        for quarter_hour in self.set_point["schedule"]:
            if datetime.fromisoformat(quarter_hour["start"]) <= now < datetime.fromisoformat(quarter_hour["end"]):
                return float(quarter_hour["power_kw"])
        return 0.0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Connects one battery to fleetbid.")
    parser.add_argument("url")
    parser.add_argument("battery_id")
    parser.add_argument("--follow-simulated", action="store_true", help="also follow set points that rest on paper")
    given = parser.parse_args()
    device = Device(given.battery_id, Inverter(datetime.now(UTC)), given.follow_simulated)
    with httpx.Client(base_url=given.url, headers={"X-API-Key": os.environ["FLEETBID_API_KEY"]}) as gateway:
        while True:
            device.exchange(gateway, datetime.now(UTC))
            time.sleep(10)
