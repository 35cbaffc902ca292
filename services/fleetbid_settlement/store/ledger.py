"""The ledger, which the database lets nobody change, the meter values, and the days that have a statement."""

from calendar import monthrange
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from decimal import Decimal

from sqlalchemy import Index, false
from sqlmodel import Field, Session, SQLModel, col, select

from fleetbid.errors import InputError
from fleetbid.markets.orders import Fill
from fleetbid.pools import Commitment, MeterValue
from fleetbid.runtime.columns import Cents, Document, Moment
from fleetbid.time import Period, day_period, delivery_day
from fleetbid_settlement.core.export import FullStatement
from fleetbid_settlement.core.ledger import Entry
from fleetbid_settlement.core.lines import Comparison, TheirLine, compare, lines_of
from fleetbid_settlement.core.statement import Statement, statement


class EntryRow(SQLModel, table=True):
    __tablename__ = "settlement_entries"
    __table_args__ = (Index(None, "day", "pool_id"),)

    id: str = Field(primary_key=True)
    pool_id: str
    day: date
    debit: str
    credit: str
    amount_eur: Decimal = Field(sa_type=Cents)
    order_id: str | None
    start: datetime | None = Field(default=None, sa_type=Moment)
    booked_at: datetime = Field(sa_type=Moment)

    def entry(self) -> Entry:
        return Entry(self.id, self.day, self.debit, self.credit, self.amount_eur, self.order_id, self.start)


class MeterRow(SQLModel, table=True):
    __tablename__ = "settlement_meter_values"

    pool_id: str = Field(primary_key=True)
    day: date = Field(primary_key=True)
    starts_at: datetime = Field(primary_key=True, sa_type=Moment)
    value: MeterValue = Field(sa_type=Document(MeterValue))
    replaced: tuple[tuple[datetime, float], ...] = Field(
        default=(), sa_type=Document(tuple[tuple[datetime, float], ...])
    )
    """Each earlier reading of the net output, with the moment at which a later one came."""
    is_stated: bool = Field(default=False, sa_column_kwargs={"server_default": false()})
    """The pool's net output was sent by hand, and no device's counter changes it."""
    asked: Commitment | None = Field(default=None, sa_type=Document(Commitment))
    held: Commitment | None = Field(default=None, sa_type=Document(Commitment))


class PoolRow(SQLModel, table=True):
    __tablename__ = "settlement_pools"

    pool_id: str = Field(primary_key=True)
    traded_until: datetime | None = Field(default=None, sa_type=Moment)
    """All fills that execution had by then are booked."""
    estimated: tuple[Period, ...] = Field(default=(), sa_type=Document(tuple[Period, ...]))


class DayRow(SQLModel, table=True):
    __tablename__ = "settlement_days"

    pool_id: str = Field(primary_key=True)
    day: date = Field(primary_key=True, index=True)
    meter_value_count: int = 0
    awards: tuple[Fill, ...] = Field(default=(), sa_type=Document(tuple[Fill, ...]))
    provisional: tuple[datetime, ...] = Field(default=(), sa_type=Document(tuple[datetime, ...]))
    missing_results: tuple[str, ...] = Field(
        default=(), sa_type=Document(tuple[str, ...]), sa_column_kwargs={"server_default": "[]"}
    )
    traded_mw: tuple[float, ...] | None = Field(default=None, sa_type=Document(tuple[float, ...]))
    """Net sales and activations by quarter hour. A day that release 0.1.0 opened goes by its set points instead."""
    counted: tuple[str, ...] = Field(
        default=(), sa_type=Document(tuple[str, ...]), sa_column_kwargs={"server_default": "[]"}
    )
    """The ids of the auctions' fills in it, which can be told twice."""
    price_chunk: int | None = None
    """The newest stored imbalance prices that its settlement has seen; None until it is settled."""
    simulated: bool | None = None
    """Whether any of its fills was on paper; None until it has one."""

    def is_fully_metered(self) -> bool:
        return self.meter_value_count == day_period(self.day).quarter_hours


def day_of(session: Session, pool_id: str, day: date) -> DayRow:
    """A day's first fill or meter value opens its statement."""
    if (row := session.get(DayRow, (pool_id, day))) is None:
        session.add(row := DayRow(pool_id=pool_id, day=day, traded_mw=()))
    return row


