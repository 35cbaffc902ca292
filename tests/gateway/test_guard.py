"""Keys, limits, idempotency and the audit log, which the guard does for every route."""

import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from shutil import which

import pytest
from fastapi import APIRouter, HTTPException
from sqlalchemy import text
from sqlalchemy.exc import DatabaseError

from fleetbid.runtime.access import Role, allow
from fleetbid.runtime.settings import Settings
from fleetbid_gateway.app import create_app
from fleetbid_gateway.rates import Rates
from infra.daemon import wait_until
from tests.api_client import client_of
from tests.builders import fleetbid, lacking

TRADER = {"name": "night desk", "role": "trader"}


@pytest.fixture
def done():
    return []


@pytest.fixture
def admin(platform, done, monkeypatch):
    monkeypatch.setenv("FLEETBID_READS_PER_MINUTE", "20")
    router = APIRouter()

    @router.post("/deeds")
    @allow(Role.ADMIN)
    def do_deed(deed: dict[str, str]) -> int:
        done.append(deed)
        if "fail" in deed:
            raise RuntimeError("after the deed")
        return len(done)

    @router.get("/forgotten")
    def names_no_role() -> str:
        return "secret"

    return client_of(platform, app=create_app(platform, [router]))


def test_a_route_that_names_no_role_admits_nobody(admin):
    assert admin.get("/v1/forgotten").status_code == 403


def test_a_key_ends_when_it_expires_or_is_revoked(admin, clock):
    first = admin.post("/v1/keys", json=TRADER | {"expires_at": "2026-01-01T13:01:00+01:00"}).json()
    second = admin.post("/v1/keys", json=TRADER).json()

    def answers():
        replies = [admin.get("/v1/me", headers={"Authorization": f"Bearer {one['key']}"}) for one in (first, second)]
        return [reply.json().get("detail", reply.status_code) for reply in replies]

    assert answers() == [200, 200]
    clock.now += timedelta(minutes=1)
    assert admin.delete(f"/v1/keys/{second['id']}").is_success
    assert answers() == ["the API key has expired", "the API key was revoked"]
    assert "fb_" not in admin.get("/v1/keys").text
    assert admin.delete(f"/v1/keys/{admin.get('/v1/me').json()['id']}").status_code == 409


def test_the_command_line_makes_lists_and_revokes_keys_on_the_record(platform):
    key = fleetbid("keys", "create", "--organisation", "acme", "--role", "viewer", "--days", 1).out.strip()
    key_id, *rest = fleetbid("keys", "list").out.split()
    assert rest == ["acme", "viewer", "valid", "viewer"]
    assert fleetbid("keys", "revoke", key_id).code == 0
    admin = client_of(platform, organisation="acme", app=create_app(platform, []))
    assert admin.get("/v1/me", headers={"Authorization": f"Bearer {key}"}).status_code == 401
    assert [line["action"] for line in admin.get("/v1/audit").json()["items"]] == ["revoke key", "add key"]
    for wrong in (
        ["--role", "king"],
        ["--role", "owner"],
        ["--organisation", "A B"],
        ["--role", "device", "--pool", "x"],
    ):
        assert fleetbid("keys", "create", *wrong).code == 2


@pytest.mark.parametrize(
    ("body", "detail"),
    [
        ('{"name": "a", "role": "viewer", "expires_at": "2030-01-01T00:00"}', "expires_at: the time needs an offset"),
        ('{"name": "a", "role": "king"}', "role: Input should be"),
        ('{"name": "a", "role": "viewer", "organisation": "other"}', "organisation: Extra inputs"),
        ('{"name": "a\\u0000", "role": "viewer"}', "body: text cannot hold a NUL"),
        ('{"name": "a\\ud800", "role": "viewer"}', "body: text cannot hold a NUL"),
        ('{"name": ', "body: not JSON"),
    ],
)
def test_an_error_is_a_problem_that_names_the_field(admin, body, detail):
    reply = admin.post("/v1/keys", content=body, headers={"Content-Type": "application/json"})
    assert (reply.status_code, reply.headers["content-type"]) == (422, "application/problem+json")
    assert reply.json()["detail"].startswith(detail)


