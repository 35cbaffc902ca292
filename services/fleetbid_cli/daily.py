"""The daily runs and the long jobs in this process, as `fleetbid serve` has them."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from threading import Event as Flag
from threading import Thread

import structlog

from fleetbid.runtime.jobs import unfinished_jobs
from fleetbid_aggregator.devices.rounds import steering_devices
from fleetbid_cli.jobs.running import JobProcesses
from fleetbid_cli.platform import Platform

log = structlog.get_logger()

_SECONDS_BETWEEN_STEPS = 2.0
_SECONDS_BETWEEN_LOOKS_FOR_JOBS = 0.5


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
    jobs = JobProcesses(platform.settings)

    def run_next_job() -> None:
        with platform.database.reading() as session:
            waiting = unfinished_jobs(session)
        if waiting:
            jobs.run(waiting[0])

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
    Thread(target=repeat, args=(_SECONDS_BETWEEN_LOOKS_FOR_JOBS, run_next_job), daemon=True).start()
    for name in runs.chores():
        Thread(target=repeat, args=(platform.settings.tick_seconds, runs.do_chore, name), daemon=True).start()
    try:
        with steering_devices(platform):
            yield
    finally:
        stopping.set()
        jobs.stop()
        steps.join()
