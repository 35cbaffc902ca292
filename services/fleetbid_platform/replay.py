"""Runs past days through the services. Started again, a replay goes on where it stopped."""

import hashlib
import re
import time
from collections.abc import Sequence
from contextlib import closing
from datetime import datetime

import structlog
from kafka.errors import KafkaError
from sqlmodel import Session

from fleetbid.errors import StoppedError
from fleetbid.markets.orders import OrderState
from fleetbid.pools import Pool
from fleetbid.runtime.database import OUTAGES
from fleetbid.runtime.inbox import Receipt, lock_pool
from fleetbid.runtime.scheduler import take_step
from fleetbid.runtime.settings import Settings
from fleetbid.series.history import History
from fleetbid.sites.site import Sharing
from fleetbid.time import days_of
from fleetbid_aggregator.actions.register import register_pool
from fleetbid_aggregator.core.fade import health_of
from fleetbid_aggregator.store.pools import PoolRow, load_fleet
from fleetbid_bidding.store import runs_of
from fleetbid_bidding.strategies import version_of
from fleetbid_execution.store import orders_of
from fleetbid_forecasting.store import forecasts_of
from fleetbid_market_data.store import store_for_replay, stored_spans
from fleetbid_platform.backlog import PendingEvent, review
from fleetbid_platform.daily_runs import PATIENCE
from fleetbid_platform.wiring import Platform, open_platform, services
from fleetbid_settlement.store.ledger import entries_of, meter_values_of, statement_of
from fleetbid_settlement.store.payouts import payouts_of
from fleetbid_studies.config import BacktestConfig
from fleetbid_studies.results import Progress, Record, Submission

log = structlog.get_logger()

_SHORTEST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.01, 0.25


def pool_id_for(config: BacktestConfig, name: str) -> str:
    """The same input names the same pool, and so resumes it. Any other input is a new pool beside it."""
    request = config.request
    digest = hashlib.sha256(
        repr((request.batteries, config.span, config.markets, request.fee_eur_mwh, request.rules)).encode()
    )
    digest.update(repr((request.capacity_only, request.spread_eur_mwh)).encode())
    digest.update(repr((request.backing, request.margin, request.silent_share)).encode())
    if limits := [
        (one.id, one.restrictions, one.terms and one.terms.availability)
        for one in request.batteries
        if one.restrictions or (one.terms and one.terms.availability)
    ]:
        digest.update(repr(limits).encode())
    if lending := [
        one.id
        for one in request.batteries
        if one.terms and one.terms.site and one.terms.site.sharing is Sharing.DYNAMIC
    ]:
        digest.update(repr(lending).encode())
    if request.backing_mw:
        digest.update(repr(request.backing_mw).encode())
    digest.update(version_of(request.strategy).encode())
    digest.update(repr(request.forecasting).encode())
    for series in request.dataset.series.values():
        digest.update(series.name.encode() + History.stated(series).revisions.tobytes())
    return f"{re.sub('[^A-Za-z0-9]+', '-', name).strip('-')[:32] or 'fleet'}-{digest.hexdigest()[:8]}"


def replay_in_home(
    config: BacktestConfig, pool: Pool, progress: Progress, settings: Settings | None = None
) -> tuple[BacktestConfig, Record]:
    with open_platform(settings, quiet=True) as platform:
        config = config.noting(*prepare_replay(platform, config, pool))
        return config, replay(platform, config, pool, progress)


def prepare_replay(platform: Platform, config: BacktestConfig, pool: Pool) -> list[str]:
    """Stores the data and the pool, both or neither. Returns warnings if the home knows more than the data."""
    dataset, warnings = config.request.dataset, []
    with platform.database.transaction() as session:
        if session.get(PoolRow, pool.id) is None:
            warnings = store_for_replay(session, dataset, platform.rules, platform.clock())
            register_pool(session, pool, config.request.batteries, platform.clock())
        stored = stored_spans(session)
    further = [
        name
        for name, span in stored.items()
        if name not in dataset.series or span.start < dataset.series[name].span.start
    ]
    if further:
        warnings.append(
            f"FLEETBID_HOME holds more of {', '.join(further)} than --data, so a backtest may forecast otherwise."
        )
    return warnings


def replay(platform: Platform, config: BacktestConfig, pool: Pool, progress: Progress = lambda _: None) -> Record:
    _run_to_the_end(platform, pool, config.span.end, progress)
    with platform.database.reading() as session:
        return stored_record(session, config, pool)


def stored_record(session: Session, config: BacktestConfig, pool: Pool) -> Record:
    days, orders = days_of(config.span), orders_of(session, pool.id)
    row = session.get_one(PoolRow, pool.id)
    return Record(
        submissions=[Submission(row.placed_at, row.order) for row in orders if row.state != OrderState.REFUSED],
        fills=[fill for row in orders for fill in row.fills],
        meter_values=[value for day in days for value in meter_values_of(session, pool.id, day)],
        ledger=[entry for day in days for entry in entries_of(session, pool.id, day)],
        statements=[statement_of(session, pool.id, day) for day in days],
        gate_notes=[(run.gate_id, run.reason) for run in runs_of(session, pool.id) if run.reason],
        forecasts=forecasts_of(session, pool.id),
        health=health_of(load_fleet(session, row), row.use()),
        sites=row.sites or (),
        payouts=[
            line for month in sorted({f"{day:%Y-%m}" for day in days}) for line in payouts_of(session, pool.id, month)
        ],
    )


def _run_to_the_end(platform: Platform, pool: Pool, end: datetime, progress: Progress) -> None:
    """Takes a step only when every service has handled all that the last one brought.

    Distributed, it waits out outages and restarts for as long as it sees some progress now and then.
    """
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
                    progress((moment - pool.starts_at) / (end - pool.starts_at))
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
