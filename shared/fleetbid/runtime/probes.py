"""`/healthz`, `/readyz` and `/metrics`, for the gateway and for every process that has no other routes."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager
from datetime import datetime
from functools import partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socket import socket
from threading import Lock, Thread
from typing import Generic, Self, TypeVar

from prometheus_client import CONTENT_TYPE_LATEST, REGISTRY, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from sqlalchemy import text
from sqlmodel import Session, col, func, select
from starlette.responses import PlainTextResponse, Response

from fleetbid.runtime.alerts import ACTIVE, AlertKind, AlertRow, Severity
from fleetbid.runtime.clock import Clock
from fleetbid.runtime.database import OUTAGES, Database
from fleetbid.runtime.inbox import UNHANDLED, InboxRow
from fleetbid.runtime.loops import Loops
from fleetbid.runtime.outbox import OutboxRow
from fleetbid.runtime.scheduler import live_timetables
from fleetbid.runtime.service import Runtime
from fleetbid.runtime.timekeeping import doubted_step, timetables_ahead, timetables_overdue

Answer = TypeVar("Answer")

_SECONDS_FOR_READINESS, _SECONDS_FOR_METRICS = 1.5, 4.0
_NO_DATABASE, _NO_REDIS = "the database does not answer", "Redis does not answer"


class _Question(Generic[Answer]):
    """Asked in a thread, so that the caller can give up. Those who ask meanwhile share the thread and its answer."""

    def __init__(self, function: Callable[[], Answer]) -> None:
        self._function, self._lock = function, Lock()
        self._open: Future[Answer] | None = None

    def ask(self) -> Future[Answer]:
        with self._lock:
            if self._open is None or self._open.done():
                self._open = Future()
                Thread(target=self._answer, args=(self._open,), daemon=True).start()
            return self._open

    def _answer(self, future: Future[Answer]) -> None:
        try:
            future.set_result(self._function())
        except BaseException as error:  # noqa: BLE001  (`result` raises it again)
            future.set_exception(error)


class Probes(Collector):
    def __init__(
        self,
        database: Database,
        clock: Clock,
        loops: Loops | None = None,
        *,
        runs_pools: bool = True,
        redis_url: str | None = None,
    ) -> None:
        """A process that `runs_pools` is ready only while their timetables keep up with its clock."""
        self._database, self._clock, self._loops, self._runs_pools = database, clock, loops or Loops(), runs_pools
        self._gauges = _Question(self._read_gauges)
        self._servers = {_NO_DATABASE: _Question(self._trouble_in_database)}
        if redis_url:
            self._servers[_NO_REDIS] = _Question(partial(_ping_redis, redis_url))

    @classmethod
    def of(cls, runtime: Runtime, *, runs_pools: bool, needs_redis: bool) -> Self:
        url = runtime.settings.redis_url if needs_redis else None
        redis_url = url.get_secret_value() if url else None
        return cls(runtime.database, runtime.clock, runtime.loops, runs_pools=runs_pools, redis_url=redis_url)

    def readiness(self) -> Response:
        """Each cause has a line. A server that is away stands alone, because the rest follows from it."""
        deadline, troubles = time.monotonic() + _SECONDS_FOR_READINESS, []
        for silence, answer in [(silence, question.ask()) for silence, question in self._servers.items()]:
            try:
                troubles.append(answer.result(max(deadline - time.monotonic(), 0)))
            except (TimeoutError, *OUTAGES):
                return PlainTextResponse(silence, HTTPStatus.SERVICE_UNAVAILABLE)
        troubles.append(doubted_step(self._clock))
        for loop in self._loops.running():
            if loop.is_vital:
                troubles.append(loop.trouble or ("starting" if loop.is_starting else None))
        causes = "\n".join(filter(None, troubles))
        return PlainTextResponse(causes or "ready", HTTPStatus.SERVICE_UNAVAILABLE if causes else HTTPStatus.OK)

    def _trouble_in_database(self) -> str | None:
        with self._database.reading() as session:
            if not self._runs_pools:
                session.connection().execute(text("SELECT 1"))
                return None
            return timetables_ahead(session, self._clock()) or timetables_overdue(session, self._clock())

    def _read_gauges(self) -> list[GaugeMetricFamily]:
        with self._database.reading() as session:
            return list(_gauges(session, self._clock()))

    def metrics(self) -> Response:
        return Response(generate_latest(REGISTRY) + generate_latest(self), media_type=CONTENT_TYPE_LATEST)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        """The metrics that are read from the database."""
        try:
            gauges = self._gauges.ask().result(_SECONDS_FOR_METRICS)
        except (TimeoutError, *OUTAGES):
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


def _ping_redis(url: str) -> None:
    from redis import Redis, RedisError

    wait = _SECONDS_FOR_READINESS
    try:
        with closing(Redis.from_url(url, socket_timeout=wait, socket_connect_timeout=wait)) as redis:
            redis.ping()
    except RedisError as error:
        raise TimeoutError from error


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

    active = GaugeMetricFamily("fleetbid_alerts_active", "Alerts that are not over", labels=["kind", "severity"])
    rows = select(AlertRow.kind, AlertRow.severity, func.count()).where(col(AlertRow.state).in_(ACTIVE))
    found = {(kind, level): n for kind, level, n in session.exec(rows.group_by(AlertRow.kind, AlertRow.severity))}
    for kind in AlertKind:
        for severity in Severity:
            active.add_metric([kind, severity], found.get((kind, severity), 0))
    yield active
