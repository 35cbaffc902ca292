"""Checks the batteries that share a grid connection."""

from collections import defaultdict
from collections.abc import Collection
from datetime import date
from itertools import combinations

from sqlmodel import Session, col, select

from fleetbid_aggregator.core.entries import Problems
from fleetbid_aggregator.store import register as store
from fleetbid_aggregator.store.register import CONNECTED, BatteryRow, in_parts


def check_connections(session: Session, register: str, ids: Collection[str], day: date, problems: Problems) -> None:
    """Those that these batteries have or are named like, from that day on."""
    own = select(CONNECTED.c.connection, BatteryRow.id).join(BatteryRow, col(BatteryRow.number) == CONNECTED.c.number)
    behind: dict[str, set[str]] = defaultdict(set)
    for connection, name in session.exec(own.where(BatteryRow.register_name == register)):
        behind[connection].add(name)
    touched = sorted(one for one, names in behind.items() if one in ids or any(name in ids for name in names))
    for part in in_parts(touched):
        alike = select(BatteryRow.id).where(BatteryRow.register_name == register, col(BatteryRow.id).in_(part))
        for name in sorted(session.exec(alike)):
            cause = "a battery has the same id, so a limit by time could not tell them apart; choose another name"
            problems.add(f"connection {name!r}", cause)

    shared = [one for one in touched if len(behind[one]) > 1]
    editions = store.find_editions(session, register, {name for one in shared for name in behind[one]})
    by_number = dict(editions.values())
    spans: dict[str | None, dict[tuple[str, date, date], str]] = defaultdict(dict)
    for stay in store.stays_after(session, by_number, day):
        first = max(stay.first_day, day)
        for end_day, battery in by_number[stay.battery]:
            if first < (end := min(end_day, stay.end_day)):
                connection = battery.restrictions.connection if battery.restrictions else None
                spans[connection].setdefault((stay.pool_id, first, end), battery.id)
                first = end
    for connection in shared:
        for (one, name), (other, neighbour) in combinations(sorted(spans[connection].items()), 2):
            if one[0] != other[0] and (since := max(one[1], other[1])) < min(one[2], other[2]):
                problems.add(
                    f"connection {connection!r}",
                    f"from {since}, {name!r} would be in pool {one[0]} and {neighbour!r} in pool {other[0]}, but a "
                    "connection's limits are shared only within a pool; put its batteries in the same one",
                )
                break
