"""The ledger, which the database lets nobody change, the meter values, and the days that have a statement."""

from collections.abc import Iterable
from datetime import date, datetime
from decimal import Decimal

from sqlalchemy import Index
from sqlmodel import Field, Session, SQLModel, col, select

from fleetbid.pools import MeterValue
from fleetbid.runtime.columns import Cents, Document, Moment
from fleetbid_settlement.core.ledger import Entry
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
    booked_at: datetime = Field(sa_type=Moment)

    def entry(self) -> Entry:
        return Entry(self.id, self.day, self.debit, self.credit, self.amount_eur, self.order_id)


class MeterRow(SQLModel, table=True):
    __tablename__ = "settlement_meter_values"

    pool_id: str = Field(primary_key=True)
    day: date = Field(primary_key=True)
    starts_at: datetime = Field(primary_key=True, sa_type=Moment)
    value: MeterValue = Field(sa_type=Document(MeterValue))


class DayRow(SQLModel, table=True):
    __tablename__ = "settlement_days"

    pool_id: str = Field(primary_key=True)
    day: date = Field(primary_key=True, index=True)
    meter_value_count: int = 0


def day_of(session: Session, pool_id: str, day: date) -> DayRow:
    """A day's first fill or meter value opens its statement."""
    if (row := session.get(DayRow, (pool_id, day))) is None:
        session.add(row := DayRow(pool_id=pool_id, day=day))
    return row


def append(session: Session, pool_id: str, entries: Iterable[Entry], now: datetime) -> None:
    session.add_all(EntryRow(pool_id=pool_id, booked_at=now, **vars(entry)) for entry in entries)


def entries_of(session: Session, pool_id: str, day: date) -> list[Entry]:
    rows = session.exec(select(EntryRow).where(EntryRow.pool_id == pool_id, EntryRow.day == day))
    return sorted((row.entry() for row in rows), key=lambda entry: entry.id)


def meter_values_of(session: Session, pool_id: str, day: date) -> list[MeterValue]:
    query = select(col(MeterRow.value)).where(MeterRow.pool_id == pool_id, MeterRow.day == day)
    return list(session.exec(query.order_by(col(MeterRow.starts_at))))


def statement_of(session: Session, pool_id: str, day: date) -> Statement:
    return statement(pool_id, day, entries_of(session, pool_id, day), meter_values_of(session, pool_id, day))
