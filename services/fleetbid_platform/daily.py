"""The daily runs and the long jobs in this process, as `fleetbid serve` has them."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from threading import Event as Flag
from threading import Thread

from fleetbid.runtime.jobs import unfinished_jobs
from fleetbid.runtime.repeating import repeat
from fleetbid_aggregator.devices.rounds import controlling_devices
from fleetbid_platform.jobs.running import JobProcesses
from fleetbid_platform.wiring import Platform

_SECONDS_BETWEEN_STEPS = 2.0
_SECONDS_BETWEEN_LOOKS_FOR_JOBS = 0.5


def tick(platform: Platform) -> None:
    """Does all that is due at the time on the platform's clock."""
    runs = platform.daily_runs()
    *tasks, last = runs.tasks()
    for name in tasks:
        runs.run_task(name)
    with closing(platform.bus()) as bus:
        runs.advance(bus)
    runs.run_task(last)


@contextmanager
def running_daily(platform: Platform) -> Iterator[None]:
    """Each chore has a thread of its own, so that a slow feed or webhook holds up no gate."""
    runs, bus, stopping = platform.daily_runs(), platform.bus(), Flag()
    jobs = JobProcesses(platform.settings)

    def run_next_job() -> None:
        with platform.database.reading() as session:
            waiting = unfinished_jobs(session)
        if waiting:
            jobs.run(waiting[0])

    def advance() -> None:
        runs.advance(bus, lambda: not stopping.is_set())

    every = partial(repeat, "a daily run", stopping)
    steps = Thread(target=every, args=(_SECONDS_BETWEEN_STEPS, advance))
    steps.start()
    Thread(target=every, args=(_SECONDS_BETWEEN_LOOKS_FOR_JOBS, run_next_job), daemon=True).start()
    for name in runs.tasks():
        Thread(target=every, args=(platform.settings.tick_seconds, partial(runs.run_task, name)), daemon=True).start()
    try:
        with controlling_devices(platform):
            yield
    finally:
        stopping.set()
        jobs.stop()
        steps.join()
