"""Faults for a running platform, all worked from outside it, and a replay and a pool of devices to suffer them."""

import os
import random
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from signal import SIGKILL
from threading import Event as Flag
from threading import Thread
from typing import Any

import psycopg
from kafka import KafkaConsumer, KafkaProducer
from kafka.errors import KafkaError
from redis import Redis
from sqlmodel import Session, select

from fleetbid.events import EVENT_TYPES
from fleetbid.runtime.database import Database
from fleetbid_execution.store import OrderRow
from fleetbid_settlement.store.ledger import EntryRow
from infra.daemon import Daemon, wait_until
from infra.device_pool import POOL_ID, START, VARIABLES, DevicePool, device_pool, run_calmly
from infra.kafka_proxy import KafkaProxy
from infra.moved_clock import MovedClock
from infra.processes import COMMAND, EVENT_SERVICES, Deployment

TOPICS = sorted({kind.topic for kind in EVENT_TYPES.values()})
_SECONDS_FROZEN = {"postgres": 8, "redis": 7, "kafka": 12}
"""Each is longer than its clients wait."""
_FILES = ("day_ahead", "fcr", "afrr", "intraday", "afrr_activation_2024", "imbalance")

# A trap holds a process inside its transaction, after its work and before its commit, for as long as the drill likes.
_TRAPS = """
CREATE OR REPLACE FUNCTION drill_trap() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    PERFORM pg_advisory_xact_lock_shared(
        7, hashtext(TG_ARGV[0] || split_part(current_setting('application_name'), ' ', 2)));
    RETURN NEW;
END $$;
CREATE OR REPLACE TRIGGER drill_handling BEFORE INSERT ON runtime_inbox
    FOR EACH ROW EXECUTE FUNCTION drill_trap('handling');
CREATE OR REPLACE TRIGGER drill_sending BEFORE UPDATE OF sent_at ON runtime_outbox
    FOR EACH ROW WHEN (NEW.sent_at IS NOT NULL) EXECUTE FUNCTION drill_trap('sending');
"""
_TRAPPED = """
SELECT split_part(application_name, ' ', 3)::int FROM pg_locks JOIN pg_stat_activity USING (pid)
WHERE locktype = 'advisory' AND NOT granted AND classid = 7 AND pg_backend_pid() = ANY (pg_blocking_pids(pid))
"""


Outcome = tuple[list[Any], list[Any]]


def outcome(session: Session) -> Outcome:
    """The ledger and the orders, which no fault may change."""
    entries = sorted((row.entry() for row in session.exec(select(EntryRow))), key=lambda entry: entry.id)
    orders = sorted((row.id, row.order, row.life, row.fills) for row in session.exec(select(OrderRow)))
    return entries, orders


def together(*outcomes: Outcome) -> Outcome:
    """Of pools that ran in different homes."""
    entries = sorted((entry for entries, _ in outcomes for entry in entries), key=lambda entry: entry.id)
    return entries, sorted(order for _, orders in outcomes for order in orders)


def real_replay(folder: Path, real_data: Path, first_day: str, last_day: str) -> list[object]:
    """The options of a replay of the reference battery, whose fleet file is written into the folder."""
    (fleet := folder / "fleet.csv").write_text(
        "id,power_mw,energy_mwh,charge_efficiency,discharge_efficiency,wear_eur_mwh,soc\nreference,10,20,.95,.95,10,.5\n"
    )
    data = [f"--data={real_data / 'market' / name}.csv" for name in _FILES]
    return ["--fleet", fleet, *data, "--from", first_day, "--to", last_day, "--fee", "0.05"]


def embedded_outcome(home: Path, options: Sequence[object]) -> Outcome:
    command = [*COMMAND, "replay", *map(str, options)]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("FLEETBID_")}
    subprocess.run(command, env=environment | {"FLEETBID_HOME": str(home)}, check=True, stdout=subprocess.DEVNULL)
    return _outcome_in(home)


def calm_outcome_of_devices(home: Path) -> Outcome:
    run_calmly(home)
    return _outcome_in(home)


def _outcome_in(home: Path) -> Outcome:
    with closing(Database.in_home(home)) as database, database.reading() as session:
        return outcome(session)


