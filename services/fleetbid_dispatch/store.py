"""Each pool's offer, fills and schedule, by delivery day."""

from datetime import date, datetime

from sqlalchemy import bindparam, true
from sqlmodel import Field, Session, SQLModel, col, select

from fleetbid.intraday import IntradayModel
from fleetbid.markets.orders import Fill
from fleetbid.pools import Offer, Schedule
from fleetbid.runtime.columns import Array, Document, Moment
from fleetbid.time import Floats
from fleetbid_dispatch.core.positions import Positions, Trades


class DayRow(SQLModel, table=True):
    __tablename__ = "dispatch_days"

    pool_id: str = Field(primary_key=True)
    day: date = Field(primary_key=True, index=True)
    offer: Offer = Field(sa_type=Document(Offer))
    fills: tuple[Fill, ...] = Field(default=(), sa_type=Document(tuple[Fill, ...]))
    gates: tuple[str, ...] = Field(default=(), sa_type=Document(tuple[str, ...]))
    """Those that brought the fills."""
    revision: int = 0
    schedule: Schedule | None = Field(default=None, sa_type=Document(Schedule))


class TradesRow(SQLModel, table=True):
    """The intraday position."""

    __tablename__ = "dispatch_trades"
    model_config = {"arbitrary_types_allowed": True}

    pool_id: str = Field(primary_key=True)
    day: date = Field(primary_key=True)
    net_mw: Floats = Field(sa_type=Array)
    reached: Floats = Field(sa_type=Array)
    simulated: bool = Field(default=True, sa_column_kwargs={"server_default": true()})


class RollingRow(SQLModel, table=True):
    """What a pool's next rolling plan waits for."""

    __tablename__ = "dispatch_steering"

    pool_id: str = Field(primary_key=True)
    traded_until: datetime | None = Field(default=None, sa_type=Moment)
    model: IntradayModel | None = Field(default=None, sa_type=Document(IntradayModel))


def rolling_row(session: Session, pool_id: str) -> RollingRow:
    if (row := session.get(RollingRow, pool_id)) is None:
        session.add(row := RollingRow(pool_id=pool_id))
    return row


_SCHEDULES = select(col(DayRow.day), col(DayRow.schedule)).where(
    DayRow.pool_id == bindparam("pool_id"), col(DayRow.day).between(bindparam("first"), bindparam("last"))
)
_TRADES = select(col(TradesRow.day), col(TradesRow.net_mw), col(TradesRow.reached), col(TradesRow.simulated)).where(
    TradesRow.pool_id == bindparam("pool_id"), col(TradesRow.day).between(bindparam("first"), bindparam("last"))
)


def trades_of(session: Session, pool_id: str, first: date, last: date) -> dict[date, Trades]:
    rows = session.exec(_TRADES, params={"pool_id": pool_id, "first": first, "last": last})
    return {day: Trades(net_mw, reached, simulated) for day, net_mw, reached, simulated in rows}


def positions_of(session: Session, pool_id: str, first: date, last: date) -> Positions:
    schedules = session.exec(_SCHEDULES, params={"pool_id": pool_id, "first": first, "last": last})
    return Positions(dict(schedules.all()), trades_of(session, pool_id, first, last))
