"""Runs the gateway."""

import os
import socket

import uvicorn

from fleetbid.errors import InputError
from fleetbid_cli.platform import Platform, routers
from fleetbid_gateway.app import create_app
from fleetbid_gateway.store import create_key, has_keys


def serve_api(platform: Platform, port: int) -> None:
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise InputError(f"port {port} cannot be used: {os.strerror(error.errno or 0)}") from error
    with listener:
        with platform.database.transaction() as session:
            if not has_keys(session):
                print(f"API key, shown only this once: {create_key(session, platform.clock())}", flush=True)
        print(f"Serving {platform.settings.home} on http://127.0.0.1:{listener.getsockname()[1]}", flush=True)
        config = uvicorn.Config(create_app(platform.database, routers()), log_config=None, access_log=False)
        uvicorn.Server(config).run([listener])
