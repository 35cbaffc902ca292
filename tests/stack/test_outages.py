"""Servers that freeze, connections that run out, and events that Kafka will not take."""

import json
import re
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import psycopg
import pytest
from kafka import KafkaAdminClient, KafkaConsumer
from sqlmodel import update

from fleetbid.events import QuarterHourBegan
from fleetbid.runtime import postgres
from fleetbid.runtime.alerts import AlertKind, raise_alert
from fleetbid.runtime.database import OUTAGES, Database, lock
from fleetbid.runtime.outbox import OutboxRow, publish, stored_message
from fleetbid_platform.upgrade import upgrade
from fleetbid_platform.wiring import open_platform
from infra.daemon import Daemon, wait_until
from infra.processes import COMMAND
from tests.builders import served, utc
from tests.runtime.on_call import active
from tests.runtime.test_sole_server import refused_and_killed
from tests.stack.test_services import clerks

_OF_THE_SERVER = "FROM pg_stat_activity WHERE datname = current_database() AND application_name LIKE 'serve %'"


@pytest.fixture
def database_url(deploy, monkeypatch):
    monkeypatch.setenv("FLEETBID_DATABASE_URL", url := deploy().variables["FLEETBID_DATABASE_URL"])
    return url


def test_on_postgresql_too_a_second_serve_names_the_first_and_a_killed_one_blocks_nobody(database_url):
    refused_and_killed(port="0")


def test_serve_takes_its_lost_lock_again_and_ends_if_another_came_first(database_url, tmp_path):
    server = Daemon("serve", tmp_path)
    server.start([*COMMAND, "serve", "--port", "0"])
    try:
        server.wait_ready(lambda: "http://" in server.log.read_text())
        with psycopg.connect(database_url, autocommit=True) as admin:
            holder = f"SELECT pid {_OF_THE_SERVER} AND pid IN (SELECT pid FROM pg_locks WHERE locktype = 'advisory')"
            cut = f"SELECT pg_terminate_backend(pid, 60000) {_OF_THE_SERVER}"
            assert admin.execute(cut).fetchall() == [(True,)]
            wait_until(lambda: admin.execute(holder).fetchall(), "the lock")
            with server.frozen():
                admin.execute(cut)
                second = ExitStack()
                client, _ = second.enter_context(served())
            with second:
                assert server.wait() == 1
                assert "taken over by fleetbid serve" in server.log.read_text()
                assert client.get("/healthz").is_success
    finally:
        server.stop()


def test_with_postgresql_frozen_everything_answers_and_after_the_thaw_works_again(database_url, servers):
    with served() as (client, printed), ThreadPoolExecutor(60) as callers:
        client.headers["X-API-Key"] = re.search(r"fb_\S+", printed)[0]
        wait_until(lambda: client.get("/readyz").is_success and client.get("/v1/pools").is_success, "the server")
        with servers.daemons["postgres"].frozen():
            requests = [callers.submit(client.get, "/v1/pools") for _ in range(60)]
            assert client.get("/healthz").status_code == 200
            assert (client.get("/readyz").status_code, client.get("/readyz").text) == (
                503,
                "the database does not answer",
            )
            assert "\nfleetbid_database_up 0.0" in client.get("/metrics").text
            assert {request.result().status_code for request in requests} == {503}
        wait_until(lambda: client.get("/readyz").is_success and client.get("/v1/pools").is_success, "the recovery")


def test_a_query_may_wait_for_a_lock_long_after_the_server_has_been_asked_whether_it_is_frozen(database_url):
    def wait_for_the_lock():
        with database.transaction() as session:
            lock(session, "long")

    with closing(Database.on_server(database_url, "command")) as database, ThreadPoolExecutor(1) as other:
        with database.transaction() as session:
            lock(session, "long")
            waiting = other.submit(wait_for_the_lock)
            time.sleep(7)
            assert not waiting.done()
        waiting.result()


