"""A process's loops, and how each is doing. No failure ends one."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from threading import Event as Flag
from threading import Lock, Thread

import structlog

from fleetbid.runtime.database import first_line

log = structlog.get_logger()

Task = Callable[[], object]

_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.1, 5.0


@dataclass(eq=False)
class Loop:
    name: str
    limit_seconds: float
    """A run that makes no progress for longer is stuck."""
    stopping: Flag = field(default_factory=Flag)
    is_vital: bool = True
    """False for one that waits for others, such as a feed. Its trouble is an alert, and the process stays ready."""
    is_starting: bool = False
    """True until its first progress, for one that must connect before it can work."""
    _failure: str | None = None
    _is_dead: bool = False
    _progressed_at: float | None = None
    """None between runs."""
    _passes: int = 0
    _pause_seconds: float = _FIRST_PAUSE_SECONDS
    _running: Lock = field(default_factory=Lock)

    @property
    def trouble(self) -> str | None:
        if self._is_dead:
            return f"the loop {self.name} has died; restart the process"
        if (since := self._progressed_at) is not None and time.monotonic() - since > self.limit_seconds:
            return f"the loop {self.name} has been stuck for more than {self.limit_seconds:g} s"
        return self._failure and f"the loop {self.name} failed with {self._failure}"

    def progressed(self) -> None:
        """For a long run to call whenever it has got something done."""
        self._failure, self._pause_seconds, self.is_starting = None, _FIRST_PAUSE_SECONDS, False
        if self._progressed_at is not None:
            self._progressed_at = time.monotonic()

    def goes_on(self) -> bool:
        """For a long run to ask before each of its passes. To have come round again is progress."""
        if self._passes:
            self.progressed()
        self._passes += 1
        return not self.stopping.is_set()

    def attempt(self, task: Task) -> None:
        """One run, unless one is under way."""
        if not self._running.acquire(blocking=False):
            return
        self._progressed_at, self._passes = time.monotonic(), 0
        try:
            task()
            self.progressed()
        except (Exception, SystemExit) as error:
            before, self._failure = self._failure, f"{type(error).__name__}: {first_line(error)}"
            with suppress(Exception):
                is_new = self._failure != before
                log.error("a loop failed and will try again", loop=self.name, cause=self._failure, exc_info=is_new)
        finally:
            self._progressed_at = None
            self._running.release()

    def repeat(self, seconds: float, task: Task) -> None:
        """Begins a run every so many seconds until `stopping` is set. After a failure it soon tries again."""
        try:
            while not self.stopping.is_set():
                began = time.monotonic()
                self.attempt(task)
                if self._failure:
                    self.stopping.wait(self._pause_seconds)
                    self._pause_seconds = min(2 * self._pause_seconds, _LONGEST_PAUSE_SECONDS)
                else:
                    self.stopping.wait(began + seconds - time.monotonic())
        finally:
            self._is_dead = not self.stopping.is_set()


class EndOfPasses(Flag):
    """Stands for a loop's `stopping` in a task that looks at it before each pass, so that each pass counts."""

    def __init__(self, loop: Loop) -> None:
        super().__init__()
        self._loop = loop

    def is_set(self) -> bool:
        return not self._loop.goes_on()


class Loops:
    def __init__(self) -> None:
        self._by_name: dict[str, Loop] = {}

    def add(self, loop: Loop) -> Loop:
        self._by_name[loop.name] = loop
        return loop

    def start(self, loop: Loop, seconds: float, task: Task) -> Thread:
        """Join the thread if the run in hand must be finished before the process ends."""
        thread = Thread(target=self.add(loop).repeat, args=(seconds, task), name=loop.name, daemon=True)
        thread.start()
        return thread

    def running(self) -> list[Loop]:
        return [loop for loop in list(self._by_name.values()) if not loop.stopping.is_set()]
