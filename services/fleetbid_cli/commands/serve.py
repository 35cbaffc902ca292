"""The embedded platform."""

from typing import Annotated

import typer


def serve(port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8000) -> None:
    """Serve the API on loopback, from the state in FLEETBID_HOME.

    Example: fleetbid serve --port 8000
    """
    from fleetbid_cli.platform import open_platform
    from fleetbid_cli.server import serve_api

    with open_platform() as platform:
        serve_api(platform, port)


def register(app: typer.Typer) -> None:
    app.command()(serve)
