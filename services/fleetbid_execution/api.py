"""Routes for orders."""

from datetime import date, datetime
from decimal import Decimal

from fastapi import APIRouter
from pydantic import BaseModel
from sqlmodel import col

from fleetbid.markets.orders import Fill, OrderKind, OrderState, Reasons
from fleetbid.markets.products import Market, Product
from fleetbid.runtime.access import STAFF, allow
from fleetbid.runtime.web import Page, Paging, PoolAndDay
from fleetbid_execution.store import OrderRow, Step

router = APIRouter(tags=["orders"])


class OrderView(BaseModel):
    id: str
    pool_id: str
    gate_id: str
    day: date
    placed_at: datetime
    product: Product
    mw: Decimal
    price: Decimal
    kind: OrderKind
    full_price: Decimal | None
    profile: tuple[Decimal, ...]
    loop: str | None
    exclusive_group: str | None
    reason: str
    why: Reasons | None
    state: OrderState
    life: tuple[Step, ...]
    fills: tuple[Fill, ...]


@router.get("/orders")
@allow(*STAFF)
def list_orders(
    wanted: PoolAndDay, paging: Paging, market: Market | None = None, state: OrderState | None = None
) -> Page[OrderView]:
    """Oldest first. Prices are EUR/MWh for energy, EUR/MW for FCR, and EUR/MW per hour for aFRR and mFRR."""
    query = wanted.select(OrderRow).order_by(col(OrderRow.placed_at), OrderRow.id)
    if market:
        query = query.where(OrderRow.market == market)
    if state:
        query = query.where(OrderRow.state == state)
    return paging.page(
        query, lambda row: OrderView.model_validate(vars(row) | vars(row.order) | {"kind": row.order.kind})
    )
