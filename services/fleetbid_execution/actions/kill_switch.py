"""Stops new orders and cancels open ones, for one pool or a whole organisation. Mandatory orders go on."""

from sqlmodel import Session, col, select

from fleetbid.markets.orders import OrderState, Origin
from fleetbid.runtime.access import Caller
from fleetbid.runtime.database import lock
from fleetbid.runtime.service import Runtime, Work
from fleetbid_execution.actions.by_hand import can_be_cancelled
from fleetbid_execution.actions.order_manager import SERVICE, OrderManager, managing
from fleetbid_execution.actions.restoring import last_chance, restore_reserves
from fleetbid_execution.store import ALL_POOLS, KillRow, PoolRow, open_orders_at_gates, orders_by_id


def _lock_organisation(session: Session, organisation: str) -> None:
    """It is always taken before any pool's lock."""
    lock(session, f"{SERVICE} organisation {organisation}")


def switch_on(runtime: Runtime, caller: Caller, pool_id: str | None, reason: str) -> int:
    """Returns how many orders it cancelled. A check that is under way ends first, and its orders are among them."""

    def stop(work: Work) -> tuple[list[PoolRow], int]:
        session, key = work.session, (caller.organisation, pool_id or ALL_POOLS)
        _lock_organisation(session, caller.organisation)
        if session.get(KillRow, key) is None:
            session.add(KillRow(organisation=key[0], pool_id=key[1], reason=reason, by=caller.name, since=work.now))
        live = select(PoolRow.pool_id).where(caller.sees(PoolRow.pool_id), col(PoolRow.replayed).is_(False))
        pool_ids = [pool_id] if pool_id else session.exec(live.order_by(PoolRow.pool_id)).all()
        managers = [OrderManager.locked(work, one) for one in pool_ids]
        return [one.row for one in managers], sum(_cancel_all(one, f"the kill switch: {reason}") for one in managers)

    stopped, cancelled = runtime.transact(stop)
    # This takes solves, for which the switch itself must not wait.
    for row in (row for row in stopped if last_chance(row.pool, runtime.rules, runtime.clock())):
        managing(runtime, row.pool_id, restore_reserves)
    return cancelled


def switch_off(runtime: Runtime, caller: Caller, pool_id: str | None) -> None:
    with runtime.database.transaction() as session:
        _lock_organisation(session, caller.organisation)
        if row := session.get(KillRow, (caller.organisation, pool_id or ALL_POOLS)):
            session.delete(row)


def _cancel_all(manager: OrderManager, reason: str) -> int:
    working = orders_by_id(manager.session, [one.order.id for one in manager.row.blotter.working])
    rows = [
        row
        for row in (*open_orders_at_gates(manager.session, manager.row.pool_id), *working)
        if row.order.origin is not Origin.DUTY and row.state != OrderState.CANCELLING and can_be_cancelled(manager, row)
    ]
    for row in rows:
        manager.cancel(row, reason)
    return len(rows)
