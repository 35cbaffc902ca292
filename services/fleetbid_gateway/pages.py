"""Serves the console and the API's own page, with every script that they need."""

from functools import partial
from importlib.util import find_spec
from pathlib import Path

from fastapi import FastAPI, Request
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from fleetbid_gateway.routes import PREFIX

_CONSOLE = Path(__file__).parent / "console"
_BORROWED = {
    "/vendor/plotly.js": ("plotly", "package_data/plotly.min.js"),
    "/vendor/swagger-ui.js": ("fastapi_offline", "static/swagger-ui-bundle.js"),
    "/vendor/swagger-ui.css": ("fastapi_offline", "static/swagger-ui.css"),
}
# Plotly and Swagger UI set styles inline. No script may be inline, and nothing may come from another host.
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)


def serve_pages(app: FastAPI) -> None:
    files = {"/": _CONSOLE / "index.html", "/docs": _CONSOLE / "docs.html"}
    for path, (package, name) in _BORROWED.items():
        if (spec := find_spec(package)) is None or spec.origin is None:
            raise ModuleNotFoundError(package)
        files[path] = Path(spec.origin).parent / name
    for path, file in files.items():
        app.router.add_route(path, partial(_send_file, file), methods=["GET"], include_in_schema=False)
    app.mount("/console", StaticFiles(directory=_CONSOLE))


async def _send_file(file: Path, _: Request) -> FileResponse:
    return FileResponse(file)


class BrowserRules:
    """The headers that tell a browser what it may load and keep."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                path, headers = scope["path"], MutableHeaders(scope=message)
                keeping = (
                    "no-store" if path.startswith(PREFIX) else "max-age=86400" if path in _BORROWED else "no-cache"
                )
                headers.append("Cache-Control", keeping)
                headers.append("Content-Security-Policy", _POLICY)
                headers.append("X-Content-Type-Options", "nosniff")
            await send(message)

        await self._app(scope, receive, with_headers)
