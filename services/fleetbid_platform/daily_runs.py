"""The daily runs: each live pool's next steps, and the periodic tasks. Each is done once, whoever ticks."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from threading import Event as Flag
from typing import Protocol

import structlog
from sqlmodel import Session

from fleetbid.runtime.alerts import (
    AlertKind,
    active_alerts,
    post_alerts,
    raise_alert,
    resolve,
    resolve_alerts,
    resolve_lapsed_alerts,
)
from fleetbid.runtime.database import OUTAGES
from fleetbid.runtime.dead_letters import resolve_dead_letter_alerts
from fleetbid.runtime.inbox import SOLVING, lock_pool
from fleetbid.runtime.loops import Loop
from fleetbid.runtime.outbox import unsent
from fleetbid.runtime.scheduler import live_timetables, take_step
from fleetbid.runtime.service import PeriodicTask, Runtime, Service
from fleetbid.runtime.timekeeping import STEPS
from fleetbid.time import format_utc
from fleetbid_platform.backlog import PendingEvent, prune, review
from fleetbid_platform.watch import check_clock

log = structlog.get_logger()

PATIENCE = timedelta(minutes=2)
"""A pool's next step waits this long for the last one's events and solves. Then it goes on without the service."""
_SECONDS_BETWEEN_LOOKS = 0.02
_TASK_LIMIT_SECONDS = 600
_WAITING_FOR_OTHERS = (
    "market_data.poll_feeds",
    "execution.visit_venues",
    "execution.nominate_schedules",
    "runtime.post_alerts",
)


class Bus(Protocol):
    def flush(self) -> None:
        """Passes on what has been told."""

    def recover(self) -> None:
        """Does that, and takes up what was left waiting."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class DailyRuns:
    runtime: Runtime
    services: Sequence[Service]

    def advance(self, bus: Bus, go_on: Callable[[], bool] = lambda: True) -> None:
        """Takes each live pool through the quarter hours that are due, in order, for as long as `go_on` allows.

        After an outage that is all of them: a gate that is still open is answered, and a closed one reported.
        """
        bus.recover()
        failed: set[str] = set()
        while go_on() and (pool_ids := [pool_id for pool_id in self._overdue_pools() if pool_id not in failed]):
            stepped = []
            for pool_id in pool_ids:
                try:
                    stepped.append(self._step(pool_id))
                except OUTAGES:
                    raise
                except Exception as error:  # noqa: BLE001  (it is logged, and holds up no other pool)
                    failed.add(pool_id)
                    self._report_failure(STEPS, f"the next quarter hour of pool {pool_id}", error, pool_id)
            bus.flush()
            if not any(stepped):
                time.sleep(_SECONDS_BETWEEN_LOOKS)

    def _overdue_pools(self) -> list[str]:
        now = self.runtime.clock()
        with self.runtime.database.reading() as session:
            return [row.pool_id for row in live_timetables(session) if row.next_step_at and row.next_step_at <= now]

    def _step(self, pool_id: str) -> bool:
        now = self.runtime.clock()
        with self.runtime.database.transaction() as session:
            lock_pool(session, "scheduler", pool_id)
            unhandled = review(session, self.services, now, pool_id)
            pending = [event for event in unhandled if event.state is None or event.reason == SOLVING]
            given_up = {event.service for event in pending if now - event.told_at >= PATIENCE}
            if any(event.service not in given_up for event in pending):
                return False
            resolve_alerts(session, AlertKind.FAILED_CHORE, STEPS, now, pool_id)
            return take_step(session, self.runtime.rules, pool_id, now) is not None

    def loop_of_steps(self, stopping: Flag) -> Loop:
        """Between two steps a gate may need a forecast and a solve."""
        return Loop("daily-runs", 2 * self.runtime.settings.solve_seconds + PATIENCE.total_seconds(), stopping)

    def loops_of_tasks(self, stopping: Flag) -> list[Loop]:
        return [Loop(name, _TASK_LIMIT_SECONDS, stopping, name not in _WAITING_FOR_OTHERS) for name in self.tasks()]

    def tasks(self) -> dict[str, PeriodicTask]:
        """Posting comes last, so that it has the others' alerts."""
        own = {f"{service.name}.{task.__name__}": task for service in self.services for task in service.tasks}
        return own | {
            "runtime.check_clock": check_clock,
            "runtime.tidy_events": self._tidy_events,
            "runtime.post_alerts": _post_alerts,
        }

    def run_task(self, name: str) -> None:
        """Does nothing if the task is running elsewhere. One that fails raises an alert and stops no other."""
        runtime = self.runtime
        try:
            with runtime.database.alone(f"chore {name}") as is_alone:
                if not is_alone:
                    return
                self.tasks()[name](runtime)
        except OUTAGES:
            raise
        except Exception as error:  # noqa: BLE001  (it is logged)
            self._report_failure(name, name, error)
            return
        with runtime.database.reading() as session:
            failing = {alert.subject for alert in active_alerts(session, AlertKind.FAILED_CHORE)}
        if name in failing:
            with runtime.database.transaction() as session:
                resolve_alerts(session, AlertKind.FAILED_CHORE, name, runtime.clock(), but=failing - {name})

    def _report_failure(self, subject: str, what: str, error: Exception, pool_id: str | None = None) -> None:
        log.error("periodic task failed", task=subject, pool_id=pool_id, exc_info=error)
        with self.runtime.database.transaction() as session:
            message = f"{what} failed with {type(error).__name__}; the log has the cause"
            raise_alert(session, AlertKind.FAILED_CHORE, subject, message, self.runtime.clock(), pool_id)

    def _tidy_events(self, runtime: Runtime) -> None:
        """Reports services that have stopped reading, ends the alerts that are over, and prunes old events."""
        now = runtime.clock()
        with runtime.database.transaction() as session:
            pending = review(session, self.services, now)
            # Embedded, an event that is still in the outbox only shows that the process has just started.
            if runtime.settings.kafka_servers or not unsent(session):
                self._report_stalled_services(session, pending, now)
            resolve_dead_letter_alerts(session, now)
            resolve_lapsed_alerts(session, now)
        more = True
        while more:
            with runtime.database.transaction() as session:
                more = prune(session, now - timedelta(days=runtime.settings.event_retention_days))

    def _report_stalled_services(self, session: Session, pending: Sequence[PendingEvent], now: datetime) -> None:
        late = [event for event in pending if event.state is None and now - event.told_at >= PATIENCE]
        stalled = {event.service for event in late}
        for service in sorted(stalled):
            since = format_utc(min(event.told_at for event in late if event.service == service))
            message = f"{service} has not received events that were told since {since}"
            raise_alert(session, AlertKind.STALLED_SERVICE, service, message, now)
        reading = {service.name for service in self.services} - stalled
        for alert in active_alerts(session, AlertKind.STALLED_SERVICE):
            if alert.subject in reading:
                resolve(alert, now)


def _post_alerts(runtime: Runtime) -> None:
    if url := runtime.settings.alert_webhook_url:
        post_alerts(runtime.database, url.get_secret_value(), runtime.clock)
