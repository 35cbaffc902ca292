"""Routes for statements and the ledger. Amounts are exact, and so are written as strings."""

from datetime import date, datetime
from decimal import Decimal

from fastapi import APIRouter
from pydantic import BaseModel
from sqlmodel import col

from fleetbid.runtime.web import Page, Paging, PoolAndDay
from fleetbid_settlement.core.statement import Statement
from fleetbid_settlement.store import DayRow, EntryRow, statement_of

router = APIRouter(tags=["settlement"])


class EntryView(BaseModel):
    id: str
    pool_id: str
    day: date
    debit: str
    credit: str
    amount_eur: Decimal
    order_id: str | None
    booked_at: datetime


@router.get("/statements")
def list_statements(wanted: PoolAndDay, paging: Paging) -> Page[Statement]:
    """One for each pool and delivery day."""
    query = wanted.select(DayRow).order_by(col(DayRow.day), DayRow.pool_id)
    return paging.page(query, lambda row: statement_of(paging.session, row.pool_id, row.day))


@router.get("/ledger")
def list_entries(wanted: PoolAndDay, paging: Paging) -> Page[EntryView]:
    """The entries behind the statements."""
    query = wanted.select(EntryRow).order_by(col(EntryRow.day), EntryRow.id)
    return paging.page(query, lambda row: EntryView.model_validate(row, from_attributes=True))
