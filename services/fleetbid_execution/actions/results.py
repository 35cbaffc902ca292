"""Results that are not asked of an outside venue: the paper market's, their corrections, and those entered by hand."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime

from sqlmodel import col, select

from fleetbid.errors import ConflictError
from fleetbid.events import Event
from fleetbid.markets.calendar import Gate, gates_for
from fleetbid.markets.orders import OrderState
from fleetbid.markets.products import Market, Segment, clearing_series
from fleetbid.time import format_utc
from fleetbid_execution.actions.executions import (
    report_correction,
    rows_that_stood,
    take_executions,
    take_results,
    whole_result,
)
from fleetbid_execution.actions.order_manager import OrderManager
from fleetbid_execution.core.controls import PAPER
from fleetbid_execution.core.ports import Executions, Trade, Venues
from fleetbid_execution.core.restating import StatedFill, is_by_hand, restated, standing, stated_trades, trade_of
from fleetbid_execution.store import OpenGateRow, OrderRow


def clear_on_paper(
    manager: OrderManager, open_gate: OpenGateRow, moment: datetime, known_at: datetime
) -> Iterator[Event]:
    """The paper auctions answer at once, so they are asked inside the transaction."""
    pool_id, rows = open_gate.pool_id, rows_that_stood(manager, open_gate)
    venue = manager.work.runtime.ports(Venues).auction(pool_id, PAPER)
    executions = venue.executions(pool_id, open_gate.gate, [row.order for row in rows], known_at)
    open_gate.by_hand &= not executions.ended
    yield from take_results(manager, open_gate, whole_result(rows, executions), moment)


def clear_again(manager: OrderManager, days: Mapping[str, Sequence[date]], known_at: datetime) -> Iterator[Event]:
    """Each paper auction whose results are due, and have come or changed. `days` are by series."""
    pool, session = manager.row.pool, manager.session
    for market in pool.markets_from(date.min):
        own = {day for way in market.directions for day in days.get(clearing_series(market, way), ())}
        for gate in gates_for(manager.work.rules, [market], sorted(own)):
            if gate.results_at > manager.now:
                continue
            open_gate = session.get(OpenGateRow, (pool.id, gate.id))
            if open_gate is None and _has_cleared_on_paper(manager, gate):
                open_gate = _watch_again(manager, gate)
            if open_gate and open_gate.venue == PAPER:
                yield from clear_on_paper(manager, open_gate, manager.now, max(known_at, manager.now))


def _has_cleared_on_paper(manager: OrderManager, gate: Gate) -> bool:
    """An order for an outside venue begins its life in the queue."""
    lives = manager.session.exec(select(col(OrderRow.life)).filter_by(pool_id=manager.row.pool_id, gate_id=gate.id))
    return any(life[0].state is OrderState.SUBMITTED for life in lives)


def _watch_again(manager: OrderManager, gate: Gate) -> OpenGateRow:
    row = manager.open(gate)
    row.venue, row.ask_again_at = PAPER, manager.now
    manager.session.flush()
    return row


def price_again(manager: OrderManager, days: Sequence[date]) -> None:
    """The paper fills of what is traded by the quarter hour. Their volumes stay, as they were delivered."""
    pool, venues = manager.row.pool, manager.work.runtime.ports(Venues)
    trades: list[Trade] = []
    rows = select(OrderRow).filter_by(pool_id=pool.id).where(col(OrderRow.day).in_(days))
    for row in manager.session.exec(rows.order_by(OrderRow.id)):
        order, price = row.order, None
        if row.fills and order.product.segment is Segment.ENERGY:
            price = venues.activation.price(order, manager.now)
        elif row.fills and order.product.market is Market.INTRADAY:
            price = venues.continuous.published_price(pool.with_costs_at(row.fills[0].filled_at), order)
        if price is not None:
            trades += restated(
                row.fills, (replace(trade_of(fill), price=price, note="") for fill in standing(row.fills))
            )
    if fills := take_executions(manager, Executions(trades), manager.now):
        manager.row.untold = (*manager.row.untold, *fills)
        report_correction(manager, "a published price behind its intraday trades or activations", fills)


def enter_result(manager: OrderManager, gate_id: str, stated: Sequence[StatedFill]) -> Sequence[OrderRow]:
    """Orders that are not named were not filled. It can be entered again, until the venue's own takes its place."""
    open_gate = manager.session.get(OpenGateRow, (manager.row.pool_id, gate_id))
    if open_gate is None or (open_gate.ask_again_at and not open_gate.by_hand):
        raise ConflictError(f"pool {manager.row.pool_id} awaits no result of {gate_id}")
    if manager.now < (gate := open_gate.gate).closes_at:
        raise ConflictError(f"{gate_id} is open until {format_utc(gate.closes_at)}")
    open_gate.by_hand, rows = True, rows_that_stood(manager, open_gate)
    if any(not is_by_hand(fill) for row in rows for fill in standing(row.fills)):
        raise ConflictError(f"the venue has begun to report the result of {gate_id}")
    trades = stated_trades(stated, [row.order for row in rows], gate, simulated=open_gate.venue == PAPER)
    executions = whole_result(rows, Executions(trades, [row.id for row in rows]))
    manager.tell(*take_results(manager, open_gate, executions, manager.now))
    return rows
