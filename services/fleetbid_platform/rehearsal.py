"""A rehearsal: the embedded platform on a clock that moves only when it is told to, and skips no step."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime, timedelta
from threading import Event as Flag
from threading import Lock

from sqlmodel import col, select

from fleetbid.errors import InputError, StoppedError
from fleetbid.runtime.clock import RehearsalClock
from fleetbid.runtime.database import lock
from fleetbid.runtime.hindsight import hindsight
from fleetbid.runtime.home import HomeRow, home_row
from fleetbid.runtime.scheduler import live_timetables
from fleetbid.time import DAY, QUARTER_HOUR, day_period, delivery_day, format_utc
from fleetbid_aggregator.devices.rounds import DeviceSettings, run_rounds
from fleetbid_aggregator.store.pools import PoolRow
from fleetbid_execution.actions.restoring import deadlines
from fleetbid_platform.daily import tick
from fleetbid_platform.wiring import Platform

_SECONDS_BETWEEN_TICKS = 1.0
_NEEDED = {"day_ahead_eur_mwh": "its auction cannot clear", "afrr_up_activated_mw": "aFRR may earn only its capacity"}


def claim_home(platform: Platform, rehearsal_at: datetime | None) -> Platform:
    """Makes the home live, or a rehearsal from that time. One that has begun keeps the time that it has reached."""
    with platform.database.transaction() as session:
        lock(session, "home")
        if (row := home_row(session)) is None:
            has_traded = any(one.next_step_at != one.pool.starts_at for one in live_timetables(session))
            session.add(row := HomeRow(rehearsal_at=None if has_traded else rehearsal_at))
    if rehearsal_at and not row.rehearsal_at:
        raise InputError("this home has been served live, so it takes no --clock; rehearse in another FLEETBID_HOME")
    if row.rehearsal_at and not rehearsal_at:
        raise InputError(
            "this home is a rehearsal, and can never be live; "
            f"go on with: fleetbid serve --clock {format_utc(row.rehearsal_at)}"
        )
    return replace(platform, clock=RehearsalClock(row.rehearsal_at)) if row.rehearsal_at else platform


def notes_on(platform: Platform, asked_for: datetime) -> Iterator[str]:
    if (now := platform.clock()) > asked_for:
        yield f"This rehearsal has already reached {format_utc(now)}, and goes on from there."
    day = day_period(delivery_day(max(now, asked_for)) + DAY)
    for name, effect in _NEEDED.items():
        if hindsight(platform.database).read(name, day).gaps(day):
            yield f"{name} is not stored for all of {delivery_day(day.start)}, so {effect}."
    with platform.database.reading() as session:
        for pool in session.exec(select(col(PoolRow.pool))):
            if not pool.replayed and pool.starts_at > max(now, asked_for):
                yield f"Pool {pool.id} was added on the real clock, so it rests until {format_utc(pool.starts_at)}."


class Rehearsal:
    def __init__(self, platform: Platform, first: datetime, speed: float = 0) -> None:
        """`speed` is the seconds that pass in each real one, as far as the machine keeps up."""
        if not isinstance(platform.clock, RehearsalClock):
            raise TypeError("a rehearsal needs its own clock")
        self._platform, self._clock, self._first, self.speed = platform, platform.clock, first, speed
        self._moving, self._stopping = Lock(), Flag()
        self._bus, self._devices = platform.bus(), DeviceSettings.load()
        self._loop = platform.daily_runs().loop_of_steps(self._stopping)

    def move_to(self, moment: datetime) -> None:
        """Stops at each quarter hour and deadline on the way, until all pools have caught up. It never goes back."""
        with self._moving:
            self._catch_up()
            while self._clock.now < moment:
                with self._platform.database.transaction() as session:
                    now = self._clock.now
                    stops = [row.next_step_at for row in live_timetables(session)]
                    stops += deadlines(session, self._platform.rules, now)
                    now = min([moment, *(stop for stop in stops if stop and stop > now)])
                    session.merge(HomeRow(rehearsal_at=now))
                self._clock.now = now
                self._catch_up()

    def _catch_up(self) -> None:
        """Devices are metered before the quarter hour's events, and get their new set points after them.

        A server that starts a few minutes after it stopped was down meanwhile, and heard no device.
        """
        is_listening = not self._first - QUARTER_HOUR < self._clock.now < self._first
        if is_listening:
            run_rounds(self._platform, self._devices)
        tick(self._platform, self._bus, self._loop.goes_on)
        if self._stopping.is_set():
            raise StoppedError(f"the server is stopping, and its clock stands at {format_utc(self._clock.now)}")
        if is_listening:
            run_rounds(self._platform, self._devices)

    def stop(self) -> None:
        """Ends a move that is under way."""
        self._stopping.set()
        self._bus.close()

    @contextmanager
    def running(self) -> Iterator[None]:
        """Moves on to its first time if that lies ahead, and then keeps up with its speed and with what users do."""
        last_tick = time.monotonic()

        def keep_time() -> None:
            nonlocal last_tick
            seconds, last_tick = min(time.monotonic() - last_tick, 2 * _SECONDS_BETWEEN_TICKS), time.monotonic()
            with suppress(StoppedError):
                self.move_to(max(self._first, self._clock.now + timedelta(seconds=seconds * self.speed)))

        thread = self._platform.loops.start(self._loop, _SECONDS_BETWEEN_TICKS, keep_time)
        try:
            yield
        finally:
            self.stop()
            thread.join()
