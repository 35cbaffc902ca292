"""Tries every route in the gateway's table. Who may do what is stated here anew, not read from the routes."""

import re
from urllib.parse import quote

import pytest
from fastapi.routing import iter_route_contexts

from tests.api_client import client_of
from tests.gateway.morning import example_body, with_ids

pytestmark = pytest.mark.xdist_group("gateway")

OPEN = {"/", "/docs", "/console", "/openapi.json", "/asyncapi.json", "/healthz", "/readyz", "/metrics"}
OPERATORS = {"POST series", "PUT clock"}
ADMINS = {"GET keys", "POST keys", "DELETE keys/ID", "GET audit"}
STORE_NOTHING = {"POST pools/ID/statement-comparisons"}
OWNERS = {"GET me", "GET clock", "GET batteries", "GET batteries/ID", "GET batteries/ID/meter-values/ID"}
OWNERS |= {"GET owners", "GET owners/ID/statements/ID"}
DEVICES = {"GET me", "GET clock", "POST telemetry", "GET batteries/ID/set-point"}
SCOPES = {"owner": {"owner_id": "acme-farm"}, "device": {"pool_id": "north", "battery_id": "acme-depot"}}
PLATFORM_IDS = ("pool_id", "order_id", "backtest_id", "site_run_id", "valuation_id", "simulation_id", "key_id")
PLATFORM_IDS += ("trade_id",)
OWN_IDS = (*PLATFORM_IDS, "battery_id", "owner_id")
"""Each organisation has its own names for batteries and owners, so another may use acme's for its own."""


def label(route):
    return f"{route.method} {re.sub(r'{[a-z_]+}', 'ID', route.path.removeprefix('/v1/'))}"


def may(role, route):
    name = label(route)
    if role in SCOPES:
        return name in (OWNERS if role == "owner" else DEVICES)
    if name in ADMINS | OPERATORS:
        return role == "admin" and name not in OPERATORS
    return role != "viewer" or route.method == "GET" or name in STORE_NOTHING


@pytest.fixture
def acme(morning):
    return client_of(morning, "admin", "acme")


@pytest.fixture
def ask(acme, ids):
    """Sends a route's example, with acme's ids in each parameter that must have a value, or that can."""
    document = acme.get("/openapi.json").json()

    def send(client, route, *, filtered=False, with_body=True, **options):
        operation = document["paths"][route.path][route.method.lower()]
        wanted = [one for one in operation["parameters"] if one["in"] == "query"]
        params = {
            one["name"]: ids[one["name"]] for one in wanted if one["required"] or (filtered and one["name"] in OWN_IDS)
        }
        params |= {"seconds": 0} if route.path == "/v1/stream" else {}
        body = with_ids(example_body(document, operation), ids) if with_body else None
        path = route.path.format_map({name: quote(str(value)) for name, value in ids.items()})
        return client.request(route.method, path, params=params, json=body, **options)

    return send


def test_the_table_has_every_route_but_the_open_ones(acme):
    served = {one.path for one in iter_route_contexts(acme.app.routes) if not one.path.startswith("/vendor/")}
    assert served - {route.path for route in acme.app.state.table} == OPEN
    assert {label(route) for route in acme.app.state.table} > OPERATORS | ADMINS | STORE_NOTHING | OWNERS | DEVICES


def test_no_route_answers_without_a_key_or_with_a_revoked_one(acme, ask, morning):
    revoked, stranger = (client_of(morning, "admin", "acme", app=acme.app) for _ in range(2))
    assert acme.delete(f"/v1/keys/{revoked.get('/v1/me').json()['id']}").is_success
    del stranger.headers["Authorization"]
    assert {ask(client, route).status_code for client in (revoked, stranger) for route in acme.app.state.table} == {401}


def test_each_role_is_admitted_to_its_routes_and_no_others(acme, ask, morning):
    wrong = []
    for role in ("device", "owner", "viewer", "trader", "admin"):
        client = client_of(morning, role, "acme", app=acme.app, **SCOPES.get(role, {}))
        for route in acme.app.state.table:
            status = ask(client, route, with_body=False).status_code
            if (status in (401, 404) or status >= 500) or (status == 403) == may(role, route):
                wrong.append((role, label(route), status))
    assert wrong == []


@pytest.mark.parametrize("organisation", ["rival", "operator"])
def test_another_organisation_sees_and_changes_nothing_of_acmes(acme, ask, morning, ids, organisation):
    table, other = acme.app.state.table, client_of(morning, "admin", organisation, app=acme.app)
    reads = [route for route in table if route.method == "GET" and route.path != "/v1/stream"]
    before = [ask(acme, route).text for route in reads]
    assert sum(bool(re.search("north|acme", text)) for text in before) > len(reads) / 2

    for route in sorted(table, key=lambda route: route.writes):
        for filtered in (False, True):
            reply = ask(other, route, filtered=filtered)
            sent = f"{reply.request.url} {reply.request.read().decode()}"
            if reply.is_success:
                told = {name for name in re.findall(r"north|acme[\w-]*", reply.text) if name not in sent}
                assert not told, (label(route), reply.text)
                if any(ids[name] in sent for name in PLATFORM_IDS):
                    assert reply.json().get("items") == [], (label(route), reply.text)
            else:
                assert reply.status_code in (403, 404, 409, 422), (label(route), reply.text)
            if "{pool_id}" in route.path or "pool_id=" in sent:
                assert reply.status_code == 404, label(route)
    assert [ask(acme, route).text for route in reads] == before


def test_an_owner_sees_only_their_own_and_a_device_speaks_only_for_its_battery(acme, ask, morning):
    owner = client_of(morning, "owner", "acme", app=acme.app, owner_id="=1+1")
    device = client_of(morning, "device", "acme", app=acme.app, pool_id="north", battery_id="=1+1")
    assert [one["battery"]["id"] for one in owner.get("/v1/batteries").json()["items"]] == ["=1+1"]
    for client, names in ((owner, OWNERS), (device, DEVICES)):
        for route in (route for route in acme.app.state.table if label(route) in names - {"GET me"}):
            for reply in (ask(client, route), ask(client, route, filtered=True)):
                names_anothers = "acme-" in str(reply.request.url)
                assert reply.status_code == 404 if names_anothers else "acme-" not in reply.text, label(route)


def test_only_the_operator_sees_a_sites_meter_values(acme, morning):
    operator, load = client_of(morning, app=acme.app), "site_bakery_load_mw"
    file = f"start_utc,end_utc,{load}\n2025-10-24T10:00Z,2025-10-24T10:15Z,0.1\n"
    operator.post("/v1/series", content=file).raise_for_status()
    for client, status in ((operator, 200), (acme, 404)):
        assert client.get(f"/v1/series/{load}", params={"day": "2025-10-24"}).status_code == status
        assert (load in client.get("/v1/series").text) == (status == 200)
