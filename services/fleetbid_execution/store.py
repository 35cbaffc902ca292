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
from fleetbid_execution.core.working import Blotter, Change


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


class BlotterRow(SQLModel, table=True):
    __tablename__ = "execution_blotters"

    pool_id: str = Field(primary_key=True)
    blotter: Blotter = Field(default=Blotter(), sa_type=Document(Blotter))


def blotter_of(session: Session, pool_id: str) -> BlotterRow:
    if (row := session.get(BlotterRow, pool_id)) is None:
        session.add(row := BlotterRow(pool_id=pool_id))
    return row


def add_order(session: Session, pool_id: str, gate_id: str, day: date, order: Order, first: Step) -> None:
    market = order.product.market
    row = OrderRow(
        id=order.id, pool_id=pool_id, gate_id=gate_id, day=day, market=market, placed_at=first.at, order=order
    )
    row.take(first)
    session.add(row)


def record_changes(session: Session, changes: Sequence[Change], now: datetime) -> None:
    if not changes:
        return
    changed = select(OrderRow).where(col(OrderRow.id).in_([change.order_id for change in changes]))
    rows = {row.id: row for row in session.exec(changed)}
    for change in changes:
        row = rows[change.order_id]
        row.fills = (*row.fills, *change.fills)
        row.take(Step(now, change.state, reason=change.reason))


def gates_awaiting_results(session: Session, pool_id: str, moment: datetime) -> Sequence[OpenGateRow]:
    due = select(OpenGateRow).where(OpenGateRow.pool_id == pool_id, OpenGateRow.results_at <= moment)
    return session.exec(due.order_by(col(OpenGateRow.results_at), OpenGateRow.gate_id)).all()


def orders_of(session: Session, pool_id: str, gate_id: str | None = None) -> list[OrderRow]:
    query = select(OrderRow).where(OrderRow.pool_id == pool_id)
    rows = session.exec(query.where(OrderRow.gate_id == gate_id) if gate_id else query)
    return sorted(rows, key=lambda row: (row.placed_at, row.id))
