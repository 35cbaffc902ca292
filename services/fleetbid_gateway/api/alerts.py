"""Routes for alerts."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field
from sqlmodel import col, or_, select
from sqlmodel.sql.expression import SelectOfScalar

from fleetbid.runtime.access import OPERATOR, STAFF, TRADERS, Caller, allow
from fleetbid.runtime.alerts import ACTIVE, AlertKind, AlertRow, AlertState, Severity, acknowledge
from fleetbid.runtime.web import (
    Calling,
    Page,
    Paging,
    PoolFilter,
    Running,
    Time,
    Writing,
    kept_query,
    matching,
    not_found,
    strict_body,
)

router = APIRouter(tags=["alerts"])


class AlertView(BaseModel):
    id: str
    kind: AlertKind
    pool_id: str | None = Field(description="Null for the platform's own alerts, which only its operator sees")
    message: str
    raised_at: datetime
    cause: str = Field(description="The same in all alerts of one cause, such as when it came back or got worse")
    severity: Severity
    state: AlertState
    acknowledged_by: str | None
    acknowledged_at: datetime | None
    ended_at: datetime | None = Field(description="When it was resolved or superseded")


class Acknowledgement(BaseModel):
    model_config = strict_body({"id": "missed-gate/north/fcr-2026-06-02"})

    id: str = Field(max_length=1000)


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
    active: Annotated[bool, Query(description="Only those whose cause has not ended")] = False,
    severity: Severity | None = None,
) -> Page[AlertView]:
    """Newest first."""
    return paging.page(_alerts(caller, pool_id, kind, since, active, severity), lambda row: AlertView(**vars(row)))


@kept_query
def _alerts(
    caller: Caller,
    pool_id: str | None,
    kind: AlertKind | None,
    since: datetime | None,
    active: bool,
    severity: Severity | None,
) -> SelectOfScalar[AlertRow]:
    query = alerts_of(caller).order_by(col(AlertRow.raised_at).desc(), AlertRow.id)
    query = query.where(col(AlertRow.raised_at) >= since) if since else query
    query = query.where(col(AlertRow.state).in_(ACTIVE)) if active else query
    return matching(query, pool_id=pool_id, kind=kind, severity=severity)


@router.post("/alerts/acknowledgements")
@allow(*TRADERS)
def acknowledge_alert(body: Acknowledgement, caller: Calling, session: Writing, runtime: Running) -> AlertView:
    """Says that you are looking after it. It resolves itself when its cause ends, and is raised again if it worsens."""
    if (row := session.exec(alerts_of(caller).where(AlertRow.id == body.id)).first()) is None:
        raise not_found(f"alert {body.id}")
    acknowledge(session, row, caller.name, runtime.clock())
    return AlertView(**vars(row))
