"""A live pool of simulated devices, played in lockstep with a running platform so that every run books the same.

The clock moves on only when the platform has done all that is due. So a fault may delay the pool, and nothing else.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

import httpx
from kafka.errors import KafkaError

from fleetbid.assets import Battery
from fleetbid.forecasts import ForecastChoice, ForecastModel
from fleetbid.markets.products import Market
from fleetbid.pools import Pool
from fleetbid.runtime.access import OPERATOR
from fleetbid.runtime.database import OUTAGES
from fleetbid.runtime.scheduler import TimetableRow
from fleetbid.runtime.settings import Settings
from fleetbid.time import DAY, QUARTER_HOUR, local_moment
from fleetbid_aggregator.actions.register import Register
from fleetbid_aggregator.core.entries import Entry
from fleetbid_gateway.store import create_key
from fleetbid_market_data.actions.files import load_dataset
from fleetbid_market_data.core.series_file import write_series_file
from fleetbid_market_data.store import store_for_replay
from fleetbid_platform.backlog import review
from fleetbid_platform.wiring import Platform, open_platform, services
from fleetbid_studies.devices import Faults, Message, SimulatedDevices
from fleetbid_studies.samples import simulated_market
from infra.daemon import Daemon, StackError, free_port, wait_until
from infra.moved_clock import MovedClock

POOL_ID = "devices"
_DAY = date(2026, 10, 6)
"""Its prices are simulated, and later than the real ones of any replay beside it."""
START, DELIVERY, END = local_moment(_DAY - DAY, time(7, 30)), local_moment(_DAY), local_moment(_DAY + DAY)
_SILENCE, _SECOND = timedelta(minutes=10), timedelta(seconds=1)
VARIABLES = {
    "FLEETBID_SILENCE_SECONDS": str(_SILENCE.total_seconds()),
    "FLEETBID_ROUND_SECONDS": "0.1",
    # The clock's minute may last long.
    "FLEETBID_READS_PER_MINUTE": "1000000",
    "FLEETBID_WRITES_PER_MINUTE": "1000000",
}
"""For the platform's processes."""

_BATTERIES = [Battery(f"unit-{n}", 1 + n / 2, 3 + n, wear_eur_mwh=4 + n) for n in range(4)]
_FAULTLESS = Faults(offline_share=0, delay_seconds=0, repeated_share=0, noise=0)


