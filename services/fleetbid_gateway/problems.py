"""Errors as `application/problem+json` (RFC 9457)."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

import structlog
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException

from fleetbid.errors import ConflictError, InputError, StoppedError
from fleetbid.runtime.database import OUTAGES

log = structlog.get_logger()

MEDIA_TYPE = "application/problem+json"
_MOST_CAUSES = 20


class Cause(BaseModel):
    field: str = Field(examples=["orders.0.price"])
    message: str


class Problem(BaseModel):
    title: str
    status: int
    detail: str
    code: str | None = Field(default=None, description="The reason for a refusal, where it has a code")
    errors: list[Cause] = Field(default=[], description="Each field that is wrong")


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None, **more: Any) -> JSONResponse:
    # A lone surrogate that the caller sent could not be written as UTF-8.
    detail = detail.encode(errors="replace").decode()
    body = {"title": HTTPStatus(status).phrase, "status": status, "detail": detail, **more}
    return JSONResponse(body, status, headers, media_type=MEDIA_TYPE)


def problem_for(error: Exception) -> JSONResponse:
    if isinstance(error, HTTPException):
        return problem(error.status_code, error.detail, error.headers)
    if isinstance(error, RequestValidationError):
        causes = [_cause(one) for one in error.errors()[:_MOST_CAUSES]]
        detail = "; ".join(f"{cause['field']}: {cause['message']}" for cause in causes)
        return problem(HTTPStatus.UNPROCESSABLE_ENTITY, detail, errors=causes)
    if isinstance(error, InputError):
        return problem(HTTPStatus.UNPROCESSABLE_ENTITY, str(error))
    if isinstance(error, ConflictError):
        return problem(HTTPStatus.CONFLICT, str(error), None, **error.fields)
    if isinstance(error, StoppedError):
        return problem(HTTPStatus.SERVICE_UNAVAILABLE, str(error))
    if isinstance(error, OUTAGES):
        log.warning("the database does not answer", cause=type(error).__name__)
        return problem(HTTPStatus.SERVICE_UNAVAILABLE, "the database does not answer", {"Retry-After": "5"})
    return problem(HTTPStatus.INTERNAL_SERVER_ERROR, "the request failed; the server's log has the cause")


def _cause(error: Mapping[str, Any]) -> dict[str, str]:
    if error["type"] == "json_invalid":
        return {"field": "body", "message": f"not JSON at character {error['loc'][-1]}: {error['ctx']['error']}"}
    field = ".".join(map(str, error["loc"][1:] or error["loc"]))
    if error["type"] == "timezone_aware":
        return {"field": field, "message": "the time needs an offset, as in 2026-06-01T12:00:00+02:00"}
    return {"field": field, "message": error["msg"].removeprefix("Value error, ")}


def answer_errors_as_problems(app: FastAPI) -> None:
    async def answer(_: Request, error: Exception) -> JSONResponse:
        return problem_for(error)

    # Each is named, because what only the handler of `Exception` catches is raised again and logged as a failure.
    for kind in (HTTPException, RequestValidationError, InputError, ConflictError, StoppedError, *OUTAGES, Exception):
        app.add_exception_handler(kind, answer)
