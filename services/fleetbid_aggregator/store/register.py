"""The register's tables: owners, contracts, batteries, limits by time, and who is in which pool when.

Each organisation has a register of its own name. A pool that trades copies of a fleet file has one to itself.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime
from itertools import islice
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np
from sqlalchemy import ColumnElement, Index, String, UniqueConstraint, union
from sqlmodel import Field, Session, SQLModel, col, delete, func, insert, select, update

from fleetbid.ageing import Chemistry
from fleetbid.assets import NO_TERMS, NUMBERS, Battery, ControlArea, SitePart, Terms
from fleetbid.contracts import Contract
from fleetbid.markets.products import Market
from fleetbid.restrictions import Availability, Restrictions
from fleetbid.runtime.columns import Document, Moment
from fleetbid.runtime.database import lock
from fleetbid.time import Period
from fleetbid_aggregator.core.editions import Edition
from fleetbid_aggregator.core.fleet import CHEMISTRIES, Roster

_AT_ONCE = 10_000
Item = TypeVar("Item")


class OwnerRow(SQLModel, table=True):
    __tablename__ = "aggregator_owners"

    register_name: str = Field(primary_key=True)
    id: str = Field(primary_key=True)


class ContractRow(SQLModel, table=True):
    __tablename__ = "aggregator_contracts"

    register_name: str = Field(primary_key=True)
    owner: str = Field(primary_key=True)
    first_day: date = Field(primary_key=True)
    """It holds until the owner's next begins."""
    contract: Contract = Field(sa_type=Document(Contract))


class BatteryRow(SQLModel, table=True):
    """With its newest data, which may hold only from a later day."""

    __tablename__ = "aggregator_batteries"
    __table_args__ = (UniqueConstraint("register_name", "id"), Index(None, "register_name", "owner"))

    number: int = Field(primary_key=True, sa_column_kwargs={"autoincrement": False})
    register_name: str
    id: str
    power_mw: float
    energy_mwh: float
    charge_efficiency: float
    discharge_efficiency: float
    wear_eur_mwh: float
    soc: float
    soc_min: float
    soc_max: float
    cycles_per_day: float | None
    self_discharge_per_day: float
    health: float
    chemistry: str | None
    owner: str | None
    control_area: str | None = Field(sa_type=String)
    prequalified: str
    """Markets, with spaces between them."""
    kept_share: float
    failure_rate: float
    site: SitePart | None = Field(default=None, sa_type=Document(SitePart))
    restrictions: Restrictions | None = Field(default=None, sa_type=Document(Restrictions))
    connection: str | None = None
    """As in its restrictions."""


class EditionRow(SQLModel, table=True):
    """The data that a battery had before a change."""

    __tablename__ = "aggregator_editions"

    number: int = Field(primary_key=True, foreign_key="aggregator_batteries.number")
    end_day: date = Field(primary_key=True)
    battery: Battery = Field(sa_type=Document(Battery))
    connection: str | None


class OutageRow(SQLModel, table=True):
    """Only release 0.1.0 writes these, and its migration copies them to `AvailabilityRow`. Migrations drop no table."""

    __tablename__ = "aggregator_outages"

    battery: int = Field(primary_key=True, foreign_key="aggregator_batteries.number")
    starts_at: datetime = Field(primary_key=True, sa_type=Moment)
    ends_at: datetime = Field(primary_key=True, sa_type=Moment)


class AvailabilityRow(SQLModel, table=True):
    """A limit that is withdrawn stays, because plans were made on it."""

    __tablename__ = "aggregator_availability"
    __table_args__ = (Index(None, "register_name", "id"),)

    number: int | None = Field(default=None, primary_key=True)
    register_name: str
    id: str
    """Of a battery or a connection."""
    starts_at: datetime = Field(sa_type=Moment)
    ends_at: datetime = Field(sa_type=Moment)
    max_export_mw: float | None
    max_import_mw: float | None
    max_energy_mwh: float | None
    known: datetime | None = Field(sa_type=Moment)
    withdrawn: datetime | None = Field(default=None, sa_type=Moment)

    def limit(self) -> Availability:
        limits = self.max_export_mw, self.max_import_mw, self.max_energy_mwh
        return Availability(
            self.id, Period(self.starts_at, self.ends_at), *limits, self.known, withdrawn=self.withdrawn
        )


