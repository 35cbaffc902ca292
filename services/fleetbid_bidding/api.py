"""Routes for the gates' runs."""

from datetime import date, datetime

from fastapi import APIRouter
from pydantic import BaseModel
from sqlmodel import col

from fleetbid.runtime.access import STAFF, allow
from fleetbid.runtime.web import Page, Paging, PoolAndDay
from fleetbid_bidding.store import RunRow, RunState

router = APIRouter(tags=["gates"])


class RunView(BaseModel):
    pool_id: str
    gate_id: str
    day: date
    closes_at: datetime
    state: RunState
    reason: str | None
    order_count: int


@router.get("/runs")
@allow(*STAFF)
def list_runs(wanted: PoolAndDay, paging: Paging) -> Page[RunView]:
    """What each pool did at each gate, and why if it did not bid."""
    query = wanted.select(RunRow).order_by(col(RunRow.closes_at), RunRow.pool_id, RunRow.gate_id)
    return paging.page(query, lambda row: RunView.model_validate(row, from_attributes=True))
