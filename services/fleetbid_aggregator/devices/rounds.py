"""Controls the pools of devices: a round of set points every few seconds, and their meters every quarter hour."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from threading import Event as Flag

import numpy as np
import structlog
from pydantic import Field
from sqlmodel import Session, col, func, select, update

from fleetbid.runtime.alerts import AlertKind, raise_alert
from fleetbid.runtime.database import lock
from fleetbid.runtime.loops import EndOfPasses, Loop
from fleetbid.runtime.service import Runtime
from fleetbid.runtime.settings import FromEnvironment
from fleetbid.time import HOUR, QUARTER_HOUR, delivery_day
from fleetbid_aggregator.core.device_schedules import QUARTER_HOURS, SCHEDULED, device_schedules, shared_out
from fleetbid_aggregator.core.fleet import Fleet, Mask
from fleetbid_aggregator.core.telemetry import STATES, Rows, State, absent_now, issue, judge, read_meters
from fleetbid_aggregator.devices.latest import latest_of
from fleetbid_aggregator.store.pools import MeterRow, PoolRow, last_meter_row, load_groupings, load_state, padded

log = structlog.get_logger()

Send = Callable[[PoolRow, Fleet, Mask, Rows, Rows | None], None]
"""Passes on the set points of a pool's members, and their schedules if those have changed."""


class DeviceSettings(FromEnvironment):
    silence_seconds: float = Field(default=60, gt=0, le=600)
    round_seconds: float = Field(default=5, gt=0, le=60)


def run_round(runtime: Runtime, pool_id: str, settings: DeviceSettings, send: Send | None = None) -> None:
    """Until the quarter hour's own set point has come from dispatch, the rolling schedule holds. Then they run out."""
    now, store, limit = runtime.clock(), latest_of(runtime), settings.silence_seconds
    day = delivery_day(now)
    with runtime.database.reading() as session:
        row = session.get_one(PoolRow, pool_id)
        state, groupings = load_state(session, row, day), load_groupings(session, row, day, delivery_day(now + HOUR))
        last = session.exec(select(func.max(MeterRow.ends_at)).where(MeterRow.pool_id == pool_id)).one()
    fleet, schedules = state.fleet, None
    latest, before = store.readings(fleet.roster.numbers), store.last_round(pool_id, 0, len(fleet))
    issued, members = judge(fleet, latest, before, now, limit), fleet.members(day)
    coming = [one for one in (row.set_point, *(row.ahead or ())) if one and now < one.period.end][:QUARTER_HOURS]
    if coming and coming[0].period.start <= now:
        coming = [
            one if one is row.set_point else shared_out(one, fleet, groupings.get(delivery_day(one.period.start)))
            for one in coming
        ]
        issued = issue(state, coming[0], latest, issued, runtime.rules.reserve(day), limit)
        issued["valid_until"][~members] = 0
        absent = absent_now(state, issued)
        # Even unchanged, they go out again every five minutes, in case a message was lost.
        made_from = coming, row.fleet_revision, row.simulated, now.minute // 5
        inputs = zlib.crc32(repr(made_from).encode() + absent.tobytes())
        if store.last_round(pool_id, 0, 1, SCHEDULED)["inputs"][0] != inputs:
            schedules = device_schedules(state, coming, groupings, absent, runtime.rules)
            schedules["inputs"], schedules["is_real"] = inputs, row.simulated is False
            store.keep_round(pool_id, schedules)
    store.keep_round(pool_id, issued)

    failed = members & (before["state"] == 0) & (before["valid_until"] > 0)
    causes = [
        (state, failed & (issued["state"] == STATES.index(state))) for state in (State.SILENT, State.NOT_FOLLOWING)
    ]
    dropped = "; ".join(f"{state}: {fleet.names(which)}" for state, which in causes if which.any())
    if dropped or (last or row.pool.starts_at) + QUARTER_HOUR <= now:
        with runtime.database.transaction() as session:
            _keep_meter_values(session, row, fleet, latest, issued, now, limit)
            if dropped:
                log.warning("batteries dropped", pool_id=pool_id, batteries=dropped)
                message = f"pool {pool_id} dropped batteries that are {dropped}"
                raise_alert(session, AlertKind.DROPPED_BATTERIES, str(day), message, now, pool_id)
    if send:
        send(row, fleet, members, issued, schedules)


def _keep_meter_values(
    session: Session, pool: PoolRow, fleet: Fleet, latest: Rows, issued: Rows, now: datetime, limit: float
) -> None:
    """The handlers read only these rows, so an event that is handled again finds the same."""
    lock(session, f"meters {pool.pool_id}")
    metered = update(MeterRow).filter_by(pool_id=pool.pool_id).where(col(MeterRow.ends_at) <= pool.measured_at)
    session.exec(metered.where(col(MeterRow.absent).is_not(None)).values(stored_mwh=None, absent=None))
    last = last_meter_row(session, pool.pool_id)
    while (at := (last.ends_at if last else pool.pool.starts_at) + QUARTER_HOUR) <= now:
        known = last.counter_mwh if last and last.counter_mwh is not None else np.zeros(0)
        counter_mwh, net_mwh = read_meters(fleet, latest, padded(known, len(fleet), np.nan), at, limit)
        if last:
            last.counter_mwh = None
        last = MeterRow(
            pool_id=pool.pool_id,
            ends_at=at,
            net_mwh=net_mwh.astype(np.float32),
            counter_mwh=counter_mwh,
            stored_mwh=np.where(latest["at"] + limit > now.timestamp(), latest["soc"] * fleet.energy_mwh, np.nan),
            absent=issued["state"] > 0,
        )
        session.add(last)


def run_rounds(runtime: Runtime, settings: DeviceSettings, send: Send | None = None) -> None:
    """One for each pool of devices that no other process has in hand. A pool that fails holds up no other."""
    with runtime.database.reading() as session:
        pool_ids = session.exec(select(PoolRow.pool_id).where(col(PoolRow.devices))).all()
    for pool_id in pool_ids:
        try:
            with runtime.database.alone(f"round {pool_id}") as is_alone:
                if is_alone:
                    run_round(runtime, pool_id, settings, send)
        except Exception:
            log.exception("a round of set points failed and will be tried again", pool_id=pool_id)


@contextmanager
def controlling_devices(runtime: Runtime) -> Iterator[None]:
    """Runs the rounds in a thread. Where the services run apart, it also reads and writes the devices' topics."""
    settings, stopping, topics = DeviceSettings.load(), Flag(), None

    # Once devices count as silent they have stopped, so no round may take as long.
    limit_seconds = max(settings.silence_seconds, 2 * settings.round_seconds)
    tasks: dict[Loop, Callable[[], None]] = {
        Loop("devices", limit_seconds, stopping): lambda: run_rounds(runtime, settings, topics.send if topics else None)
    }
    if runtime.settings.kafka_servers:
        from fleetbid_aggregator.devices.topics import DeviceTopics

        topics, telemetry = DeviceTopics(runtime), Loop("telemetry", limit_seconds, stopping)
        tasks[telemetry] = partial(topics.listen, EndOfPasses(telemetry))
    threads = [runtime.loops.start(loop, settings.round_seconds, task) for loop, task in tasks.items()]
    try:
        yield
    finally:
        stopping.set()
        for thread in threads:
            thread.join()
        if topics:
            topics.close()
