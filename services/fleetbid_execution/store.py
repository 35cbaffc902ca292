"""Orders with each step of their life, their fills, and the gates that await results."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal

from sqlalchemy import Index, String
from sqlmodel import Field, Session, SQLModel, col, select

from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Fill, Order, OrderState
from fleetbid.markets.products import Market
from fleetbid.runtime.columns import Document, Exact, Moment


@dataclass(frozen=True)
class Step:
    at: datetime
    state: OrderState
    code: str | None = None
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
    """A gate at which the pool has orders without an outcome."""

    __tablename__ = "execution_open_gates"

    pool_id: str = Field(primary_key=True)
    gate_id: str = Field(primary_key=True)
    gate: Gate = Field(sa_type=Document(Gate))
    results_at: datetime = Field(sa_type=Moment)
    fee_eur_mwh: Decimal = Field(sa_type=Exact)


def gates_awaiting_results(session: Session, pool_id: str, moment: datetime) -> Sequence[OpenGateRow]:
    due = select(OpenGateRow).where(OpenGateRow.pool_id == pool_id, OpenGateRow.results_at <= moment)
    return session.exec(due.order_by(col(OpenGateRow.results_at), OpenGateRow.gate_id)).all()


def orders_of(session: Session, pool_id: str, gate_id: str | None = None) -> list[OrderRow]:
    query = select(OrderRow).where(OrderRow.pool_id == pool_id)
    rows = session.exec(query.where(OrderRow.gate_id == gate_id) if gate_id else query)
    return sorted(rows, key=lambda row: (row.placed_at, row.id))
