"""Fills and meter values come in and are booked. What is learned later is booked as a correction."""

from datetime import date

import structlog
from sqlmodel import col, select

from fleetbid.events import (
    DeliveryMetered,
    FillsReported,
    GateCleared,
    MeterCorrected,
    OwnersMetered,
    QuarterHourTraded,
    ResultsOverdue,
    TradesBooked,
)
from fleetbid.runtime.inbox import lock_pool
from fleetbid.runtime.service import NotYetError, Runtime, Service, Work
from fleetbid.runtime.stored_series import ChunkRow
from fleetbid.time import delivery_day, format_utc
from fleetbid_settlement.actions.settling import (
    SERVICE,
    add_to_what_was_owed,
    correct_outputs,
    hold_to_the_fills,
    settle_day,
    take_fills,
)
from fleetbid_settlement.core.delivery import REBAP
from fleetbid_settlement.core.ledger import book_fills
from fleetbid_settlement.core.obligations import held_of
from fleetbid_settlement.store.ledger import DayRow, MeterRow, PoolRow, append, day_of, entries_of, pool_row
from fleetbid_settlement.store.payouts import change_contributions, keep_contributions, share_result

service = Service(SERVICE)
log = structlog.get_logger()

_MOST_DAYS_A_TICK = 500


@service.on(GateCleared, FillsReported, TradesBooked)
def book_gate(event: GateCleared | FillsReported | TradesBooked, work: Work) -> None:
    rows = [day_of(work.session, event.pool_id, day) for day in event.days]
    booked = {entry.id for row in rows for entry in entries_of(work.session, event.pool_id, row.day)}
    append(work.session, event.pool_id, (one for one in book_fills(event.fills) if one.id not in booked), work.now)
    for row in rows:
        if isinstance(event, GateCleared) and event.gate.id in row.missing_results:
            row.missing_results = tuple(gate_id for gate_id in row.missing_results if gate_id != event.gate.id)
        counted = set(row.counted)
        fills = [fill for fill in event.fills if fill.id not in counted]
        row.counted = (*row.counted, *(fill.id for fill in fills))
        if row.traded_mw is None and isinstance(event, TradesBooked):
            add_to_what_was_owed(work.session, row, fills, work.now)
        take_fills(work.session, row, fills, work.now)
    log.info("fills booked", subject=event.subject, fills=len(event.fills))


@service.on(ResultsOverdue)
def note_missing_result(event: ResultsOverdue, work: Work) -> None:
    for row in (day_of(work.session, event.pool_id, day) for day in event.gate.days if event.orders):
        row.missing_results = (*row.missing_results, event.gate.id)


@service.on(QuarterHourTraded)
def book_trades(event: QuarterHourTraded, work: Work) -> None:
    pool_row(work.session, event.pool_id).traded_until = event.moment
    append(work.session, event.pool_id, book_fills(event.fills), work.now)
    for day in sorted({delivery_day(fill.product.period.start) for fill in event.fills}):
        take_fills(work.session, day_of(work.session, event.pool_id, day), event.fills, work.now)


@service.on(DeliveryMetered)
def book_delivery(event: DeliveryMetered, work: Work) -> None:
    value, asked, pool = event.meter_value, event.commitment, work.session.get(PoolRow, event.pool_id)
    if pool and pool.traded_until and pool.traded_until < value.period.end:
        raise NotYetError(f"the trades until {format_utc(value.period.end)}")
    day = day_of(work.session, event.pool_id, delivery_day(value.period.start))
    day.meter_value_count += 1
    held = asked and held_of(asked, value)
    row = MeterRow(pool_id=day.pool_id, day=day.day, starts_at=value.period.start, value=value, asked=asked, held=held)
    hold_to_the_fills(work.session, day, [row], work.now)
    work.session.add(row)
    settle_day(work.session, day, work.now)


@service.on(MeterCorrected)
def book_corrections(event: MeterCorrected, work: Work) -> None:
    pool_row(work.session, event.pool_id).estimated = event.estimated
    change_contributions(work.session, event)
    correct_outputs(work.session, event.pool, event.outputs, work.now)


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
