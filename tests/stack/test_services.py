"""What Kafka, PostgreSQL and Celery can do to the services."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from datetime import timedelta
from importlib.resources import files
from threading import Barrier, Thread
from threading import Event as Flag

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from kafka import KafkaConsumer, KafkaProducer
from sqlalchemy import inspect, text
from sqlalchemy.exc import DBAPIError
from sqlmodel import SQLModel, select

from fleetbid.errors import InputError, StoppedError
from fleetbid.events import EventDied, QuarterHourBegan
from fleetbid.runtime.clock import system_clock
from fleetbid.runtime.inbox import Inbox
from fleetbid.runtime.jobs import JobRow, submit_job
from fleetbid.runtime.kafka_bus import KafkaBus
from fleetbid.runtime.outbox import publish
from fleetbid.runtime.service import Service
from fleetbid.time import BERLIN, DAY, QUARTER_HOUR, delivery_day, quarter_hour_at
from fleetbid_cli.arguments import parse_markets
from fleetbid_market_data.core.series_file import write_series_file
from fleetbid_platform.daily import tick
from fleetbid_platform.jobs.running import map_on_workers
from fleetbid_platform.kafka_consumer import ServiceLoop
from fleetbid_platform.upgrade import upgrade
from fleetbid_platform.wiring import open_platform
from infra.daemon import wait_until
from infra.new_migration import load_tables
from infra.processes import EVERY_PROCESS
from tests.api_client import client_of, finished_backtest
from tests.builders import berlin, import_prices, sample_prices, utc
from tests.desk import Desk, TradersDesk


@contextmanager
def clerks(deployment, count=1, before=lambda event: None):
    """Replicas, in threads, of a service that writes a row for each event. Gives functions to tell and to read."""
    service, stopping = Service("clerk"), Flag()

    @service.on(QuarterHourBegan)
    def write(event, work):
        before(event)
        submit_job(work.session, "note", f"{event.pool_id} {event.moment:%M}", work.now)

    def tell(pool_id, *minutes):
        with platform.database.transaction() as session:
            events = [QuarterHourBegan(pool_id=pool_id, moment=utc(f"2025-06-02T10:{minute:02}")) for minute in minutes]
            publish(session, events, platform.clock(), replayed=False)

    def written():
        with platform.database.reading() as session:
            return sorted(session.exec(select(JobRow.request)))

    with open_platform(deployment.settings, quiet=True) as platform:
        buses = [
            KafkaBus(platform.settings, platform.database, ["scheduler", EventDied.topic], platform.clock)
            for _ in range(count)
        ]
        loops = [ServiceLoop(platform.settings, Inbox(service, platform), bus) for bus in buses]
        threads = [Thread(target=loop.run, args=(stopping,)) for loop in loops]
        for thread in threads:
            thread.start()
        try:
            yield tell, written
        finally:
            stopping.set()
            for thread in threads:
                thread.join()


def test_a_handler_that_outlasts_the_poll_limit_has_one_effect_and_the_group_recovers(deploy, capsys):
    slow = []

    def dawdle(event):
        if event.moment.minute == 0:
            slow.append(event)
            time.sleep(6)

    with clerks(deploy(kafka_poll_limit_seconds=3), count=2, before=dawdle) as (tell, written):
        tell("pool", 0)
        wait_until(written, "the slow event")
        tell("pool", 15)
        wait_until(lambda: len(written()) > 1, "the next event")
    assert (written(), len(slow)) == (["pool 00", "pool 15"], 1)
    assert "poll" in capsys.readouterr().err


def test_a_dead_letter_reaches_its_topic_holds_up_only_its_pool_and_can_be_sent_again(deploy):
    deployment, broken = deploy(most_failures=2, first_retry_seconds=0.1, kafka_partitions=1), {"pool"}
    settings = deployment.settings
    with (
        clerks(deployment, before=lambda event: 1 / (event.pool_id not in broken)) as (tell, written),
        closing(KafkaProducer(bootstrap_servers=settings.kafka_servers)) as producer,
        closing(
            KafkaConsumer(
                settings.kafka_name("dead-letters"),
                bootstrap_servers=settings.kafka_servers,
                auto_offset_reset="earliest",
                consumer_timeout_ms=60_000,
            )
        ) as dead,
    ):
        producer.send(settings.kafka_name("scheduler"), b"\xff\x00 no event", b"stranger").get(30)
        tell("pool", 0, 15)
        tell("other", 0)
        reasons = {record.key: json.loads(record.value)["payload"]["reason"] for record in (next(dead), next(dead))}
        assert reasons[b"pool"].startswith("ZeroDivisionError")
        assert reasons[b"stranger"].startswith("the message is not an event")
        wait_until(written, "the other pool's event")
        assert written() == ["other 00"]

        broken.clear()
        (line,) = (line for line in deployment.run("dead-letters", "list").splitlines() if "ZeroDivisionError" in line)
        deployment.run("dead-letters", "resend", line.split(":")[0])
        wait_until(lambda: written() == ["other 00", "pool 00", "pool 15"], "the pool to go on")


def test_events_travel_over_tls_with_a_password_and_a_wrong_one_is_refused(deploy, servers):
    secure = {
        "kafka_servers": f"127.0.0.1:{servers.secure_port}",
        "kafka_security_protocol": "SASL_SSL",
        "kafka_sasl_mechanism": "PLAIN",
        "kafka_username": "desk",
        "kafka_ca_file": servers.certificate,
    }
    with clerks(deploy(**secure, kafka_password=servers.password)) as (tell, written):
        tell("pool", 0)
        wait_until(written, "the event")
    with pytest.raises(StoppedError, match="Kafka at"):
        deploy(**secure, kafka_password="wrong")


def test_the_same_gate_on_four_workers_at_once_gives_one_set_of_orders(deploy, clock, samples):
    settings = deploy().settings.model_copy(update={"kafka_servers": None})
    with open_platform(settings, clock, quiet=True) as platform:
        import_prices(platform, samples / "market.csv")
        desk, together = Desk(platform, clock), Barrier(4)
        desk.add()
        desk.tick("07:30")
        clock.now = berlin("2025-10-25T07:45")
        with ThreadPoolExecutor(4) as workers:
            list(workers.map(lambda _: (together.wait(), tick(platform)), range(4)))
        with platform.database.reading() as session:
            told = session.exec(
                text("SELECT count(*) FROM runtime_outbox WHERE event_type IN ('GateDue', 'OrdersProposed')")
            )
            assert (told.scalar(), desk.runs(), desk.alerts()) == (2, {"fcr": "done"}, [])
        assert {row.state for row in desk.orders()} == {"submitted"}


def test_of_orders_sent_at_once_that_are_deliverable_only_alone_postgresql_lets_one_pass(deploy, clock, samples):
    """Half full, the reference battery can deliver 9.5 MWh, and each block sells 6."""
    with open_platform(deploy().settings.model_copy(update={"kafka_servers": None}), clock, quiet=True) as platform:
        import_prices(platform, samples / "market.csv")
        desk, together = TradersDesk(platform, clock), Barrier(4)
        desk.start(["day-ahead"])

        def send(hour):
            together.wait()
            return desk.enter(6, start=f"{hour}:00", end=f"{hour + 1}:00").status_code

        with ThreadPoolExecutor(4) as threads:
            assert sorted(threads.map(send, (15, 17, 19, 21))) == [201, 409, 409, 409]


def test_celery_answers_a_live_gate_goes_on_after_redis_has_restarted_and_runs_long_jobs(deploy, servers, tmp_path):
    # Rules under which a gate's bids are due in the present quarter hour, with at least 14 minutes left.
    began = quarter_hour_at(system_clock()).start
    closes = (began + 2 * QUARTER_HOUR - timedelta(minutes=1)).astimezone(BERLIN)
    entry = f'[[auction]]\nmarket="fcr"\nfirst_day={closes.date() + DAY}\ngate_time={closes:%H:%M:%S}\n'
    (tmp_path / "rules.toml").write_text((files("fleetbid.markets") / "rules.toml").read_text() + entry)
    today = delivery_day(closes)
    (tmp_path / "prices.csv").write_text(write_series_file(sample_prices(today - 7 * DAY, today)))

    deployment = deploy(tick_seconds=1, job_niceness=0, rules_file=tmp_path / "rules.toml")
    deployment.start(deployment.find(name for name in EVERY_PROCESS if name not in ("gateway", "settlement")))
    with open_platform(deployment.settings, quiet=True) as platform:
        import_prices(platform, tmp_path / "prices.csv")
        desk = Desk(platform, None)
        for name in ("before", "after"):
            desk.register(name, ("fcr",), began)
            wait_until(lambda name=name: desk.orders(name), f"the orders of pool {name}")
            assert desk.runs(name) == {"fcr": "done"}
            if name == "before":
                servers.crash("redis")
                assert deployment.replicas[-1].get("/readyz").text == "Redis does not answer"
                servers.start(["redis"])

        assert finished_backtest(client_of(platform), "after", today)["result"]["orders"] > 0
        assert map_on_workers(platform, abs, [-2, 3]) == [2, 3]
        with pytest.raises(InputError, match="gas"):
            map_on_workers(platform, parse_markets, ["gas"])
        with platform.database.reading() as session:
            assert session.exec(select(JobRow.kind)).all() == ["backtest"]
    assert set(deployment.stop().values()) == {0}


def test_migrations_run_at_once_build_the_models_tables_and_guard_the_ledger(deploy):
    deployment = deploy(migrated=False)
    with pytest.raises(InputError, match="run fleetbid migrate"), open_platform(deployment.settings):
        pass
    with ThreadPoolExecutor(2) as operators:
        list(operators.map(lambda _: deployment.run("migrate"), range(2)))
    load_tables()
    with open_platform(deployment.settings, quiet=True) as platform:
        with platform.database.reading() as session:
            assert compare_metadata(MigrationContext.configure(session.connection()), SQLModel.metadata) == []
        with pytest.raises(DBAPIError, match="only appended to"), platform.database.transaction() as session:
            session.exec(text("TRUNCATE settlement_entries"))


def test_a_migration_steps_back_for_a_running_handler_and_then_succeeds(deploy):
    deployment = deploy()
    with open_platform(deployment.settings, quiet=True) as platform, ThreadPoolExecutor(1) as operator:
        with platform.database.transaction() as session:
            tables = ", ".join(name for name in inspect(session.connection()).get_table_names() if "dispatch_" in name)
            session.exec(text(f"DROP TABLE {tables}; DELETE FROM alembic_version WHERE version_num LIKE 'dispatch%'"))
        with platform.database.transaction() as busy:
            busy.exec(text("LOCK TABLE alembic_version IN SHARE MODE"))
            migration = operator.submit(upgrade, deployment.settings)
            for waiting in (1, 0):
                query = text("SELECT count(*) FROM pg_locks WHERE NOT granted")
                wait_until(
                    lambda query=query, waiting=waiting: busy.exec(query).scalar() == waiting, "the migration's try"
                )
            assert not migration.done()
        migration.result()
        with platform.database.reading() as session:
            assert session.exec(text("SELECT * FROM dispatch_days")).all() == []
