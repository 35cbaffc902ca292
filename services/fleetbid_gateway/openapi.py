"""Adds to the OpenAPI document what the guard does for every route: keys, roles, problems and idempotency."""

from collections.abc import Iterable
from typing import Any

from fleetbid.runtime.access import Role
from fleetbid_gateway.problems import MEDIA_TYPE, Problem
from fleetbid_gateway.routes import Route
from fleetbid_gateway.writes import IDEMPOTENCY_KEY_PATTERN

DESCRIPTION = """Trades fleets of batteries on the German power markets. To try it, give your key to **Authorize**.

- Units are MW, MWh and EUR. Positive is into the grid. Exact amounts are strings.
- Times need an offset, and come back in UTC. A `day` is a delivery day in Berlin.
- Lists take `limit` and `offset`. Writes take an `Idempotency-Key`.
- The services' events are described in [asyncapi.json](asyncapi.json).
"""

_SCHEMAS = "#/components/schemas/"
_PARAMETER_EXAMPLES = {
    "pool_id": "north",
    "gate_id": "fcr-2026-06-02",
    "day": "2026-06-02",
    "first_day": "2026-06-01",
    "last_day": "2026-06-07",
    "since": "2026-06-01T08:00:00+02:00",
}
_IDEMPOTENCY_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "Any new text. For 24 hours, a repeat gets the first reply and does nothing.",
    "schema": {"type": "string", "pattern": IDEMPOTENCY_KEY_PATTERN},
}
_PROBLEMS = {
    "401": ("The key is missing, unknown, expired or revoked", "Unauthorized", "the API key was revoked"),
    "403": ("The key's role may not do this", "Forbidden", "this needs the role admin; the key's is viewer"),
    "404": ("It does not exist, or is another organisation's", "Not Found", "there is no pool south"),
    "422": ("The input is wrong", "Unprocessable Content", "limit: Input should be less than or equal to 1000"),
    "429": ("Too many requests; see Retry-After", "Too Many Requests", "past the limit of 3,000 reads a minute"),
    "503": ("The database is away; try again", "Service Unavailable", "the database does not answer"),
}
_PROBLEMS_OF_WRITES = {
    "400": ("The body cannot be read", "Bad Request", "There was an error parsing the body"),
    "409": ("It cannot be done as things stand", "Conflict", "a key cannot revoke itself; use another admin's key"),
    "413": ("The body is too large", "Content Too Large", "past the limit of 1 MB for a request"),
}


def complete(document: dict[str, Any], table: Iterable[Route]) -> dict[str, Any]:
    components, problem = document["components"], Problem.model_json_schema(ref_template=_SCHEMAS + "{model}")
    components["schemas"] |= problem.pop("$defs") | {"Problem": problem}
    for unused in ("HTTPValidationError", "ValidationError"):
        components["schemas"].pop(unused, None)
    components["securitySchemes"] = {
        "bearer": {"type": "http", "scheme": "bearer"},
        "header": {"type": "apiKey", "in": "header", "name": "X-API-Key"},
    }
    components["responses"] = {
        code: {
            "description": meaning,
            "content": {
                MEDIA_TYPE: {
                    "schema": {"$ref": f"{_SCHEMAS}Problem"},
                    "example": {"title": title, "status": int(code), "detail": detail},
                }
            },
        }
        for code, (meaning, title, detail) in (_PROBLEMS | _PROBLEMS_OF_WRITES).items()
    }
    for route in table:
        _complete_operation(document["paths"][route.path][route.method.lower()], route)
    return document


def _complete_operation(operation: dict[str, Any], route: Route) -> None:
    roles = ", ".join(role for role in Role if role in route.admission.roles)
    whose = " of the operator's organisation" if route.admission.operator_only else ""
    operation["description"] = f"{operation.get('description', '')}\n\nRoles: {roles}{whose}".strip()
    operation["summary"] = route.action.capitalize()
    operation["security"] = [{"bearer": []}, {"header": []}]
    codes = _PROBLEMS | _PROBLEMS_OF_WRITES if route.writes else _PROBLEMS
    operation["responses"] |= {code: {"$ref": f"#/components/responses/{code}"} for code in sorted(codes)}
    for parameter in operation.setdefault("parameters", []):
        if example := _PARAMETER_EXAMPLES.get(parameter["name"]):
            parameter["schema"].setdefault("examples", [example])
    if route.writes:
        operation["parameters"].append(_IDEMPOTENCY_KEY)