def test_a_write_with_one_idempotency_key_is_done_once_for_a_day(admin, platform, done, clock):
    def send(client=admin, what="a"):
        return client.post("/v1/deeds", json={"what": what}, headers={"Idempotency-Key": "k"})

    with ThreadPoolExecutor(6) as threads:
        assert {reply.status_code for reply in threads.map(lambda _: send(), range(6))} <= {200, 409}
    assert (send().json(), send().headers["Idempotent-Replayed"], len(done)) == (1, "true", 1)
    assert "another request" in send(what="b").json()["detail"]
    assert send(client_of(platform, app=admin.app)).json() == 2
    clock.now += timedelta(hours=25)
    assert send().json() == 3


def test_a_write_that_was_cut_off_is_not_done_again_blind(admin, done):
    request = {"url": "/v1/deeds", "json": {"fail": "yes"}, "headers": {"Idempotency-Key": "k"}}
    with pytest.raises(RuntimeError):
        admin.post(**request)
    assert (admin.post(**request).status_code, len(done)) == (409, 1)
    assert [line["status"] for line in admin.get("/v1/audit").json()["items"]] == [None]


def test_a_new_key_is_not_kept_for_a_repeat(admin, home):
    first, repeat = (admin.post("/v1/keys", json=TRADER, headers={"Idempotency-Key": "k"}) for _ in range(2))
    assert (first.status_code, repeat.status_code) == (201, 409)
    assert not any(first.json()["key"].encode() in file.read_bytes() for file in home.iterdir())


def test_the_audit_log_says_who_did_what_and_cannot_be_changed(admin, platform):
    admin.post("/v1/deeds?why=so", json={"what": "a"})
    client_of(platform, "viewer", app=admin.app, name="guest").post("/v1/deeds", json={})
    lines = admin.get("/v1/audit").json()["items"]
    assert [(line["name"], line["action"], line["request"], line["body"], line["status"]) for line in lines] == [
        ("guest", "do deed", "POST /v1/deeds", None, 403),
        ("admin", "do deed", "POST /v1/deeds?why=so", '{"what":"a"}', 200),
    ]
    for change in ("DELETE FROM gateway_audit", "UPDATE gateway_audit_outcomes SET status = 200"):
        with pytest.raises(DatabaseError, match="only appended"), platform.database.transaction() as session:
            session.exec(text(change))


def test_a_body_past_the_limit_is_refused_whether_or_not_it_declares_its_size(admin, done):
    declared = admin.post("/v1/deeds", json={"what": "a" * 1_000_000})
    streamed = admin.post("/v1/deeds", content=iter([b" " * 600_000] * 2))
    assert [reply.json()["detail"] for reply in (declared, streamed)] == ["past the limit of 1 MB for a request"] * 2
    assert not done


def test_too_many_reads_wait_for_the_next_minute_and_hold_up_no_write_or_other_key(admin, platform, clock):
    clock.now += timedelta(seconds=45)
    *allowed, refused = (admin.get("/v1/me") for _ in range(21))
    assert all(reply.is_success for reply in allowed)
    assert (refused.status_code, refused.headers["Retry-After"]) == (429, "15")
    assert admin.post("/v1/deeds", json={}).is_success
    assert client_of(platform, app=admin.app).get("/v1/me").is_success
    clock.now += timedelta(seconds=15)
    assert admin.get("/v1/me").is_success


def test_replicas_share_their_count_in_redis_and_count_alone_without_it(tmp_path, clock):
    if not which("redis-server"):
        lacking("Redis is not installed; make servers installs it")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    one, other = (Rates(Settings(redis_url=f"redis://127.0.0.1:{port}")) for _ in range(2))
    log = tmp_path / "redis.log"
    command = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", "", "--logfile", log]
    with subprocess.Popen(command, cwd=tmp_path) as redis:
        try:
            wait_until(lambda: log.exists() and "Ready" in log.read_text(), "Redis")
            one.take("key", "reads", 2, clock())
            one.take("key", "reads", 2, clock())
            with pytest.raises(HTTPException, match="429"):
                other.take("key", "reads", 2, clock())
        finally:
            redis.terminate()
    other.take("key", "reads", 2, clock())
    with pytest.raises(HTTPException, match="429"):
        other.take("key", "reads", 2, clock())
    for rates in (one, other):
        rates.close()