def availability_columns(register: str, limit: Availability) -> dict[str, Any]:
    times = {"starts_at": limit.period.start, "ends_at": limit.period.end, "register_name": register}
    return {name: value for name, value in vars(limit).items() if name != "period"} | times


class StayRow(SQLModel, table=True):
    """A battery that comes back to a pool gets a new place in it."""

    __tablename__ = "aggregator_stays"

    pool_id: str = Field(primary_key=True, foreign_key="aggregator_pools.pool_id")
    place: int = Field(primary_key=True)
    battery: int = Field(foreign_key="aggregator_batteries.number", index=True)
    first_day: date
    end_day: date
    """The first day on which it is gone, or `date.max`. A stay that was cancelled ends on its first day."""


_IN_ITS_REGISTER = col(AvailabilityRow.register_name) == BatteryRow.register_name
_OF_THE_BATTERY = _IN_ITS_REGISTER & (col(AvailabilityRow.id) == BatteryRow.id)
CONNECTED = union(
    *(select(one.number, one.connection).where(col(one.connection).is_not(None)) for one in (BatteryRow, EditionRow))
).subquery()
"""Each battery's number, with each connection that it has at any time."""
_OF_ITS_CONNECTION = (
    _IN_ITS_REGISTER & (col(AvailabilityRow.id) == CONNECTED.c.connection) & (CONNECTED.c.number == BatteryRow.number)
)


def in_parts(items: Iterable[Item]) -> Iterator[list[Item]]:
    """Small enough for one statement."""
    every = list(items)
    return (every[first : first + _AT_ONCE] for first in range(0, len(every), _AT_ONCE))


def insert_all(session: Session, table: type[SQLModel], rows: Iterable[dict[str, Any]]) -> None:
    every, count, connection = iter(rows), 0, session.connection()
    while part := list(islice(every, _AT_ONCE)):
        connection.execute(insert(table), part)
        count += len(part)
    if count >= _AT_ONCE and connection.dialect.name == "postgresql":
        # Taking the table for small, PostgreSQL would read all of it for each later look-up in this transaction.
        connection.exec_driver_sql(f"ANALYZE (SKIP_LOCKED) {table.__tablename__}")


def _columns(number: int, battery: Battery) -> dict[str, Any]:
    own = battery.terms or NO_TERMS
    return (
        {name: getattr(battery, name) for name in ("id", *NUMBERS, "chemistry", "restrictions")}
        | {"connection": battery.restrictions and battery.restrictions.connection}
        | {name: getattr(own, name) for name in ("owner", "control_area", "kept_share", "failure_rate", "site")}
        | {"number": number, "prequalified": " ".join(own.prequalified)}
    )


def add_batteries(session: Session, register: str, batteries: Sequence[Battery]) -> range:
    """With their limits by time and their owners. Returns their numbers."""
    lock(session, "battery numbers")
    first = (session.exec(select(func.max(BatteryRow.number))).one() or 0) + 1
    numbers, terms = range(first, first + len(batteries)), [battery.terms or NO_TERMS for battery in batteries]
    rows = (_columns(*one) | {"register_name": register} for one in zip(numbers, batteries, strict=True))
    insert_all(session, BatteryRow, rows)
    limits = dict.fromkeys(limit for battery in batteries for limit in battery.limits_by_time)
    insert_all(session, AvailabilityRow, (availability_columns(register, limit) for limit in limits))
    add_owners(session, register, {own.owner for own in terms if own.owner})
    return numbers


def set_editions(session: Session, register: str, editions: Mapping[int, Sequence[Edition]]) -> None:
    """By the battery's number, in place of all that it had."""
    for part in in_parts(editions):
        session.connection().execute(delete(EditionRow).where(col(EditionRow.number).in_(part)))
        session.exec(update(BatteryRow), params=[_columns(number, editions[number][-1].battery) for number in part])
    rows = (
        one._asdict() | {"number": number, "connection": _columns(number, one.battery)["connection"]}
        for number, own in editions.items()
        for one in own[:-1]
    )
    insert_all(session, EditionRow, rows)
    terms = (one.battery.terms or NO_TERMS for own in editions.values() for one in own)
    add_owners(session, register, {own.owner for own in terms if own.owner})


