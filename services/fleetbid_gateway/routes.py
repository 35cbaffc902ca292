"""The table of the routes under `/v1`, with what each admits."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from fastapi import APIRouter, params
from fastapi.routing import APIRoute, iter_route_contexts
from starlette.routing import compile_path

from fleetbid.runtime.access import Admission, admission_of

PREFIX = "/v1"


@dataclass(frozen=True)
class Route:
    method: str
    path: str
    pattern: re.Pattern[str]
    action: str
    admission: Admission
    takes_files: bool

    @property
    def writes(self) -> bool:
        return self.method != "GET"


def route_table(routers: Iterable[APIRouter]) -> list[Route]:
    """In the order in which requests are matched."""
    table = []
    for context in iter_route_contexts([route for router in routers for route in router.routes]):
        route = context.original_route
        if not isinstance(route, APIRoute):
            raise TypeError(f"{context.path} is not a plain HTTP route, so the gateway cannot guard it")
        path = f"{PREFIX}{context.path}"
        declares_files = route.body_field is not None and isinstance(route.body_field.field_info, params.File)
        takes_files = declares_files or "requestBody" in (route.openapi_extra or {})
        action, admission = route.name.replace("_", " "), admission_of(route.endpoint)
        table += [
            Route(method, path, compile_path(path)[0], action, admission, takes_files)
            for method in sorted(route.methods or ())
        ]
    return table
