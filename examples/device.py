"""Connects one battery to fleetbid. Put your inverter's calls in place of `Inverter`.

FLEETBID_API_KEY=fb_... python examples/device.py http://127.0.0.1:8000 home-1
"""

import os
import sys
import time
from contextlib import suppress
from datetime import UTC, datetime

import httpx


class Inverter:
    """A made-up battery of 10 kWh without losses."""

    def __init__(self, now: datetime) -> None:
        self.at, self.power_kw, self.meter_kwh, self.valid_until = now, 0.0, 0.0, now

    def read(self, now: datetime) -> dict[str, object]:
        self.meter_kwh += self.power_kw * (now - self.at).total_seconds() / 3600
        self.at, soc = now, min(max(0.5 - self.meter_kwh / 10, 0), 1)
        return {"at": now.isoformat(), "soc": soc, "power_kw": self.power_kw, "meter_kwh": self.meter_kwh}


def exchange(client: httpx.Client, battery_id: str, inverter: Inverter, now: datetime) -> None:
    reading = {"id": battery_id} | inverter.read(now)
    # While the platform is out of reach, the last set point stands until it expires.
    with suppress(httpx.TransportError):
        client.post("/v1/telemetry", json={"readings": [reading]})
        reply = client.get(f"/v1/batteries/{battery_id}/set-point")
        if reply.is_success:
            inverter.power_kw = reply.json()["power_kw"]
            inverter.valid_until = datetime.fromisoformat(reply.json()["valid_until"])
        else:
            print(reply.text, file=sys.stderr)
    if now >= inverter.valid_until:
        inverter.power_kw = 0.0


if __name__ == "__main__":
    url, name = sys.argv[1:]
    battery = Inverter(datetime.now(UTC))
    with httpx.Client(base_url=url, headers={"Authorization": f"Bearer {os.environ['FLEETBID_API_KEY']}"}) as gateway:
        while True:
            exchange(gateway, name, battery, datetime.now(UTC))
            time.sleep(10)
