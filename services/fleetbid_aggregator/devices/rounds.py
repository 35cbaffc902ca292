"""Controls the pools of devices: a round of set points every few seconds, and their meters every quarter hour."""

import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import partial
from threading import Event as Flag
from typing import Any

import numpy as np
import structlog
from pydantic import Field
from sqlmodel import col, func, select

from fleetbid.errors import StoppedError
from fleetbid.pools import Commitment, SetPoint
from fleetbid.runtime.alerts import AlertKind, Severity, raise_alert, resolve_alerts
from fleetbid.runtime.database import OUTAGES
from fleetbid.runtime.loops import EndOfPasses, Loop
from fleetbid.runtime.service import Runtime
from fleetbid.runtime.settings import FromEnvironment
from fleetbid.time import HOUR, QUARTER_HOUR, delivery_day
from fleetbid_aggregator.core.device_schedules import QUARTER_HOURS, SCHEDULED, device_schedules, issue
from fleetbid_aggregator.core.editions import for_meters
from fleetbid_aggregator.core.fleet import Fleet, Mask
from fleetbid_aggregator.core.groups import Grouping
from fleetbid_aggregator.core.link import PoolState
from fleetbid_aggregator.core.metering import COUNTER, counted_on
from fleetbid_aggregator.core.reliability import Reliability, shared_out
from fleetbid_aggregator.core.telemetry import ISSUED, STATES, Rows, State, as_if_heard, judge, tolerated_mw
from fleetbid_aggregator.devices.findings import TOPICS, Findings, findings_about, shortfall_of
from fleetbid_aggregator.devices.latest import latest_of
from fleetbid_aggregator.devices.meters import Meters, stored_counters
from fleetbid_aggregator.store.pools import MeterRow, PoolRow, last_meter_row, load_groupings, load_state

log = structlog.get_logger()

Send = Callable[[PoolRow, Fleet, Mask, Rows, Rows | None], None]
"""Passes on the set points of a pool's members, and their schedules if those have changed."""


_DEVICES = "devices"
"""The subject of the rounds' alerts."""
_FAILURE_LASTS = timedelta(minutes=2)
_READ_AFTER_THE_END = timedelta(days=7)
_SUMMARY = np.dtype(
    [
        *((name, "<f8") for name in ("at", "listening_since", "scheduled_until")),
        ("is_waiting", "?"),
        ("told", "<f8", len(TOPICS)),
    ]
)
"""Of a pool's last round. `told` has the size of each topic's alert, which is 0 for none and -1 if it is not known."""


class DeviceSettings(FromEnvironment):
    silence_seconds: float = Field(default=60, gt=0, le=600)
    round_seconds: float = Field(default=5, gt=0, le=60)


