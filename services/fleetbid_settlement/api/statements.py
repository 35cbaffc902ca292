"""Routes for statements and the ledger. Amounts are exact, and so are written as strings."""

from datetime import date, datetime
from decimal import Decimal
from typing import Annotated

from fastapi import APIRouter, Path, Query, Response, UploadFile
from pydantic import BaseModel, Field
from sqlmodel import col

from fleetbid.pools import MeterValue
from fleetbid.runtime.access import STAFF, TRADERS, allow
from fleetbid.runtime.web import Page, Paging, PoolAndDay, Reading, Running, Time, Writing, strict_body
from fleetbid.tables.limits import MOST_FILE_BYTES
from fleetbid_settlement.actions.settling import correct_meter_values
from fleetbid_settlement.core.export import FILE_RESPONSES, MEDIA_TYPES, Format, FullStatement, export
from fleetbid_settlement.core.files import read_their_statement
from fleetbid_settlement.core.lines import Comparison
from fleetbid_settlement.core.statement import Statement
from fleetbid_settlement.store.ledger import DayRow, EntryRow, MeterRow, compare_with, full_statement, statement_of

router = APIRouter(tags=["settlement"])


class EntryView(BaseModel):
    id: str
    pool_id: str
    day: date
    start: datetime | None
    debit: str
    credit: str
    amount_eur: Decimal
    order_id: str | None
    booked_at: datetime


class MeterView(BaseModel):
    pool_id: str
    value: MeterValue
    replaced: tuple[tuple[datetime, float], ...] = Field(description="When each earlier net_mwh was replaced")


class LateReading(BaseModel):
    model_config = strict_body({"start": "2026-06-02T08:00:00+02:00", "net_mwh": 0.485})

    start: Time
    net_mwh: float = Field(ge=-1e5, le=1e5)


class Corrected(BaseModel):
    changed: int


@router.get("/statements")
@allow(*STAFF)
def list_statements(wanted: PoolAndDay, paging: Paging) -> Page[Statement]:
    """One for each pool and delivery day."""
    query = wanted.select(DayRow).order_by(col(DayRow.day), DayRow.pool_id)
    return paging.page(query, lambda row: statement_of(paging.session, row.pool_id, row.day))


@router.get("/pools/{pool_id}/statements/{when}", response_model=FullStatement, responses=FILE_RESPONSES)
@allow(*STAFF)
def download_statement(
    pool_id: str,
    when: Annotated[str, Path(description="A day or a month", examples=["2026-06"])],
    session: Reading,
    kind: Annotated[Format, Query(alias="format")] = "json",
) -> Response:
    """With each line's order or meter value."""
    full = full_statement(session, pool_id, when)
    name = f"{pool_id}_{full.total.day}_{full.total.last_day}.{kind}"
    headers = {} if kind == "json" else {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(export(full, kind), headers=headers, media_type=MEDIA_TYPES[kind])


@router.post("/pools/{pool_id}/statement-comparisons")
@allow(*STAFF)
def compare_statement(pool_id: str, file: UploadFile, session: Reading) -> Comparison:
    """Sets a counterparty's statement beside ours, line by line. Nothing is stored."""
    theirs = read_their_statement(file.file.read(MOST_FILE_BYTES + 1), file.filename or "the upload")
    return compare_with(session, pool_id, theirs)


@router.get("/ledger")
@allow(*STAFF, lookup=True)
def list_entries(wanted: PoolAndDay, paging: Paging) -> Page[EntryView]:
    """The entries behind the statements."""
    query = wanted.select(EntryRow).order_by(col(EntryRow.day), EntryRow.id)
    return paging.page(query, lambda row: EntryView.model_validate(row, from_attributes=True))


@router.get("/meter-values")
@allow(*STAFF, lookup=True)
def list_meter_values(wanted: PoolAndDay, paging: Paging) -> Page[MeterView]:
    """What each pool did in each quarter hour."""
    query = wanted.select(MeterRow).order_by(col(MeterRow.day), MeterRow.pool_id, col(MeterRow.starts_at))
    return paging.page(query, lambda row: MeterView.model_validate(row, from_attributes=True))


@router.post("/pools/{pool_id}/meter-values")
@allow(*TRADERS)
def send_late_readings(pool_id: str, readings: list[LateReading], session: Writing, runtime: Running) -> Corrected:
    """Replaces the pool's net output in those quarter hours, and books the difference as corrections."""
    net_mwh = {reading.start: reading.net_mwh for reading in readings}
    return Corrected(changed=correct_meter_values(session, pool_id, net_mwh, runtime.clock()))
