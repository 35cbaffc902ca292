"""Stops new orders and cancels open ones, for one pool or a whole organisation. Duties go on."""

from sqlmodel import Session, col, select

from fleetbid.markets.orders import OrderState, Origin
from fleetbid.runtime.access import Caller
from fleetbid.runtime.database import lock
from fleetbid.runtime.service import Runtime
from fleetbid_execution.actions.by_hand import can_be_cancelled
from fleetbid_execution.actions.order_manager import SERVICE, OrderManager
from fleetbid_execution.actions.restoring import restore_reserves
from fleetbid_execution.store import ALL_POOLS, KillRow, OrderRow, PoolRow, open_orders_at_gates


def lock_organisation(session: Session, organisation: str) -> None:
    """For work that spans its pools. It is always taken before any pool's lock."""
    lock(session, f"{SERVICE} organisation {organisation}")


def switch_on(session: Session, runtime: Runtime, caller: Caller, pool_id: str | None, reason: str) -> int:
    """Returns how many orders it cancelled. A check that is under way ends first, and its orders are among them."""
    lock_organisation(session, caller.organisation)
    key = caller.organisation, pool_id or ALL_POOLS
    if session.get(KillRow, key) is None:
        session.add(KillRow(organisation=key[0], pool_id=key[1], reason=reason, by=caller.name, since=runtime.clock()))
    live = select(PoolRow.pool_id).where(caller.sees(PoolRow.pool_id), col(PoolRow.replayed).is_(False))
    pool_ids = [pool_id] if pool_id else session.exec(live.order_by(PoolRow.pool_id)).all()
    return sum(
        _cancel_all(OrderManager.locked(session, one, runtime), f"the kill switch: {reason}") for one in pool_ids
    )


def switch_off(session: Session, caller: Caller, pool_id: str | None) -> None:
    lock_organisation(session, caller.organisation)
    if row := session.get(KillRow, (caller.organisation, pool_id or ALL_POOLS)):
        session.delete(row)


def _cancel_all(manager: OrderManager, reason: str) -> int:
    working = (manager.session.get_one(OrderRow, one.order.id) for one in manager.row.blotter.working)
    rows = [
        row
        for row in (*open_orders_at_gates(manager.session, manager.row.pool_id), *working)
        if row.order.origin is not Origin.DUTY and row.state != OrderState.CANCELLING and can_be_cancelled(manager, row)
    ]
    for row in rows:
        manager.cancel(row, reason)
    restore_reserves(manager)
    return len(rows)
