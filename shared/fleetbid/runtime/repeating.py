"""The loop of a thread that does one task again and again."""

import time
from collections.abc import Callable
from threading import Event as Flag

import structlog

log = structlog.get_logger()


def repeat(what: str, stopping: Flag, seconds: float, task: Callable[[], object]) -> None:
    """Begins the task every so many seconds until `stopping` is set. A failure is logged, and ends nothing."""
    while not stopping.is_set():
        began = time.monotonic()
        try:
            task()
        except Exception:
            log.exception(f"{what} failed and will be tried again")
        stopping.wait(began + seconds - time.monotonic())
