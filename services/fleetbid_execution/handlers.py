"""Proposed orders are checked and placed, or kept for approval; when the results are published, they are cleared."""

from collections.abc import Iterator
from datetime import datetime

import structlog
from sqlmodel import col, select

from fleetbid.events import (
    Event,
    OrdersProposed,
    OrdersRefused,
    PoolRegistered,
    QuarterHourBegan,
    QuarterHourTraded,
    QuotesProposed,
    SteeringDue,
)
from fleetbid.pools import Pool
from fleetbid.runtime import metrics
from fleetbid.runtime.dead_letters import trouble_of
from fleetbid.runtime.inbox import Receipt
from fleetbid.runtime.service import NotYetError, Runtime, Service, Work
from fleetbid.snapshot import Snapshot
from fleetbid.time import QUARTER_HOUR
from fleetbid_execution.actions.connector import report_overdue, visit_venues
from fleetbid_execution.actions.nominations import nominate_schedules
from fleetbid_execution.actions.order_manager import SERVICE, OrderManager, doubt
from fleetbid_execution.actions.proposals import ask_for_approval, go_on_unanswered, propose, propose_quotes
from fleetbid_execution.actions.restoring import last_chance, restore_reserves
from fleetbid_execution.core.account import Breach
from fleetbid_execution.core.blotter import place_quotes
from fleetbid_execution.core.check import check_orders, is_duty
from fleetbid_execution.core.controls import PAPER, Mode
from fleetbid_execution.core.paper import clear
from fleetbid_execution.core.paper_intraday import trade_until
from fleetbid_execution.store import (
    PoolRow,
    ProposalRow,
    ProposalState,
    gates_awaiting_results,
    open_orders_at_gates,
    pool_row,
    record_changes,
)

service = Service(SERVICE)
log = structlog.get_logger()

_OFFERS_KEPT = 3


@service.on(PoolRegistered)
def open_account(event: PoolRegistered, work: Work) -> None:
    row = pool_row(work.session, event.pool)
    if row.measured is None and event.groups:
        row.measured = Snapshot(event.moment, event.moment, event.groups)


@service.on(OrdersProposed)
def submit_orders(event: OrdersProposed, work: Work) -> Iterator[Event]:
    gate, orders, manager = event.gate, event.orders, _manager(event.pool, work)
    if not event.pool.replayed:
        others = (snapshot for snapshot in manager.row.offered if snapshot.charged_at != event.basis.charged_at)
        manager.row.offered = (event.basis, *others)[:_OFFERS_KEPT]
        metrics.GATE_SECONDS_LEFT.labels(gate.market).observe((gate.closes_at - work.now).total_seconds())
    if not orders:
        return
    proposal = None if event.pool.replayed else propose(manager, gate, orders)
    if proposal and manager.row.controls.mode is Mode.APPROVAL and work.now < gate.closes_at:
        manager.open(gate)
        ask_for_approval(manager, proposal)
        return
    account = manager.account(event.basis, manager.open_at_gates(), _barred(event, work, gate.closes_at))
    refusals = tuple(check_orders(orders, account, gate))
    manager.place(orders, refusals, gate)
    log.info("orders submitted", gate=gate.id, submitted=len(orders) - len(refusals), refused=len(refusals))
    if proposal:
        proposal.state, proposal.refusals = ProposalState.SENT, refusals
    if refusals:
        yield OrdersRefused(pool_id=event.pool_id, moment=event.moment, gate=gate, refusals=refusals)


@service.on(QuotesProposed)
def submit_quotes(event: QuotesProposed, work: Work) -> None:
    manager, orders = _manager(event.pool, work), event.orders
    account = manager.account(event.basis, (), _barred(event, work, event.moment + QUARTER_HOUR))
    if not event.pool.replayed:
        manager.row.measured = event.basis
        needs_approval = manager.row.controls.mode is Mode.APPROVAL
        waiting = [order for order in orders if needs_approval and not is_duty(order, account)]
        propose_quotes(manager, waiting, event.moment)
        orders = tuple(order for order in orders if order not in waiting)
    placing = place_quotes(manager.row.blotter, orders, account)
    manager.row.blotter = placing.blotter
    record_changes(work.session, placing.changes, work.now)
    manager.record(placing.new, placing.refusals, None)


def _manager(pool: Pool, work: Work) -> OrderManager:
    return OrderManager(work.session, pool_row(work.session, pool), work.rules, work.now)


def _barred(event: Event, work: Work, deadline: datetime) -> Breach | None:
    """While any service cannot handle one of the pool's events, the orders may rest on a wrong position."""
    for row in trouble_of(work.session, event.pool_id):
        if row.state == Receipt.DEAD:
            return doubt(row.service, row.event_id)
        if row.event_id != event.id and work.now < deadline:
            raise NotYetError(f"{row.service} to get over {row.event_id}")
    return None


@service.on(SteeringDue)
def trade_quarter_hour(event: SteeringDue, work: Work) -> Iterator[Event]:
    row = pool_row(work.session, event.pool)
    yield from _clear_paper_gates(event, work)
    row.blotter, changes = trade_until(event.moment, row.blotter, event.pool, work.hindsight, work.rules)
    record_changes(work.session, changes, event.moment)
    fills = tuple(fill for change in changes for fill in change.fills)
    row.holdings = row.holdings.after(fills)
    yield QuarterHourTraded(pool_id=event.pool_id, moment=event.moment, pool=event.pool, fills=fills)


@service.on(QuarterHourBegan)
def collect_results(event: QuarterHourBegan, work: Work) -> Iterator[Event]:
    return _clear_paper_gates(event, work)


def _clear_paper_gates(event: Event, work: Work) -> Iterator[Event]:
    """The paper venue lives in the database, so it alone may be asked inside a transaction."""
    for open_gate in gates_awaiting_results(work.session, event.pool_id, event.moment):
        if open_gate.venue != PAPER:
            continue
        manager = OrderManager(work.session, work.session.get_one(PoolRow, event.pool_id), work.rules, work.now)
        orders = [row.order for row in open_orders_at_gates(work.session, event.pool_id, open_gate.gate_id)]
        if (fills := clear(open_gate.gate, orders, work.market, manager.row.pool.fee_eur_mwh)) is None:
            report_overdue(manager, open_gate, event.moment)
        else:
            yield manager.clear(open_gate, fills, event.moment)


@service.periodic
def meet_deadlines(runtime: Runtime) -> None:
    """Decides the proposals that nobody has answered, and then sees to the reserves' charge."""
    now = runtime.clock()
    due = ProposalRow.state == ProposalState.WAITING, ProposalRow.decide_by <= now
    with runtime.database.reading() as session:
        pools = session.exec(select(col(PoolRow.pool)).where(col(PoolRow.replayed).is_(False)))
        pool_ids = {pool.id for pool in pools if last_chance(pool, runtime.rules, now)}
        pool_ids.update(session.exec(select(ProposalRow.pool_id).where(*due)))
    for pool_id in sorted(pool_ids):
        with runtime.database.transaction() as session:
            manager = OrderManager.locked(session, pool_id, runtime)
            for proposal in session.exec(select(ProposalRow).where(*due, ProposalRow.pool_id == pool_id)).all():
                go_on_unanswered(manager, proposal)
            restore_reserves(manager)


service.periodic(visit_venues)
service.periodic(nominate_schedules)
