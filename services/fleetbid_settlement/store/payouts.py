"""What each owner and battery gave in a day, and the owners' shares of its result. A further row corrects a share."""

from collections.abc import Iterator
from datetime import date, datetime
from itertools import zip_longest
from typing import Any

from sqlalchemy import BigInteger, Index, bindparam
from sqlmodel import Field, Session, SQLModel, case, col, func, insert, select, update

from fleetbid.contracts import BatteryContribution, Contract, Contribution
from fleetbid.events import MeterCorrected, OwnersMetered
from fleetbid.runtime.access import PoolOrganisationRow
from fleetbid.runtime.columns import Document, Moment
from fleetbid_settlement.core.battery_lines import BatteryDay, OwnedDay, Rates
from fleetbid_settlement.core.owner_statement import OwnerStatement, owner_statement
from fleetbid_settlement.core.payouts import Parts, Payout, Share, month_of, payouts, result_of, share_out
from fleetbid_settlement.store.ledger import DayRow, entries_of, estimated_in


class SharedDayRow(SQLModel, table=True):
    __tablename__ = "settlement_shared_days"

    pool_id: str = Field(primary_key=True)
    day: date = Field(primary_key=True)
    replayed: bool
    parts_missing: int
    """Of the aggregator's event."""
    revisions: int = 0
    shared: Parts | None = Field(default=None, sa_type=Document(Parts))
    rates: Rates | None = Field(default=None, sa_type=Document(Rates))
    first_rates: Rates | None = Field(default=None, sa_type=Document(Rates))


class ContributionRow(SQLModel, table=True):
    __tablename__ = "settlement_contributions"
    __table_args__ = (Index(None, "owner", "day"),)

    pool_id: str = Field(primary_key=True)
    day: date = Field(primary_key=True)
    owner: str = Field(primary_key=True)
    contract: Contract = Field(sa_type=Document(Contract))
    power_mw: float
    energy_mwh: float
    reserve_mwh: float
    wear_eur: float
    site_eur: float = Field(default=0.0, sa_column_kwargs={"server_default": "0"})
    unavailable_mw: float | None = None


class BatteryDayRow(SQLModel, table=True):
    __tablename__ = "settlement_battery_days"

    pool_id: str = Field(primary_key=True)
    day: date = Field(primary_key=True)
    owner: str = Field(primary_key=True)
    battery: str = Field(primary_key=True)
    power_mw: float
    energy_mwh: float
    reserve_mwh: float
    wear_eur: float
    site_eur: float
    unavailable_mw: float
    cycles: float
    late_mwh: float = 0.0
    late_wear_eur: float = 0.0
    warranty_cycles: float | None


class ShareRow(SQLModel, table=True):
    """In cents. Revision 0 is the day's first sharing, and each later one holds the difference."""

    __tablename__ = "settlement_shares"

    pool_id: str = Field(primary_key=True)
    day: date = Field(primary_key=True)
    owner: str = Field(primary_key=True)
    revision: int = Field(primary_key=True)
    energy: int = Field(sa_type=BigInteger)
    reserve: int = Field(sa_type=BigInteger)
    wear: int = Field(sa_type=BigInteger)
    booked_at: datetime = Field(sa_type=Moment)


def _added(column: Any, name: str) -> Any:
    """Rounding must not leave a weight below zero."""
    return case((column + bindparam(name) > 0, column + bindparam(name)), else_=0.0)


