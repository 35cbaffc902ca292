"""What an operator must hear of. An alert goes to the log, the API, the metrics and the webhook."""

from datetime import datetime
from enum import StrEnum

import httpx
import structlog
from sqlalchemy import String
from sqlmodel import Field, Session, SQLModel, col, select

from fleetbid.runtime.clock import Clock
from fleetbid.runtime.columns import Moment
from fleetbid.runtime.database import Database, lock
from fleetbid.time import format_utc

log = structlog.get_logger()

_WEBHOOK_SECONDS = 10


class AlertKind(StrEnum):
    MISSED_GATE = "missed-gate"
    SHORTFALL = "shortfall"
    DROPPED_BATTERIES = "dropped-batteries"
    STALE_DATA = "stale-data"
    FEED_FAILED = "feed-failed"
    DEAD_LETTER = "dead-letter"
    STALLED_SERVICE = "stalled-service"
    FAILED_CHORE = "failed-chore"
    APPROVAL_DUE = "approval-due"
    VENUE = "venue"


class AlertRow(SQLModel, table=True):
    __tablename__ = "runtime_alerts"

    id: str = Field(primary_key=True)
    kind: AlertKind = Field(sa_type=String)
    pool_id: str | None
    message: str
    raised_at: datetime = Field(sa_type=Moment, index=True)
    posted_at: datetime | None = Field(default=None, sa_type=Moment)
    """When the webhook took it."""


def raise_alert(
    session: Session, kind: AlertKind, subject: str, message: str, now: datetime, pool_id: str | None = None
) -> None:
    """Each kind, pool and subject is raised once, so a check may run as often as it likes."""
    alert_id = "/".join(filter(None, (kind, pool_id, subject)))
    lock(session, f"alert {alert_id}")
    if session.get(AlertRow, alert_id) is None:
        session.add(AlertRow(id=alert_id, kind=kind, pool_id=pool_id, message=message, raised_at=now))
        log.error("alert", kind=kind, pool_id=pool_id, message=message)


def post_alerts(database: Database, url: str, clock: Clock) -> None:
    """At least once each, oldest first. After a failure the rest wait for the next call."""
    with database.reading() as session:
        unposted = select(AlertRow).where(col(AlertRow.posted_at).is_(None))
        alerts = session.exec(unposted.order_by(col(AlertRow.raised_at), AlertRow.id).limit(100)).all()
    for alert in alerts:
        body = {"id": alert.id, "kind": alert.kind, "pool_id": alert.pool_id, "raised_at": format_utc(alert.raised_at)}
        try:
            httpx.post(url, json=body | {"text": alert.message}, timeout=_WEBHOOK_SECONDS).raise_for_status()
        except httpx.HTTPError as error:
            # The error's text has the address, which is often a secret.
            cause = error.response.status_code if isinstance(error, httpx.HTTPStatusError) else type(error).__name__
            log.warning("the alert webhook failed", cause=cause)
            return
        with database.transaction() as session:
            session.get_one(AlertRow, alert.id).posted_at = clock()
