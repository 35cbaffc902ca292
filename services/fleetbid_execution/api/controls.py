"""Routes for a pool's limits, mode and venues, and for the kill switch."""

from datetime import date, datetime
from decimal import Decimal

from fastapi import APIRouter, HTTPException, status
from pydantic import BaseModel, Field
from sqlmodel import Session, col, select

from fleetbid.markets.products import Market
from fleetbid.runtime import web
from fleetbid.runtime.access import STAFF, TRADERS, Caller, Role, allow
from fleetbid.runtime.service import Runtime
from fleetbid_execution.actions.kill_switch import switch_off, switch_on
from fleetbid_execution.actions.order_manager import OrderManager, managing
from fleetbid_execution.api.shapes import Words
from fleetbid_execution.core.controls import PAPER, Controls
from fleetbid_execution.store import ALL_POOLS, KillRow, NominationRow, NominationState, PoolRow
from fleetbid_execution.venues.settings import configured_venues, require_venues

router = APIRouter(tags=["risk"])


class NewControls(Controls):
    """What is left out stays as it is, also within `limits`."""

    model_config = web.strict_body({"mode": "approval", "limits": {"daily_loss_eur": "5000"}})


class Switching(BaseModel):
    model_config = web.strict_body({"on": True, "reason": "the price feed looks wrong"})

    on: bool = Field(strict=True)
    reason: Words = ""
    pool_id: web.PoolId | None = Field(default=None, description="By default all of the organisation's pools")


class KilledPool(BaseModel):
    pool_id: str
    reason: str
    by: str
    since: datetime


class KillSwitchView(BaseModel):
    on: bool = Field(description="For the whole organisation")
    reason: str | None = None
    by: str | None = None
    since: datetime | None = None
    pools: list[KilledPool] = Field(description="Those whose own switch is on")


class Switched(KillSwitchView):
    cancelled: int = Field(description="The orders that this request cancelled")


class VenueView(BaseModel):
    name: str
    kind: str
    markets: list[Market]
    takes_schedules: bool
    pools: list[str] | None = Field(description="Those of yours that may use it. Null stands for all.")


class NominationView(BaseModel):
    pool_id: str
    day: date
    revision: int
    made_at: datetime
    state: NominationState
    reason: str | None
    net_mw: list[Decimal] = Field(description="By quarter hour. Positive is sold.")


@router.get("/pools/{pool_id}/controls")
@allow(*STAFF, lookup=True)
def read_controls(pool_id: str, session: web.Reading) -> Controls:
    """The pool's mode, limits and venues."""
    return row.controls if (row := session.get(PoolRow, pool_id)) else Controls()


@router.put("/pools/{pool_id}/controls")
@allow(*TRADERS)
def set_controls(pool_id: str, new: NewControls, caller: web.Calling, runtime: web.Running) -> Controls:
    """A trader may change the mode. Limits and venues need an admin. Orders that are already open stay."""
    return managing(runtime, pool_id, lambda manager: _set_controls(manager, new, caller, runtime))


def _set_controls(manager: OrderManager, new: NewControls, caller: Caller, runtime: Runtime) -> Controls:
    row, old, given = manager.row, manager.row.controls, new.model_dump(exclude_unset=True)
    limits = old.limits.model_copy(update=given.get("limits"))
    venues = {market: name for market, name in given.get("venues", old.venues).items() if name != PAPER}
    controls = old.model_copy(update=given | {"limits": limits, "venues": venues})
    moves = (controls.venues, controls.schedule_venue) != (old.venues, old.schedule_venue)
    if caller.role is not Role.ADMIN and (moves or limits != old.limits):
        raise HTTPException(status.HTTP_403_FORBIDDEN, "only an admin may change a pool's limits or venues")
    if moves:
        require_venues(runtime, row.pool, controls)
    row.controls = controls
    if limits != old.limits:
        manager.tell_limits()
    return controls


def _switches(session: Session, caller: Caller) -> KillSwitchView:
    rows = session.exec(select(KillRow).where(KillRow.organisation == caller.organisation).order_by(KillRow.pool_id))
    pools = {row.pool_id: KilledPool.model_validate(row, from_attributes=True) for row in rows}
    if whole := pools.pop(ALL_POOLS, None):
        return KillSwitchView(on=True, reason=whole.reason, by=whole.by, since=whole.since, pools=[*pools.values()])
    return KillSwitchView(on=False, pools=[*pools.values()])


@router.get("/kill-switch")
@allow(*STAFF, lookup=True)
def read_kill_switch(caller: web.Calling, session: web.Reading) -> KillSwitchView:
    """A pool is stopped while its own switch or the organisation's is on."""
    return _switches(session, caller)


@router.put("/kill-switch")
@allow(*TRADERS)
def set_kill_switch(switching: Switching, caller: web.Calling, runtime: web.Running) -> Switched:
    """On, it stops new orders and cancels open ones. Awarded reserves stay served. Off, it brings no order back."""
    if switching.pool_id:
        with runtime.database.reading() as session:
            web.require_pool(session, caller, switching.pool_id)
    cancelled = 0
    if switching.on:
        cancelled = switch_on(runtime, caller, switching.pool_id, switching.reason or "no reason given")
    else:
        switch_off(runtime, caller, switching.pool_id)
    with runtime.database.reading() as session:
        return Switched(**vars(_switches(session, caller)), cancelled=cancelled)


@router.get("/venues")
@allow(*STAFF)
def list_venues(caller: web.Calling, session: web.Reading, runtime: web.Running) -> list[VenueView]:
    """Paper, and those that the operator has opened to any of your pools."""
    views = [VenueView(name=PAPER, kind=PAPER, markets=list(Market), takes_schedules=False, pools=None)]
    for name, venue in configured_venues(runtime).items():
        if pools := [pool_id for pool_id in venue.pools if caller.has_pool(session, pool_id)]:
            markets, schedules = list(venue.markets), venue.takes_schedules
            views.append(VenueView(name=name, kind=venue.kind, markets=markets, takes_schedules=schedules, pools=pools))
    return views


@router.get("/nominations")
@allow(*STAFF)
def list_nominations(wanted: web.PoolAndDay, paging: web.Paging) -> web.Page[NominationView]:
    """The newest revision of each schedule that went to the TSO, and its answer."""
    query = wanted.select(NominationRow).order_by(col(NominationRow.day), NominationRow.pool_id)
    return paging.page(query, lambda row: NominationView.model_validate(row, from_attributes=True))