class Drill:
    def __init__(self, deployment: Deployment, replay_options: Sequence[object], seed: int = 0) -> None:
        self.deployment, self.random = deployment, random.Random(seed)
        self.replay = Daemon("replay", deployment.folder)
        self._arguments = ["replay", *map(str, replay_options)]
        self.echoes = self.delays = 0

    def connect(self) -> psycopg.Connection[Any]:
        return psycopg.connect(self.deployment.servers.database_url(self.deployment.name), autocommit=True)

    @contextmanager
    def with_devices(self) -> Iterator[DevicePool]:
        """Starts the platform on the drill's clock, with two replicas of each service and a live pool of devices."""
        deployment = self.deployment
        (clock := MovedClock(deployment.folder / "clock")).move_to(START)
        deployment.command, deployment.variables = clock.command, deployment.variables | VARIABLES
        gateway, *_ = deployment.find(["gateway", "beat", "worker"])
        deployment.find(EVENT_SERVICES, count=2)
        deployment.start(deployment.replicas)
        with device_pool(deployment.settings, clock, gateway.url) as pool:
            yield pool

    def set_traps(self) -> None:
        with self.connect() as connection:
            connection.execute(_TRAPS)

    def start_replay(self) -> None:
        self.replay.start([*self.deployment.command, *self._arguments], self.deployment.environment)

    def restart_replay(self) -> None:
        """Returns once it works again, because it would not start while the database is away."""
        self.replay.stop(SIGKILL)
        steps = self.quarter_hours()
        self.start_replay()
        self.wait_for(lambda: self.quarter_hours() > steps)

    def finish_replay(self, seconds: float = 600) -> None:
        if code := self.replay.wait(seconds):
            raise AssertionError(f"the replay ended with {code}:\n{self.replay.log.read_text()[-3000:]}")

    def count(self, table: str) -> int:
        with self.connect() as connection:
            query = psycopg.sql.SQL("SELECT count(*) FROM {}").format(psycopg.sql.Identifier(table))
            return int(connection.execute(query).fetchall()[0][0])

    def quarter_hours(self) -> int:
        """How many the replay has begun."""
        with self.connect() as connection:
            query = "SELECT count(*) FROM runtime_outbox WHERE event_type = 'SteeringDue' AND pool_id <> %s"
            return int(connection.execute(query, [POOL_ID]).fetchall()[0][0])

    @contextmanager
    def trap(self, service: str, doing: str = "handling") -> Iterator[Callable[[], int | None]]:
        """Gives a function that returns the pid of the replica that is caught, if any is.

        One caught "sending" has given an event to Kafka and not yet marked its row.
        """
        with self.connect() as connection:
            connection.execute("SELECT pg_advisory_lock(7, hashtext(%s))", [doing + service])
            yield lambda: next((int(pid) for (pid,) in connection.execute(_TRAPPED)), None)

    def wait_for(self, caught: Callable[[], object]) -> bool:
        """False if the replay ends first."""
        wait_until(lambda: caught() or not self.replay.process(), "a service to work", 400)
        return bool(caught())

    def kill_each_at_its_first_event(self, services: Sequence[str]) -> None:
        """Starts the replay, with all traps set beforehand."""
        with ExitStack() as all_traps:
            traps = {service: all_traps.enter_context(ExitStack()) for service in services}
            waiting = {service: trap.enter_context(self.trap(service)) for service, trap in traps.items()}
            self.start_replay()
            while waiting:
                if not self.wait_for(lambda: any(caught() for caught in waiting.values())):
                    raise AssertionError(f"the replay ended without {', '.join(waiting)}")
                for service, caught in list(waiting.items()):
                    if pid := caught():
                        self.kill(pid)
                        traps[service].close()
                        del waiting[service]
                self.deployment.launch(self.deployment.replicas)

    def kill_in_mid_work(self, service: str, doing: str = "handling") -> bool:
        with self.trap(service, doing) as caught:
            if not self.wait_for(caught) or (pid := caught()) is None:
                return False
            self.kill(pid)
        self.deployment.launch(self.deployment.replicas)
        return True

    def kill(self, pid: int) -> None:
        (victim,) = (one for one in self.deployment.replicas if (process := one.process()) and process.pid == pid)
        victim.stop(SIGKILL)

    def restart_server(self, name: str) -> None:
        self.deployment.servers.crash(name)
        self.deployment.servers.start([name])

    def freeze_server(self, name: str) -> None:
        with self.deployment.servers.daemons[name].frozen():
            time.sleep(_SECONDS_FROZEN[name])

    def cut_connections(self, name: str, proxy: KafkaProxy) -> int:
        """All that the server has, while it goes on running. Returns how many there were."""
        if name == "kafka":
            return proxy.cut()
        if name == "redis":
            with closing(Redis.from_url(self.deployment.servers.redis_url)) as redis:
                return int(redis.client_kill_filter(_type="normal", skipme=True))
        with self.connect() as connection:
            others = "datname = current_database() AND pid <> pg_backend_pid() AND backend_type = 'client backend'"
            return len(
                connection.execute(f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE {others}").fetchall()
            )

    @contextmanager
    def every_event_twice(self) -> Iterator[None]:
        with _in_background(self._echo):
            yield

    @contextmanager
    def lagging_topics(self) -> Iterator[None]:
        with _in_background(self._hold_back_topics):
            yield

    def _echo(self, stopping: Flag) -> None:
        """Reads every topic, and sends each message once more."""
        settings, seen = self.deployment.settings, set()
        options = {"bootstrap_servers": settings.kafka_servers, "reconnect_backoff_max_ms": 500}
        while not stopping.is_set():
            with (
                suppress(KafkaError),
                closing(
                    KafkaConsumer(*map(settings.kafka_name, TOPICS), auto_offset_reset="earliest", **options)
                ) as consumer,
                closing(KafkaProducer(**options)) as producer,
            ):
                while not stopping.is_set():
                    for record in (record for records in consumer.poll(200).values() for record in records):
                        if (mark := (record.topic, hash(record.value))) not in seen:
                            producer.send(record.topic, record.value, record.key, record.headers).get(timeout=60)
                            seen.add(mark)
                            self.echoes += 1

    def _hold_back_topics(self, stopping: Flag) -> None:
        """Takes the lock of one topic's relay after another, so that the other topics overtake it."""
        chance = random.Random(self.random.random())
        while not stopping.is_set():
            with suppress(psycopg.OperationalError), self.connect() as connection:
                topic = chance.choice(["forecasting", "aggregator", "bidding", "execution", "dispatch"])
                connection.execute("SELECT pg_advisory_lock(hashtextextended(%s, 0))", [f"relay {topic}"])
                time.sleep(chance.uniform(0.1, 0.6))
                self.delays += 1
            stopping.wait(0.2)


@contextmanager
def _in_background(work: Callable[[Flag], None]) -> Iterator[None]:
    stopping = Flag()
    thread = Thread(target=work, args=(stopping,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join(90)