_GIVEN = [getattr(ContributionRow, name) for name in Contribution._fields]
_AMOUNTS = [getattr(ShareRow, name) for name in Parts._fields]
_CHANGED = "of_day", "of_owner", "more_mwh", "more_eur"
_CHANGE = (
    update(ContributionRow)
    .filter_by(pool_id=bindparam("pool"), day=bindparam("of_day"), owner=bindparam("of_owner"))
    .values(
        energy_mwh=_added(ContributionRow.energy_mwh, "more_mwh"), wear_eur=_added(ContributionRow.wear_eur, "more_eur")
    )
)
_BATTERY_CHANGED = "of_day", "of_owner", "of_battery", "more_mwh", "more_eur", "more_cycles"
_BATTERY_CHANGE = (
    update(BatteryDayRow)
    .filter_by(pool_id=bindparam("pool"), **{name: bindparam(f"of_{name}") for name in ("day", "owner", "battery")})
    .values(
        energy_mwh=_added(BatteryDayRow.energy_mwh, "more_mwh"),
        wear_eur=_added(BatteryDayRow.wear_eur, "more_eur"),
        cycles=_added(BatteryDayRow.cycles, "more_cycles"),
        late_mwh=col(BatteryDayRow.late_mwh) + bindparam("more_mwh"),
        late_wear_eur=col(BatteryDayRow.late_wear_eur) + bindparam("more_eur"),
    )
)


def keep_contributions(session: Session, event: OwnersMetered) -> None:
    key: dict[str, Any] = {"pool_id": event.pool_id, "day": event.day}
    if (row := session.get(SharedDayRow, key)) is None:
        session.add(row := SharedDayRow(**key, replayed=event.replayed, parts_missing=event.parts))
    row.parts_missing -= 1
    given = zip_longest(event.contributions, event.unavailable_mw)
    owners = [key | one._asdict() | {"unavailable_mw": mw} for one, mw in given]
    _execute(session, insert(ContributionRow), owners)
    _execute(session, insert(BatteryDayRow), [key | one._asdict() for one in event.batteries])


def change_contributions(session: Session, event: MeterCorrected) -> None:
    """The days must then be shared anew."""
    for day in {change.day for change in event.contributions}:
        if row := session.get(SharedDayRow, (event.pool_id, day)):
            row.shared = None
    pool = {"pool": event.pool_id}
    _execute(session, _CHANGE, [pool | dict(zip(_CHANGED, one, strict=True)) for one in event.contributions])
    _execute(
        session, _BATTERY_CHANGE, [pool | dict(zip(_BATTERY_CHANGED, one, strict=True)) for one in event.batteries]
    )


def _execute(session: Session, statement: Any, rows: list[dict[str, Any]]) -> None:
    if rows:
        session.connection().execute(statement, rows)


def _given_to(session: Session, row: SharedDayRow) -> list[Contribution]:
    stored = session.exec(select(*_GIVEN).filter_by(pool_id=row.pool_id, day=row.day))
    return sorted(map(Contribution._make, stored), key=lambda one: one.owner)


def share_result(session: Session, pool_id: str, day: date, now: datetime) -> None:
    """Brings the owners' shares in line with the day's ledger, once all that they gave is known."""
    row = session.get(SharedDayRow, (pool_id, day))
    if row is None or row.parts_missing:
        return
    result = result_of(entries_of(session, pool_id, day))
    if row.shared == result.parts and row.rates and row.rates.result == result:
        return
    given = _given_to(session, row)
    so_far = _shared_so_far(session, ShareRow.pool_id == pool_id, ShareRow.day == day)
    before = [so_far.get(one.owner, (Parts(0, 0, 0), 0))[0] for one in given]
    key = {"pool_id": pool_id, "day": day, "revision": row.revisions, "booked_at": now}
    changes = [
        key | {"owner": one.owner} | {name: new - old for name, old, new in zip(Parts._fields, was, due, strict=True)}
        for one, was, due in zip(given, before, share_out(result.parts, given), strict=True)
        if was != due or not row.revisions
    ]
    _execute(session, insert(ShareRow), changes)
    row.rates = Rates.of(result, given)
    if not row.revisions:
        row.first_rates = row.rates
    row.shared, row.revisions = result.parts, row.revisions + 1


