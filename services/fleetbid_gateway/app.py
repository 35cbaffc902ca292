"""The web application: the services' routes under `/v1` behind the guard, the console, and the documents."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from importlib.metadata import version

from fastapi import APIRouter, FastAPI, Response

from fleetbid.runtime.probes import Probes
from fleetbid.runtime.service import Runtime, Service
from fleetbid.runtime.web import in_own_thread
from fleetbid_gateway.admission import AccessControl, GatewaySettings
from fleetbid_gateway.api import (
    alerts,
    backtest_files,
    backtests,
    clock,
    keys,
    simulations,
    site_runs,
    stream,
    valuations,
)
from fleetbid_gateway.asyncapi import asyncapi_document
from fleetbid_gateway.guard import Guard
from fleetbid_gateway.openapi import DESCRIPTION, complete
from fleetbid_gateway.pages import BrowserRules, serve_pages
from fleetbid_gateway.problems import answer_errors_as_problems
from fleetbid_gateway.rates import Rates
from fleetbid_gateway.routes import PREFIX, route_table


def create_app(
    runtime: Runtime,
    routers: Iterable[APIRouter],
    services: Callable[[], Sequence[Service]] = tuple,
    is_stopping: Callable[[], bool] = lambda: False,
) -> FastAPI:
    """`services` says who hears which topic. Open streams end once `is_stopping`."""
    # FastAPI's own documentation pages load their scripts from a CDN, so `serve_pages` has another.
    app = FastAPI(title="fleetbid", version=version("fleetbid"), description=DESCRIPTION, docs_url=None, redoc_url=None)
    own = alerts, stream, backtests, backtest_files, valuations, simulations, site_runs, keys, clock
    routers = *routers, *(module.router for module in own)
    table = route_table(routers)
    app.state.runtime = runtime
    app.state.table = table
    app.state.rehearsal = None
    app.state.streams = Counter()
    app.state.is_stopping = is_stopping
    app.state.require_strategy = backtests.require_strategy
    for router in routers:
        app.include_router(router, prefix=PREFIX)
    rates = Rates(runtime.settings)
    app.router.on_shutdown.append(rates.close)
    app.add_middleware(Guard, table, AccessControl(runtime, GatewaySettings.load(), rates))
    app.add_middleware(BrowserRules)
    answer_errors_as_problems(app)

    @app.get("/healthz", tags=["operations"])
    async def health() -> dict[str, str]:
        """Answers as long as the process runs."""
        return {"status": "ok"}

    # A gateway of its own stays ready without Redis or the daily runs, so that the kill switch is within reach.
    is_embedded = not runtime.settings.kafka_servers
    probes, plain = Probes.of(runtime, runs_pools=is_embedded, needs_redis=is_embedded), app.openapi

    @app.get("/readyz", include_in_schema=False)
    async def readiness() -> Response:
        return await in_own_thread(probes.readiness)

    @app.get("/metrics", include_in_schema=False)
    async def metrics() -> Response:
        return await in_own_thread(probes.metrics)

    topics = cache(lambda: asyncapi_document(runtime.settings, services()))
    app.get("/asyncapi.json", include_in_schema=False)(lambda: topics())
    app.openapi = cache(lambda: complete(plain(), table))  # type: ignore[method-assign]
    serve_pages(app)
    return app
