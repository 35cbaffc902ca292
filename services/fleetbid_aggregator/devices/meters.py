"""Keeps the devices' meter values, and tells settlement of any that change after it has had them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime

import numpy as np
from sqlmodel import Session, col, update

from fleetbid.contracts import ContributionChange
from fleetbid.errors import InputError
from fleetbid.events import MeterCorrected
from fleetbid.pools import CorrectedOutput
from fleetbid.runtime.inbox import lock_pool
from fleetbid.runtime.outbox import publish
from fleetbid.time import (
    HOURS_A_QUARTER,
    QUARTER_HOUR,
    QUARTER_HOUR_SECONDS,
    Floats,
    delivery_day,
    format_utc,
    from_seconds,
    quarter_hour_at,
    to_seconds,
)
from fleetbid_aggregator.core.contributions import by_owner, tally_of
from fleetbid_aggregator.core.editions import for_meters
from fleetbid_aggregator.core.fleet import Fleet, Mask
from fleetbid_aggregator.core.metering import ANCHOR, COUNTER, read_counters, unread_periods
from fleetbid_aggregator.core.telemetry import OVERLOAD, Rows
from fleetbid_aggregator.store.pools import SERVICE, MeterRow, PoolRow, last_meter_row, load_fleet, padded


def stored_counters(last: MeterRow | None, size: int) -> tuple[Rows, Rows]:
    """The counters and the anchors, as of the last quarter hour's end."""
    if last and last.counters is not None and last.anchors is not None:
        return padded(last.counters, size), padded(last.anchors, size)
    counters, anchors = np.zeros(size, COUNTER), np.zeros(size, ANCHOR)
    if last and last.counter_mwh is not None:
        known = np.flatnonzero(~np.isnan(last.counter_mwh))
        counters["at"][known] = anchors["at"][known] = last.ends_at.timestamp()
        counters["meter_mwh"][known] = anchors["counter_mwh"][known] = last.counter_mwh[known]
    return counters, anchors


