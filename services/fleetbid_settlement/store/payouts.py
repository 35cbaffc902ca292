"""What each owner gave in a day, and their shares of its result. A correction is a further row, never a change."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, datetime
from typing import Any

from sqlalchemy import BigInteger, Index
from sqlmodel import Field, Session, SQLModel, case, col, func, insert, select

from fleetbid.contracts import Contract, Contribution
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


_GIVEN = [getattr(ContributionRow, name) for name in Contribution._fields]


def keep_contributions(session: Session, event: OwnersMetered) -> None:
    key: dict[str, Any] = {"pool_id": event.pool_id, "day": event.day}
    if (row := session.get(SharedDayRow, key)) is None:
        session.add(row := SharedDayRow(**key, replayed=event.replayed, parts_missing=event.parts))
    row.parts_missing -= 1
    session.connection().execute(insert(ContributionRow), [key | one._asdict() for one in event.contributions])


def share_result(session: Session, pool_id: str, day: date, now: datetime) -> None:
    """Brings the owners' shares in line with the day's ledger, once all that they gave is known."""
    row = session.get(SharedDayRow, (pool_id, day))
    if row is None or row.parts_missing or (result := parts_of(entries_of(session, pool_id, day))) == row.shared:
        return
    stored = session.exec(select(*_GIVEN).where(ContributionRow.pool_id == pool_id, ContributionRow.day == day))
    given = sorted(map(Contribution._make, stored), key=lambda one: one.owner)
    before, after = (share_out(parts, given) for parts in (row.shared or Parts(0, 0, 0), result))
    key = {"pool_id": pool_id, "day": day, "revision": row.revisions, "booked_at": now}
    changes = [
        key | {"owner": one.owner} | {name: new - old for name, old, new in zip(Parts._fields, was, due, strict=True)}
        for one, was, due in zip(given, before, after, strict=True)
        if was != due or not row.revisions
    ]
    session.connection().execute(insert(ShareRow), changes)
    row.shared, row.revisions = result, row.revisions + 1


def _shares(session: Session, month: str, *where: Any) -> Iterator[tuple[str, Share]]:
    amounts = [getattr(ShareRow, name) for name in Parts._fields]
    later = case((col(ShareRow.revision) > 0, sum(amounts)), else_=0)
    keys = col(ContributionRow.pool_id), col(ContributionRow.day), *_GIVEN
    query: Any = select(*keys, *map(func.sum, (*amounts, later))).group_by(*keys)
    same = (getattr(ShareRow, name) == getattr(ContributionRow, name) for name in ("pool_id", "day", "owner"))
    for pool_id, day, *rest in session.exec(
        query.where(*same, col(ContributionRow.day).between(*month_of(month)), *where)
    ):
        *parts, corrections = map(int, rest[len(_GIVEN) :])
        yield pool_id, Share(day, Contribution._make(rest[: len(_GIVEN)]), Parts(*parts), corrections)


def payouts_of(session: Session, pool_id: str, month: str) -> list[Payout]:
    return payouts(pool_id, (share for _, share in _shares(session, month, ContributionRow.pool_id == pool_id)))


def statement_for(session: Session, organisation: str, owner: str, month: str, *, replays: bool) -> OwnerStatement:
    """Of the live pools or of the replayed ones, never of both. A month without a settled day has no lines."""
    pools = select(PoolOrganisationRow.pool_id).where(PoolOrganisationRow.organisation == organisation)
    of_the_kind = select(SharedDayRow.pool_id).where(
        SharedDayRow.replayed == replays, col(SharedDayRow.pool_id).in_(pools)
    )
    by_pool: dict[str, list[Share]] = defaultdict(list)
    own = ContributionRow.owner == owner, col(ContributionRow.pool_id).in_(of_the_kind)
    for pool_id, share in _shares(session, month, *own):
        by_pool[pool_id].append(share)
    return owner_statement(owner, month, by_pool)
