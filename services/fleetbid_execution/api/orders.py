"""Routes for orders."""

from datetime import date, datetime
from decimal import Decimal
from functools import partial
from typing import Literal

from fastapi import APIRouter, status
from pydantic import BaseModel, Field
from sqlmodel import Session, col
from sqlmodel.sql.expression import SelectOfScalar

from fleetbid.errors import InputError
from fleetbid.markets.calendar import gate_for
from fleetbid.markets.orders import Fill, Order, OrderState, Origin
from fleetbid.markets.products import Direction, Market, Product, Segment
from fleetbid.markets.rules import RuleBook
from fleetbid.runtime import web
from fleetbid.runtime.access import STAFF, TRADERS, Caller, allow
from fleetbid.time import QUARTER_HOUR, Period, delivery_day
from fleetbid_execution.actions.by_hand import cancel_order, enter_order
from fleetbid_execution.actions.order_manager import managing, refused
from fleetbid_execution.actions.results import enter_result
from fleetbid_execution.api.shapes import Amount, Terms, Words, terms_of
from fleetbid_execution.core.restating import StatedFill
from fleetbid_execution.store import OrderRow, Step

router = APIRouter(tags=["orders"])

_A_FILL = {"order_id": "north.fcr-2026-06-02.both-20260601T220000Z.1", "mw": "2", "price": "61.20"}


class OrderView(Terms):
    pool_id: str
    gate_id: str
    day: date
    placed_at: datetime
    state: OrderState
    life: tuple[Step, ...]
    fills: tuple[Fill, ...]


class NewOrder(BaseModel):
    model_config = web.strict_body(
        {"pool_id": "north", "market": "day-ahead", "start": "2026-06-02T19:00:00+02:00", "mw": "2", "price": "140"}
    )

    pool_id: web.PoolId
    market: Literal["day-ahead", "fcr", "afrr", "mfrr", "intraday", "ida1", "ida2", "ida3"]
    direction: Direction = Field(default=Direction.BOTH, description="`up` or `down` for aFRR and mFRR")
    start: web.Time
    end: web.Time | None = Field(
        default=None, description="By default one product. Several day-ahead periods are a block."
    )
    mw: Amount = Field(description="Positive sells and negative buys. Reserve is always positive.")
    price: Amount = Field(description="The limit")
    note: Words = ""

    def order(self, rules: RuleBook) -> Order:
        """Still without an id. Whether the market has such a product is for the check to say."""
        is_auction = self.market.startswith("ida")
        market, segment = (Market.INTRADAY, Segment(self.market)) if is_auction else (Market(self.market), Segment.MAIN)
        if self.direction not in market.directions:
            raise InputError(f"direction: {market.label} takes {' or '.join(market.directions)}")
        if self.end and self.end <= self.start:
            raise InputError("end: it must lie after start")
        periods = [] if market is Market.INTRADAY else gate_for(rules, market, delivery_day(self.start)).periods()
        one = next((period for period in periods if period.start == self.start), None)
        period = Period(self.start, self.end or (one.end if one else self.start + QUARTER_HOUR))
        count = sum(map(period.contains, periods)) if market is Market.DAY_AHEAD else 1
        profile: tuple[Decimal, ...] = (self.mw,) * count if count > 1 else ()
        product = Product(market, self.direction, period, segment=segment)
        return Order("", product, self.mw, self.price, self.note, profile=profile, origin=Origin.HAND)


class ResultFill(BaseModel):
    model_config = web.strict_body(_A_FILL)

    order_id: str = Field(max_length=200)
    mw: Amount = Field(description="With the order's sign")
    price: Amount | None = Field(
        default=None, description="The clearing price. An auction that pays as bid needs none."
    )
    start: web.Time | None = Field(default=None, description="For a block, which has one fill for each period")


class Result(BaseModel):
    model_config = web.strict_body({"fills": [_A_FILL]})

    fills: list[ResultFill] = Field(max_length=5000, description="An order that is not named was not filled")


def _view(row: OrderRow) -> OrderView:
    return OrderView.model_validate(vars(row) | terms_of(row.order))


def _find(session: Session, caller: Caller, order_id: str) -> OrderRow:
    if (row := session.get(OrderRow, order_id)) is None or not caller.has_pool(session, row.pool_id):
        raise web.not_found(f"order {order_id}")
    return row


@router.get("/orders")
@allow(*STAFF, lookup=True)
def list_orders(
    wanted: web.PoolAndDay, paging: web.Paging, market: Market | None = None, state: OrderState | None = None
) -> web.Page[OrderView]:
    """Oldest first. Prices are EUR/MWh for energy, EUR/MW for FCR, and EUR/MW per hour for aFRR and mFRR."""
    return paging.page(_orders(wanted, market, state), _view)


@web.kept_query
def _orders(wanted: web.PoolAndDay, market: Market | None, state: OrderState | None) -> SelectOfScalar[OrderRow]:
    query = web.matching(wanted.select(OrderRow), market=market, state=state)
    return query.order_by(col(OrderRow.placed_at), OrderRow.id)


@router.post("/orders", status_code=status.HTTP_201_CREATED)
@allow(*TRADERS)
def enter_order_by_hand(new: NewOrder, caller: web.Calling, session: web.Reading, runtime: web.Running) -> OrderView:
    """It passes the same check as automatic orders. A refusal is 409 with its `code`, and is kept on record."""
    web.require_pool(session, caller, new.pool_id)
    row, refusal = managing(runtime, new.pool_id, partial(enter_order, order=new.order(runtime.rules)))
    if refusal:
        raise refused(refusal.reason, refusal)
    return _view(row)


@router.get("/orders/{order_id}")
@allow(*STAFF, lookup=True)
def read_order(order_id: str, caller: web.Calling, session: web.Reading) -> OrderView:
    """With each step of its life, and its fills."""
    return _view(_find(session, caller, order_id))


@router.delete("/orders/{order_id}")
@allow(*TRADERS)
def cancel_order_by_hand(order_id: str, caller: web.Calling, session: web.Reading, runtime: web.Running) -> OrderView:
    """Any open order, until its gate closes. At an outside venue it is `cancelling` until the venue confirms."""
    pool_id = _find(session, caller, order_id).pool_id
    return _view(managing(runtime, pool_id, partial(cancel_order, order_id=order_id, by=caller.name)))


@router.put("/pools/{pool_id}/results/{gate_id}")
@allow(*TRADERS)
def enter_result_by_hand(pool_id: str, gate_id: str, result: Result, runtime: web.Running) -> list[OrderView]:
    """For a closed gate whose result is missing. When the venue's own comes, it takes this one's place."""
    stated = [StatedFill(**vars(fill)) for fill in result.fills]
    return list(map(_view, managing(runtime, pool_id, partial(enter_result, gate_id=gate_id, stated=stated))))
