"""Orders with each step of their life, the gates that await results, proposals, and what each pool may do."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum

from sqlalchemy import ColumnElement, Index, String, false
from sqlmodel import Field, Session, SQLModel, col, select

from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import OPEN_STATES, Code, Fill, Order, OrderState, Refusal
from fleetbid.markets.products import Market
from fleetbid.pools import Pool
from fleetbid.runtime.columns import Document, Moment
from fleetbid.snapshot import Snapshot
from fleetbid.time import day_period
from fleetbid_execution.core.blotter import Blotter
from fleetbid_execution.core.controls import Controls
from fleetbid_execution.core.holdings import Holdings
from fleetbid_execution.core.order_states import OrderBatch
from fleetbid_execution.core.outside_trades import OutsideTrade

ALL_POOLS = ""


@dataclass(frozen=True)
class Step:
    at: datetime
    state: OrderState
    code: Code | None = None
    reason: str | None = None


class OrderRow(SQLModel, table=True):
    __tablename__ = "execution_orders"
    __table_args__ = (Index(None, "day", "pool_id"), Index(None, "pool_id", "gate_id"), Index(None, "placed_at", "id"))

    id: str = Field(primary_key=True)
    pool_id: str
    gate_id: str
    day: date
    market: Market = Field(sa_type=String)
    placed_at: datetime = Field(sa_type=Moment)
    order: Order = Field(sa_type=Document(Order))
    state: OrderState = Field(default=OrderState.SUBMITTED, sa_type=String)
    life: tuple[Step, ...] = Field(default=(), sa_type=Document(tuple[Step, ...]))
    fills: tuple[Fill, ...] = Field(default=(), sa_type=Document(tuple[Fill, ...]))

    def take(self, step: Step) -> None:
        self.state, self.life = step.state, (*self.life, step)


class OpenGateRow(SQLModel, table=True):
    """A gate at which the pool's orders have no outcome yet, or one that an outside venue may still change."""

    __tablename__ = "execution_open_gates"

    pool_id: str = Field(primary_key=True)
    gate_id: str = Field(primary_key=True)
    gate: Gate = Field(sa_type=Document(Gate))
    results_at: datetime = Field(sa_type=Moment)
    venue: str
    """Fixed by the gate's first order."""
    revision: int = 0
    ticket: OrderBatch | None = Field(default=None, sa_type=Document(OrderBatch))
    """Stored before it is sent, and kept until the venue has answered it. Meanwhile nothing else is sent."""
    ask_again_at: datetime | None = Field(default=None, sa_type=Moment)
    """Set once the gate has cleared."""
    is_overdue: bool = Field(default=False, sa_column_kwargs={"server_default": false()})
    """Whether that has been told."""
    by_hand: bool = Field(default=False, sa_column_kwargs={"server_default": false()})
    """It has cleared on a trader's word, and the venue has not answered yet."""


class PoolRow(SQLModel, table=True):
    __tablename__ = "execution_pools"

    pool_id: str = Field(primary_key=True)
    pool: Pool = Field(sa_type=Document(Pool))
    replayed: bool
    controls: Controls = Field(default=Controls(), sa_type=Document(Controls))
    blotter: Blotter = Field(default=Blotter(), sa_type=Document(Blotter))
    holdings: Holdings = Field(default=Holdings(), sa_type=Document(Holdings))
    measured: Snapshot | None = Field(default=None, sa_type=Document(Snapshot))
    """The newest charge that was not projected."""
    offered: tuple[Snapshot, ...] = Field(default=(), sa_type=Document(tuple[Snapshot, ...]))
    """Of the last gates, the newest first."""
    entered_count: int = 0
    """Numbers the orders that bidding did not propose, and the trades made elsewhere."""
    limits_revision: int = Field(default=0, sa_column_kwargs={"server_default": "0"})
    """Of the limits that were last told."""
    reached_at: datetime | None = Field(default=None, sa_type=Moment)
    """The latest time at which a venue's trades were taken in. For the pool's orders, no earlier one comes back."""
    untold: tuple[Fill, ...] = Field(
        default=(), sa_type=Document(tuple[Fill, ...]), sa_column_kwargs={"server_default": "[]"}
    )
    """Corrections of quarter-hourly fills, which the next quarter hour's event carries."""
    booked_days: tuple[date, ...] = Field(
        default=(), sa_type=Document(tuple[date, ...]), sa_column_kwargs={"server_default": "[]"}
    )
    """Of the trades made elsewhere since the last such event, which carries these too."""


class TradeRow(SQLModel, table=True):
    """A trade made elsewhere."""

    __tablename__ = "execution_trades"
    __table_args__ = (Index(None, "pool_id", "last_day"),)

    id: str = Field(primary_key=True)
    pool_id: str
    reference: str = Field(index=True)
    first_day: date
    last_day: date
    terms: OutsideTrade = Field(sa_type=Document(OutsideTrade))
    fills: tuple[Fill, ...] = Field(sa_type=Document(tuple[Fill, ...]))
    """As they were booked."""
    booked_at: datetime = Field(sa_type=Moment)
    taken_back_at: datetime | None = Field(default=None, sa_type=Moment)
    taken_back_by: str | None = None

    @classmethod
    def on(cls, first_day: date | None, last_day: date | None) -> tuple[ColumnElement[bool], ...]:
        """The conditions for delivery on any of these days."""
        return col(cls.last_day) >= (first_day or date.min), col(cls.first_day) <= (last_day or date.max)