def earlier_editions(session: Session, numbers: Iterable[int]) -> dict[int, list[Edition]]:
    """Of those that have any, the oldest first."""
    query = select(EditionRow).order_by(col(EditionRow.end_day))
    found: dict[int, list[Edition]] = {}
    for part in in_parts(numbers):
        for row in session.connection().execute(query.where(col(EditionRow.number).in_(part))):
            found.setdefault(row.number, []).append(Edition(row.end_day, row.battery))
    return found


def find_editions(session: Session, register: str, ids: Iterable[str]) -> dict[str, tuple[int, list[Edition]]]:
    """As `find_batteries`, with the earlier editions before the newest."""
    found = find_batteries(session, register, ids)
    earlier = earlier_editions(session, (number for number, _ in found.values()))
    return {
        name: (number, [*earlier.get(number, ()), Edition(date.max, battery)])
        for name, (number, battery) in found.items()
    }


def add_owners(session: Session, register: str, owners: set[str]) -> None:
    for part in in_parts(sorted(owners)):
        known = session.exec(select(OwnerRow.id).where(OwnerRow.register_name == register, col(OwnerRow.id).in_(part)))
        insert_all(session, OwnerRow, ({"register_name": register, "id": name} for name in set(part) - set(known)))


def contracts_on(session: Session, register: str, day: date, owners: Collection[str]) -> dict[str, Contract]:
    query = select(ContractRow.owner, col(ContractRow.contract)).order_by(col(ContractRow.first_day))
    query = query.where(ContractRow.register_name == register, ContractRow.first_day <= day)
    parts = (query.where(col(ContractRow.owner).in_(part)) for part in in_parts(owners))
    return {owner: contract for part in parts for owner, contract in session.exec(part)}


def set_contracts(session: Session, register: str, contracts: Mapping[str, Contract], first_day: date) -> None:
    """In place of any that would have begun on that day or later."""
    for part in in_parts(contracts):
        own = col(ContractRow.register_name) == register, col(ContractRow.owner).in_(part)
        session.connection().execute(delete(ContractRow).where(*own, col(ContractRow.first_day) >= first_day))
    rows = (
        {"register_name": register, "owner": o, "first_day": first_day, "contract": c} for o, c in contracts.items()
    )
    insert_all(session, ContractRow, rows)


def find_batteries(session: Session, register: str, ids: Iterable[str] | None = None) -> dict[str, tuple[int, Battery]]:
    """Those that are there, by id, each with its number. Their terms lack the contract, which is the owner's."""
    own = [col(BatteryRow.register_name) == register]
    found = {}
    for where in [own] if ids is None else ([*own, col(BatteryRow.id).in_(part)] for part in in_parts(ids)):
        outages: dict[str, set[Period]] = defaultdict(set)
        standing = select(AvailabilityRow).where(*where, _OF_THE_BATTERY, col(AvailabilityRow.withdrawn).is_(None))
        for limit in filter(attrgetter("is_outage"), map(AvailabilityRow.limit, session.exec(standing))):
            outages[limit.id].add(limit.period)
        for row in session.connection().execute(select(BatteryRow).where(*where).order_by(col(BatteryRow.number))):
            terms = Terms(
                owner=row.owner,
                control_area=row.control_area and ControlArea(row.control_area),
                prequalified=tuple(map(Market, row.prequalified.split())),
                kept_share=row.kept_share,
                failure_rate=row.failure_rate,
                outages=tuple(sorted(outages.get(row.id, ()))),
                site=row.site,
            )
            numbers, chemistry = (getattr(row, name) for name in NUMBERS), row.chemistry and Chemistry(row.chemistry)
            found[row.id] = (
                row.number,
                Battery(row.id, *numbers, chemistry=chemistry, terms=terms, restrictions=row.restrictions),
            )
    return found


def numbers_and_power(session: Session, register: str, ids: Collection[str]) -> dict[str, tuple[int, float]]:
    """The most that each has had or will have."""
    query = select(BatteryRow.id, BatteryRow.number, BatteryRow.power_mw).where(BatteryRow.register_name == register)
    rows = session.exec(query.where(col(BatteryRow.id).in_(ids))).all()
    earlier = earlier_editions(session, (number for _, number, _ in rows))
    return {
        name: (number, max([mw, *(one.battery.power_mw for one in earlier.get(number, ()))]))
        for name, number, mw in rows
    }


