"""`/healthz`, `/readyz` and `/metrics`, for the gateway and for every process that has no other routes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socket import socket
from threading import Thread

from prometheus_client import CONTENT_TYPE_LATEST
from sqlalchemy import text

from fleetbid.runtime.clock import Clock
from fleetbid.runtime.database import OUTAGES, Database
from fleetbid.runtime.gauges import metrics_page


@dataclass(frozen=True)
class Reply:
    status: int
    body: bytes
    content_type: str = "text/plain; charset=utf-8"


@dataclass(frozen=True)
class Probes:
    database: Database
    clock: Clock
    trouble: Callable[[], str | None] = lambda: None
    """Why the process cannot do its work, the database aside."""

    def readiness(self) -> Reply:
        try:
            with self.database.reading() as session:
                session.connection().execute(text("SELECT 1"))
            trouble = self.trouble()
        except OUTAGES:
            trouble = "the database does not answer"
        return Reply(HTTPStatus.SERVICE_UNAVAILABLE, trouble.encode()) if trouble else Reply(HTTPStatus.OK, b"ready")

    def metrics(self) -> Reply:
        return Reply(HTTPStatus.OK, metrics_page(self.database, self.clock), CONTENT_TYPE_LATEST)

    @contextmanager
    def served(self, listener: socket) -> Iterator[None]:
        routes = {"/healthz": lambda: Reply(HTTPStatus.OK, b"ok"), "/readyz": self.readiness, "/metrics": self.metrics}

        class Handler(BaseHTTPRequestHandler):
            timeout = 10

            def do_GET(self) -> None:
                reply = routes[self.path]() if self.path in routes else Reply(HTTPStatus.NOT_FOUND, b"not found")
                self.send_response(reply.status)
                self.send_header("Content-Type", reply.content_type)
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