class ProposalState(StrEnum):
    WAITING = "waiting"
    SENT = "sent"
    """Without a trader's word."""
    APPROVED = "approved"
    REJECTED = "rejected"
    LAPSED = "lapsed"


class ProposalRow(SQLModel, table=True):
    """A live pool's bids for a gate, or its newest intraday quotes."""

    __tablename__ = "execution_proposals"
    __table_args__ = (Index(None, "state", "decide_by"), Index(None, "day", "pool_id"))

    pool_id: str = Field(primary_key=True)
    gate_id: str = Field(primary_key=True)
    gate: Gate | None = Field(sa_type=Document(Gate))
    day: date
    closes_at: datetime = Field(sa_type=Moment)
    decide_by: datetime = Field(sa_type=Moment)
    state: ProposalState = Field(default=ProposalState.WAITING, sa_type=String)
    revision: int = 1
    decided_by: str | None = None
    orders: tuple[Order, ...] = Field(sa_type=Document(tuple[Order, ...]))
    refusals: tuple[Refusal, ...] = Field(default=(), sa_type=Document(tuple[Refusal, ...]))
    """Once it has been decided."""


class KillRow(SQLModel, table=True):
    """A kill switch that is on."""

    __tablename__ = "execution_kill_switches"

    organisation: str = Field(primary_key=True)
    pool_id: str = Field(primary_key=True)
    """Or `ALL_POOLS`."""
    reason: str
    by: str
    since: datetime = Field(sa_type=Moment)


class NominationState(StrEnum):
    UNKNOWN = "unknown"
    ACCEPTED = "accepted"
    REJECTED = "rejected"


class NominationRow(SQLModel, table=True):
    """The newest revision of a day's schedule for the TSO."""

    __tablename__ = "execution_nominations"

    pool_id: str = Field(primary_key=True)
    day: date = Field(primary_key=True)
    revision: int = 0
    made_at: datetime = Field(sa_type=Moment)
    net_mw: tuple[Decimal, ...] = Field(default=(), sa_type=Document(tuple[Decimal, ...]))
    state: NominationState | None = Field(default=None, sa_type=String)
    reason: str | None = None


def pool_row(session: Session, pool: Pool) -> PoolRow:
    """Whichever of a pool's events comes first makes its row."""
    if (row := session.get(PoolRow, pool.id)) is None:
        session.add(row := PoolRow(pool_id=pool.id, pool=pool, replayed=pool.replayed))
    return row


def add_order(session: Session, pool_id: str, gate_id: str, day: date, order: Order, first: Step) -> None:
    market = order.product.market
    row = OrderRow(
        id=order.id, pool_id=pool_id, gate_id=gate_id, day=day, market=market, placed_at=first.at, order=order
    )
    row.take(first)
    session.add(row)


def orders_by_id(session: Session, ids: Collection[str]) -> Sequence[OrderRow]:
    return session.exec(select(OrderRow).where(col(OrderRow.id).in_(ids))).all() if ids else []


def outside_fills(session: Session, pool_id: str, first_day: date, last_day: date) -> list[Fill]:
    """Those that stand, and are delivered on these days."""
    query = select(col(TradeRow.fills)).filter_by(pool_id=pool_id, taken_back_at=None)
    span, each = day_period(first_day, last_day), session.exec(query.where(*TradeRow.on(first_day, last_day)))
    return sorted((fill for fills in each for fill in fills if span.contains(fill.product.period)), key=lambda f: f.id)


def gates_due(session: Session, pool_id: str, moment: datetime) -> Sequence[OpenGateRow]:
    due = select(OpenGateRow).filter_by(pool_id=pool_id).where(OpenGateRow.results_at <= moment)
    return session.exec(due.order_by(col(OpenGateRow.results_at), OpenGateRow.gate_id)).all()


def orders_at_gate(session: Session, open_gate: OpenGateRow) -> list[OrderRow]:
    rows = session.exec(select(OrderRow).filter_by(pool_id=open_gate.pool_id, gate_id=open_gate.gate_id))
    return sorted(rows, key=lambda row: row.id)


def open_orders_at_gates(session: Session, pool_id: str, gate_id: str | None = None) -> Sequence[OrderRow]:
    open_gates = select(OpenGateRow.gate_id).where(OpenGateRow.pool_id == pool_id)
    gate_ids = [gate_id] if gate_id else session.exec(open_gates).all()
    query = select(OrderRow).where(OrderRow.pool_id == pool_id, col(OrderRow.gate_id).in_(gate_ids))
    return sorted(session.exec(query.where(col(OrderRow.state).in_(OPEN_STATES))), key=lambda row: row.id)


def orders_of(session: Session, pool_id: str) -> list[OrderRow]:
    rows = session.exec(select(OrderRow).where(OrderRow.pool_id == pool_id))
    return sorted(rows, key=lambda row: (row.placed_at, row.id))
