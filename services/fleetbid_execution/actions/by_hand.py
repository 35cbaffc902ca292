"""Orders that a trader enters or cancels."""

from dataclasses import replace
from itertools import pairwise

from fleetbid.errors import ConflictError
from fleetbid.markets.calendar import Gate, gate_for
from fleetbid.markets.orders import OPEN_STATES, Code, Order, OrderState, Origin, Refusal
from fleetbid.markets.products import Market
from fleetbid.markets.quarter_hours import closes_at
from fleetbid.time import DAY, delivery_day, format_utc
from fleetbid_execution.actions.order_manager import OrderManager, refused
from fleetbid_execution.core.check import check_orders
from fleetbid_execution.core.deliverability import relying_on
from fleetbid_execution.store import OpenGateRow, OrderRow, open_orders_at_gates

_EARLIEST = 3 * DAY
"""Before a gate closes. Further ahead, nothing is known of the charge."""


def enter_order(manager: OrderManager, order: Order) -> tuple[OrderRow, Refusal | None]:
    """A refused order is stored too."""
    order, market, day = manager.numbered(order), order.product.market, delivery_day(order.product.period.start)
    gate = None if market is Market.INTRADAY else gate_for(manager.work.rules, market, day)
    if (refusal := _not_the_pools(manager, order, gate)) is None:
        refusal = next(iter(check_orders([order], manager.account_now(gate, [order]))), None)
    if refusal:
        manager.record([order], [refusal], gate)
    else:
        manager.enter([order], gate)
    return manager.session.get_one(OrderRow, order.id), refusal


def _not_the_pools(manager: OrderManager, order: Order, gate: Gate | None) -> Refusal | None:
    """The other services follow a pool only through its own markets and days."""
    pool, market, day = manager.row.pool, order.product.market, delivery_day(order.product.period.start)
    if pool.ended:
        return Refusal(order.id, Code.PRODUCT, f"pool {pool.id} was ended, and bids no more")
    if not (pool.trades_at(gate) if gate else market in pool.on(day).markets):
        return Refusal(order.id, Code.PRODUCT, f"pool {pool.id} does not trade {market.label} on {day}")
    if not (gate.lies_within(pool.first_day, pool.last_day) if gate else pool.delivers_on(day)):
        return Refusal(order.id, Code.PRODUCT, f"pool {pool.id} does not deliver on {day}")
    if gate and gate.bids_at < pool.starts_at:
        return Refusal(order.id, Code.GATE_CLOSED, f"pool {pool.id} began too late for {gate.id}")
    if gate and any(market not in old.markets and new.set_at >= gate.bids_at for old, new in pairwise(pool.terms)):
        return Refusal(order.id, Code.GATE_CLOSED, f"pool {pool.id} took up {market.label} too late for {gate.id}")
    if manager.now < (opens := (gate.closes_at if gate else order.product.period.start) - _EARLIEST):
        return Refusal(order.id, Code.GATE_CLOSED, f"orders by hand are taken from {format_utc(opens)}")
    return None


def can_be_cancelled(manager: OrderManager, row: OrderRow) -> bool:
    open_gate = manager.session.get(OpenGateRow, (row.pool_id, row.gate_id))
    return manager.now < (open_gate.gate.closes_at if open_gate else closes_at(manager.work.rules, row.order.product))


def cancel_order(manager: OrderManager, order_id: str, by: str) -> OrderRow:
    """Both blocks of a loop go together. Cancelling twice changes nothing."""
    row = manager.session.get_one(OrderRow, order_id)
    if row.state in (OrderState.CANCELLING, OrderState.CANCELLED):
        return row
    if row.state not in OPEN_STATES:
        raise ConflictError(f"the order is not open: its state is {row.state}")
    if not can_be_cancelled(manager, row):
        raise _not_cancelled(row, Code.GATE_CLOSED, "its gate has closed")
    if row.order.origin is Origin.DUTY:
        raise _not_cancelled(row, Code.UNDELIVERABLE, "the pool's awards or its position need it")
    rows = [row]
    if open_gate := manager.session.get(OpenGateRow, (row.pool_id, row.gate_id)):
        at_gate = open_orders_at_gates(manager.session, row.pool_id, row.gate_id)
        leaving = {one.id for one in at_gate if one.state == OrderState.CANCELLING}
        account = manager.account_now(open_gate.gate)
        staying = replace(account, open_orders=[order for order in account.open_orders if order.id not in leaving])
        if relying := relying_on(row.order, staying):
            raise _not_cancelled(row, Code.UNDELIVERABLE, f"{relying[-1]} relies on it; cancel that first")
        rows += (one for one in at_gate if one is not row and one.order.loop and one.order.loop == row.order.loop)
    for one in rows:
        manager.cancel(one, f"cancelled by {by}")
    return row


def _not_cancelled(row: OrderRow, code: Code, reason: str) -> ConflictError:
    return refused(f"the order cannot be cancelled: {reason}", Refusal(row.id, code, reason))
