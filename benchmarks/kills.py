"""A replay of real days on real servers that suffers 100 kills, against the same days embedded."""

import sys
import time
from collections import Counter
from signal import SIGKILL

from benchmarks import REAL_DATA
from fleetbid_platform.wiring import open_platform
from infra.drill import Drill, embedded_outcome, outcome, real_replay
from infra.processes import EVENT_SERVICES, Deployment
from infra.servers import NAMES, temporary_servers

KILLS = 100
_DOINGS = ("handling", "sending")
_SERVER_KILLED_AT = {20: NAMES[0], 40: NAMES[1], 60: NAMES[2], 80: NAMES[0], 90: NAMES[2]}


def suffer(drill: Drill) -> Counter[str]:
    """Each service is killed at its first event. Then those that work every quarter hour are, by chance."""
    drill.kill_each_at_its_first_event(EVENT_SERVICES)
    kills = Counter(f"{service}, handling" for service in EVENT_SERVICES)
    while (done := kills.total()) < KILLS and drill.replay.process():
        if server := _SERVER_KILLED_AT.get(done):
            drill.restart_server(server)
            kills[server] += 1
        elif done % 10 == 7:
            drill.random.choice(drill.deployment.replicas).stop(SIGKILL)
            drill.deployment.launch(drill.deployment.replicas)
            kills["any replica, at any moment"] += 1
        elif done % 25 == 13:
            drill.restart_replay()
            kills["the replay's clock"] += 1
        else:
            service = drill.random.choice(["aggregator", "bidding", "execution", "dispatch", "settlement"])
            doing = drill.random.choice(_DOINGS) if service != "settlement" else "handling"
            kills[f"{service}, {doing}"] += drill.kill_in_mid_work(service, doing)
    return kills


def main() -> None:
    with temporary_servers() as servers:
        options = real_replay(servers.folder, REAL_DATA, "2024-10-25", "2024-10-27")
        embedded = embedded_outcome(servers.folder / "embedded", options)
        deployment = Deployment(servers, kafka_partitions=2, kafka_session_seconds=3)
        deployment.migrate()
        drill, began = Drill(deployment, options, seed=100), time.monotonic()
        try:
            deployment.start(deployment.find(EVENT_SERVICES, count=2))
            drill.set_traps()
            with drill.every_event_twice():
                kills = suffer(drill)
                drill.finish_replay(1800)
            with open_platform(deployment.settings, quiet=True) as platform, platform.database.reading() as session:
                entries, orders = outcome(session)
        finally:
            drill.replay.stop()
            deployment.stop()
    print("| Killed | Times |\n|---|---|")
    for what, times in sorted(kills.items()):
        print(f"| {what} | {times} |")
    same = (entries, orders) == embedded
    print(f"\n{kills.total()} kills and {drill.echoes} repeated events in {time.monotonic() - began:.0f} s.")
    print(f"{len(orders)} orders and {len(entries)} entries {'equal' if same else 'DIFFER FROM'} the embedded run.")
    if not same or kills.total() < KILLS:
        sys.exit(1)


if __name__ == "__main__":
    main()
