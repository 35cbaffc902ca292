"""The web application: the services' routes under `/v1`, behind a key."""

from collections.abc import Iterable
from importlib.metadata import version

from fastapi import APIRouter, FastAPI, Response

from fleetbid.runtime.probes import Probes, Reply
from fleetbid.runtime.service import Runtime
from fleetbid_gateway import api
from fleetbid_gateway.admission import Doorkeeper
from fleetbid_gateway.guard import Guard
from fleetbid_gateway.problems import answer_errors_as_problems
from fleetbid_gateway.rates import Rates
from fleetbid_gateway.routes import PREFIX, route_table
from fleetbid_gateway.settings import GatewaySettings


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
    routers = (*routers, api.router)
    for router in routers:
        app.include_router(router, prefix=PREFIX)
    app.add_middleware(
        Guard, route_table(routers), Doorkeeper(runtime, GatewaySettings.load(), Rates(runtime.settings))
    )
    return app


def _response(reply: Reply) -> Response:
    return Response(reply.body, reply.status, media_type=reply.content_type)