def pool_row(session: Session, pool_id: str) -> PoolRow:
    if (row := session.get(PoolRow, pool_id)) is None:
        session.add(row := PoolRow(pool_id=pool_id))
    return row


def append(session: Session, pool_id: str, entries: Iterable[Entry], now: datetime) -> None:
    session.add_all(EntryRow(pool_id=pool_id, booked_at=now, **vars(entry)) for entry in entries)


def entries_of(session: Session, pool_id: str, day: date) -> list[Entry]:
    rows = session.exec(select(EntryRow).where(EntryRow.pool_id == pool_id, EntryRow.day == day))
    return sorted((row.entry() for row in rows), key=lambda entry: entry.id)


def meter_values_of(session: Session, pool_id: str, day: date) -> list[MeterValue]:
    query = select(col(MeterRow.value)).where(MeterRow.pool_id == pool_id, MeterRow.day == day)
    return list(session.exec(query.order_by(col(MeterRow.starts_at))))


def estimated_in(session: Session, pool_id: str, day: date) -> list[datetime]:
    if (pool := session.get(PoolRow, pool_id)) is None or not pool.estimated:
        return []
    query = select(MeterRow.starts_at).filter_by(pool_id=pool_id, day=day, is_stated=False)
    starts = session.exec(query.order_by(col(MeterRow.starts_at)))
    return [start for start in starts if any(one.start <= start < one.end for one in pool.estimated)]


def statement_of(session: Session, pool_id: str, day: date) -> Statement:
    row = session.get(DayRow, (pool_id, day))
    entries, values = entries_of(session, pool_id, day), meter_values_of(session, pool_id, day)
    return _statement(session, row or DayRow(pool_id=pool_id, day=day), entries, values)


def _statement(session: Session, row: DayRow, entries: Sequence[Entry], values: Sequence[MeterValue]) -> Statement:
    open_parts = row.provisional, estimated_in(session, row.pool_id, row.day), row.missing_results
    # A day without fills has nothing to show that its pool trades for real.
    return statement(
        row.pool_id, [row.day], entries, values, *open_parts, simulated=row.simulated is not False or not entries
    )


def full_statement(session: Session, pool_id: str, when: str) -> FullStatement:
    """`when` is a day or a month."""
    try:
        first = date.fromisoformat(when if when.count("-") == 2 else f"{when}-01")
    except ValueError:
        raise InputError(f"{when!r} is no day or month; write 2026-06-08 or 2026-06") from None
    last = first if when.count("-") == 2 else first.replace(day=monthrange(first.year, first.month)[1])
    return _full_statement(session, pool_id, first, last)


def compare_with(session: Session, pool_id: str, theirs: Sequence[TheirLine]) -> Comparison:
    days = [delivery_day(line.start_utc) for line in theirs]
    return compare(_full_statement(session, pool_id, min(days), max(days)).lines, theirs)


def _full_statement(session: Session, pool_id: str, first: date, last: date) -> FullStatement:
    wanted = select(DayRow).where(DayRow.pool_id == pool_id, col(DayRow.day).between(first, last))
    if not (rows := session.exec(wanted.order_by(col(DayRow.day))).all()):
        raise InputError(f"pool {pool_id!r} has no statement from {first} to {last}")
    statements, entries, values = [], [], []
    for row in rows:
        own_entries, own_values = entries_of(session, pool_id, row.day), meter_values_of(session, pool_id, row.day)
        statements.append(_statement(session, row, own_entries, own_values))
        entries += own_entries
        values += own_values
    provisional = [start for row in rows for start in row.provisional]
    estimated = [start for one in statements for start in one.estimated]
    missing = dict.fromkeys(gate_id for row in rows for gate_id in row.missing_results)
    total = statement(
        pool_id,
        [row.day for row in rows],
        entries,
        values,
        provisional,
        estimated,
        missing,
        simulated=any(one.simulated for one in statements if one.items_eur) or not entries,
    )
    return FullStatement(total, tuple(statements), tuple(lines_of(entries, values, set(provisional))))
