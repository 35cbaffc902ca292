"""Runs the gateway."""

import gc
import shlex
import signal
from socket import socket
from typing import Any

import uvicorn

from fleetbid.runtime.database import lock
from fleetbid_gateway.app import create_app
from fleetbid_gateway.store import create_key, has_keys
from fleetbid_platform.rehearsal import Rehearsal
from fleetbid_platform.watch import watching
from fleetbid_platform.wiring import Platform, routers, services

_OBJECTS_BETWEEN_COLLECTIONS = 20_000
"""At Python's 700, each request would pay for several collections."""


def show_first_key(platform: Platform) -> None:
    with platform.database.transaction() as session:
        lock(session, "first key")
        if has_keys(session):
            home = shlex.quote(str(platform.settings.home))
            print(f"For another API key: FLEETBID_HOME={home} fleetbid keys create", flush=True)
        else:
            print(f"API key, shown only this once: {create_key(session, platform.clock())}", flush=True)


def serve_api(platform: Platform, listener: socket, rehearsal: Rehearsal | None = None) -> None:
    """Returns on SIGTERM or SIGINT, once the requests in hand are answered."""
    app = create_app(platform, routers(), services, lambda: server.should_exit)
    app.state.rehearsal = rehearsal
    config = uvicorn.Config(app, log_config=None, access_log=False, timeout_graceful_shutdown=10)
    server: uvicorn.Server = uvicorn.Server(config)

    def stop(number: int, frame: Any) -> None:
        uvicorn.Server.handle_exit(server, number, frame)
        if rehearsal:
            rehearsal.stop()

    server.handle_exit = stop  # type: ignore[assignment]
    # Uvicorn raises the signal again when it has stopped, which must not cut the caller's own ending short.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, stop)
    host, port = listener.getsockname()[:2]
    print(f"The console and the API are at http://{host}:{port}", flush=True)
    # A full collection would walk through all that the imports made, and hold up every request meanwhile.
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    with watching(platform, runs_pools=not platform.is_distributed):
        server.run([listener])
