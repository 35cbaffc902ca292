"""Routes for alerts."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field
from sqlmodel import col, or_, select
from sqlmodel.sql.expression import SelectOfScalar

from fleetbid.runtime.access import OPERATOR, STAFF, Caller, allow
from fleetbid.runtime.alerts import AlertKind, AlertRow
from fleetbid.runtime.web import Calling, Page, Paging, PoolFilter, Time, kept_query, matching

router = APIRouter(tags=["alerts"])


class AlertView(BaseModel):
    id: str
    kind: AlertKind
    pool_id: str | None = Field(description="Null for the platform's own alerts, which only its operator sees")
    message: str
    raised_at: datetime


@kept_query
def alerts_of(caller: Caller) -> SelectOfScalar[AlertRow]:
    own = caller.sees(AlertRow.pool_id)
    return select(AlertRow).where(or_(own, col(AlertRow.pool_id).is_(None)) if caller.organisation == OPERATOR else own)


@router.get("/alerts")
@allow(*STAFF, lookup=True)
def list_alerts(
    caller: Calling,
    paging: Paging,
    pool_id: PoolFilter = None,
    kind: AlertKind | None = None,
    since: Annotated[Time | None, Query(description="Only those raised at this time or later")] = None,
) -> Page[AlertView]:
    """Newest first."""
    return paging.page(_alerts(caller, pool_id, kind, since), lambda row: AlertView(**vars(row)))


@kept_query
def _alerts(
    caller: Caller, pool_id: str | None, kind: AlertKind | None, since: datetime | None
) -> SelectOfScalar[AlertRow]:
    query = alerts_of(caller).order_by(col(AlertRow.raised_at).desc(), AlertRow.id)
    return matching(query.where(col(AlertRow.raised_at) >= since) if since else query, pool_id=pool_id, kind=kind)
