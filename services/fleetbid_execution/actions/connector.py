"""Carries orders to outside venues and their answers back. It never calls a venue inside a transaction.

A batch of orders is stored before it is sent, and stays until the venue has answered it. So a time-out, a crash and a
restart all leave the same behind, and the next visit asks the venue what it holds before anything is sent again.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import structlog
from sqlmodel import col, select

from fleetbid.markets.orders import OrderState
from fleetbid.runtime.alerts import AlertKind, raise_alert, resolve_alerts
from fleetbid.runtime.service import Runtime, Work
from fleetbid.time import HOUR, format_utc
from fleetbid_execution.actions.executions import orders_that_stood, outranking_hand, take_results
from fleetbid_execution.actions.order_manager import OrderManager
from fleetbid_execution.core.controls import PAPER
from fleetbid_execution.core.order_states import SETTLING, BatchStatus, OrderBatch, state_after
from fleetbid_execution.core.ports import AuctionVenue, Executions, NotSentError, VenueError, Venues
from fleetbid_execution.store import OpenGateRow, OrderRow, Step, open_orders_at_gates, orders_at_gate

log = structlog.get_logger()

_MOST_VISITS_AT_ONCE = 8


def visit_venues(runtime: Runtime) -> None:
    """Side by side, so that a slow venue costs no other pool its gate."""
    with runtime.database.reading() as session:
        outside = select(OpenGateRow.pool_id, OpenGateRow.gate_id, OpenGateRow.venue).where(OpenGateRow.venue != PAPER)
        due = col(OpenGateRow.ask_again_at).is_(None) | (col(OpenGateRow.ask_again_at) <= runtime.clock())
        visits = [_Visit(runtime, *row) for row in sorted(session.exec(outside.where(due)))]
    with ThreadPoolExecutor(_MOST_VISITS_AT_ONCE) as threads:
        runs = [threads.submit(visit.run) for visit in visits]
    for run in runs:
        run.result()


@dataclass(frozen=True)
class _Visit:
    """To one venue, for one pool and gate."""

    runtime: Runtime
    pool_id: str
    gate_id: str
    venue_name: str

    def run(self) -> None:
        try:
            if self._reconcile() and self._send():
                self._collect()
        except VenueError as error:
            with self._open() as (manager, open_gate, _):
                self._alert(manager, open_gate, "unknown" if open_gate.ticket else "failed", str(error))

    @property
    def _venue(self) -> AuctionVenue:
        return self.runtime.ports(Venues).auction(self.pool_id, self.venue_name)

    @contextmanager
    def _open(self) -> Iterator[tuple[OrderManager, OpenGateRow, Sequence[OrderRow]]]:
        with self.runtime.database.transaction() as session:
            now = self.runtime.clock()
            manager = OrderManager.locked(Work(self.runtime, session, now, now), self.pool_id)
            open_gate = session.get_one(OpenGateRow, (self.pool_id, self.gate_id))
            yield manager, open_gate, open_orders_at_gates(session, self.pool_id, self.gate_id)

    def _reconcile(self) -> bool:
        """True once no batch awaits its answer."""
        with self.runtime.database.reading() as session:
            batch = session.get_one(OpenGateRow, (self.pool_id, self.gate_id)).ticket
        if batch is None:
            return True
        # Read first: a status may be older than the moment at which it arrives.
        asked_at, status = self.runtime.clock(), self._venue.look_up(batch)
        if status and status.settles(batch, asked_at):
            self._apply(batch, status)
            return True
        if asked_at >= batch.made_at + SETTLING:
            raise VenueError(
                f"what was sent at {format_utc(batch.made_at)} has no answer; nothing is sent until it has"
            )
        return False

    def _send(self) -> bool:
        """True if all is as the venue last confirmed it."""
        with self._open() as (manager, open_gate, rows):
            if open_gate.ticket:
                return False
            if not (pending := [row for row in rows if row.state != OrderState.SUBMITTED]):
                return True
            if manager.now >= open_gate.gate.closes_at:
                self._give_up(manager, open_gate, pending)
                return True
            open_gate.revision += 1
            open_gate.ticket = batch = OrderBatch(
                self.pool_id,
                open_gate.gate,
                open_gate.revision,
                manager.now,
                orders=tuple(row.order for row in rows if row.state != OrderState.CANCELLING),
                before=tuple(row.order for row in rows if row.state != OrderState.QUEUED),
            )
            for row in pending:
                if row.state == OrderState.QUEUED:
                    row.take(Step(manager.now, OrderState.UNKNOWN, reason=f"sent to {self.venue_name}"))
        try:
            status = self._venue.send(batch)
        except NotSentError:
            self._apply(batch, BatchStatus(batch.ids_before))
            raise
        if status and status.settles(batch, batch.made_at):
            self._apply(batch, status)
        return False

    def _apply(self, batch: OrderBatch, status: BatchStatus) -> None:
        with self._open() as (manager, open_gate, rows):
            if open_gate.ticket != batch:
                return
            open_gate.ticket, asked, lost = None, batch.ids | batch.ids_before, []
            for row in (row for row in rows if row.id in asked):
                state, reason = state_after(row.id, row.state, status)
                if reason and state != OrderState.QUEUED:
                    lost.append(f"{row.id}: {reason}")
                if state != row.state:
                    row.take(Step(manager.now, state, reason=reason))
            log.info("the venue has answered", venue=self.venue_name, gate=self.gate_id, held=len(status.held))
            self._resolve(manager, "unknown")
            if status.held == batch.ids:
                self._resolve(manager, "failed")
            if lost:
                what = f"{len(lost)} orders went wrong, such as {lost[0]}"
                self._alert(manager, open_gate, f"rejected-{batch.revision}", what)

    def _give_up(self, manager: OrderManager, open_gate: OpenGateRow, pending: Sequence[OrderRow]) -> None:
        for row in pending:
            if row.state == OrderState.QUEUED:
                row.take(Step(manager.now, OrderState.REJECTED, reason="the gate closed before the venue had it"))
            else:
                row.take(Step(manager.now, OrderState.SUBMITTED, reason="the gate closed before it was cancelled"))
        self._alert(
            manager, open_gate, "late", f"the gate closed before {len(pending)} orders or cancellations had arrived"
        )

    def _collect(self) -> None:
        with self._open() as (manager, open_gate, _):
            gate, orders = open_gate.gate, orders_that_stood(manager, open_gate)
        if manager.now >= gate.closes_at:
            executions = self._venue.executions(self.pool_id, gate, orders, manager.now) if orders else Executions()
            with self._open() as (manager, open_gate, _):
                open_gate.by_hand &= not (executions.ended or executions.trades)
                executions = outranking_hand(orders_at_gate(manager.session, open_gate), executions)
                manager.tell(*take_results(manager, open_gate, executions, manager.now))
                self._resolve(manager, "failed")

    def _alert(self, manager: OrderManager, open_gate: OpenGateRow, subject: str, what: str) -> None:
        """Orders that are lost matter until their delivery begins."""
        message, now = f"pool {self.pool_id}, {self.gate_id} at {self.venue_name}: {what}", manager.now
        subject, until = f"{self.gate_id}/{subject}", max(open_gate.gate.delivery.start, now + HOUR)
        raise_alert(manager.session, AlertKind.VENUE, subject, message, now, self.pool_id, until=until)

    def _resolve(self, manager: OrderManager, subject: str) -> None:
        resolve_alerts(manager.session, AlertKind.VENUE, f"{self.gate_id}/{subject}", manager.now, self.pool_id)
