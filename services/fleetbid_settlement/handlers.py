"""Fills and meter values come in and are booked. What is learned later is booked as a correction."""

from collections.abc import Mapping
from datetime import datetime

import structlog
from sqlmodel import Session, col, func, select

from fleetbid.errors import InputError
from fleetbid.events import DeliveryMetered, GateCleared, OwnersMetered, QuarterHourTraded
from fleetbid.runtime.inbox import lock_pool
from fleetbid.runtime.service import Runtime, Service, Work
from fleetbid.runtime.stored_series import ChunkRow, stored_view
from fleetbid.time import END_OF_TIME, day_period, delivery_day, format_utc
from fleetbid_settlement.core.delivery import REBAP, due_for_day, rests_on_the_meter, still_to_book, with_late_reading
from fleetbid_settlement.core.ledger import book_fills
from fleetbid_settlement.core.statement import is_fully_metered
from fleetbid_settlement.payouts import keep_contributions, share_result
from fleetbid_settlement.store import DayRow, MeterRow, append, day_of, entries_of, meter_values_of

service = Service("settlement")
log = structlog.get_logger()

_MOST_DAYS_A_TICK = 500


@service.on(GateCleared)
def book_gate(event: GateCleared, work: Work) -> None:
    for day in event.gate.days:
        row = day_of(work.session, event.pool_id, day)
        if event.gate.market.is_reserve:
            row.awards = (*row.awards, *event.fills)
            _settle(work.session, row, work.now)
    append(work.session, event.pool_id, book_fills(event.fills), work.now)
    for day in event.gate.days:
        share_result(work.session, event.pool_id, day, work.now)
    log.info("fills booked", gate=event.gate.id, fills=len(event.fills))


@service.on(QuarterHourTraded)
def book_trades(event: QuarterHourTraded, work: Work) -> None:
    entries = list(book_fills(event.fills))
    rows = [day_of(work.session, event.pool_id, day) for day in {entry.day for entry in entries}]
    append(work.session, event.pool_id, entries, work.now)
    for row in rows:
        if is_fully_metered(row.day, row.meter_value_count):
            share_result(work.session, event.pool_id, row.day, work.now)


@service.on(DeliveryMetered)
def book_delivery(event: DeliveryMetered, work: Work) -> None:
    value = event.meter_value
    row = day_of(work.session, event.pool_id, delivery_day(value.period.start))
    row.meter_value_count += 1
    work.session.add(MeterRow(pool_id=row.pool_id, day=row.day, starts_at=value.period.start, value=value))
    _settle(work.session, row, work.now)


@service.on(OwnersMetered)
def pay_owners(event: OwnersMetered, work: Work) -> None:
    keep_contributions(work.session, event)
    share_result(work.session, event.pool_id, event.day, work.now)


def correct_meter_values(session: Session, pool_id: str, net_mwh: Mapping[datetime, float], now: datetime) -> int:
    """Returns how many values changed. Each keeps its earlier readings."""
    lock_pool(session, service.name, pool_id)
    changed = []
    for start, mwh in net_mwh.items():
        if (row := session.get(MeterRow, (pool_id, delivery_day(start), start))) is None:
            raise InputError(f"pool {pool_id} has no metered quarter hour that begins at {format_utc(start)}")
        if mwh != row.value.net_mwh:
            row.replaced = (*row.replaced, (now, row.value.net_mwh))
            row.value = with_late_reading(row.value, mwh)
            changed.append(row.day)
    for day in sorted(set(changed)):
        _settle(session, day_of(session, pool_id, day), now)
    return len(changed)


@service.chore
def book_final_prices(runtime: Runtime) -> None:
    """Settles the days again for which imbalance prices have been stored since."""
    with runtime.database.reading() as session:
        stored = select(ChunkRow.number, ChunkRow.starts_at, ChunkRow.ends_at).where(ChunkRow.series == REBAP)
        days = {
            key
            for number, start, end in session.exec(stored).all()
            for key in session.exec(
                select(col(DayRow.pool_id), col(DayRow.day))
                .where(
                    col(DayRow.day).between(delivery_day(start), delivery_day(end)), col(DayRow.price_chunk) < number
                )
                .limit(_MOST_DAYS_A_TICK)
            )
        }
    for pool_id, day in sorted(days)[:_MOST_DAYS_A_TICK]:
        with runtime.database.transaction() as session:
            lock_pool(session, service.name, pool_id)
            _settle(session, day_of(session, pool_id, day), runtime.clock())


def _settle(session: Session, row: DayRow, now: datetime) -> None:
    """No decision rests on it, so it takes the newest prices, also in a replay."""
    if not is_fully_metered(row.day, row.meter_value_count):
        return
    pool_id, day, span = row.pool_id, row.day, day_period(row.day)
    near = ChunkRow.series == REBAP, ChunkRow.starts_at < span.end, ChunkRow.ends_at >= span.start
    row.price_chunk = session.exec(select(func.max(ChunkRow.number)).where(*near)).one() or 0
    due = due_for_day(
        pool_id, day, meter_values_of(session, pool_id, day), row.awards, stored_view(session, END_OF_TIME)
    )
    booked = filter(rests_on_the_meter, entries_of(session, pool_id, day))
    append(session, pool_id, still_to_book(due.lines, booked), now)
    row.provisional = due.provisional
    share_result(session, pool_id, day, now)
    log.info("day settled", day=day, provisional=len(due.provisional))
