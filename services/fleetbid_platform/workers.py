"""The daily runs and the long jobs on Celery.

State and deadlines are all in the database, so a task that Redis loses or repeats does no harm.
"""

import os
import time
from socket import socket
from threading import Event as Flag
from typing import Any

import structlog
from celery import Celery
from celery.signals import worker_shutting_down

from fleetbid.runtime.database import OUTAGES
from fleetbid.runtime.jobs import unfinished_jobs
from fleetbid.runtime.postgres import MOST_JOBS_AT_ONCE, WORKER_THREADS
from fleetbid.runtime.probes import Probes
from fleetbid.runtime.settings import Settings
from fleetbid_platform.jobs.running import JobProcesses
from fleetbid_platform.queues import DAILY_QUEUE, JOBS_QUEUE, celery_app, send_jobs
from fleetbid_platform.watch import watching
from fleetbid_platform.wiring import Platform

log = structlog.get_logger()


def add_job_task(app: Celery, settings: Settings) -> None:
    processes = JobProcesses(settings)

    def job(job_id: str) -> None:
        processes.run(job_id)

    app.task(name="job", shared=False)(job)
    worker_shutting_down.connect(lambda **_: processes.stop(), weak=False)


def add_daily_tasks(app: Celery, platform: Platform) -> None:
    runs, bus, seconds = platform.daily_runs(), platform.bus(), platform.settings.tick_seconds
    steps = platform.loops.add(runs.loop_of_steps(Flag()))
    tasks = {loop.name: platform.loops.add(loop) for loop in runs.loops_of_tasks(Flag())}

    def advance() -> None:
        deadline = time.monotonic() + max(seconds, 10)
        runs.advance(bus, lambda: steps.goes_on() and time.monotonic() < deadline)
        with platform.database.reading() as session:
            send_jobs(app, unfinished_jobs(session), platform.settings)

    def run_task(name: str) -> None:
        """An outage is not kept as its outcome, because the task's next runs may all go to other workers."""
        try:
            runs.run_task(name)
        except OUTAGES as error:
            log.warning("the next tick will try again after an outage", task=name, cause=type(error).__name__)

    def tick() -> None:
        for name in tasks:
            app.send_task("chore", [name], expires=seconds, ignore_result=True)
        steps.attempt(advance)

    def chore(name: str) -> None:
        tasks[name].attempt(lambda: run_task(name))

    for task in (tick, chore):
        app.task(name=task.__name__, shared=False)(task)


def run_celery(platform: Platform, role: str, listener: socket) -> None:
    """`role` is beat, worker or jobs. Celery itself ends on SIGTERM, after the tasks in hand."""
    app, runs_pools = celery_app(platform.settings, platform.clock), role == "worker"
    probes = Probes.of(platform, runs_pools=runs_pools, needs_redis=True)
    with probes.served(listener), watching(platform, runs_pools=runs_pools):
        log.info("started", service=role, port=listener.getsockname()[1])
        if role == "beat":
            app.Beat(quiet=True, redirect_stdouts=False).run()
            return
        if role == "jobs":
            add_job_task(app, platform.settings)
            queue, threads = JOBS_QUEUE, min(os.cpu_count() or 1, MOST_JOBS_AT_ONCE)
        else:
            add_daily_tasks(app, platform)
            queue, threads = DAILY_QUEUE, WORKER_THREADS
        options: dict[str, Any] = {"pool_cls": "threads", "concurrency": threads, "queues": [queue]}
        app.Worker(quiet=True, without_gossip=True, without_mingle=True, without_heartbeat=True, **options).start()
