"""The Prometheus metrics that are read from the database when they are scraped."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from prometheus_client import REGISTRY, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from sqlmodel import Session, col, func, select

from fleetbid.runtime.alerts import AlertKind, AlertRow
from fleetbid.runtime.clock import Clock
from fleetbid.runtime.database import OUTAGES, Database
from fleetbid.runtime.inbox import UNHANDLED, InboxRow
from fleetbid.runtime.outbox import OutboxRow
from fleetbid.runtime.scheduler import live_timetables


def metrics_page(database: Database, clock: Clock) -> bytes:
    return generate_latest(REGISTRY) + generate_latest(_Stored(database, clock))


@dataclass(frozen=True)
class _Stored(Collector):
    database: Database
    clock: Clock

    def collect(self) -> Iterator[GaugeMetricFamily]:
        try:
            with self.database.reading() as session:
                gauges = list(_gauges(session, self.clock()))
        except OUTAGES:
            gauges = []
        yield GaugeMetricFamily("fleetbid_database_up", "1 if the database answered", int(bool(gauges)))
        yield from gauges


def _gauges(session: Session, now: datetime) -> Iterator[GaugeMetricFamily]:
    def seconds_since(moment: datetime | None) -> float:
        return max((now - moment).total_seconds(), 0) if moment else 0

    oldest = session.exec(select(func.min(OutboxRow.created_at)).where(col(OutboxRow.sent_at).is_(None))).one()
    yield GaugeMetricFamily("fleetbid_outbox_age_seconds", "Age of the oldest unsent event", seconds_since(oldest))

    lag = max((seconds_since(row.next_step_at) for row in live_timetables(session)), default=0)
    yield GaugeMetricFamily("fleetbid_schedule_lag_seconds", "How overdue the latest pool's quarter hour is", lag)

    held = GaugeMetricFamily("fleetbid_inbox_events", "Events received and not handled", labels=["service", "state"])
    lines = select(InboxRow.service, InboxRow.state, func.count()).where(col(InboxRow.state).in_(UNHANDLED))
    for service, state, count in session.exec(lines.group_by(InboxRow.service, InboxRow.state)):
        held.add_metric([service, state], count)
    yield held

    alerts = GaugeMetricFamily("fleetbid_alerts_raised", "Alerts raised so far", labels=["kind"])
    counts = dict(session.exec(select(AlertRow.kind, func.count()).group_by(AlertRow.kind)).all())
    for kind in AlertKind:
        alerts.add_metric([kind], counts.get(kind, 0))
    yield alerts
