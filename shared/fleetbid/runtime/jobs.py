"""Long jobs, such as backtests. A job is a row, so a worker that dies or a task that Redis loses only delays it."""

import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from enum import StrEnum

import structlog
from sqlalchemy import String, Text
from sqlmodel import Field, Session, SQLModel, col, select

from fleetbid.errors import InputError
from fleetbid.runtime.columns import Moment
from fleetbid.runtime.database import OUTAGES, lock
from fleetbid.runtime.service import Runtime

log = structlog.get_logger()

MOST_TRIES = 3
_SECONDS_BETWEEN_REPORTS = 1.0

Task = Callable[[Runtime, str, Callable[[float], None]], str]
"""Turns a job's request into its result, and reports the share that is done. The report stops a cancelled job."""


class JobState(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"
    CANCELLED = "cancelled"


UNFINISHED = (JobState.QUEUED, JobState.RUNNING)


class JobRow(SQLModel, table=True):
    __tablename__ = "runtime_jobs"

    id: str = Field(primary_key=True)
    kind: str
    request: str = Field(sa_type=Text)
    state: JobState = Field(default=JobState.QUEUED, sa_type=String, index=True)
    progress: float = 0.0
    tries: int = 0
    result: str | None = Field(default=None, sa_type=Text)
    error: str | None = None
    created_at: datetime = Field(sa_type=Moment)
    ended_at: datetime | None = Field(default=None, sa_type=Moment)


class _CancelledError(Exception):
    pass


def submit_job(session: Session, kind: str, request: str, now: datetime) -> JobRow:
    session.add(row := JobRow(id=uuid.uuid4().hex, kind=kind, request=request, created_at=now))
    return row


def unfinished_jobs(session: Session) -> Sequence[str]:
    """Their ids, oldest first."""
    unfinished = select(JobRow.id).where(col(JobRow.state).in_(UNFINISHED))
    return session.exec(unfinished.order_by(col(JobRow.created_at))).all()


def end_job(
    session: Session, job_id: str, state: JobState, now: datetime, result: str | None = None, error: str | None = None
) -> None:
    """Only the first ending counts."""
    if row := _unfinished(session, job_id):
        row.state, row.ended_at, row.result, row.error = state, now, result, error
        row.progress = 1.0 if state is JobState.DONE else row.progress


def run_job(runtime: Runtime, tasks: Mapping[str, Task], job_id: str) -> None:
    """Does nothing if the job has ended or is running elsewhere."""
    with runtime.database.alone(f"job run {job_id}") as is_alone:
        if not is_alone or (row := _begin(runtime, job_id)) is None:
            return
        state, result, error = JobState.FAILED, None, None
        try:
            state, result = JobState.DONE, tasks[row.kind](runtime, row.request, _reporter(runtime, job_id))
        except _CancelledError:
            return
        except OUTAGES:
            raise
        except InputError as refusal:
            error = str(refusal)
        except Exception as failure:
            log.exception("job failed", job=job_id)
            error = f"the job failed with {type(failure).__name__}; the log has the cause"
        with runtime.database.transaction() as session:
            end_job(session, job_id, state, runtime.clock(), result, error)


def _unfinished(session: Session, job_id: str) -> JobRow | None:
    lock(session, f"job {job_id}")
    row = session.get(JobRow, job_id)
    return row if row and row.state in UNFINISHED else None


def _begin(runtime: Runtime, job_id: str) -> JobRow | None:
    with runtime.database.transaction() as session:
        if (row := _unfinished(session, job_id)) is None:
            return None
        if row.tries >= MOST_TRIES:
            error = f"the job's process ended {MOST_TRIES} times without a result; it may need more memory"
            end_job(session, job_id, JobState.FAILED, runtime.clock(), error=error)
            return None
        row.state, row.tries = JobState.RUNNING, row.tries + 1
        return row


def _reporter(runtime: Runtime, job_id: str) -> Callable[[float], None]:
    due = 0.0

    def report(share: float) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _SECONDS_BETWEEN_REPORTS
            with runtime.database.transaction() as session:
                if (row := _unfinished(session, job_id)) is None:
                    raise _CancelledError
                row.progress = share

    return report
