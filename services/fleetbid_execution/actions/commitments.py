"""How far a pool's orders and fills reach, which whoever changes or ends it must know."""

from datetime import date

from sqlmodel import Session, col, select

from fleetbid.runtime.inbox import lock_pool
from fleetbid.time import delivery_day
from fleetbid_execution.actions.order_manager import SERVICE
from fleetbid_execution.core.holdings import start_of
from fleetbid_execution.store import OpenGateRow, PoolRow, TradeRow


def last_days(session: Session, pool_id: str) -> tuple[date, date]:
    """The last day ordered at a gate that the strategy has yet to answer, and the last with any order or position.

    No order is entered until the transaction ends.
    """
    lock_pool(session, SERVICE, pool_id)
    if (row := session.get(PoolRow, pool_id, populate_existing=True)) is None:
        return date.min, date.min
    gates = session.exec(select(col(OpenGateRow.gate)).filter_by(pool_id=pool_id, ask_again_at=None)).all()
    ahead = [gate.last_day for gate in gates if not row.offered or row.offered[0].known_at < gate.bids_at]
    starts = [start_of(quarter) for quarter, load in row.holdings.loads.items() if any(load)]
    starts += [one.order.product.period.start for one in row.blotter.working]
    elsewhere = session.exec(select(col(TradeRow.last_day)).filter_by(pool_id=pool_id, taken_back_at=None))
    owed = [*map(delivery_day, starts), *elsewhere, *(gate.last_day for gate in gates)]
    return max(ahead, default=date.min), max(owed, default=date.min)
