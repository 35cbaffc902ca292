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
from starlette.responses import PlainTextResponse, Response

from fleetbid.runtime.clock import Clock
from fleetbid.runtime.database import OUTAGES, Database
from fleetbid.runtime.gauges import metrics_page


@dataclass(frozen=True)
class Probes:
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
        return Response(metrics_page(self.database, self.clock), media_type=CONTENT_TYPE_LATEST)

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
