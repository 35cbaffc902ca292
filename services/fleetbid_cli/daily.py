"""The daily runs in this process, as `fleetbid serve` has them."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from threading import Event as Flag
from threading import Thread

import structlog

from fleetbid_cli.platform import Platform

log = structlog.get_logger()

_SECONDS_BETWEEN_STEPS = 2.0


def tick(platform: Platform) -> None:
    """Does all that is due at the time on the platform's clock."""
    runs = platform.daily_runs()
    *chores, last = runs.chores()
    for name in chores:
        runs.do_chore(name)
    with closing(platform.bus()) as bus:
        runs.advance(bus)
    runs.do_chore(last)


@contextmanager
def running_daily(platform: Platform) -> Iterator[None]:
    """Each chore has a thread of its own, so that a slow feed or webhook holds up no gate."""
    runs, bus, stopping = platform.daily_runs(), platform.bus(), Flag()

    def repeat(seconds: float, task: Callable[..., None], *arguments: object) -> None:
        while not stopping.is_set():
            began = time.monotonic()
            try:
                task(*arguments)
            except Exception:
                log.exception("a daily run failed and will be tried again")
            stopping.wait(began + seconds - time.monotonic())

    steps = Thread(target=repeat, args=(_SECONDS_BETWEEN_STEPS, runs.advance, bus, lambda: not stopping.is_set()))
    steps.start()
    for name in runs.chores():
        Thread(target=repeat, args=(platform.settings.tick_seconds, runs.do_chore, name), daemon=True).start()
    try:
        yield
    finally:
        stopping.set()
        steps.join()
