"""Routes for the strategies, the gates and their runs."""

import inspect
from datetime import date, datetime
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field
from sqlalchemy.orm import defer
from sqlmodel import col
from sqlmodel.sql.expression import SelectOfScalar

from fleetbid.markets.calendar import gates_for
from fleetbid.markets.products import AUCTIONS, Market
from fleetbid.runtime.access import STAFF, allow
from fleetbid.runtime.web import Day, Page, Paging, PoolAndDay, Running, kept_query, matching, require_days
from fleetbid.time import DAY, Period, days_between, delivery_day
from fleetbid_bidding.core.strategies import BUILT_IN
from fleetbid_bidding.store import RunRow, RunState
from fleetbid_bidding.strategies import operators_strategies

router = APIRouter(tags=["gates"])

_MOST_DAYS_OF_GATES = 92
_DOCUMENTS = RunRow.gate, RunRow.forecast, RunRow.fills, RunRow.open_orders
_UNREAD = [defer(column) for column in _DOCUMENTS]  # type: ignore[arg-type]


class StrategyView(BaseModel):
    name: str
    description: str


class GateView(BaseModel):
    id: str
    market: Market
    day: date = Field(description="The first day of delivery")
    delivery: Period
    bids_at: datetime = Field(description="When the pools' bids are made")
    closes_at: datetime
    results_at: datetime
    price_unit: str


class RunView(BaseModel):
    pool_id: str
    gate_id: str
    day: date
    closes_at: datetime
    state: RunState
    reason: str | None
    order_count: int


@router.get("/strategies")
@allow(*STAFF)
def list_strategies(paging: Paging) -> Page[StrategyView]:
    """The built-in ones, and the classes that the operator has named. The API takes only these names."""
    described = {name: (inspect.getdoc(one) or "").partition("\n")[0] for name, one in BUILT_IN.items()}
    described |= dict.fromkeys(operators_strategies(), "The operator's own.")
    return paging.part_of([StrategyView(name=name, description=text) for name, text in described.items()])


@router.get("/gates")
@allow(*STAFF)
def list_gates(
    paging: Paging,
    runtime: Running,
    first_day: Annotated[Day | None, Query(description="The first delivery day; by default tomorrow")] = None,
    last_day: Annotated[Day | None, Query(description="The last delivery day; by default the first")] = None,
    market: Market | None = None,
) -> Page[GateView]:
    """The auctions' calendar, in the order in which they close."""
    first = first_day or delivery_day(runtime.clock()) + DAY
    last = last_day or first
    require_days(first, last, _MOST_DAYS_OF_GATES)
    gates = gates_for(runtime.rules, [market] if market else AUCTIONS, days_between(first, last))
    return paging.part_of([GateView.model_validate(gate, from_attributes=True) for gate in gates])


@router.get("/runs")
@allow(*STAFF, lookup=True)
def list_runs(wanted: PoolAndDay, paging: Paging, state: RunState | None = None) -> Page[RunView]:
    """What each pool did at each gate, and why if it did not bid."""
    return paging.page(_runs(wanted, state), lambda row: RunView.model_validate(row, from_attributes=True))


@kept_query
def _runs(wanted: PoolAndDay, state: RunState | None) -> SelectOfScalar[RunRow]:
    query = wanted.select(RunRow).options(*_UNREAD).order_by(col(RunRow.closes_at), RunRow.pool_id, RunRow.gate_id)
    return matching(query, state=state)
