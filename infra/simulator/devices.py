"""Batteries that follow their set point, and else their schedule. Each keeps a record of what it really gave."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from inspect import unwrap

from fleetbid.assets import Battery
from fleetbid.runtime.access import OPERATOR
from fleetbid_aggregator.api.devices import DeviceSetPoint, list_set_points
from fleetbid_aggregator.core.telemetry import DeviceReading
from fleetbid_aggregator.devices.intake import take_readings
from fleetbid_platform.wiring import Platform
from infra.simulator.world import HOUR, MINUTE, QUARTER, World, moment_of, require

_TOLERATED_KW = 0.01


@dataclass
class Device:
    battery: Battery
    at: int
    meter_kwh: float
    stored_kwh: float = field(init=False)
    power_kw: float = 0.0
    told: DeviceSetPoint | None = None
    silent_until: int = 0
    lags_until: int = 0
    stuck_until: int = 0
    lie_kwh: float = 0.0
    gave_kwh: dict[int, float] = field(default_factory=lambda: defaultdict(float))
    """By the quarter hour's end."""
    powers_kw: dict[int, set[float]] = field(default_factory=lambda: defaultdict(set))
    jumps: list[int] = field(default_factory=list)
    """When its counter did."""
    edges: list[tuple[int, int]] = field(default_factory=list)
    """The quarter hours' ends at which the platform had its reading, each with the count of the platform's starts."""
    rebuilt: tuple[int, Battery] | None = None
    """From when it has other ratings."""
    deratings: list[tuple[int, int, float]] = field(default_factory=list)
    """From when and until when it may be asked for no more than these MW."""

    def __post_init__(self) -> None:
        self.stored_kwh, self._first_mw = 1000 * self.battery.soc * self.battery.energy_mwh, self.battery.power_mw

    def rebuild(self) -> None:
        assert self.rebuilt
        self.battery = self.rebuilt[1]
        self.stored_kwh = min(self.stored_kwh, 1000 * self.battery.energy_mwh)

    def rated_mw(self, second: float) -> float:
        return self.rebuilt[1].power_mw if self.rebuilt and second >= self.rebuilt[0] else self._first_mw

    def _asked_kw(self) -> tuple[float, float]:
        """And until when."""
        if self.told is None or self.at < self.stuck_until:
            return 0.0, self.stuck_until if self.told else float("inf")
        if self.at < (until := self.told.valid_until.timestamp()):
            return self.told.power_kw, until
        now = moment_of(self.at)
        return next((one.power_kw for one in self.told.schedule if one.start <= now < one.end), 0.0), float("inf")

    def run_until(self, now: int) -> None:
        battery = self.battery
        while self.at < now:
            (kw, until), edge = self._asked_kw(), (self.at // QUARTER + 1) * QUARTER
            end = int(min(until, edge, now))
            hours, inside = (
                (end - self.at) / HOUR,
                1 / battery.discharge_efficiency if kw > 0 else battery.charge_efficiency,
            )
            stored_kwh = min(max(self.stored_kwh - kw * hours * inside, 0), 1000 * battery.energy_mwh)
            kwh = (self.stored_kwh - stored_kwh) / inside
            self.power_kw = kw if abs(kwh - kw * hours) < 1e-3 else 0.0
            self.at, self.stored_kwh, self.meter_kwh = end, stored_kwh, self.meter_kwh + kwh
            self.gave_kwh[edge] += kwh
            self.powers_kw[edge] |= {kw, self.power_kw}

    def reading(self) -> DeviceReading:
        soc, meter_kwh = min(self.stored_kwh / 1000 / self.battery.energy_mwh, 1), self.meter_kwh + self.lie_kwh
        return DeviceReading(
            id=self.battery.id, at=moment_of(self.at), soc=soc, power_kw=self.power_kw, meter_kwh=meter_kwh
        )


class Devices:
    """Of one pool."""

    def __init__(self, world: World, pool_id: str, batteries: Sequence[Battery]) -> None:
        self._world, self.pool_id = world, pool_id
        self.each = [Device(battery, world.now, world.random.randint(10**7, 10**8)) for battery in batteries]
        self._under_way: list[DeviceReading] = []
        self.heard: list[Device] = []
        self.told: list[DeviceSetPoint] = []

    def run(self) -> None:
        self.heard = []
        for device in self.each:
            device.run_until(self._world.now)

    def report(self, platform: Platform) -> None:
        """A lagging device's reading comes one step later."""
        now, (readings, self._under_way) = self._world.now, (self._under_way, [])
        for device in (one for one in self.each if now >= one.silent_until):
            if now < device.lags_until:
                self._under_way.append(device.reading())
            else:
                readings.append(device.reading())
                self.heard.append(device)
        take_readings(platform, OPERATOR, readings)

    def listen(self, platform: Platform) -> None:
        with platform.database.reading() as session:
            self.told = unwrap(list_set_points)(self.pool_id, session, platform).items
        by_id = {one.id: one for one in self.told}
        for device in self.each:
            if told := by_id.get(device.battery.id):
                issued_at = told.valid_until.timestamp() - MINUTE
                ratings = [max(device.rated_mw(issued_at), device.rated_mw(issued_at + MINUTE))]
                ratings[0] = min(
                    ratings + [mw for start, end, mw in device.deratings if start <= issued_at <= self._world.now < end]
                )
                ratings += [device.rated_mw(one.start.timestamp()) for one in told.schedule]
                for one, rated_mw in zip((told, *told.schedule), ratings, strict=True):
                    most_kw = one.fcr_kw + max(one.up_kw + one.power_kw, one.down_kw - one.power_kw)
                    holds = most_kw <= 1000 * rated_mw + _TOLERATED_KW
                    require(holds, "a set point passes its device's ratings", device.battery.id, one)
                if self._world.now >= device.silent_until:
                    device.told = told

    def _some(self) -> list[Device]:
        return self._world.random.sample(
            self.each, self._world.random.choice([1, 1, 2, len(self.each) - 1, len(self.each)])
        )

    def go_silent(self) -> None:
        world = self._world
        until = world.now + world.some_time(2 * MINUTE, QUARTER, 5 * HOUR)
        for device in self._some():
            world.note("device silent", device.battery.id, until - world.now)
            device.silent_until = max(device.silent_until, until)
        for second in until, world.now + MINUTE + 1:
            world.at(second)

    def lag(self) -> None:
        until = self._world.now + self._world.some_time(QUARTER, 2 * HOUR)
        for device in self._some():
            self._world.note("device lags", device.battery.id, until - self._world.now)
            device.lags_until = max(device.lags_until, until)

    def stick(self) -> None:
        world, device = self._world, self._world.random.choice(self.each)
        device.stuck_until = world.now + world.some_time(QUARTER, 2 * HOUR)
        world.note("device does not follow", device.battery.id, device.stuck_until - world.now)

    def reset_a_counter(self) -> None:
        device = self._world.random.choice(self.each)
        self._world.note("device resets its counter", device.battery.id)
        device.meter_kwh = 0 if abs(device.meter_kwh) > 10**6 else 10**7
        device.jumps.append(self._world.now)

    def lie(self) -> None:
        """Around some quarter hours' ends its counter swings, by less than it could give in a quarter hour."""
        world, device = self._world, self._world.random.choice(self.each)
        world.note("device lies", device.battery.id)

        def swing(kwh: float) -> None:
            device.lie_kwh = kwh
            device.jumps.append(world.now)

        for number in range(1, world.random.randint(2, 5)):
            if (edge := (world.now // QUARTER + 1 + number) * QUARTER) < world.calm_from:
                world.at(edge - 5)
                world.at(edge, partial(swing, (-1) ** number * 100 * device.battery.power_mw))
                world.at(edge + 5, partial(swing, 0.0))
