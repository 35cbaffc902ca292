"""Each gate's run, with its forecast and its fills, and each pool's limits and trades made elsewhere."""

from datetime import date, datetime
from enum import StrEnum

from sqlalchemy import Index, String
from sqlmodel import Field, Session, SQLModel, col, select

from fleetbid.events import OfferMade
from fleetbid.forecasts import Forecast
from fleetbid.limits import Limits
from fleetbid.markets.calendar import MOST_DAYS_OF_A_GATE, Gate
from fleetbid.markets.orders import Fill, Order
from fleetbid.runtime.columns import Document, Moment
from fleetbid.time import DAY


class RunState(StrEnum):
    DUE = "due"
    DONE = "done"
    SKIPPED = "skipped"
    MISSED = "missed"


class RunRow(SQLModel, table=True):
    __tablename__ = "bidding_runs"
    __table_args__ = (Index(None, "day", "pool_id"),)

    pool_id: str = Field(primary_key=True)
    gate_id: str = Field(primary_key=True)
    day: date
    gate: Gate = Field(sa_type=Document(Gate))
    closes_at: datetime = Field(sa_type=Moment)
    state: RunState = Field(default=RunState.DUE, sa_type=String)
    reason: str | None = None
    forecast: Forecast | None = Field(default=None, sa_type=Document(Forecast))
    """Kept only until bids are made."""
    order_count: int = 0
    has_other_orders: bool = False
    """Orders that bidding did not propose, such as those by hand."""
    fills: tuple[Fill, ...] | None = Field(default=None, sa_type=Document(tuple[Fill, ...]))
    """None until the gate has cleared."""
    open_orders: tuple[Order, ...] | None = Field(default=None, sa_type=Document(tuple[Order, ...]))
    """Kept only while their results are overdue."""
    blocked: OfferMade | None = Field(default=None, sa_type=Document(OfferMade))
    """If a missing result left nothing to bid. The gate is answered again if the result comes in time."""


class LimitsRow(SQLModel, table=True):
    __tablename__ = "bidding_limits"

    pool_id: str = Field(primary_key=True)
    revision: int
    limits: Limits = Field(sa_type=Document(Limits))


class TradesRow(SQLModel, table=True):
    """A day's fills of trades made elsewhere."""

    __tablename__ = "bidding_trades"

    pool_id: str = Field(primary_key=True)
    day: date = Field(primary_key=True)
    fills: tuple[Fill, ...] = Field(default=(), sa_type=Document(tuple[Fill, ...]))


def outside_fills(session: Session, pool_id: str, first_day: date) -> list[Fill]:
    days = session.exec(select(col(TradesRow.fills)).where(TradesRow.pool_id == pool_id, TradesRow.day >= first_day))
    return [fill for fills in days for fill in fills]


def limits_of(session: Session, pool_id: str) -> Limits:
    row = session.get(LimitsRow, pool_id)
    return row.limits if row else Limits()


def run_of(session: Session, pool_id: str, gate: Gate) -> RunRow:
    """Whichever of a gate's events comes first opens its run."""
    run = session.get(RunRow, (pool_id, gate.id))
    if run is None:
        session.add(run := RunRow(pool_id=pool_id, gate_id=gate.id, day=gate.day, gate=gate, closes_at=gate.closes_at))
    return run


def runs_with_orders(session: Session, pool_id: str, first_day: date) -> list[RunRow]:
    """Those whose delivery reaches `first_day` or a later one."""
    recent = RunRow.day > first_day - MOST_DAYS_OF_A_GATE * DAY
    has_orders = (col(RunRow.order_count) > 0) | col(RunRow.has_other_orders)
    days = select(col(RunRow.gate)).where(RunRow.pool_id == pool_id, recent, has_orders)
    gates = [gate for gate in session.exec(days) if gate.last_day >= first_day]
    return [session.get_one(RunRow, (pool_id, gate.id)) for gate in gates]


def runs_of(session: Session, pool_id: str) -> list[RunRow]:
    return list(session.exec(select(RunRow).where(RunRow.pool_id == pool_id).order_by(col(RunRow.closes_at))))
