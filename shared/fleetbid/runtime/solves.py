"""Runs solves outside any write transaction, so that a slow one holds up neither other pools nor the kill switch.

Work that needs a solve asks for it by a key, which must hold all that the solve depends on. The first time, the work is
undone. The solve then runs in a thread, and the work begins again and finds the result. If the inputs have changed
meanwhile, so has the key, and the solve runs anew.
"""

import math
import time
from collections.abc import Callable, Hashable
from concurrent.futures import Future, wait
from contextvars import copy_context
from threading import Thread
from typing import Any, Protocol, TypeVar

from fleetbid.errors import StoppedError
from fleetbid.runtime import metrics

Result = TypeVar("Result")


class UnsolvedError(Exception):
    """The transaction must end, and `Solves.wanted` be run."""


class TimeLimitError(StoppedError):
    """A solve or a user's strategy gave no result in time."""


class Solver(Protocol):
    def __call__(self, key: Hashable, function: Callable[[], Result], /) -> Result: ...


class Solve:
    def __init__(self, function: Callable[[], Any], service: str, seconds: float) -> None:
        self._function, self._service, self._seconds, self._context = function, service, seconds, copy_context()
        self._future: Future[Any] = Future()
        self._deadline = math.inf
        self.has_begun = False

    @property
    def is_over(self) -> bool:
        return self._future.done() or time.monotonic() >= self._deadline

    def begin(self, patience_seconds: float) -> None:
        """Waits that long for it to end. A thread cannot be stopped, so one past its limit is only abandoned."""
        self.has_begun, self._deadline = True, time.monotonic() + self._seconds
        Thread(target=self._context.run, args=(self._run,), daemon=True).start()
        wait([self._future], min(patience_seconds, self._seconds))

    def _run(self) -> None:
        try:
            with metrics.SOLVE_SECONDS.labels(self._service).time():
                self._future.set_result(self._function())
        except BaseException as error:  # noqa: BLE001  (`result` raises it again)
            self._future.set_exception(error)

    def result(self) -> Any:
        if not self._future.done():
            raise TimeLimitError(f"a solve took longer than its limit of {self._seconds:g} s")
        return self._future.result()


class Solves:
    """Those of one piece of work, such as an event or a request."""

    def __init__(self, service: str, seconds: float) -> None:
        self._service, self._seconds = service, seconds
        self._by_key: dict[Hashable, Solve] = {}
        self.wanted: Solve | None = None

    def __call__(self, key: Hashable, function: Callable[[], Result]) -> Result:
        """`function` runs after the transaction has ended, so it must not use its session or its rows."""
        solve = self._by_key.setdefault(key, Solve(function, self._service, self._seconds))
        if not solve.is_over:
            self.wanted = solve
            raise UnsolvedError
        result: Result = solve.result()
        return result