def _shares(
    session: Session, pool_id: str, month: str, owner: str | None = None
) -> Iterator[tuple[SharedDayRow, Share]]:
    """The two tables are read apart. Joined, SQLite may search all of a month's shares for each owner."""

    def of_the_day(table: Any, day: date) -> tuple[Any, ...]:
        return table.pool_id == pool_id, table.day == day, *([] if owner is None else [table.owner == owner])

    def of_the_month(table: Any) -> list[Any]:
        own = select(table).where(table.pool_id == pool_id, table.day.between(*month_of(month)))
        return list(session.exec(own.order_by(table.day)))

    columns: list[Any] = [*_GIVEN, ContributionRow.unavailable_mw]
    shared = [row for row in of_the_month(SharedDayRow) if row.revisions]
    books = {row.day: row for row in of_the_month(DayRow)}
    is_running = bool(shared) and not shared[-1].replayed and any(day > shared[-1].day for day in books)
    for row in shared:
        day, booked = row.day, books.get(row.day)
        provisional = bool(
            is_running
            or (booked and (booked.provisional or booked.missing_results))
            or estimated_in(session, pool_id, day)
        )
        simulated, cents = booked and booked.simulated, _shared_so_far(session, *of_the_day(ShareRow, day))
        query = select(*columns).where(*of_the_day(ContributionRow, day))
        for *given, unavailable_mw in session.connection().execute(query):
            yield row, Share(day, Contribution._make(given), *cents[given[0]], unavailable_mw, simulated, provisional)


def _owned_day(session: Session, row: SharedDayRow, share: Share) -> OwnedDay:
    """A day that release 0.1.0 shared last has its rates worked out here."""
    if (rates := row.rates) is None or rates.result.parts != row.shared:
        rates = Rates.of(result_of(entries_of(session, row.pool_id, row.day)), _given_to(session, row))
    names = *BatteryContribution._fields, *BatteryDay._fields[1:]
    query = select(*[getattr(BatteryDayRow, name) for name in names])
    own = query.filter_by(pool_id=row.pool_id, day=row.day, owner=share.contribution.owner)
    batteries = [
        BatteryDay(BatteryContribution._make(one[:-2]), *one[-2:]) for one in session.connection().execute(own)
    ]
    return OwnedDay(share, rates, row.first_rates if batteries else None, batteries)


def _shared_so_far(session: Session, *where: Any) -> dict[str, tuple[Parts, int]]:
    """Of one pool and day, by owner, each with how much of it were corrections."""
    later = case((col(ShareRow.revision) > 0, sum(_AMOUNTS)), else_=0)
    columns: list[Any] = [ShareRow.owner, *map(func.sum, (*_AMOUNTS, later))]
    rows = session.connection().execute(select(*columns).where(*where).group_by(ShareRow.owner))
    return {row[0]: (Parts(int(row[1]), int(row[2]), int(row[3])), int(row[4])) for row in rows}


def payouts_of(session: Session, pool_id: str, month: str) -> list[Payout]:
    return payouts(pool_id, (share for _, share in _shares(session, pool_id, month)))


def statement_for(session: Session, organisation: str, owner: str, month: str, *, replays: bool) -> OwnerStatement:
    """Of the live pools or of the replayed ones, never of both. A month without a settled day has no lines."""
    pools = select(PoolOrganisationRow.pool_id).where(PoolOrganisationRow.organisation == organisation)
    of_the_kind = select(SharedDayRow.pool_id).where(
        SharedDayRow.replayed == replays, col(SharedDayRow.pool_id).in_(pools)
    )
    own = select(ContributionRow.pool_id).where(
        ContributionRow.owner == owner,
        col(ContributionRow.day).between(*month_of(month)),
        col(ContributionRow.pool_id).in_(of_the_kind),
    )
    by_pool = {
        pool_id: [_owned_day(session, row, share) for row, share in _shares(session, pool_id, month, owner)]
        for pool_id in session.exec(own.distinct()).all()
    }
    return owner_statement(organisation, owner, month, by_pool)
