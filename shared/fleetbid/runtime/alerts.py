"""What someone on call must hear of. An alert goes to the log, the API, the metrics and the webhook.

A cause is named by its kind, pool and subject, and has at most one alert that is not over. So a check may run as often
as it likes. A cause that comes back or gets worse has a new alert, because readers tell repeats by the id.
"""

from collections.abc import Container, Sequence
from datetime import datetime, timedelta
from enum import StrEnum

import httpx
import structlog
from sqlalchemy import Index, String, bindparam, literal_column
from sqlmodel import Field, Session, SQLModel, col, select

from fleetbid.runtime.clock import Clock
from fleetbid.runtime.columns import Moment
from fleetbid.runtime.database import Database, lock
from fleetbid.time import format_utc

log = structlog.get_logger()

_WEBHOOK_SECONDS = 10
_WORSE = 2
"""A cause has got worse when it is this many times the size that was told."""
_FLAPPING = timedelta(minutes=5)
"""A cause that is back so soon opens its last alert again."""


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
    REFUSED_ORDERS = "refused-orders"
    CORRECTION = "correction"
    METER = "meter"
    CLOCK = "clock"


class Severity(StrEnum):
    WARNING = "warning"
    CRITICAL = "critical"
    """Money or a commitment is at stake now."""


_CRITICAL = (
    AlertKind.MISSED_GATE,
    AlertKind.SHORTFALL,
    AlertKind.DEAD_LETTER,
    AlertKind.STALLED_SERVICE,
    AlertKind.VENUE,
    AlertKind.CLOCK,
)


class AlertState(StrEnum):
    OPEN = "open"
    ACKNOWLEDGED = "acknowledged"
    RESOLVED = "resolved"
    SUPERSEDED = "superseded"
    """By a newer alert, because the cause got worse."""


ACTIVE = (AlertState.OPEN, AlertState.ACKNOWLEDGED)


class AlertRow(SQLModel, table=True):
    __tablename__ = "runtime_alerts"
    __table_args__ = (Index(None, "state", "kind", "pool_id"), Index(None, "cause", "number"))

    id: str = Field(primary_key=True)
    kind: AlertKind = Field(sa_type=String)
    pool_id: str | None
    message: str
    raised_at: datetime = Field(sa_type=Moment, index=True)
    posted_at: datetime | None = Field(default=None, sa_type=Moment)
    """When the webhook took it, in its present state."""
    cause: str = Field(sa_column_kwargs={"server_default": ""})
    number: int = Field(default=1, sa_column_kwargs={"server_default": "1"})
    """Among the alerts of its cause."""
    severity: Severity = Field(sa_type=String, sa_column_kwargs={"server_default": Severity.WARNING.value})
    size: float = Field(default=0.0, sa_column_kwargs={"server_default": "0"})
    state: AlertState = Field(
        default=AlertState.OPEN, sa_type=String, sa_column_kwargs={"server_default": AlertState.RESOLVED.value}
    )
    until: datetime | None = Field(default=None, sa_type=Moment)
    acknowledged_by: str | None = None
    acknowledged_at: datetime | None = Field(default=None, sa_type=Moment)
    ended_at: datetime | None = Field(default=None, sa_type=Moment)

    @property
    def subject(self) -> str:
        return self.cause.removeprefix(_cause(self.kind, self.pool_id)).removeprefix("/")


# Built once, because each quarter hour of each pool asks.
_IS_ACTIVE = col(AlertRow.state).in_([literal_column(f"'{state}'") for state in ACTIVE])
_OF_KIND = select(AlertRow).where(_IS_ACTIVE, AlertRow.kind == bindparam("kind")).order_by(AlertRow.id)
_OF_POOL = _OF_KIND.where(AlertRow.pool_id == bindparam("pool_id"))
_OF_THE_PLATFORM = _OF_KIND.where(col(AlertRow.pool_id).is_(None))
_LAST = select(AlertRow).where(AlertRow.cause == bindparam("cause")).order_by(col(AlertRow.number).desc()).limit(1)
_LAPSED = select(AlertRow).where(_IS_ACTIVE, col(AlertRow.until) <= bindparam("now")).order_by(AlertRow.id)


def _cause(*parts: str | None) -> str:
    return "/".join(filter(None, parts))


