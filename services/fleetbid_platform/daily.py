"""The daily runs and the long jobs in this process, as `fleetbid serve` has them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from threading import Event as Flag
from threading import Thread

from fleetbid.runtime.jobs import unfinished_jobs
from fleetbid.runtime.repeating import repeat
from fleetbid_aggregator.devices.rounds import controlling_devices
from fleetbid_platform.daily_runs import Bus
from fleetbid_platform.jobs.running import JobProcesses
from fleetbid_platform.wiring import Platform

_SECONDS_BETWEEN_STEPS = 2.0
_SECONDS_BETWEEN_LOOKS_FOR_JOBS = 0.5


def tick(platform: Platform, bus: Bus | None = None, go_on: Callable[[], bool] = lambda: True) -> None:
    """Does all that is due at the time on the embedded platform's clock."""
    runs = platform.daily_runs()
    *tasks, last = runs.tasks()
    for name in tasks:
        runs.run_task(name)
    runs.advance(bus or platform.bus(), go_on)
    runs.run_task(last)


@contextmanager
def running_daily(platform: Platform) -> Iterator[None]:
    """Each periodic task has a thread of its own, so that a slow feed or webhook holds up no gate."""
    runs, bus, stopping = platform.daily_runs(), platform.bus(), Flag()
    every = partial(repeat, "a daily run", stopping)
    advance = partial(runs.advance, bus, lambda: not stopping.is_set())
    steps = Thread(target=every, args=(_SECONDS_BETWEEN_STEPS, advance))
    steps.start()
    for name in runs.tasks():
        Thread(target=every, args=(platform.settings.tick_seconds, partial(runs.run_task, name)), daemon=True).start()
    try:
        with controlling_devices(platform):
            yield
    finally:
        stopping.set()
        bus.close()
        steps.join()


@contextmanager
def running_jobs(platform: Platform) -> Iterator[None]:
    jobs, stopping = JobProcesses(platform.settings), Flag()

    def run_next() -> None:
        with platform.database.reading() as session:
            waiting = unfinished_jobs(session)
        if waiting:
            jobs.run(waiting[0])

    Thread(target=repeat, args=("a job", stopping, _SECONDS_BETWEEN_LOOKS_FOR_JOBS, run_next), daemon=True).start()
    try:
        yield
    finally:
        stopping.set()
        jobs.stop()
