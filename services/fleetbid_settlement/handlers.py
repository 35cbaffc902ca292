"""Fills and meter values come in and are booked."""

import structlog

from fleetbid.events import DeliveryMetered, GateCleared
from fleetbid.runtime.service import Service, Work
from fleetbid.time import delivery_day
from fleetbid_settlement.core.ledger import book_fills, book_wear
from fleetbid_settlement.core.statement import is_fully_metered
from fleetbid_settlement.store import MeterRow, append, day_of, meter_values_of

service = Service("settlement")
log = structlog.get_logger()


@service.on(GateCleared)
def book_gate(event: GateCleared, work: Work) -> None:
    for day in event.gate.days:
        day_of(work.session, event.pool_id, day)
    append(work.session, event.pool_id, book_fills(event.fills), work.now)
    log.info("fills booked", gate=event.gate.id, fills=len(event.fills))


@service.on(DeliveryMetered)
def book_delivery(event: DeliveryMetered, work: Work) -> None:
    session, pool_id, value = work.session, event.pool_id, event.meter_value
    day = delivery_day(value.period.start)
    row = day_of(session, pool_id, day)
    row.meter_value_count += 1
    session.add(MeterRow(pool_id=pool_id, day=day, starts_at=value.period.start, value=value))
    if is_fully_metered(day, row.meter_value_count):
        append(session, pool_id, book_wear(pool_id, day, meter_values_of(session, pool_id, day)), work.now)
        log.info("day settled", day=day)
