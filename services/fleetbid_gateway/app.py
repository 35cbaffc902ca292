"""The web application: the services' routes under `/v1`, behind a key."""

from collections.abc import Iterable
from importlib.metadata import version

from fastapi import APIRouter, Depends, FastAPI

from fleetbid.runtime.database import Database
from fleetbid_gateway.access import require_key
from fleetbid_gateway.problems import answer_errors_as_problems


def create_app(database: Database, routers: Iterable[APIRouter]) -> FastAPI:
    # FastAPI's own documentation pages load their scripts from a CDN, so they are off.
    app = FastAPI(title="fleetbid", version=version("fleetbid"), docs_url=None, redoc_url=None)
    app.state.database = database
    answer_errors_as_problems(app)

    @app.get("/healthz", tags=["operations"])
    def health() -> dict[str, str]:
        """Answers as long as the process runs."""
        return {"status": "ok"}

    for router in routers:
        app.include_router(router, prefix="/v1", dependencies=[Depends(require_key)])
    return app
