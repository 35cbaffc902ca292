"""Without rolling dispatch, day-ahead trades keep the reserves' charge. If those fall away, others replace them."""

from dataclasses import replace
from datetime import datetime

from sqlmodel import Session, col, select

from fleetbid.markets.calendar import Gate, gate_for
from fleetbid.markets.orders import OrderState
from fleetbid.markets.products import Market
from fleetbid.markets.rules import RuleBook
from fleetbid.optimize import SolverError
from fleetbid.pools import Pool
from fleetbid.runtime.alerts import AlertKind, raise_alert
from fleetbid.time import DAY, delivery_day
from fleetbid_execution.actions.order_manager import OrderManager
from fleetbid_execution.actions.proposals import DECISION_LEAD
from fleetbid_execution.core.check import check_orders
from fleetbid_execution.core.worst_case import restoring_orders
from fleetbid_execution.store import PoolRow, ProposalRow, ProposalState, open_orders_at_gates


def _day_ahead_gate(pool: Pool, rules: RuleBook, now: datetime) -> Gate | None:
    """The one that closes today."""
    pool = pool.on((today := delivery_day(now)) + DAY)
    if pool.has_rolling_dispatch or Market.DAY_AHEAD not in pool.markets:
        return None
    gate = gate_for(rules, Market.DAY_AHEAD, today + rules.auction(Market.DAY_AHEAD, today).gate_days_before * DAY)
    is_the_pools = gate.lies_within(pool.first_day, pool.last_day) and pool.starts_at <= gate.bids_at
    return gate if is_the_pools else None


def last_chance(pool: Pool, rules: RuleBook, now: datetime) -> Gate | None:
    """The day-ahead gate, in the minutes between the traders' last word and its closing."""
    gate = _day_ahead_gate(pool, rules, now)
    return gate if gate and gate.closes_at - DECISION_LEAD <= now < gate.closes_at else None


def deadlines(session: Session, rules: RuleBook, now: datetime) -> list[datetime]:
    """Of waiting bids, and of today's `last_chance`. Nothing else falls due between the quarter hours."""
    pools = session.exec(select(col(PoolRow.pool)).filter_by(replayed=False))
    gates = [_day_ahead_gate(pool, rules, now) for pool in pools]
    waiting = session.exec(select(ProposalRow.decide_by).filter_by(state=ProposalState.WAITING))
    return [*waiting, *(gate.closes_at - DECISION_LEAD for gate in gates if gate)]


def restore_reserves(manager: OrderManager) -> None:
    """Does nothing while the strategy's own bids all stand, or if the reserves can be held as things are."""
    if (gate := last_chance(manager.row.pool, manager.work.rules, manager.now)) is None:
        return
    pool_id = manager.row.pool_id
    rows = open_orders_at_gates(manager.session, pool_id)
    staying = [row.order for row in rows if row.state != OrderState.CANCELLING]
    proposal = manager.session.get(ProposalRow, (pool_id, gate.id))
    if proposal and proposal.state == ProposalState.SENT and set(proposal.orders) <= set(staying):
        return
    account = replace(manager.account_now(gate), open_orders=staying)
    try:
        orders = [manager.numbered(order) for order in restoring_orders(gate, account)]
        failure = next((refusal.reason for refusal in check_orders(orders, account)), None)
    except SolverError as error:
        orders, failure = [], str(error)
    if failure:
        message = f"pool {pool_id} cannot trade the charge that its reserves need on {gate.day}: {failure}"
        raise_alert(
            manager.session, AlertKind.SHORTFALL, gate.id, message, manager.now, pool_id, until=gate.delivery.end
        )
    else:
        manager.enter(orders, gate)