class DevicePool:
    def __init__(self, platform: Platform, clock: MovedClock, client: httpx.Client) -> None:
        self._platform, self._clock, self._client = platform, clock, client
        self._devices, self._services = SimulatedDevices(_BATTERIES, START, _FAULTLESS), services()
        self.bus, self.next_at = platform.bus(), START

    def register(self) -> None:
        choices: dict[str, Any] = {"capacity_only": True, "forecasting": ForecastChoice(ForecastModel.SEASONAL)}
        pool = Pool(POOL_ID, (Market.FCR, Market.DAY_AHEAD), START, _DAY, _DAY, devices=True, **choices)
        market = simulated_market(_DAY - 8 * DAY, _DAY + DAY, self._platform.rules)
        (file := self._clock.file.with_name("prices.csv")).write_text(
            write_series_file([one for one in market if one.name.startswith(("day_ahead", "fcr", "imbalance"))])
        )
        with self._platform.database.transaction() as session:
            store_for_replay(session, load_dataset([file]), self._platform.rules, START)
            Register(session, OPERATOR, START).enter(
                [Entry("", one, POOL_ID) for one in _BATTERIES], None, lambda _: pool
            )
            self._client.headers["X-API-Key"] = create_key(session, START)

    def run_until(self, end: datetime) -> None:
        """Through the quarter hour that begins then."""
        while self.next_at <= min(end, END):
            self._begin_quarter_hour(self.next_at)
            if self.next_at < END:
                self._follow_set_points(self.next_at)
            self.next_at += QUARTER_HOUR

    def _report_ahead(self, moment: datetime) -> list[Message]:
        """A reading may be some seconds ahead of the clock. So the meters are known before a quarter hour ends."""
        self._clock.move_to(max(moment - 5 * _SECOND, START))
        readings = self._readings(moment)
        _persist(lambda: self._send(readings), "the gateway")
        return readings

    def _begin_quarter_hour(self, start: datetime) -> None:
        readings = self._report_ahead(start)
        self._clock.move_to(start)
        _persist(lambda: self._has_taken_step(readings), f"the quarter hour from {start}")

    def _follow_set_points(self, start: datetime) -> None:
        """Without a reading in the middle of the quarter hour, the devices would count as silent."""
        middle = start + QUARTER_HOUR / 2
        if start < DELIVERY:
            self._report_ahead(middle)
            return
        # The round that takes up the first reading may have read the old set point. The next cannot have.
        self._set_points_after(start + _SECOND)
        self._devices.obey(self._set_points_after(start + 2 * _SECOND))
        self._clock.move_to(middle - 5 * _SECOND)
        self._devices.obey(self._set_points_after(middle))

    @contextmanager
    def running(self, quarter_hours: int) -> Iterator[None]:
        """Meanwhile the caller works its faults."""
        with ThreadPoolExecutor(1) as beside:
            run = beside.submit(self.run_until, self.next_at + (quarter_hours - 1) * QUARTER_HOUR)
            yield
            run.result()

    def _readings(self, moment: datetime) -> list[Message]:
        self._devices.run_until(moment)
        return self._devices.readings()

    def _send(self, readings: list[Message]) -> bool:
        """Devices repeat their reading until it has had its effect, because Redis may lose it."""
        receipt = self._client.post("/v1/telemetry", json={"readings": readings}).raise_for_status().json()
        if receipt["refused"]:
            raise StackError(f"readings were refused: {receipt['causes']}")
        return True

    def _has_taken_step(self, readings: list[Message]) -> bool:
        """It ticks beside the workers, so as not to wait for beat in each quarter hour."""
        self._send(readings)
        self._platform.daily_runs().advance(self.bus, iter([True, False]).__next__)
        with self._platform.database.transaction() as session:
            row = session.get(TimetableRow, POOL_ID)
            has_begun = row is not None and row.next_step_at != self.next_at
            return has_begun and not review(session, self._services, self._clock(), POOL_ID)

    def _set_points_after(self, moment: datetime) -> list[Message]:
        """Of a round that has heard the readings of that moment, as the end of their validity shows."""
        readings, found = self._readings(moment), list[Message]()

        def has_heard() -> bool:
            self._send(readings)
            found[:] = self._client.get(f"/v1/pools/{POOL_ID}/set-points").raise_for_status().json()["items"]
            return {datetime.fromisoformat(one["valid_until"]) for one in found} == {moment + _SILENCE}

        _persist(has_heard, f"the set points at {moment}")
        return found


def _persist(done: Callable[[], bool], what: str) -> None:
    def despite_outages() -> bool:
        try:
            with suppress(KafkaError, httpx.TransportError, *OUTAGES):
                return done()
        except httpx.HTTPStatusError as error:
            if error.response.status_code != httpx.codes.SERVICE_UNAVAILABLE:
                raise
        return False

    wait_until(despite_outages, what)


@contextmanager
def device_pool(settings: Settings, clock: MovedClock, gateway_url: str) -> Iterator[DevicePool]:
    with (
        open_platform(settings, clock, quiet=True) as platform,
        httpx.Client(base_url=gateway_url, trust_env=False, timeout=60) as client,
    ):
        pool = DevicePool(platform, clock, client)
        with closing(pool.bus):
            pool.register()
            yield pool


def run_calmly(home: Path) -> None:
    """The same days under `fleetbid serve`, without a fault."""
    home.mkdir(exist_ok=True)
    clock, server, port = MovedClock(home / "clock"), Daemon("serve", home), free_port()
    clock.move_to(START)
    environment = {name: value for name, value in os.environ.items() if not name.startswith("FLEETBID_")}
    environment |= VARIABLES | {"FLEETBID_HOME": str(home), "FLEETBID_ROUND_SECONDS": "0.02"}
    server.start([*clock.command, "serve", "--port", str(port)], environment)
    try:
        server.wait_ready(lambda: "http://" in server.log.read_text())
        with device_pool(Settings(home=home), clock, f"http://127.0.0.1:{port}") as pool:
            pool.run_until(END)
    finally:
        server.stop()