@dataclass
class _Round:
    runtime: Runtime
    row: PoolRow
    state: PoolState
    groupings: Mapping[date, Grouping]
    metered_until: datetime
    now: datetime
    settings: DeviceSettings

    def __post_init__(self) -> None:
        self.store, self.fleet, self.limit = latest_of(self.runtime), self.state.fleet, self.settings.silence_seconds
        self.day, self.second = delivery_day(self.now), self.now.timestamp()
        self.members = self.fleet.members(self.day)
        self.findings: Findings = {}
        self.summary: Rows = self._last(_SUMMARY, 1).copy()

    def _last(self, kind: np.dtype[Any], count: int | None = None) -> Rows:
        return self.store.last_round(self.row.pool_id, 0, count or len(self.fleet), kind)

    def run(self, send: Send | None) -> None:
        """The set points go out first, so that a database that takes no writes holds up no device."""
        summary, readings, before = self.summary[0], self.store.readings(self.fleet.roster.numbers), self._last(ISSUED)
        counters = self._last(COUNTER) if summary["at"] else self._begin_anew()
        counters = counted_on(for_meters(self.fleet, self.day), counters, readings, self.second, self.limit)
        awaited = self._awaited(readings, before)
        soc = self.state.charge.stored_mwh / self.fleet.energy_mwh
        latest = as_if_heard(readings, before, awaited, summary["listening_since"], soc)
        coming = self._coming()
        issued, schedules = self._issue(coming, latest, judge(self.fleet, latest, before, self.now, self.limit))
        summary["at"] = self.second
        for rows in issued, counters, self.summary:
            self.store.keep_round(self.row.pool_id, rows)
        try:
            if send:
                send(self.row, self.fleet, self.members, issued, schedules)
        finally:
            has_ended = self.metered_until + QUARTER_HOUR <= self.now
            self.findings |= findings_about(self.fleet, self.members, counters, before, issued, self.now)
            self._record(counters, latest, issued, closes=has_ended and not awaited.any())
            if coming and not (has_ended and awaited.any()):
                summary["scheduled_until"] = coming[-1].period.end.timestamp()
            self.store.keep_round(self.row.pool_id, self.summary)

    def _begin_anew(self) -> Rows:
        """The last round is lost, or there was none. Returns the counters."""
        self.summary["scheduled_until"] = (self.metered_until + QUARTER_HOURS * QUARTER_HOUR).timestamp()
        self.summary["told"] = -1
        with self.runtime.database.reading() as session:
            return stored_counters(last_meter_row(session, self.row.pool_id), len(self.fleet))[0]

    def _awaited(self, readings: Rows, before: Rows) -> Mask:
        """After a break in the rounds, those that worked have the time of the silence limit to report again."""
        summary, reliability = self.summary[0], self.state.reliability
        was_down = self.second - summary["at"] > self.limit + self.settings.round_seconds
        # A rehearsal's clock jumps while it listens, so only its first round follows a break.
        if was_down and not (summary["is_waiting"] or (self.runtime.is_rehearsal and summary["at"])):
            summary["listening_since"] = self.second
        worked = before["state"] == 0 if summary["at"] else ~(reliability or Reliability.none(self.fleet)).absent
        is_patient = self.second < summary["listening_since"] + self.limit
        awaited: Mask = is_patient & worked & self.members & (readings["at"] + self.limit <= self.second)
        summary["is_waiting"] = awaited.any()
        return awaited

    def _coming(self) -> list[SetPoint]:
        """Until the quarter hour's own set point has come, the rolling schedule holds, while it lasts."""
        row = self.row
        coming = [one for one in (row.set_point, *(row.ahead or ())) if one and self.now < one.period.end]
        return [
            one
            if one is row.set_point
            else shared_out(one, self.fleet.on(day := delivery_day(one.period.start)), self.groupings.get(day))
            for one in (coming[:QUARTER_HOURS] if coming and coming[0].period.start <= self.now else ())
        ]

    def _issue(self, coming: Sequence[SetPoint], latest: Rows, judged: Rows) -> tuple[Rows, Rows | None]:
        """The set points, and the schedules if they are to be sent."""
        if not coming:
            return judged, None
        row, rules = self.row, self.runtime.rules
        issued, absent, missing_mw = issue(self.state, coming[0], latest, judged, rules.reserve(self.day), self.limit)
        issued["valid_until"][~self.members] = 0
        # With nothing to deliver, absent devices do not show that a shortfall is over.
        if coming[0].promised != Commitment() or not (absent & self.members).any():
            self.findings |= shortfall_of(coming[0], missing_mw, tolerated_mw(self.fleet, self.day))
        # Even unchanged, they go out again every five minutes, in case a message was lost.
        made_from = coming, row.fleet_revision, row.simulated, self.now.minute // 5
        inputs = zlib.crc32(repr(made_from).encode() + absent.tobytes())
        if self._last(SCHEDULED, 1)["inputs"][0] == inputs:
            return issued, None
        schedules = device_schedules(self.state, coming, self.groupings, absent, rules)
        schedules["inputs"], schedules["is_real"] = inputs, row.simulated is False
        self.store.keep_round(row.pool_id, schedules)
        return issued, schedules

    def _record(self, counters: Rows, latest: Rows, issued: Rows, *, closes: bool) -> None:
        told, pool_id = self.summary["told"][0], self.row.pool_id
        news = {topic: one for topic, one in self.findings.items() if one.is_news_after(told[TOPICS.index(topic)])}
        if not (closes or news):
            return
        with self.runtime.database.transaction() as session:
            if closes:
                state, until = issued["state"], self.summary["scheduled_until"][0]
                stored_mwh = (
                    np.where(latest["at"] + self.limit > self.second, latest["soc"], np.nan) * self.fleet.energy_mwh
                )
                meters, earning = Meters(session, pool_id, self.now), state <= STATES.index(State.SILENT)
                set_aside = meters.close_quarter_hours(counters, stored_mwh, state > 0, earning, until, self.limit)
                if (set_aside := set_aside[: len(counters)]).any():
                    counters["set_aside_at"][set_aside] = self.second
                    self.store.keep_round(pool_id, counters)
            for topic, finding in news.items():
                if finding.size:
                    message = f"pool {pool_id} {finding.what}"
                    raise_alert(session, topic, _DEVICES, message, self.now, pool_id, size=finding.size)
                else:
                    resolve_alerts(session, topic, _DEVICES, self.now, pool_id)
        for topic, finding in news.items():
            told[TOPICS.index(topic)] = finding.size


def _is_over(row: PoolRow, now: datetime) -> bool:
    """A device that is silent when its pool ends has some more time to give its counter."""
    end = row.pool.ends_at
    return end is not None and row.measured_at >= end and (not row.unread or now > end + _READ_AFTER_THE_END)


def run_round(runtime: Runtime, pool_id: str, settings: DeviceSettings, send: Send | None = None) -> None:
    now = runtime.clock()
    day = delivery_day(now)
    with runtime.database.reading() as session:
        row = session.get_one(PoolRow, pool_id)
        if _is_over(row, now):
            return
        state, groupings = load_state(session, row, day), load_groupings(session, row, day, delivery_day(now + HOUR))
        last = session.exec(select(func.max(MeterRow.ends_at)).where(MeterRow.pool_id == pool_id)).one()
    with structlog.contextvars.bound_contextvars(pool_id=pool_id):
        _Round(runtime, row, state, groupings, last or row.pool.starts_at, now, settings).run(send)


def run_rounds(runtime: Runtime, settings: DeviceSettings, send: Send | None = None) -> None:
    """One for each pool of devices that no other process has in hand. A pool that fails holds up no other."""
    with runtime.database.reading() as session:
        pool_ids = session.exec(select(PoolRow.pool_id).where(col(PoolRow.devices)).order_by(PoolRow.pool_id)).all()
    failures = {}
    for pool_id in pool_ids:
        try:
            with runtime.database.alone(f"round {pool_id}") as is_alone:
                if is_alone:
                    run_round(runtime, pool_id, settings, send)
        except Exception as error:
            log.exception("a round of set points failed and will be tried again", pool_id=pool_id)
            failures[pool_id] = error
    for pool_id, failure in failures.items():
        if isinstance(failure, OUTAGES):
            raise failure
        now, cause = runtime.clock(), failure if isinstance(failure, StoppedError) else type(failure).__name__
        message, until = f"pool {pool_id} cannot control its devices: {cause}", now + _FAILURE_LASTS
        with runtime.database.transaction() as session:
            raise_alert(
                session,
                AlertKind.FAILED_CHORE,
                _DEVICES,
                message,
                now,
                pool_id,
                severity=Severity.CRITICAL,
                until=until,
            )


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
