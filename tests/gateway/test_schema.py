"""The OpenAPI document, and Schemathesis on every route in it."""

import hypothesis
import pytest
import schemathesis
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from tests.api_client import client_of, key_for
from tests.gateway.morning import example_body, with_ids

pytestmark = pytest.mark.xdist_group("gateway")

CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]
CASES_A_ROUTE = 8


def test_every_json_body_has_an_example_and_every_write_takes_an_idempotency_key(platform):
    document = client_of(platform).get("/openapi.json").json()
    writes = [one for path in document["paths"].values() for method, one in path.items() if method != "get"]
    assert len(writes) > 10
    for operation in writes:
        assert "Idempotency-Key" in [parameter["name"] for parameter in operation["parameters"]]
        if "application/json" in operation.get("requestBody", {}).get("content", {}):
            assert example_body(document, operation), operation["summary"]


def test_schemathesis_finds_no_server_error_and_no_reply_that_breaks_the_schema(morning, ids, serving):
    """Most cases get ids that exist, or nearly all would end at the guard's 404."""
    headers, answered = {"Authorization": f"Bearer {key_for(morning, 'admin', 'acme')}"}, set()
    with serving(morning) as url:
        schema = schemathesis.openapi.from_url(f"{url}/openapi.json")
        operations = [result.ok() for result in schema.get_all_operations()]
        for operation in sorted(operations, key=lambda one: one.method.upper() != "GET"):
            modes = [operation.as_strategy(generation_mode=mode) for mode in schemathesis.GenerationMode]

            @hypothesis.settings(max_examples=CASES_A_ROUTE, phases=[hypothesis.Phase.generate])
            @hypothesis.given(hypothesis.strategies.one_of(modes), hypothesis.strategies.integers(0, 3))
            def try_route(case, draw):
                if draw < 3:
                    case.path_parameters = with_ids(case.path_parameters, ids)
                    case.query, case.body = with_ids(case.query, ids), with_ids(case.body, ids)
                if case.path == "/v1/stream":
                    case.query = (case.query or {}) | {"seconds": 0}
                if case.call_and_validate(headers=headers, checks=CHECKS).status_code < 300:
                    answered.add(case.operation.label)

            try_route()
    assert len(answered) > len(operations) / 2
