"""`/healthz`, `/readyz` and `/metrics`, for the gateway and for every process that has no other routes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socket import socket
from threading import Thread

from prometheus_client import CONTENT_TYPE_LATEST, REGISTRY, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from sqlalchemy import text
from sqlmodel import Session, col, func, select
from starlette.responses import PlainTextResponse, Response

from fleetbid.runtime.alerts import AlertKind, AlertRow
from fleetbid.runtime.clock import Clock
from fleetbid.runtime.database import OUTAGES, Database
from fleetbid.runtime.inbox import UNHANDLED, InboxRow
from fleetbid.runtime.outbox import OutboxRow
from fleetbid.runtime.scheduler import live_timetables


@dataclass(frozen=True)
class Probes(Collector):
    database: Database
    clock: Clock
    trouble: Callable[[], str | None] = lambda: None
    """Why the process cannot do its work, the database aside."""

    def readiness(self) -> Response:
        try:
            with self.database.reading() as session:
                session.connection().execute(text("SELECT 1"))
            trouble = self.trouble()
        except OUTAGES:
            trouble = "the database does not answer"
        return PlainTextResponse(trouble or "ready", HTTPStatus.SERVICE_UNAVAILABLE if trouble else HTTPStatus.OK)

    def metrics(self) -> Response:
        return Response(generate_latest(REGISTRY) + generate_latest(self), media_type=CONTENT_TYPE_LATEST)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        """The metrics that are read from the database."""
        try:
            with self.database.reading() as session:
                gauges = list(_gauges(session, self.clock()))
        except OUTAGES:
            gauges = []
        yield GaugeMetricFamily("fleetbid_database_up", "1 if the database answered", int(bool(gauges)))
        yield from gauges

    @contextmanager
    def served(self, listener: socket) -> Iterator[None]:
        routes = {"/healthz": lambda: PlainTextResponse("ok"), "/readyz": self.readiness, "/metrics": self.metrics}

        class Handler(BaseHTTPRequestHandler):
            timeout = 10

            def do_GET(self) -> None:
                reply = routes.get(self.path, lambda: PlainTextResponse("not found", HTTPStatus.NOT_FOUND))()
                self.send_response(reply.status_code)
                self.send_header("Content-Type", reply.headers["content-type"])
                self.end_headers()
                self.wfile.write(reply.body)

            def log_message(self, format: str, *_: object) -> None:
                """A line for each probe would drown the log."""

        server = ThreadingHTTPServer(listener.getsockname(), Handler, bind_and_activate=False)
        server.socket.close()
        server.socket = listener
        Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()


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