def staying_in(session: Session, pool_id: str, ids: Iterable[str], day: date) -> set[str]:
    """Those of the batteries that are in the pool on that day, or will join it."""
    query = select(BatteryRow.id).join(StayRow).where(StayRow.pool_id == pool_id, *going_on(day))
    return {name for part in in_parts(ids) for name in session.exec(query.where(col(BatteryRow.id).in_(part)))}


def going_on(day: date) -> tuple[Any, ...]:
    """Conditions for a stay that has neither ended by that day nor been cancelled."""
    return StayRow.end_day > day, StayRow.end_day > StayRow.first_day


def end_stays(session: Session, which: ColumnElement[bool], day: date) -> None:
    """None goes on to that day, and one that would begin then or later is cancelled."""
    later = update(StayRow).where(which, col(StayRow.end_day) > day)
    session.exec(later.where(col(StayRow.first_day) < day).values(end_day=day))
    session.exec(later.values(end_day=StayRow.first_day))


def pools_of(session: Session, numbers: Iterable[int]) -> set[str]:
    """All in which one of the batteries has a place."""
    query = select(StayRow.pool_id).distinct()
    return {name for part in in_parts(numbers) for name in session.exec(query.where(col(StayRow.battery).in_(part)))}


def stays_after(session: Session, numbers: Iterable[int], day: date) -> list[Any]:
    """The batteries' stays that go on to that day or later, the earliest first, as plain rows."""
    query = select(StayRow).where(*going_on(day))
    parts = (query.where(col(StayRow.battery).in_(part)).order_by(col(StayRow.first_day)) for part in in_parts(numbers))
    return [row for part in parts for row in session.connection().execute(part)]


def load_earlier(session: Session, pool_id: str, size: int) -> dict[int, list[Edition]]:
    """By place, as `load_roster` has the newest."""
    own = StayRow.battery == EditionRow.number, StayRow.pool_id == pool_id, StayRow.place < size
    numbers = dict(session.exec(select(StayRow.place, StayRow.battery).where(*own)).all())
    earlier = earlier_editions(session, set(numbers.values()))
    return {place: earlier[number] for place, number in numbers.items() if number in earlier}


def load_roster(session: Session, pool_id: str, size: int) -> Roster:
    """The first `size` places. Others may have been added since the pool's own row was read."""
    own = col(StayRow.pool_id) == pool_id, col(StayRow.place) < size
    names = "id", "owner", "number", "chemistry", *NUMBERS, "failure_rate"
    query = select(*[getattr(BatteryRow, name) for name in names] + [StayRow.first_day, StayRow.end_day])
    rows = session.connection().execute(query.join(StayRow).where(*own).order_by(col(StayRow.place)))
    ids: list[str] = []
    owners, tables, wholes = [], [], []
    for part in rows.partitions(_AT_ONCE):
        own_ids, own_owners, numbers, chemistries, *columns, firsts, ends = zip(*part, strict=True)
        ids += own_ids
        owners += [owner or "" for owner in own_owners]
        tables.append(np.array([*columns, list(map(CHEMISTRIES.index, chemistries))], float))
        wholes.append(np.array([numbers, list(map(date.toordinal, firsts)), list(map(date.toordinal, ends))], np.int64))
    whole = np.hstack(wholes)
    stays = np.column_stack([np.arange(len(ids)), *whole[1:]])

    def by_place(column: Any) -> dict[int, Any]:
        return dict(session.exec(select(StayRow.place, column).join(BatteryRow).where(*own, column.is_not(None))).all())

    limits = {
        row.number: row.limit()
        for whose in (_OF_THE_BATTERY, _OF_ITS_CONNECTION)
        for row in session.exec(select(AvailabilityRow).where(whose, StayRow.battery == BatteryRow.number, *own))
    }
    sites, restrictions = by_place(col(BatteryRow.site)), by_place(col(BatteryRow.restrictions))
    in_order = [limits[number] for number in sorted(limits, key=lambda number: number or 0)]
    return Roster(ids, owners, np.hstack(tables), in_order, stays, whole[0], sites, restrictions)
