"""The clock is passed in; nothing else reads the time of day."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from threading import Lock

Clock = Callable[[], datetime]

LARGEST_FOLLOWED_STEP = timedelta(seconds=30)


def system_clock() -> datetime:
    return datetime.now(UTC)


def elapsed_seconds() -> float:
    """Nobody can set it. Unlike the monotonic clock, Linux's boot time goes on while the machine sleeps."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


@dataclass(frozen=True)
class ClockStep:
    size: timedelta
    """Positive if the system clock is ahead."""
    seen_at: datetime

    @property
    def followed_at(self) -> datetime:
        """A step that lasts as long as it is large is taken to be right, as after a virtual machine was paused."""
        return self.seen_at + abs(self.size)


class SteadyClock:
    """The system's clock, but for its large steps. While it doubts one, time goes on by the seconds that elapse."""

    def __init__(self, wall: Clock = system_clock, elapsed: Callable[[], float] = elapsed_seconds) -> None:
        self._wall, self._elapsed, self._lock = wall, elapsed, Lock()
        self._believed, self._believed_at = wall(), elapsed()
        self._step: ClockStep | None = None

    def __call__(self) -> datetime:
        with self._lock:
            wall, elapsed = self._wall(), self._elapsed()
            steady = self._believed + timedelta(seconds=elapsed - self._believed_at)
            if abs(size := wall - steady) > LARGEST_FOLLOWED_STEP:
                if self._step is None or abs(size - self._step.size) > LARGEST_FOLLOWED_STEP:
                    self._step = ClockStep(size, steady)
                if steady < self._step.followed_at:
                    return steady
            self._believed, self._believed_at, self._step = wall, elapsed, None
            return wall

    def doubted_step(self) -> ClockStep | None:
        self()
        return self._step


@dataclass
class RehearsalClock:
    """Stands still until it is moved."""

    now: datetime

    def __call__(self) -> datetime:
        return self.now
