"""Runs long jobs, each in a process of its own and at low priority, so that none keeps a gate waiting."""

import base64
import multiprocessing
import os
import pickle
import time
from collections.abc import Callable, Iterable
from functools import partial
from importlib import import_module
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from sqlmodel import col, delete, select
from threadpoolctl import threadpool_limits

from fleetbid.errors import InputError, StoppedError
from fleetbid.runtime.jobs import UNFINISHED, JobRow, JobState, Task, run_job, submit_job
from fleetbid.runtime.service import Runtime
from fleetbid.runtime.settings import Settings
from fleetbid_platform.wiring import Platform, open_platform

SECONDS_TO_FIND_A_WORKER = 120
_STUDIES = ("backtest", "site_run", "valuation", "simulation")
"""Each has a task in `studies`."""

Item = TypeVar("Item")
Result = TypeVar("Result")


def tasks() -> dict[str, Task]:
    """Only `map_on_workers` submits a call, which is pickled. The API submits the others, as JSON."""
    return {"call": _call} | {kind: partial(_study, kind) for kind in _STUDIES}


class JobProcesses:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._stopping = settings, False
        self._running: dict[str, BaseProcess] = {}

    def run(self, job_id: str) -> None:
        """Returns when the job's process has ended."""
        process = multiprocessing.get_context("spawn").Process(target=_work, args=(self._settings, job_id))
        if self._stopping or self._running.setdefault(job_id, process) is not process:
            return
        try:
            process.start()
            process.join()
        finally:
            del self._running[job_id]

    def stop(self) -> None:
        """The jobs stay unfinished, and begin again at the next start."""
        self._stopping = True
        for process in list(self._running.values()):
            if process.is_alive():
                process.terminate()


def _work(settings: Settings, job_id: str) -> None:
    os.nice(settings.job_niceness)
    with open_platform(settings, quiet=True, process="job") as platform:
        run_job(platform, tasks(), job_id)


def side_by_side(function: Callable[[Item], Result], items: Iterable[Item], /) -> list[Result]:
    """On the Celery workers of a distributed platform, and else on this machine's cores."""
    from fleetbid_studies.runs import on_all_cores

    settings = Settings.load()
    if not (settings.redis_url and settings.database_url):
        return on_all_cores(function, items)
    with open_platform(settings, quiet=True) as platform:
        return map_on_workers(platform, function, items)


def map_on_workers(platform: Platform, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Calls are pickled into the database, which only the platform can write. Redis sees nothing but their ids."""
    from fleetbid_platform.queues import celery_app, send_jobs

    with platform.database.transaction() as session:
        ids = [submit_job(session, "call", _packed((function, item)), platform.clock()).id for item in items]
    ours = col(JobRow.id).in_(ids)
    try:
        with celery_app(platform.settings) as app:
            send_jobs(app, ids, platform.settings)
        _wait_for(platform, ours)
        with platform.database.reading() as session:
            rows = [session.get_one(JobRow, job_id) for job_id in ids]
    finally:
        with platform.database.transaction() as session:
            session.connection().execute(delete(JobRow).where(ours))
    for row in rows:
        if row.result is None:
            raise InputError(row.error or "the job was cancelled")
    return [_unpacked(row.result or "") for row in rows]


def _wait_for(platform: Platform, ours: Any) -> None:
    busy_at = time.monotonic()
    while True:
        with platform.database.reading() as session:
            if not session.exec(select(JobRow.id).where(ours, col(JobRow.state).in_(UNFINISHED))).first():
                return
            if session.exec(select(JobRow.id).where(JobRow.state == JobState.RUNNING)).first():
                busy_at = time.monotonic()
        if time.monotonic() > busy_at + SECONDS_TO_FIND_A_WORKER:
            raise StoppedError(f"no worker took a job for {SECONDS_TO_FIND_A_WORKER} s; start `fleetbid run jobs`")
        time.sleep(0.25)


def _study(kind: str, runtime: Runtime, request: str, progress: Callable[[float], None]) -> str:
    """Its module is imported only in the job's own process, and before the limit, which holds for loaded libraries."""
    task: Task = getattr(import_module("fleetbid_platform.jobs.studies"), f"run_{kind}")
    with threadpool_limits(1):
        return task(runtime, request, progress)


def _call(_: Runtime, request: str, __: Callable[[float], None]) -> str:
    function, item = _unpacked(request)
    return _packed(function(item))


def _packed(value: object) -> str:
    return base64.b64encode(pickle.dumps(value)).decode()


def _unpacked(text: str) -> Any:
    return pickle.loads(base64.b64decode(text))
