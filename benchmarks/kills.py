"""A replay of real days and a live pool of devices suffer 100 kills, freezes and cuts, against the same days calm."""

import sys
import time
from collections import Counter
from signal import SIGKILL

from benchmarks import REAL_DATA
from fleetbid_platform.wiring import open_platform
from infra.device_pool import DELIVERY, END
from infra.drill import Drill, calm_outcome_of_devices, embedded_outcome, outcome, real_replay, together
from infra.kafka_proxy import KafkaProxy, add_proxied_listener, kafka_proxy
from infra.processes import EVENT_SERVICES, Deployment
from infra.servers import NAMES, temporary_servers

KILLS = 100
_DOINGS = ("handling", "sending")
_SERVER_KILLED_AT = {20: NAMES[0], 40: NAMES[1], 60: NAMES[2], 80: NAMES[0], 90: NAMES[2]}
_FROZEN_AFTER = dict(zip(range(15, 100, 15), NAMES * 2, strict=True))
_CUT_AFTER = dict(zip(range(11, 100, 10), NAMES * 3, strict=True))


def kill_one(drill: Drill, done: int) -> str | None:
    """Those that work every quarter hour are chosen by chance. Returns what was killed."""
    if server := _SERVER_KILLED_AT.get(done):
        drill.restart_server(server)
        return server
    if done % 10 == 7:
        drill.random.choice(drill.deployment.replicas).stop(SIGKILL)
        return "any replica, at any moment"
    if done % 25 == 13:
        drill.restart_replay()
        return "the replay's clock"
    service = drill.random.choice(["aggregator", "bidding", "execution", "dispatch", "settlement"])
    doing = drill.random.choice(_DOINGS) if service != "settlement" else "handling"
    return f"{service}, {doing}" if drill.kill_in_mid_work(service, doing) else None


def suffer(drill: Drill, proxy: KafkaProxy) -> tuple[Counter[str], Counter[str]]:
    """The kills, and the other faults. Each service is killed at its first event."""
    drill.kill_each_at_its_first_event(EVENT_SERVICES)
    kills, others = Counter(f"{service}, handling" for service in EVENT_SERVICES), Counter[str]()
    while (done := kills.total()) < KILLS and drill.replay.process():
        if killed := kill_one(drill, done):
            kills[killed] += 1
        if server := _FROZEN_AFTER.get(done):
            drill.freeze_server(server)
            others[f"{server} frozen"] += 1
        if server := _CUT_AFTER.get(done):
            others[f"connections to {server} cut"] += drill.cut_connections(server, proxy)
        # A process that starts while the database is away ends at once.
        drill.deployment.launch(drill.deployment.replicas)
    return kills, others


def main() -> None:
    with temporary_servers(add_proxied_listener) as servers, kafka_proxy(servers) as proxy:
        options = real_replay(servers.folder, REAL_DATA, "2024-10-25", "2024-10-27")
        replayed = embedded_outcome(servers.folder / "embedded", options)
        calm = together(replayed, calm_outcome_of_devices(servers.folder / "calm"))
        settings = {"kafka_partitions": 2, "kafka_session_seconds": 3, "tick_seconds": 2}
        deployment = Deployment(servers, "fleetbid", kafka_servers=proxy.address, **settings)
        deployment.migrate()
        drill, began = Drill(deployment, options, seed=100), time.monotonic()
        try:
            drill.set_traps()
            with drill.with_devices() as devices, drill.every_event_twice():
                devices.run_until(DELIVERY)
                with devices.running(quarter_hours=96):
                    kills, others = suffer(drill, proxy)
                    deployment.start(deployment.replicas)
                devices.run_until(END)
                drill.finish_replay(1800)
            with open_platform(deployment.settings, quiet=True) as platform, platform.database.reading() as session:
                entries, orders = outcome(session)
        finally:
            drill.replay.stop()
            deployment.stop()
    for heading, counts in (("Killed", kills), ("Other fault", others)):
        print(f"| {heading} | Times |\n|---|---|")
        print(*(f"| {what} | {times} |" for what, times in sorted(counts.items())), sep="\n", end="\n\n")
    same = (entries, orders) == calm
    print(f"{kills.total()} kills and {drill.echoes} repeated events in {time.monotonic() - began:.0f} s.")
    print(f"{len(orders)} orders and {len(entries)} entries {'equal' if same else 'DIFFER FROM'} the calm runs'.")
    if not same or kills.total() < KILLS:
        sys.exit(1)


if __name__ == "__main__":
    main()
