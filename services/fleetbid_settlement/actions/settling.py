"""Settles a day once it is metered, and again whenever a meter value or a price has changed."""

from collections.abc import Mapping
from datetime import datetime

import structlog
from sqlmodel import Session, func, select

from fleetbid.errors import InputError
from fleetbid.runtime.hindsight import hindsight
from fleetbid.runtime.inbox import lock_pool
from fleetbid.runtime.stored_series import ChunkRow
from fleetbid.time import day_period, delivery_day, format_utc
from fleetbid_settlement.core.delivery import REBAP, due_for_day, rests_on_the_meter, still_to_book, with_late_reading
from fleetbid_settlement.store.ledger import DayRow, MeterRow, append, day_of, entries_of, meter_values_of
from fleetbid_settlement.store.payouts import share_result

SERVICE = "settlement"
log = structlog.get_logger()


def correct_meter_values(session: Session, pool_id: str, net_mwh: Mapping[datetime, float], now: datetime) -> int:
    """Returns how many values changed. Each keeps its earlier readings."""
    lock_pool(session, SERVICE, pool_id)
    changed = []
    for start, mwh in net_mwh.items():
        if (row := session.get(MeterRow, (pool_id, delivery_day(start), start))) is None:
            raise InputError(f"pool {pool_id} has no metered quarter hour that begins at {format_utc(start)}")
        if mwh != row.value.net_mwh:
            row.replaced = (*row.replaced, (now, row.value.net_mwh))
            row.value = with_late_reading(row.value, mwh)
            changed.append(row.day)
    for day in sorted(set(changed)):
        settle_day(session, day_of(session, pool_id, day), now)
    return len(changed)


def settle_day(session: Session, row: DayRow, now: datetime) -> None:
    """No decision rests on it, so it takes the newest prices, also in a replay."""
    if not row.is_fully_metered():
        return
    pool_id, day, span = row.pool_id, row.day, day_period(row.day)
    near = ChunkRow.series == REBAP, ChunkRow.starts_at < span.end, ChunkRow.ends_at >= span.start
    row.price_chunk = session.exec(select(func.max(ChunkRow.number)).where(*near)).one() or 0
    due = due_for_day(pool_id, day, meter_values_of(session, pool_id, day), row.awards, hindsight(session))
    booked = filter(rests_on_the_meter, entries_of(session, pool_id, day))
    append(session, pool_id, still_to_book(due.lines, booked), now)
    row.provisional = due.provisional
    share_result(session, pool_id, day, now)
    log.info("day settled", day=day, provisional=len(due.provisional))
