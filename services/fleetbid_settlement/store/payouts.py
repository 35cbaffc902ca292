"""What each owner gave in a day, and their shares of its result. A share is corrected by a further row."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime
from typing import Any

from sqlalchemy import BigInteger, Index, bindparam
from sqlmodel import Field, Session, SQLModel, case, col, func, insert, select, update

from fleetbid.contracts import Contract, Contribution, ContributionChange
from fleetbid.events import OwnersMetered
from fleetbid.runtime.access import PoolOrganisationRow
from fleetbid.runtime.columns import Document, Moment
from fleetbid_settlement.core.owner_statement import OwnerStatement, owner_statement
from fleetbid_settlement.core.payouts import Parts, Payout, Share, month_of, parts_of, payouts, share_out
from fleetbid_settlement.store.ledger import entries_of


class SharedDayRow(SQLModel, table=True):
    __tablename__ = "settlement_shared_days"

    pool_id: str = Field(primary_key=True)
    day: date = Field(primary_key=True)
    replayed: bool
    parts_missing: int
    """Of the aggregator's event."""
    revisions: int = 0
    shared: Parts | None = Field(default=None, sa_type=Document(Parts))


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


def keep_contributions(session: Session, event: OwnersMetered) -> None:
    key: dict[str, Any] = {"pool_id": event.pool_id, "day": event.day}
    if (row := session.get(SharedDayRow, key)) is None:
        session.add(row := SharedDayRow(**key, replayed=event.replayed, parts_missing=event.parts))
    row.parts_missing -= 1
    session.connection().execute(insert(ContributionRow), [key | one._asdict() for one in event.contributions])


def change_contributions(session: Session, pool_id: str, changes: Sequence[ContributionChange]) -> None:
    """The days must then be shared anew."""
    for day in {change.day for change in changes}:
        if row := session.get(SharedDayRow, (pool_id, day)):
            row.shared = None
    if changes:
        session.connection().execute(
            _CHANGE, [{"pool": pool_id} | dict(zip(_CHANGED, one, strict=True)) for one in changes]
        )


def share_result(session: Session, pool_id: str, day: date, now: datetime) -> None:
    """Brings the owners' shares in line with the day's ledger, once all that they gave is known."""
    row = session.get(SharedDayRow, (pool_id, day))
    if row is None or row.parts_missing or (result := parts_of(entries_of(session, pool_id, day))) == row.shared:
        return
    stored = session.exec(select(*_GIVEN).where(ContributionRow.pool_id == pool_id, ContributionRow.day == day))
    given = sorted(map(Contribution._make, stored), key=lambda one: one.owner)
    so_far = _shared_so_far(session, ShareRow.pool_id == pool_id, ShareRow.day == day)
    before, after = [so_far.get(one.owner, (Parts(0, 0, 0), 0))[0] for one in given], share_out(result, given)
    key = {"pool_id": pool_id, "day": day, "revision": row.revisions, "booked_at": now}
    changes = [
        key | {"owner": one.owner} | {name: new - old for name, old, new in zip(Parts._fields, was, due, strict=True)}
        for one, was, due in zip(given, before, after, strict=True)
        if was != due or not row.revisions
    ]
    if changes:
        session.connection().execute(insert(ShareRow), changes)
    row.shared, row.revisions = result, row.revisions + 1


def _shares(
    session: Session, month: str, pool_ids: Iterable[str], owner: str | None = None
) -> Iterator[tuple[str, Share]]:
    """The two tables are read apart. Joined, SQLite may search all of a month's shares for each owner."""

    def of_the_day(table: Any, pool_id: str, day: date) -> tuple[Any, ...]:
        return table.pool_id == pool_id, table.day == day, *([] if owner is None else [table.owner == owner])

    days = select(col(SharedDayRow.pool_id), col(SharedDayRow.day)).where(
        col(SharedDayRow.pool_id).in_(pool_ids),
        col(SharedDayRow.day).between(*month_of(month)),
        SharedDayRow.revisions > 0,
    )
    for pool_id, day in session.exec(days.order_by(col(SharedDayRow.day))).all():
        cents = _shared_so_far(session, *of_the_day(ShareRow, pool_id, day))
        for given in session.connection().execute(select(*_GIVEN).where(*of_the_day(ContributionRow, pool_id, day))):
            yield pool_id, Share(day, Contribution._make(given), *cents[given.owner])


def _shared_so_far(session: Session, *where: Any) -> dict[str, tuple[Parts, int]]:
    """Of one pool and day, by owner, each with how much of it were corrections."""
    later = case((col(ShareRow.revision) > 0, sum(_AMOUNTS)), else_=0)
    columns: list[Any] = [ShareRow.owner, *map(func.sum, (*_AMOUNTS, later))]
    rows = session.connection().execute(select(*columns).where(*where).group_by(ShareRow.owner))
    return {row[0]: (Parts(int(row[1]), int(row[2]), int(row[3])), int(row[4])) for row in rows}


def payouts_of(session: Session, pool_id: str, month: str) -> list[Payout]:
    return payouts(pool_id, (share for _, share in _shares(session, month, [pool_id])))


def statement_for(session: Session, organisation: str, owner: str, month: str, *, replays: bool) -> OwnerStatement:
    """Of the live pools or of the replayed ones, never of both. A month without a settled day has no lines."""
    pools = select(PoolOrganisationRow.pool_id).where(PoolOrganisationRow.organisation == organisation)
    of_the_kind = select(SharedDayRow.pool_id).where(
        SharedDayRow.replayed == replays, col(SharedDayRow.pool_id).in_(pools)
    )
    by_pool: dict[str, list[Share]] = defaultdict(list)
    own = select(ContributionRow.pool_id).where(
        ContributionRow.owner == owner,
        col(ContributionRow.day).between(*month_of(month)),
        col(ContributionRow.pool_id).in_(of_the_kind),
    )
    for pool_id, share in _shares(session, month, session.exec(own.distinct()).all(), owner):
        by_pool[pool_id].append(share)
    return owner_statement(owner, month, by_pool)
