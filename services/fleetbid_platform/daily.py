"""The daily runs and the long jobs in this process, as `fleetbid serve` has them."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from threading import Event as Flag

from fleetbid.runtime.jobs import unfinished_jobs
from fleetbid.runtime.loops import Loop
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
    steps = runs.loop_of_steps(stopping)
    stepping = platform.loops.start(steps, _SECONDS_BETWEEN_STEPS, partial(runs.advance, bus, steps.goes_on))
    for loop in runs.loops_of_tasks(stopping):
        platform.loops.start(loop, platform.settings.tick_seconds, partial(runs.run_task, loop.name))
    try:
        with controlling_devices(platform):
            yield
    finally:
        stopping.set()
        bus.close()
        stepping.join()


@contextmanager
def running_jobs(platform: Platform) -> Iterator[None]:
    jobs, loop = JobProcesses(platform.settings), Loop("jobs", limit_seconds=math.inf)

    def run_next() -> None:
        with platform.database.reading() as session:
            waiting = unfinished_jobs(session)
        loop.progressed()
        if waiting:
            jobs.run(waiting[0])

    platform.loops.start(loop, _SECONDS_BETWEEN_LOOKS_FOR_JOBS, run_next)
    try:
        yield
    finally:
        loop.stopping.set()
        jobs.stop()
