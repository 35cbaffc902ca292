"""Proposed orders are checked and placed, or kept for approval. Each quarter hour, the trades are collected."""

from collections.abc import Iterator, Sequence
from datetime import datetime

import structlog
from sqlmodel import col, select

from fleetbid import events
from fleetbid.limits import Limits
from fleetbid.markets.orders import Code, Origin, Refusal
from fleetbid.runtime import metrics
from fleetbid.runtime.alerts import AlertKind, raise_alert
from fleetbid.runtime.database import try_lock
from fleetbid.runtime.dead_letters import trouble_of
from fleetbid.runtime.inbox import Receipt
from fleetbid.runtime.service import NotYetError, Runtime, Service, Work
from fleetbid.snapshot import Snapshot
from fleetbid.time import HOUR, QUARTER_HOUR, delivery_day
from fleetbid_execution.actions.connector import visit_venues
from fleetbid_execution.actions.executions import report_overdue, take_executions
from fleetbid_execution.actions.nominations import nominate_schedules
from fleetbid_execution.actions.order_manager import SERVICE, OrderManager, doubt_about, managing
from fleetbid_execution.actions.proposals import INTRADAY, ask_for_approval, go_on_unanswered, propose, propose_quotes
from fleetbid_execution.actions.restoring import last_chance, restore_reserves
from fleetbid_execution.actions.results import clear_again, clear_on_paper, price_again
from fleetbid_execution.core.check import check_orders, with_true_origins, without_claims
from fleetbid_execution.core.controls import PAPER, Mode
from fleetbid_execution.core.fills import collect_executions
from fleetbid_execution.core.ports import Venues
from fleetbid_execution.core.quoting import Change, place_quotes
from fleetbid_execution.core.sizing import within_limits
from fleetbid_execution.store import PoolRow, ProposalRow, ProposalState, Step, gates_due, orders_by_id, pool_row

service = Service(SERVICE)
log = structlog.get_logger()

_OFFERS_KEPT = 3


@service.on(events.PoolRegistered)
def open_account(event: events.PoolRegistered, work: Work) -> None:
    row = pool_row(work.session, event.pool)
    if row.measured is None and event.groups:
        row.measured = Snapshot(event.moment, event.moment, event.groups)


@service.on(events.PoolChanged)
def change_account(event: events.PoolChanged, work: Work) -> None:
    row = work.session.get_one(PoolRow, event.pool_id)
    row.pool = max(event.pool, row.pool, key=lambda pool: len(pool.terms))


def _manager_of(event: events.Event, work: Work) -> OrderManager:
    if (row := work.session.get(PoolRow, event.pool_id)) is None:
        raise NotYetError(f"pool {event.pool_id} to be registered")
    return OrderManager(work, row)


@service.on(events.QuarterHourBegan, events.SteeringDue)
def collect_trades(event: events.Event, work: Work) -> Iterator[events.Event]:
    """The venue connector asks the outside auctions."""
    manager, moment = _manager_of(event, work), event.moment
    row = manager.row
    if not row.limits_revision and row.controls.limits != Limits():
        # They were set under a release that told nobody.
        manager.tell_limits()
    for open_gate in gates_due(work.session, row.pool_id, moment):
        if open_gate.venue == PAPER:
            yield from clear_on_paper(manager, open_gate, moment, moment)
        if not open_gate.ask_again_at:
            yield from report_overdue(manager, open_gate, moment)
    executions = collect_executions(row.pool.with_costs_at(moment), row.blotter, work.runtime.ports(Venues), moment)
    fills = take_executions(manager, executions, moment)
    row.blotter = row.blotter.after(fills, executions.ended, executions.taken, moment)
    fills, row.untold = (*row.untold, *fills), ()
    pool, days, row.booked_days = row.pool.on(delivery_day(moment)), row.booked_days, ()
    yield events.QuarterHourTraded(pool_id=row.pool_id, moment=moment, pool=pool, fills=fills, booked_days=days)


@service.on(events.PricesArrived)
def follow_prices(event: events.PricesArrived, work: Work) -> Iterator[events.Event]:
    manager, new, corrected = _manager_of(event, work), event.new, event.corrected
    days = {name: (*new.get(name, ()), *corrected.get(name, ())) for name in new | corrected}
    yield from clear_again(manager, days, event.moment)
    pool = manager.row.pool
    # These corrections go out with the next quarter hour, so they need one.
    if corrected and pool.has_rolling_dispatch and pool.delivers_on(delivery_day(manager.now)):
        price_again(manager, sorted({day for days in corrected.values() for day in days}))


