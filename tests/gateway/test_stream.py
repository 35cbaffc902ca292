import json
import re
from datetime import timedelta

import httpx
import jsonschema_rs
import pytest
from sqlmodel import select

from fleetbid.events import EVENT_TYPES
from fleetbid.runtime.alerts import AlertKind, raise_alert
from fleetbid.runtime.outbox import OutboxRow
from tests.api_client import client_of, key_for

pytestmark = pytest.mark.xdist_group("gateway")


def events_in(text):
    return [(name, json.loads(data)) for name, data in re.findall(r"^event: (.*)\ndata: (.*)$", text, re.M)]


def alert(platform, subject, pool_id):
    with platform.database.transaction() as session:
        raise_alert(session, AlertKind.SHORTFALL, subject, subject, platform.clock(), pool_id)


def test_a_resumed_stream_has_every_fill_that_the_orders_have_and_none_of_another_organisation(morning, clock):
    viewer = client_of(morning, "viewer", "acme")

    def since(last_id, client=viewer):
        return client.get("/v1/stream", params={"seconds": 0}, headers={"Last-Event-ID": last_id}).text

    fills = [fill["id"] for order in viewer.get("/v1/orders").json()["items"] for fill in order["fills"]]
    assert fills
    fills += [f"{trade['id']}.2025-11-15" for trade in viewer.get("/v1/trades").json()["items"]]
    assert sorted(data["id"] for name, data in events_in(since("0-0")) if name == "fill") == sorted(fills)
    assert events_in(since("0-0", client_of(morning, "viewer", "rival", app=viewer.app))) == []

    fresh = viewer.get("/v1/stream", params={"seconds": 0}).text
    assert events_in(fresh) == []
    alert(morning, "while away", "north")
    clock.now += timedelta(minutes=5)
    assert "while away" in [data.get("message") for _, data in events_in(since(re.search(r"id: (.*)", fresh)[1]))]


def test_an_open_stream_brings_an_alert_and_ends_when_its_key_is_revoked(morning, serving):
    key, admin = key_for(morning, "viewer", "acme"), client_of(morning, "admin", "acme")
    with serving(morning) as url, httpx.Client(base_url=url, headers={"X-API-Key": key}, trust_env=False) as client:
        key_id = client.get("/v1/me").json()["id"]
        with client.stream("GET", "/v1/stream", timeout=30) as stream:
            blocks = stream.iter_text()
            next(blocks)
            alert(morning, "the operator's", None)
            alert(morning, "ours", "north")
            assert [(name, data["message"]) for name, data in events_in(next(blocks))] == [("alert", "ours")]
            admin.delete(f"/v1/keys/{key_id}")
            assert events_in("".join(blocks)) == []


def test_the_asyncapi_document_has_every_event_and_fits_those_that_were_sent(morning):
    document = client_of(morning).get("/asyncapi.json").json()
    topics = {name: one["address"] for one in document["channels"].values() for name in one["messages"]}
    assert topics == {name: f"fleetbid.{kind.topic}".replace("_", "-") for name, kind in EVENT_TYPES.items()}
    assert {"$ref": "#/channels/execution/messages/GateCleared"} in document["operations"][
        "settlement-hears-execution"
    ]["messages"]
    with morning.database.reading() as session:
        sent = {row.event_type: json.loads(row.message) for row in session.exec(select(OutboxRow))}
    assert len(sent) > 5
    for name, message in sent.items():
        schema = {"$ref": f"#/components/messages/{name}/payload", "components": document["components"]}
        jsonschema_rs.validate(schema, message)
        assert not jsonschema_rs.is_valid(schema, message | {"payload": {}})
