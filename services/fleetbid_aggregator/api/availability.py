"""Routes for limits by time: deratings, outages, and what a grid operator announces."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Path, Query
from pydantic import BaseModel, Field
from sqlmodel import Session, col, select

from fleetbid.contracts import MOST_NAME_CHARACTERS
from fleetbid.errors import ConflictError, InputError
from fleetbid.restrictions import LIMITS_BY_TIME, Availability
from fleetbid.runtime.access import STAFF, TRADERS, Caller, allow
from fleetbid.runtime.uploads import UPLOAD_BODY, Uploads
from fleetbid.runtime.web import Calling, Page, Paging, Running, Time, Writing, not_found, strict_body
from fleetbid.tables import ReadOptions
from fleetbid.time import Period, quarter_hour_at
from fleetbid_aggregator.actions.availability import announce, withdraw
from fleetbid_aggregator.core.availability_file import read_availability_file
from fleetbid_aggregator.store.register import AvailabilityRow

router = APIRouter(tags=["register"])

_Limit = Annotated[float, Field(ge=0, le=1e6)] | None
_Number = Annotated[int, Path(ge=1, lt=2**31)]


class NewLimit(BaseModel):
    model_config = strict_body(
        {"id": "home-1", "start": "2026-06-01T16:00:00Z", "end": "2026-06-01T17:30:00Z", "max_export_mw": 0}
    )

    id: str = Field(min_length=1, max_length=MOST_NAME_CHARACTERS, description="Of a battery or a connection")
    start: Time
    end: Time
    max_export_mw: _Limit = None
    max_import_mw: _Limit = None
    max_energy_mwh: _Limit = None
    known: Time | None = Field(default=None, description="No pool heeds it before this, or before it is sent")

    def limit(self) -> Availability:
        if self.end <= self.start:
            raise InputError("end must lie after start")
        limits = self.max_export_mw, self.max_import_mw, self.max_energy_mwh
        return Availability(self.id, Period(self.start, self.end), *limits, self.known)


class LimitView(BaseModel):
    id: int
    applies_to: str = Field(description="The id of a battery or a connection")
    start: datetime
    end: datetime
    max_export_mw: float | None
    max_import_mw: float | None
    max_energy_mwh: float | None
    known: datetime | None
    warnings: list[str] = []

    def told_at(self, now: datetime) -> "LimitView":
        late = "It begins in the past. Quarter hours that have ended stay as they were metered and paid."
        return self.model_copy(update={"warnings": [late] * (self.start < quarter_hour_at(now).start)})

    @classmethod
    def of(cls, row: AvailabilityRow) -> "LimitView":
        same = {name: getattr(row, name) for name in (*LIMITS_BY_TIME, "known")}
        return cls(id=row.number or 0, applies_to=row.id, start=row.starts_at, end=row.ends_at, **same)


class ImportedLimits(BaseModel):
    limits: list[LimitView]
    warnings: list[str]


@router.post("/availability", status_code=201)
@allow(*TRADERS)
def announce_limit(body: NewLimit, caller: Calling, session: Writing, runtime: Running) -> LimitView:
    """The pool plans again as its next quarter hour begins. The same limit is stored only once."""
    return LimitView.of(*announce(session, caller.organisation, [("id", body.limit())], runtime.clock())).told_at(
        runtime.clock()
    )


@router.post("/availability-imports", status_code=201, openapi_extra=UPLOAD_BODY)
@allow(*TRADERS)
def import_limits(
    files: Uploads,
    caller: Calling,
    runtime: Running,
    read_as: Annotated[list[str] | None, Query(description="Settles a doubt about a file")] = None,
) -> ImportedLimits:
    """Availability files, all or nothing."""
    read = [read_availability_file(content, name, ReadOptions.parse(read_as or ())) for content, name in files]
    with runtime.database.transaction() as session:
        rows = announce(session, caller.organisation, [one for own, _ in read for one in own], runtime.clock())
        return ImportedLimits(limits=list(map(LimitView.of, rows)), warnings=[one for _, own in read for one in own])


@router.get("/availability")
@allow(*STAFF)
def list_limits(
    caller: Calling,
    paging: Paging,
    runtime: Running,
    applies_to: Annotated[str | None, Query()] = None,
    since: Annotated[Time | None, Query(description="Those that end after this. By default, now.")] = None,
) -> Page[LimitView]:
    """Those that are not withdrawn, the earliest first."""
    query = select(AvailabilityRow).filter_by(register_name=caller.organisation, withdrawn=None)
    query = query.where(AvailabilityRow.ends_at > (since or runtime.clock()))
    query = query.order_by(col(AvailabilityRow.starts_at), col(AvailabilityRow.number))
    return paging.page(query.filter_by(id=applies_to) if applies_to else query, LimitView.of)


@router.put("/availability/{limit_id}")
@allow(*TRADERS)
def replace_limit(limit_id: _Number, body: NewLimit, caller: Calling, session: Writing, runtime: Running) -> LimitView:
    """Withdraws it and announces this one in one step. The reply has the new id."""
    if (row := _own(session, caller, limit_id)).withdrawn:
        raise ConflictError(f"limit {limit_id} has been withdrawn or replaced")
    withdraw(session, row, runtime.clock())
    return LimitView.of(*announce(session, caller.organisation, [("id", body.limit())], runtime.clock())).told_at(
        runtime.clock()
    )


@router.delete("/availability/{limit_id}", status_code=204)
@allow(*TRADERS)
def withdraw_limit(limit_id: _Number, caller: Calling, session: Writing, runtime: Running) -> None:
    """From the next quarter hour on. What it has limited until then stays so."""
    withdraw(session, _own(session, caller, limit_id), runtime.clock())


def _own(session: Session, caller: Caller, number: int) -> AvailabilityRow:
    row = session.get(AvailabilityRow, number)
    if row is None or row.register_name != caller.organisation:
        raise not_found(f"limit {number}")
    return row