@service.on(events.OrdersProposed)
def submit_orders(event: events.OrdersProposed, work: Work) -> Iterator[events.Event]:
    gate, orders, row = event.gate, without_claims(event.orders), pool_row(work.session, event.pool)
    manager, is_live = OrderManager(work, row), not event.pool.replayed
    proposal = propose(manager, gate, orders) if orders and is_live else None
    if proposal and row.controls.mode is Mode.APPROVAL and manager.now < gate.closes_at:
        manager.open(gate)
        ask_for_approval(manager, proposal)
    elif orders:
        account = manager.account(event.basis, gate, orders, _doubt(event, work, gate.closes_at))
        refusals = tuple(check_orders(orders, account))
        manager.place(orders, refusals, gate)
        log.info("orders submitted", gate=gate.id, submitted=len(orders) - len(refusals), refused=len(refusals))
        if proposal:
            proposal.state, proposal.refusals = ProposalState.SENT, refusals
        if refusals:
            yield events.OrdersRefused(pool_id=event.pool_id, moment=event.moment, gate=gate, refusals=refusals)
    if is_live:
        others = (snapshot for snapshot in row.offered if snapshot.charged_at != event.basis.charged_at)
        row.offered = (event.basis, *others)[:_OFFERS_KEPT]
        metrics.GATE_SECONDS_LEFT.labels(gate.market).observe((gate.closes_at - work.now).total_seconds())


@service.on(events.QuotesProposed)
def submit_quotes(event: events.QuotesProposed, work: Work) -> None:
    manager, orders = OrderManager(work, row := pool_row(work.session, event.pool)), event.orders
    account = manager.account(event.basis, None, orders, _doubt(event, work, event.moment + QUARTER_HOUR))
    if not event.pool.replayed:
        row.measured, waiting = event.basis, []
        if row.controls.mode is Mode.APPROVAL:
            waiting = [order for order in with_true_origins(orders, account) if order.origin is not Origin.DUTY]
        propose_quotes(manager, list(within_limits(waiting, account)), event.moment)
        orders = tuple(order for order in orders if all(order.id != one.id for one in waiting))
    placing = place_quotes(row.blotter, orders, account)
    row.blotter = placing.blotter
    _end_orders(placing.changes, event.pool_id, work)
    manager.record(placing.new, placing.refusals, None)
    if not event.pool.replayed:
        _report_refusals(manager, placing.refusals)


def _report_refusals(manager: OrderManager, refusals: Sequence[Refusal]) -> None:
    """A trader who has thrown the kill switch knows."""
    pool_id, now = manager.row.pool_id, manager.now
    if refusals := [refusal for refusal in refusals if refusal.code is not Code.KILL_SWITCH]:
        message = f"pool {pool_id}: {len(refusals)} of a quarter hour's orders were refused: {refusals[0].reason}"
        raise_alert(manager.session, AlertKind.REFUSED_ORDERS, INTRADAY, message, now, pool_id, until=now + HOUR)


def _end_orders(changes: Sequence[Change], pool_id: str, work: Work) -> None:
    by_id = {change.order_id: change for change in changes}
    for row in orders_by_id(work.session, by_id):
        if row.pool_id != pool_id:
            # Two pools that waited for each other's lock would wait for ever.
            if not try_lock(work.session, f"{SERVICE} {row.pool_id}"):
                raise NotYetError(f"pool {row.pool_id} to make way")
            neighbour = work.session.get_one(PoolRow, row.pool_id, populate_existing=True)
            if all(one.order.id != row.id for one in neighbour.blotter.working):
                continue
            neighbour.blotter = neighbour.blotter.without({row.id})
            work.session.refresh(row)
        row.take(Step(work.now, by_id[row.id].state, reason=by_id[row.id].reason))


def _doubt(event: events.Event, work: Work, deadline: datetime) -> str | None:
    """While any service cannot handle one of the pool's events, the orders may rest on a wrong position."""
    for row in trouble_of(work.session, event.pool_id):
        if row.state == Receipt.DEAD:
            return doubt_about(row)
        if row.event_id != event.id and work.now < deadline:
            raise NotYetError(f"{row.service} to get over {row.event_id}")
    return None


@service.periodic
def meet_deadlines(runtime: Runtime) -> None:
    """Decides the proposals that nobody has answered, and then sees to the reserves' charge."""
    now = runtime.clock()
    due = ProposalRow.state == ProposalState.WAITING, ProposalRow.decide_by <= now

    def meet(manager: OrderManager) -> None:
        own = select(ProposalRow).filter_by(pool_id=manager.row.pool_id)
        for proposal in manager.session.exec(own.where(*due)).all():
            go_on_unanswered(manager, proposal)
        restore_reserves(manager)

    with runtime.database.reading() as session:
        pools = session.exec(select(col(PoolRow.pool)).where(col(PoolRow.replayed).is_(False)))
        pool_ids = {pool.id for pool in pools if last_chance(pool, runtime.rules, now)}
        pool_ids.update(session.exec(select(ProposalRow.pool_id).where(*due)))
    for pool_id in sorted(pool_ids):
        managing(runtime, pool_id, meet)


service.periodic(visit_venues)
service.periodic(nominate_schedules)
