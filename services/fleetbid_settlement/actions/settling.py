"""Settles a day once it is metered, and again whenever a fill, a meter value or a price has changed it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime

import structlog
from sqlmodel import Session, func, select

from fleetbid.errors import InputError
from fleetbid.markets.orders import Fill, merged
from fleetbid.pools import Commitment, CorrectedOutput, MeterValue, Pool, fcr_energy_mwh
from fleetbid.runtime.alerts import AlertKind, raise_alert, resolve_alerts
from fleetbid.runtime.hindsight import hindsight
from fleetbid.runtime.inbox import lock_pool
from fleetbid.runtime.stored_series import ChunkRow
from fleetbid.time import DAY, Period, day_period, delivery_day, format_utc, to_utc
from fleetbid_settlement.core.delivery import REBAP, due_for_day, rests_on_the_meter, still_to_book
from fleetbid_settlement.core.obligations import against, is_energy, owed_in, with_energy, with_output
from fleetbid_settlement.store.ledger import DayRow, MeterRow, append, day_of, entries_of, meter_values_of
from fleetbid_settlement.store.payouts import share_result

SERVICE = "settlement"
log = structlog.get_logger()

_NOTABLE_MWH = 0.001
_LATE = "late meter values show it"
_LATE_FILLS = "its fills became known, or were changed, too late for that"


def take_fills(session: Session, row: DayRow, fills: Sequence[Fill], now: datetime) -> None:
    """Money follows delivery, so a fill for a quarter hour that is already metered changes what was owed in it."""
    row.awards = merged(row.awards, (fill for fill in fills if not is_energy(fill)))
    if fills:
        row.simulated = row.simulated or any(fill.simulated for fill in fills)
    if row.traded_mw is not None:
        row.traded_mw = with_energy(row.traded_mw, row.day, fills)
    if fills and row.meter_value_count:
        since = MeterRow.starts_at >= min(fill.product.period.start for fill in fills)
        hold_to_the_fills(
            session,
            row,
            session.exec(select(MeterRow).filter_by(pool_id=row.pool_id, day=row.day).where(since)).all(),
            now,
        )
    settle_day(session, row, now)


def add_to_what_was_owed(session: Session, day: DayRow, fills: Sequence[Fill], now: datetime) -> None:
    """For a day that goes by its set points, none of which can have held a trade that was booked after it."""
    query = select(MeterRow).filter_by(pool_id=day.pool_id, day=day.day)
    rows, more_mw = session.exec(query).all(), with_energy((), day.day, fills)
    values = []
    for value in (row.value for row in rows):
        owed_mw = value.owed_mwh / value.period.hours + owed_in(value.period, more_mw, ()).power_mw
        values.append(against(Commitment(owed_mw), value, None))
    _change(session, rows, values, _LATE_FILLS, now)


def hold_to_the_fills(session: Session, day: DayRow, rows: Sequence[MeterRow], now: datetime) -> None:
    if (traded_mw := day.traded_mw) is not None:
        values = [against(owed_in(row.value.period, traded_mw, day.awards), row.value, row.held) for row in rows]
        _change(session, rows, values, _LATE_FILLS, now)


def _change(
    session: Session, rows: Sequence[MeterRow], values: Sequence[MeterValue], cause: str, now: datetime
) -> None:
    """The rows lie in one day. A shortfall that the aggregator could not have seen is told here."""
    worse, has_improved = [], False
    for row, value in zip(rows, values, strict=True):
        if value.undelivered_mwh > row.value.undelivered_mwh + _NOTABLE_MWH:
            worse.append(value)
        has_improved |= value.undelivered_mwh < row.value.undelivered_mwh
        if value.net_mwh != row.value.net_mwh:
            row.replaced = (*row.replaced, (now, row.value.net_mwh))
        row.value = value
    if worse:
        pool_id, day, mwh = rows[0].pool_id, rows[0].day, sum(value.undelivered_mwh for value in worse)
        span = Period(min(value.period for value in worse).start, max(value.period for value in worse).end)
        message = f"pool {pool_id} did not deliver {mwh:.3g} MWh of energy and reserve from {span}: {cause}."
        message += " Imbalance and cuts are booked."
        raise_alert(session, AlertKind.SHORTFALL, f"books/{day}", message, now, pool_id, size=mwh, until=now + DAY)
    elif has_improved:
        pool_id, day = rows[0].pool_id, rows[0].day
        if sum(value.undelivered_mwh for value in meter_values_of(session, pool_id, day)) <= _NOTABLE_MWH:
            resolve_alerts(session, AlertKind.SHORTFALL, f"books/{day}", now, pool_id)


def _by_day(session: Session, pool_id: str, starts: Iterable[datetime]) -> dict[date, list[MeterRow]]:
    days: dict[date, list[MeterRow]] = defaultdict(list)
    for start in sorted(starts):
        if (row := session.get(MeterRow, (pool_id, delivery_day(start), start))) is None:
            raise InputError(f"pool {pool_id} has no metered quarter hour that begins at {format_utc(start)}")
        days[row.day].append(row)
    return days


def correct_meter_values(session: Session, pool_id: str, net_mwh: Mapping[datetime, float], now: datetime) -> int:
    """The pool's net output, by hand. Returns how many values changed. Each keeps its earlier readings."""
    lock_pool(session, SERVICE, pool_id)
    count, net_mwh = 0, {to_utc(start): mwh for start, mwh in net_mwh.items()}
    for day, rows in _by_day(session, pool_id, net_mwh).items():
        for row in rows:
            row.is_stated = True
        if changed := [row for row in rows if net_mwh[row.starts_at] != row.value.net_mwh]:
            _change(session, changed, [with_output(row.value, net_mwh[row.starts_at]) for row in changed], _LATE, now)
            settle_day(session, day_of(session, pool_id, day), now)
        count += len(changed)
    return count


def correct_outputs(session: Session, pool: Pool, outputs: Sequence[CorrectedOutput], now: datetime) -> None:
    """What the pool's devices are now known to have given."""

    def corrected(row: MeterRow, output: CorrectedOutput) -> MeterValue:
        value = replace(row.value, sent_mwh=output.sent_mwh, wear_eur=output.wear_eur)
        if row.is_stated:
            return value
        if pool.on(row.day).is_activated and row.asked:
            value = replace(value, fcr_mwh=fcr_energy_mwh(row.asked, output.net_mwh))
        return with_output(value, output.net_mwh)

    by_start = {output.start: output for output in outputs}
    for day, rows in _by_day(session, pool.id, by_start).items():
        _change(session, rows, [corrected(row, by_start[row.starts_at]) for row in rows], _LATE, now)
        settle_day(session, day_of(session, pool.id, day), now)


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
