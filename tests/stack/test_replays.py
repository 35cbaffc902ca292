"""Real days through separate processes on real servers, against the same days embedded."""

import json
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from fleetbid_platform.wiring import open_platform
from infra.daemon import wait_until
from infra.device_pool import DELIVERY, END
from infra.drill import Drill, calm_outcome_of_devices, outcome, together
from infra.processes import EVENT_SERVICES
from infra.servers import NAMES, postgres_program


def outcome_of(deployment):
    with open_platform(deployment.settings, quiet=True) as platform, platform.database.reading() as session:
        return outcome(session)


def test_the_ledger_equals_the_embedded_one_also_from_a_backup_restored_into_an_empty_stack(
    deploy, real_days, tmp_path
):
    options, embedded = real_days
    first = deploy()
    first.start(first.find([*EVENT_SERVICES, "gateway"]))
    drill = Drill(first, options)
    drill.set_traps()
    drill.start_replay()
    wait_until(lambda: drill.quarter_hours() >= 145, "the evening")
    with drill.trap("bidding") as caught:
        # The backup is taken while events are in Kafka and not yet handled. The empty stack will not have them.
        assert drill.wait_for(caught)
        dump = [
            postgres_program("pg_dump"),
            "--format=custom",
            f"--file={tmp_path / 'backup'}",
            first.variables["FLEETBID_DATABASE_URL"],
        ]
        subprocess.run(dump, check=True)
    drill.finish_replay()
    assert outcome_of(first) == embedded

    replicas = {replica.service: replica for replica in first.replicas}
    key = first.run("keys", "create").strip()
    statements = replicas["gateway"].get("/v1/statements", Authorization=f"Bearer {key}").json()["items"]
    assert [(day["settled"], day["undelivered_mwh"]) for day in statements] == [(True, 0)]
    assert all(replica.get("/healthz").is_success for replica in first.replicas)
    metrics = replicas["bidding"].get("/metrics").text
    for name in ('solve_seconds_count{service="bidding"} 3', "consumer_lag_events{", "outbox_age_seconds 0"):
        assert f"\nfleetbid_{name}" in metrics
    for service in EVENT_SERVICES[1:]:
        lines = [json.loads(line) for line in replicas[service].log.read_text().splitlines()]
        assert any(line.get("trace_id", "").endswith("/day-ahead-2024-10-27") for line in lines), service
    assert set(first.stop().values()) == {0}

    second = deploy(migrated=False)
    restore = [
        postgres_program("pg_restore"),
        "--single-transaction",
        f"--dbname={second.variables['FLEETBID_DATABASE_URL']}",
    ]
    subprocess.run([*restore, tmp_path / "backup"], check=True)
    second.migrate()
    assert 0 < len(outcome_of(second)[0]) < len(embedded[0])
    second.start(second.find(EVENT_SERVICES))
    second.run("replay", *options)
    assert outcome_of(second) == embedded


def test_nothing_is_lost_or_doubled_by_kills_restarts_freezes_cuts_repeats_and_lag_with_two_replicas(
    deploy, proxy, real_days, tmp_path
):
    """The faults strike while a replay runs and a live pool of devices delivers FCR and day-ahead energy."""
    options, embedded = real_days
    deployment = deploy(kafka_servers=proxy.address, tick_seconds=3)
    drill = Drill(deployment, options, seed=1)
    drill.set_traps()
    with ThreadPoolExecutor(1) as beside, drill.with_devices() as devices:
        calm = beside.submit(calm_outcome_of_devices, tmp_path / "calm")
        devices.run_until(DELIVERY)
        with drill.every_event_twice(), drill.lagging_topics():
            drill.kill_each_at_its_first_event(EVENT_SERVICES)
            with devices.running(quarter_hours=4):
                for service, doing in (("dispatch", "sending"), ("bidding", "sending"), ("settlement", "handling")):
                    assert drill.kill_in_mid_work(service, doing)
            deployment.start(deployment.replicas)
            for server in NAMES:
                for fault in (drill.restart_server, drill.freeze_server, partial(drill.cut_connections, proxy=proxy)):
                    steps = drill.quarter_hours()
                    assert drill.replay.process()
                    with devices.running(quarter_hours=2):
                        time.sleep(drill.random.uniform(0, 0.5))
                        assert fault(server) != 0
                    wait_until(lambda steps=steps: drill.quarter_hours() > steps + 1, f"a step after {server}")
            drill.restart_replay()
            with devices.running(quarter_hours=16):
                wait_until(lambda: drill.quarter_hours() > 80, "the first hours of delivery", 400)
        devices.run_until(END)
    drill.finish_replay()
    assert outcome_of(deployment) == together(embedded, calm.result())
    assert {"expense:wear", "expense:imbalance", "receivable:fcr"} <= {entry.debit for entry in calm.result()[0]}
    assert drill.echoes > 400
    assert drill.delays > 20
    deployment.start(deployment.replicas)
    assert set(deployment.stop().values()) == {0}