def test_a_process_opens_no_more_than_its_connections_and_to_get_none_is_an_outage(database_url, monkeypatch):
    monkeypatch.setattr(postgres, "_SECONDS_TO_WAIT_FOR_THE_POOL", 0.1)
    with closing(Database.on_server(database_url, "bidding")) as database, ExitStack() as held:
        for _ in range(9):
            held.enter_context(database.engine.connect())
        with pytest.raises(OUTAGES, match="QueuePool limit"):
            database.engine.connect()


def test_frozen_redis_and_kafka_are_named_by_those_that_need_them_until_the_thaw(deploy, servers):
    deployment = deploy(tick_seconds=1)
    deployment.start(deployment.find(["scheduler", "beat", "worker"]))
    scheduler, beat, worker = deployment.replicas
    with open_platform(deployment.settings, quiet=True) as platform:
        with servers.daemons["redis"].frozen(), servers.daemons["kafka"].frozen():
            for replica in (beat, worker):
                wait_until(lambda one=replica: one.get("/readyz").text == "Redis does not answer", replica.name)
            wait_until(lambda: "the loop scheduler failed with Kafka" in scheduler.get("/readyz").text, "the scheduler")
            wait_until(lambda: "stalled-service/loop/scheduler" in active(platform), "the alert")
        wait_until(lambda: all(replica.is_ready() for replica in deployment.replicas), "the recovery")
        with platform.database.transaction() as session:
            raise_alert(session, AlertKind.VENUE, "brief", "", platform.clock(), until=platform.clock())
        wait_until(lambda: "venue/brief" not in active(platform), "a tick")
    assert set(deployment.stop().values()) == {0}


def tell_large(deployment, pool_id, change):
    """One event, changed on its way into the outbox, and a plain one behind it."""
    with open_platform(deployment.settings, quiet=True) as platform, platform.database.transaction() as session:
        first, second = (QuarterHourBegan(pool_id=pool_id, moment=utc(f"2025-06-02T10:{at}")) for at in ("00", "15"))
        publish(session, [first, second], platform.clock(), replayed=False)
        message = change(stored_message(session, first.id))
        session.exec(update(OutboxRow).filter_by(event_id=first.id).values(message=message))


@pytest.mark.parametrize(("limit", "size"), [(2**23, 2**23 + 1), (10_000, 20_000)], ids=["ours", "the broker's"])
def test_an_event_that_is_too_large_for_kafka_is_read_from_the_outbox_in_its_turn(deploy, limit, size):
    deployment, heard = deploy(migrated=False), []
    settings, topic = deployment.settings, deployment.settings.kafka_name("scheduler")
    with closing(KafkaAdminClient(bootstrap_servers=settings.kafka_servers)) as admin:
        options = {"num_partitions": 1, "replication_factor": 1, "configs": {"max.message.bytes": str(limit)}}
        admin.create_topics({topic: options})
    upgrade(settings)
    tell_large(
        deployment, "pool", lambda message: message.replace('"payload":{', f'"payload":{{"more":"{"x" * size}",')
    )
    with clerks(deployment, before=heard.append) as (tell, written):
        tell("other", 0)
        wait_until(lambda: len(written()) == 3, "all events")
    assert [event.moment.minute for event in heard if event.pool_id == "pool"] == [0, 15]
    options = {"auto_offset_reset": "earliest", "consumer_timeout_ms": 60_000}
    with closing(KafkaConsumer(topic, bootstrap_servers=settings.kafka_servers, **options)) as consumer:
        record = next(record for record in consumer if record.key == b"pool")
    assert (record.headers, "payload" in json.loads(record.value)) == ([("fleetbid-payload", b"outbox")], False)


def test_an_event_that_cannot_be_sent_in_any_form_holds_up_only_its_pool_with_an_alert(deploy):
    tell_large(deployment := deploy(), "pool", lambda _: "x" * (2**23 + 1))
    with clerks(deployment) as (tell, written):
        tell("other", 0, 15)
        wait_until(lambda: len(written()) == 2, "the other pool's events")
        assert written() == ["other 00", "other 15"]
    with open_platform(deployment.settings, quiet=True) as platform:
        assert list(active(platform)) == ["stalled-service/pool/relay/scheduler"]
