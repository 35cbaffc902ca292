"""What the routes of all long jobs share. A job is submitted as JSON, and seen only by its own organisation."""

import json
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, Generic, TypeVar

from fastapi import APIRouter, HTTPException, Path, status
from pydantic import BaseModel, Field
from sqlalchemy.orm import defer
from sqlmodel import Session, col, func, select
from sqlmodel.sql.expression import SelectOfScalar

from fleetbid.runtime.access import STAFF, TRADERS, Caller, Endpoint, allow
from fleetbid.runtime.database import lock
from fleetbid.runtime.jobs import UNFINISHED, JobRow, JobState, end_job, submit_job
from fleetbid.runtime.web import Calling, Page, Paging, Reading, Running, Writing, matching, not_found
from fleetbid_gateway.store import OwnJobRow

MOST_UNFINISHED = 5

Choices = TypeVar("Choices", bound=BaseModel)
Result = TypeVar("Result", bound=BaseModel)
View = TypeVar("View", bound="JobView[Any, Any]")


class JobView(BaseModel, Generic[Choices, Result]):
    id: str
    choices: Choices
    state: JobState
    progress: float = Field(description="From 0 to 1")
    created_at: datetime
    ended_at: datetime | None
    result: Result | None
    error: str | None


@dataclass(frozen=True)
class JobKind(Generic[View]):
    name: str
    """Such as `site_run`, whose routes are then `/site-runs` and `/site-runs/{site_run_id}`."""
    view: type[View]
    router: APIRouter

    @property
    def path(self) -> str:
        return f"/{self.name.replace('_', '-')}s"

    def submit(self, session: Session, caller: Caller, choices: BaseModel, request: BaseModel, now: datetime) -> View:
        """`choices` is shown with the job. `request` is all that its task is given."""
        lock(session, f"jobs {caller.organisation}")
        unfinished = _jobs_of(caller).where(col(JobRow.state).in_(UNFINISHED)).subquery()
        if session.exec(select(func.count()).select_from(unfinished)).one() >= MOST_UNFINISHED:
            detail = f"past the limit of {MOST_UNFINISHED} unfinished jobs; wait for one, or cancel one"
            raise HTTPException(status.HTTP_429_TOO_MANY_REQUESTS, detail, {"Retry-After": "30"})
        job = submit_job(session, self.name, request.model_dump_json(), now)
        session.add(OwnJobRow(job_id=job.id, organisation=caller.organisation, choices=choices.model_dump_json()))
        return self._view(session, job)

    def started_by(self, start: Endpoint) -> Endpoint:
        """Decorates the kind's own route that submits, and adds those that list, show and cancel."""
        view: Any = self.view
        self.router.post(self.path, status_code=status.HTTP_202_ACCEPTED)(allow(*TRADERS)(start))
        one, in_path = f"{self.path}/{{{self.name}_id}}", Path(alias=f"{self.name}_id")

        @self.router.get(self.path, name=f"list_{self.name}s", response_model=Page[view])
        @allow(*STAFF)
        def list_jobs(caller: Calling, paging: Paging, state: JobState | None = None) -> Page[View]:
            """Newest first."""
            query = _jobs_of(caller).where(JobRow.kind == self.name).order_by(col(JobRow.created_at).desc(), JobRow.id)
            return paging.page(matching(query, state=state), lambda job: self._view(paging.session, job))

        @self.router.get(one, name=f"show_{self.name}", response_model=view)
        @allow(*STAFF)
        def show_job(job_id: Annotated[str, in_path], caller: Calling, session: Reading) -> View:
            return self._view(session, self.find(session, caller, job_id))

        @self.router.delete(one, name=f"cancel_{self.name}", response_model=view)
        @allow(*TRADERS)
        def cancel_job(job_id: Annotated[str, in_path], caller: Calling, session: Writing, runtime: Running) -> View:
            """A running one stops when it next reports its progress. One that has ended stays as it is."""
            lock(session, f"job {job_id}")
            job = self.find(session, caller, job_id)
            end_job(session, job.id, JobState.CANCELLED, runtime.clock())
            return self._view(session, job)

        return start

    def find(self, session: Session, caller: Caller, job_id: str) -> JobRow:
        if (job := session.exec(_jobs_of(caller).where(JobRow.kind == self.name, JobRow.id == job_id)).first()) is None:
            raise not_found(f"{self.name.replace('_', ' ')} {job_id}")
        return job

    def _view(self, session: Session, job: JobRow) -> View:
        choices, result = session.get_one(OwnJobRow, job.id).choices, job.result and json.loads(job.result)
        return self.view.model_validate(vars(job) | {"choices": json.loads(choices), "result": result})


def _jobs_of(caller: Caller) -> SelectOfScalar[JobRow]:
    own = select(OwnJobRow.job_id).where(OwnJobRow.organisation == caller.organisation)
    return select(JobRow).options(defer(JobRow.request)).where(col(JobRow.id).in_(own))  # type: ignore[arg-type]