@dataclass
class Meters:
    """One pool's, within one transaction. The handlers read only the rows, so a repeated event finds the same."""

    session: Session
    pool_id: str
    now: datetime
    _before_mwh: dict[datetime, Floats] = field(default_factory=dict)
    """Of the rows that have changed, by their end."""

    def __post_init__(self) -> None:
        lock_pool(self.session, SERVICE, self.pool_id)
        self._pool = self.session.get_one(PoolRow, self.pool_id, populate_existing=True)
        self._fleet: Fleet = for_meters(load_fleet(self.session, self._pool), delivery_day(self.now))
        self._last = last_meter_row(self.session, self.pool_id)

    def close_quarter_hours(
        self, counters: Rows, stored_mwh: Floats, absent: Mask, earning: Mask, scheduled_until: float, limit: float
    ) -> Mask:
        """All that have ended. Returns the batteries whose counters were set aside."""
        size, last, end = len(self._fleet), self._last, quarter_hour_at(self.now).start
        counters, (_, anchors) = padded(counters, size), stored_counters(last, size)
        if (at := last.ends_at if last else self._pool.pool.starts_at) >= end:
            return np.zeros(size, bool)
        if last:
            last.counter_mwh = last.counters = last.anchors = None
        metered = (
            update(MeterRow).filter_by(pool_id=self.pool_id).where(col(MeterRow.ends_at) <= self._pool.measured_at)
        )
        self.session.connection().execute(
            metered.where(col(MeterRow.absent).is_not(None)).values(stored_mwh=None, absent=None)
        )
        while (at := at + QUARTER_HOUR) <= end:
            last = MeterRow(
                pool_id=self.pool_id,
                ends_at=at,
                net_mwh=np.zeros(size, np.float32),
                stored_mwh=stored_mwh if at == end else np.zeros(0),
                absent=absent,
                earning=None if earning.all() else earning,
                unscheduled=at.timestamp() > scheduled_until,
            )
            self.session.add(last)
        assert last
        reading = read_counters(self._fleet, counters, anchors, to_seconds(end), limit, self._stated_at)
        for second, mwh in reading.added_mwh.items():
            if mwh.any() and (row := self._row(from_seconds(second))):
                self._set(row, padded(row.net_mwh, size) + mwh)
        last.counters, last.anchors = counters, reading.anchors
        self._tell(reading.anchors, end)
        return reading.set_aside

    def state(self, place: int, net_mwh: Mapping[datetime, float]) -> int:
        """Takes a battery's late values, by the start of the quarter hour. Returns how many changed."""
        fleet, last, changed = self._fleet, self._last, 0
        counters, anchors = stored_counters(last, len(fleet))
        anchors, name = anchors.copy(), fleet.roster.ids[place]
        for start, mwh in net_mwh.items():
            if (row := self._row(start + QUARTER_HOUR)) is None:
                raise InputError(f"battery {name} has no metered quarter hour that begins at {format_utc(start)}")
            if abs(mwh) > OVERLOAD * fleet.on(delivery_day(start)).power_mw[place] * HOURS_A_QUARTER:
                raise InputError(f"{1000 * mwh:g} kWh from {format_utc(start)} are more than battery {name} can give")
            values, row.stated = padded(row.net_mwh, len(fleet)).copy(), self._stated_at(to_seconds(row.ends_at)).copy()
            if start.timestamp() >= anchors["at"][place] > 0:
                anchors["estimated_mwh"][place] += mwh - values[place]
            changed += bool(values[place] != np.float32(mwh))
            values[place], row.stated[place] = mwh, True
            self._set(row, values)
        anchor = anchors[place]
        while (row := self._row(from_seconds(anchor["at"]) + QUARTER_HOUR)) and self._stated(row)[place]:
            anchor["at"] += QUARTER_HOUR_SECONDS
            anchor["unknown_from"] = anchor["at"]
            anchor["counter_mwh"] += row.net_mwh[place]
            anchor["estimated_mwh"] -= row.net_mwh[place]
        if last:
            last.counters, last.anchors = counters, anchors
            self._tell(anchors, last.ends_at)
        return changed

    def _row(self, end: datetime) -> MeterRow | None:
        return self.session.get(MeterRow, (self.pool_id, end))

    def _stated(self, row: MeterRow | None) -> Mask:
        return padded(np.zeros(0, bool) if row is None or row.stated is None else row.stated, len(self._fleet))

    def _stated_at(self, second: int) -> Mask:
        return self._stated(self._row(from_seconds(second)))

    def _set(self, row: MeterRow, net_mwh: Floats) -> None:
        self._before_mwh.setdefault(row.ends_at, padded(row.net_mwh.astype(float), len(self._fleet)))
        row.net_mwh = net_mwh.astype(np.float32)

    def _tell(self, anchors: Rows, end: datetime) -> None:
        """Today's tally is still here, and is put right in place."""
        pool, outputs = self._pool, []
        tallies: dict[date, Floats] = {}
        for ends_at, before_mwh in sorted(self._before_mwh.items()):
            row, day = self._row(ends_at), delivery_day(ends_at - QUARTER_HOUR)
            if row is None or ends_at > pool.measured_at or day < pool.pool.first_day:
                continue
            fleet = self._fleet.on(day)
            members, earning = fleet.members(day), row.earning_of(len(fleet))
            before_mwh, net_mwh = before_mwh * members, row.net_mwh.astype(float) * members
            if not np.array_equal(before_mwh, net_mwh):
                sent_mwh = np.maximum(net_mwh, 0)
                sums = float(net_mwh.sum()), float(sent_mwh.sum()), float(sent_mwh @ fleet.wear_eur_mwh)
                outputs.append(CorrectedOutput(ends_at - QUARTER_HOUR, *sums))
                more = tally_of(fleet, net_mwh * earning) - tally_of(fleet, before_mwh * earning)
                tallies[day] = tallies.get(day, 0) + more
        if (today := tallies.pop(delivery_day(pool.measured_at), None)) is not None and pool.tally is not None:
            pool.tally = pool.tally + today
        changes = tuple(
            ContributionChange(day, owner, energy_mwh, wear_eur)
            for day, tally in tallies.items()
            for fleet in [self._fleet.on(day)]
            for owner, (_, energy_mwh, _, wear_eur) in zip(fleet.owners[0], by_owner(fleet, day, tally), strict=True)
            if fleet.has_owners and (energy_mwh or wear_eur)
        )
        if (unread := unread_periods(self._fleet, anchors, to_seconds(end))) != pool.unread or outputs:
            pool.unread, pool.meter_revision = unread, pool.meter_revision + 1
            corrected = MeterCorrected(
                pool_id=self.pool_id,
                moment=self.now,
                pool=pool.pool,
                revision=pool.meter_revision,
                outputs=tuple(outputs),
                contributions=changes,
                estimated=unread,
            )
            publish(self.session, [corrected], self.now, replayed=False)
