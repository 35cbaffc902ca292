"""Fills and meter values come in and are booked. What is learned later is booked as a correction."""

from datetime import date

import structlog
from sqlmodel import col, select

from fleetbid.events import DeliveryMetered, FillsReported, GateCleared, OwnersMetered, QuarterHourTraded
from fleetbid.markets.orders import merged
from fleetbid.runtime.inbox import lock_pool
from fleetbid.runtime.service import Runtime, Service, Work
from fleetbid.runtime.stored_series import ChunkRow
from fleetbid.time import delivery_day
from fleetbid_settlement.actions.settling import SERVICE, settle_day
from fleetbid_settlement.core.delivery import REBAP
from fleetbid_settlement.core.ledger import book_fills
from fleetbid_settlement.store.ledger import DayRow, MeterRow, append, day_of, entries_of
from fleetbid_settlement.store.payouts import keep_contributions, share_result

service = Service(SERVICE)
log = structlog.get_logger()

_MOST_DAYS_A_TICK = 500


@service.on(GateCleared, FillsReported)
def book_gate(event: GateCleared | FillsReported, work: Work) -> None:
    for day in event.gate.days:
        row = day_of(work.session, event.pool_id, day)
        if event.gate.market.is_reserve:
            row.awards = merged(row.awards, event.fills)
            settle_day(work.session, row, work.now)
    booked = {entry.id for day in event.gate.days for entry in entries_of(work.session, event.pool_id, day)}
    append(work.session, event.pool_id, (one for one in book_fills(event.fills) if one.id not in booked), work.now)
    for day in event.gate.days:
        share_result(work.session, event.pool_id, day, work.now)
    log.info("fills booked", gate=event.gate.id, fills=len(event.fills))


@service.on(QuarterHourTraded)
def book_trades(event: QuarterHourTraded, work: Work) -> None:
    entries = list(book_fills(event.fills))
    rows = [day_of(work.session, event.pool_id, day) for day in {entry.day for entry in entries}]
    append(work.session, event.pool_id, entries, work.now)
    for row in rows:
        if row.is_fully_metered():
            share_result(work.session, event.pool_id, row.day, work.now)


@service.on(DeliveryMetered)
def book_delivery(event: DeliveryMetered, work: Work) -> None:
    value = event.meter_value
    row = day_of(work.session, event.pool_id, delivery_day(value.period.start))
    row.meter_value_count += 1
    work.session.add(MeterRow(pool_id=row.pool_id, day=row.day, starts_at=value.period.start, value=value))
    settle_day(work.session, row, work.now)


@service.on(OwnersMetered)
def pay_owners(event: OwnersMetered, work: Work) -> None:
    keep_contributions(work.session, event)
    share_result(work.session, event.pool_id, event.day, work.now)


@service.periodic
def book_final_prices(runtime: Runtime) -> None:
    """Settles the days again for which imbalance prices have been stored since."""
    with runtime.database.reading() as session:
        stored = select(ChunkRow.number, ChunkRow.starts_at, ChunkRow.ends_at).where(ChunkRow.series == REBAP)
        days: set[tuple[str, date]] = set()
        for number, start, end in session.exec(stored).all():
            due = col(DayRow.day).between(delivery_day(start), delivery_day(end)), col(DayRow.price_chunk) < number
            days.update(session.exec(select(col(DayRow.pool_id), col(DayRow.day)).where(*due).limit(_MOST_DAYS_A_TICK)))
    for pool_id, day in sorted(days)[:_MOST_DAYS_A_TICK]:
        with runtime.database.transaction() as session:
            lock_pool(session, SERVICE, pool_id)
            settle_day(session, day_of(session, pool_id, day), runtime.clock())
