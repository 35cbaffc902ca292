"""A replayed pool's clock. It moves on only when every service has handled all that the last step brought."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing
from datetime import datetime

import structlog
from kafka.errors import KafkaError

from fleetbid.errors import StoppedError
from fleetbid.pools import Pool
from fleetbid.runtime.database import OUTAGES
from fleetbid.runtime.inbox import Receipt, lock_pool
from fleetbid.runtime.scheduler import take_step
from fleetbid_platform.backlog import PendingEvent, review
from fleetbid_platform.daily_runs import PATIENCE
from fleetbid_platform.wiring import Platform, services

log = structlog.get_logger()

_SHORTEST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.01, 0.25


def run_to_the_end(platform: Platform, pool: Pool, on_step: Callable[[datetime], None]) -> None:
    """Distributed, it waits out outages and restarts for as long as it sees some progress now and then."""
    everyone, outages = services(), (KafkaError, *OUTAGES) if platform.is_distributed else ()
    pending: Sequence[PendingEvent] = ()
    changed_at = time.monotonic()
    with closing(platform.bus()) as bus:
        while True:
            before = pending
            try:
                (bus.recover if pending else bus.flush)()
                with platform.database.transaction() as session:
                    lock_pool(session, "scheduler", pool.id)
                    pending = review(session, everyone, platform.clock(), pool.id)
                    moment = None if pending else take_step(session, platform.rules, pool.id, platform.clock())
            except outages as error:
                log.warning("trying again after an outage", cause=type(error).__name__)
                time.sleep(1)
            else:
                if moment:
                    on_step(moment)
                elif not pending:
                    return
                if moment or pending != before:
                    changed_at = time.monotonic()
            if pending or time.monotonic() > changed_at + 1:
                _wait(platform, pending, time.monotonic() - changed_at)


def _wait(platform: Platform, pending: Sequence[PendingEvent], idle_seconds: float) -> None:
    """Embedded, a handler that has failed would only fail again."""
    hopeless = (Receipt.DEAD,) if platform.is_distributed else (Receipt.DEAD, Receipt.FAILING)
    for event in pending:
        if event.state in hopeless and idle_seconds > _SHORTEST_PAUSE_SECONDS:
            raise StoppedError(
                f"the replay can be resumed, but {event.service} cannot handle one of its events: {event.reason}"
            )
    if idle_seconds > PATIENCE.total_seconds():
        waited_for = ", ".join(sorted({event.service for event in pending})) or "the database or Kafka"
        raise StoppedError(f"the replay can be resumed, but it waited {idle_seconds:.0f} s for {waited_for}")
    time.sleep(min(_SHORTEST_PAUSE_SECONDS + idle_seconds / 10, _LONGEST_PAUSE_SECONDS))
