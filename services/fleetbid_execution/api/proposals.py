"""Routes for reviewing a gate's bids."""

from collections.abc import Callable
from datetime import date, datetime
from functools import partial
from typing import Annotated

from fastapi import APIRouter
from pydantic import BaseModel, Field
from sqlmodel import Session, col

from fleetbid.markets.orders import Refusal
from fleetbid.runtime.access import STAFF, TRADERS, allow
from fleetbid.runtime.service import Runtime, Work
from fleetbid.runtime.web import Calling, Page, Paging, PoolAndDay, Reading, Running, matching, not_found, strict_body
from fleetbid_execution.actions import proposals
from fleetbid_execution.actions.order_manager import OrderManager, managing
from fleetbid_execution.api.shapes import Amount, Terms, terms_of
from fleetbid_execution.core.amendments import Amendment
from fleetbid_execution.core.controls import IfUnanswered
from fleetbid_execution.store import PoolRow, ProposalRow, ProposalState

router = APIRouter(tags=["proposals"])

_ONE = "/pools/{pool_id}/proposals/{gate_id}"

Revision = Annotated[int, Field(ge=1, lt=2**31, description="The one that you have read")]


class ProposedOrder(Terms):
    refusal: Refusal | None = Field(description="What the check says: now while the bids wait, else when they went")


class ProposalView(BaseModel):
    pool_id: str
    gate_id: str
    day: date
    closes_at: datetime
    decide_by: datetime
    state: ProposalState
    if_unanswered: IfUnanswered
    revision: int
    decided_by: str | None
    orders: list[ProposedOrder]


class Change(BaseModel):
    model_config = strict_body({"order_id": "north.fcr-2026-06-02.both-20260601T220000Z.1", "price": "42.50"})

    order_id: str = Field(max_length=200)
    mw: Amount | None = Field(default=None, description="0 drops the order")
    price: Amount | None = None


class Changes(BaseModel):
    model_config = strict_body(
        {"revision": 1, "changes": [{"order_id": "north.fcr-2026-06-02.both-20260601T220000Z.1", "mw": "2"}]}
    )

    revision: Revision
    changes: list[Change] = Field(min_length=1, max_length=1000)


class Decision(BaseModel):
    model_config = strict_body({"revision": 1})

    revision: Revision


def _view(session: Session, runtime: Runtime, row: ProposalRow) -> ProposalView:
    now = runtime.clock()
    manager = OrderManager(Work(runtime, session, now, now), session.get_one(PoolRow, row.pool_id))
    refusals = {refusal.order_id: refusal for refusal in proposals.refusals_now(manager, row)}
    orders = [terms_of(order) | {"refusal": refusals.get(order.id)} for order in row.orders]
    return ProposalView.model_validate(
        vars(row) | {"orders": orders, "if_unanswered": manager.row.controls.if_unanswered}
    )


def _find(session: Session, pool_id: str, gate_id: str) -> ProposalRow:
    if (row := session.get(ProposalRow, (pool_id, gate_id))) is None:
        raise not_found(f"proposal for {gate_id}")
    return row


@router.get("/proposals")
@allow(*STAFF)
def list_proposals(
    wanted: PoolAndDay, paging: Paging, runtime: Running, state: ProposalState | None = None
) -> Page[ProposalView]:
    """Each live pool's bids for each gate, with their reasons. `state=waiting` gives the bids to review."""
    query = wanted.select(ProposalRow).order_by(col(ProposalRow.closes_at), ProposalRow.pool_id, ProposalRow.gate_id)
    return paging.page(matching(query, state=state), lambda row: _view(paging.session, runtime, row))


@router.get(_ONE)
@allow(*STAFF)
def read_proposal(pool_id: str, gate_id: str, session: Reading, runtime: Running) -> ProposalView:
    """`gate_id` is such as `fcr-2026-06-02`, or `intraday` for the quarter hour's quotes."""
    return _view(session, runtime, _find(session, pool_id, gate_id))


def _act(
    runtime: Runtime, pool_id: str, gate_id: str, action: Callable[[OrderManager, ProposalRow], None]
) -> ProposalView:
    managing(runtime, pool_id, lambda manager: action(manager, _find(manager.session, pool_id, gate_id)))
    with runtime.database.reading() as session:
        return _view(session, runtime, _find(session, pool_id, gate_id))


@router.patch(_ONE)
@allow(*TRADERS)
def change_proposal(pool_id: str, gate_id: str, changes: Changes, runtime: Running) -> ProposalView:
    """Sends nothing. The reply shows what the check says of the changed bids."""
    amendments = [Amendment(**vars(change)) for change in changes.changes]
    return _act(runtime, pool_id, gate_id, partial(proposals.amend, revision=changes.revision, amendments=amendments))


@router.post(f"{_ONE}/approval")
@allow(*TRADERS)
def approve_proposal(pool_id: str, gate_id: str, decision: Decision, caller: Calling, runtime: Running) -> ProposalView:
    """Sends all of the bids, or none if the check refuses any."""
    return _act(runtime, pool_id, gate_id, partial(proposals.approve, revision=decision.revision, by=caller.name))


@router.post(f"{_ONE}/rejection")
@allow(*TRADERS)
def reject_proposal(pool_id: str, gate_id: str, decision: Decision, caller: Calling, runtime: Running) -> ProposalView:
    """None of the bids is sent."""
    return _act(runtime, pool_id, gate_id, partial(proposals.reject, revision=decision.revision, by=caller.name))
