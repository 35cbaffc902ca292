"""The daily runs: each live pool's next steps, and the periodic tasks. Each is done once, whoever ticks."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Protocol

import structlog

from fleetbid.runtime.alerts import AlertKind, post_alerts, raise_alert
from fleetbid.runtime.database import OUTAGES
from fleetbid.runtime.inbox import SOLVING, lock_pool
from fleetbid.runtime.outbox import unsent
from fleetbid.runtime.scheduler import live_timetables, take_step
from fleetbid.runtime.service import PeriodicTask, Runtime, Service
from fleetbid.time import format_utc
from fleetbid_platform.backlog import prune, review

log = structlog.get_logger()

PATIENCE = timedelta(minutes=2)
"""A pool's next step waits this long for the last one's events and solves. Then it goes on without the service."""
_SECONDS_BETWEEN_LOOKS = 0.02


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
        while go_on() and (pool_ids := self._overdue_pools()):
            stepped = [self._step(pool_id) for pool_id in pool_ids]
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
            return take_step(session, self.runtime.rules, pool_id, now) is not None

    def tasks(self) -> dict[str, PeriodicTask]:
        """Posting comes last, so that it has the others' alerts."""
        own = {f"{service.name}.{task.__name__}": task for service in self.services for task in service.tasks}
        return own | {"runtime.tidy_events": self._tidy_events, "runtime.post_alerts": _post_alerts}

    def run_task(self, name: str) -> None:
        """Does nothing if the task is running elsewhere. One that fails raises an alert and stops no other."""
        runtime = self.runtime
        try:
            with runtime.database.alone(f"chore {name}") as is_alone:
                if is_alone:
                    self.tasks()[name](runtime)
        except OUTAGES:
            raise
        except Exception as error:
            log.exception("periodic task failed", task=name)
            with runtime.database.transaction() as session:
                now, message = runtime.clock(), f"{name} failed with {type(error).__name__}; the log has the cause"
                raise_alert(session, AlertKind.FAILED_CHORE, f"{name}/{now.date()}", message, now)

    def _tidy_events(self, runtime: Runtime) -> None:
        """Reports services that have stopped reading, and prunes old events."""
        now = runtime.clock()
        with runtime.database.transaction() as session:
            pending = review(session, self.services, now)
            # Embedded, an event that is still in the outbox only shows that the process has just started.
            just_started = not runtime.settings.kafka_servers and unsent(session)
            missing = [event for event in pending if event.state is None and not just_started]
            late = [event for event in missing if now - event.told_at >= PATIENCE]
            for service in sorted({event.service for event in late}):
                since = format_utc(min(event.told_at for event in late if event.service == service))
                message = f"{service} has not received events that were told since {since}"
                raise_alert(session, AlertKind.STALLED_SERVICE, f"{service}/{since}", message, now)
        more = True
        while more:
            with runtime.database.transaction() as session:
                more = prune(session, now - timedelta(days=runtime.settings.event_retention_days))


def _post_alerts(runtime: Runtime) -> None:
    if url := runtime.settings.alert_webhook_url:
        post_alerts(runtime.database, url.get_secret_value(), runtime.clock)