def raise_alert(
    session: Session,
    kind: AlertKind,
    subject: str,
    message: str,
    now: datetime,
    pool_id: str | None = None,
    *,
    size: float = 0.0,
    severity: Severity | None = None,
    until: datetime | None = None,
) -> None:
    """`size` says how bad it is, in any unit. Unless it is raised again, it resolves itself at `until`."""
    cause = _cause(kind, pool_id, subject)
    severity = severity or (Severity.CRITICAL if kind in _CRITICAL else Severity.WARNING)
    lock(session, f"alert {cause}")
    if last := session.exec(_LAST, params={"cause": cause}).first():
        has_worsened = is_worse(size, last.size) or (severity is Severity.CRITICAL and last.severity != severity)
        if not has_worsened and (last.ended_at is None or now - last.ended_at < _FLAPPING):
            if last.ended_at:
                last.state = AlertState.ACKNOWLEDGED if last.acknowledged_at else AlertState.OPEN
                last.ended_at = last.posted_at = None
            last.until = until
            return
        if last.ended_at is None:
            last.state, last.ended_at = AlertState.SUPERSEDED, now
    number = last.number + 1 if last else 1
    row = AlertRow(
        id=f"{cause}#{number}" if last else cause,
        kind=kind,
        pool_id=pool_id,
        message=message,
        raised_at=now,
        cause=cause,
        number=number,
        severity=severity,
        size=size,
        until=until,
    )
    session.add(row)
    tell = log.error if severity is Severity.CRITICAL else log.warning
    tell("alert", kind=kind, pool_id=pool_id, severity=severity, message=message)


def is_worse(size: float, told: float) -> bool:
    return size > 0 and size >= _WORSE * told


def active_alerts(session: Session, kind: AlertKind, pool_id: str | None = None) -> Sequence[AlertRow]:
    """The pool's, or the platform's own."""
    return session.exec(_OF_POOL if pool_id else _OF_THE_PLATFORM, params={"kind": kind, "pool_id": pool_id}).all()


def resolve_alerts(
    session: Session,
    kind: AlertKind,
    subjects: str,
    now: datetime,
    pool_id: str | None = None,
    *,
    but: Container[str] = (),
) -> None:
    """Those whose subject begins with `subjects`, `but` for the subjects that still hold."""
    for row in active_alerts(session, kind, pool_id):
        if row.subject.startswith(subjects) and row.subject not in but:
            resolve(row, now)


def resolve_lapsed_alerts(session: Session, now: datetime) -> None:
    for row in session.exec(_LAPSED, params={"now": now}).all():
        resolve(row, now)


def resolve(row: AlertRow, now: datetime) -> None:
    row.state, row.ended_at, row.posted_at = AlertState.RESOLVED, now, None
    log.info("alert resolved", alert=row.id)


def acknowledge(session: Session, row: AlertRow, by: str, now: datetime) -> None:
    """The first who does stays on record. An alert that is over stays as it is."""
    session.refresh(row, with_for_update=True)
    if row.state == AlertState.OPEN:
        row.state, row.acknowledged_by, row.acknowledged_at = AlertState.ACKNOWLEDGED, by, now


def post_alerts(database: Database, url: str, clock: Clock) -> None:
    """At least once each, oldest first, and again when it is resolved. After a failure the rest wait."""
    with database.reading() as session:
        unposted = select(AlertRow).where(col(AlertRow.posted_at).is_(None))
        alerts = session.exec(unposted.order_by(col(AlertRow.raised_at), AlertRow.id).limit(100)).all()
    for alert in alerts:
        body = alert.model_dump(include={"id", "kind", "pool_id", "cause", "severity", "state"}, warnings=False)
        text = f"Resolved: {alert.message}" if alert.state == AlertState.RESOLVED else alert.message
        body |= {"raised_at": format_utc(alert.raised_at), "text": text}
        try:
            httpx.post(url, json=body, timeout=_WEBHOOK_SECONDS).raise_for_status()
        except httpx.HTTPError as error:
            # The error's text has the address, which is often a secret.
            cause = error.response.status_code if isinstance(error, httpx.HTTPStatusError) else type(error).__name__
            log.warning("the alert webhook failed", cause=cause)
            return
        with database.transaction() as session:
            if (row := session.get_one(AlertRow, alert.id, with_for_update=True)).ended_at == alert.ended_at:
                row.posted_at = clock()
