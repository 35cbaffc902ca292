"""The web application: the services' routes under `/v1`, behind a key."""

from collections.abc import Iterable
from importlib.metadata import version

from fastapi import APIRouter, Depends, FastAPI, Response

from fleetbid.runtime.probes import Probes, Reply
from fleetbid.runtime.service import Runtime
from fleetbid_gateway import api
from fleetbid_gateway.access import require_key
from fleetbid_gateway.problems import answer_errors_as_problems


def create_app(runtime: Runtime, routers: Iterable[APIRouter]) -> FastAPI:
    # FastAPI's own documentation pages load their scripts from a CDN, so they are off.
    app = FastAPI(title="fleetbid", version=version("fleetbid"), docs_url=None, redoc_url=None)
    app.state.runtime = runtime
    probes = Probes(runtime.database, runtime.clock)
    answer_errors_as_problems(app)

    @app.get("/healthz", tags=["operations"])
    def health() -> dict[str, str]:
        """Answers as long as the process runs."""
        return {"status": "ok"}

    app.get("/readyz", include_in_schema=False)(lambda: _response(probes.readiness()))
    app.get("/metrics", include_in_schema=False)(lambda: _response(probes.metrics()))
    for router in (*routers, api.router):
        app.include_router(router, prefix="/v1", dependencies=[Depends(require_key)])
    return app


def _response(reply: Reply) -> Response:
    return Response(reply.body, reply.status, media_type=reply.content_type)
