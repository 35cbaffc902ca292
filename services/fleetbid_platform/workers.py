"""The daily runs and the long jobs on Celery.

State and deadlines are all in the database, so a task that Redis loses or repeats does no harm.
"""

import os
import time
from contextlib import closing, suppress
from socket import socket
from threading import Lock
from typing import Any

import structlog
from celery import Celery
from celery.signals import worker_shutting_down
from kafka.errors import KafkaError
from redis import Redis, RedisError

from fleetbid.runtime.database import OUTAGES
from fleetbid.runtime.jobs import unfinished_jobs
from fleetbid.runtime.probes import Probes
from fleetbid.runtime.settings import Settings
from fleetbid_platform.jobs.running import JobProcesses
from fleetbid_platform.queues import DAILY_QUEUE, JOBS_QUEUE, celery_app, redis_url, send_jobs
from fleetbid_platform.wiring import Platform

log = structlog.get_logger()


def add_job_task(app: Celery, settings: Settings) -> None:
    processes = JobProcesses(settings)

    def job(job_id: str) -> None:
        processes.run(job_id)

    app.task(name="job", shared=False)(job)
    worker_shutting_down.connect(lambda **_: processes.stop(), weak=False)


def add_daily_tasks(app: Celery, platform: Platform) -> None:
    runs, bus, one_at_a_time = platform.daily_runs(), platform.bus(), Lock()
    seconds = platform.settings.tick_seconds

    def tick() -> None:
        for name in runs.tasks():
            app.send_task("chore", [name], expires=seconds, ignore_result=True)
        if not one_at_a_time.acquire(blocking=False):
            return
        try:
            deadline = time.monotonic() + max(seconds, 10)
            runs.advance(bus, lambda: time.monotonic() < deadline)
            with platform.database.reading() as session:
                send_jobs(app, unfinished_jobs(session), platform.settings)
        except (KafkaError, *OUTAGES) as error:
            log.warning("the next tick will try again after an outage", cause=type(error).__name__)
        finally:
            one_at_a_time.release()

    def chore(name: str) -> None:
        runs.run_task(name)

    for task in (tick, chore):
        app.task(name=task.__name__, shared=False)(task)


def run_celery(platform: Platform, role: str, listener: socket) -> None:
    """`role` is beat, worker or jobs. Celery itself ends on SIGTERM, after the tasks in hand."""
    app = celery_app(platform.settings)

    def trouble() -> str | None:
        with suppress(RedisError), closing(Redis.from_url(redis_url(platform.settings), socket_timeout=2)) as redis:
            redis.ping()
            return None
        return "Redis does not answer"

    with Probes(platform.database, platform.clock, trouble).served(listener):
        log.info("started", service=role, port=listener.getsockname()[1])
        if role == "beat":
            app.Beat(quiet=True, redirect_stdouts=False).run()
            return
        if role == "jobs":
            add_job_task(app, platform.settings)
            queue, threads = JOBS_QUEUE, os.cpu_count()
        else:
            add_daily_tasks(app, platform)
            queue, threads = DAILY_QUEUE, 8
        options: dict[str, Any] = {"pool_cls": "threads", "concurrency": threads, "queues": [queue]}
        app.Worker(quiet=True, without_gossip=True, without_mingle=True, without_heartbeat=True, **options).start()
