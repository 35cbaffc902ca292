"""Routes for what belongs to no trading service."""

from datetime import datetime

from fastapi import APIRouter
from pydantic import BaseModel
from sqlmodel import col, select

from fleetbid.runtime.alerts import AlertKind, AlertRow
from fleetbid.runtime.web import Page, Paging

router = APIRouter(tags=["operations"])


class AlertView(BaseModel):
    id: str
    kind: AlertKind
    pool_id: str | None
    message: str
    raised_at: datetime


@router.get("/alerts")
def list_alerts(paging: Paging, kind: AlertKind | None = None) -> Page[AlertView]:
    """Newest first."""
    query = select(AlertRow).order_by(col(AlertRow.raised_at).desc(), AlertRow.id)
    if kind:
        query = query.where(AlertRow.kind == kind)
    return paging.page(query, lambda row: AlertView.model_validate(row, from_attributes=True))
