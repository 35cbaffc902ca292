"""Real batteries. The rounds send their set points and keep their meter values, by REST or by Kafka."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fleetbid.markets.orders import Fill
from fleetbid.pools import SetPoint
from fleetbid.runtime.database import Database
from fleetbid_aggregator.core.delivery import Step
from fleetbid_aggregator.core.link import PoolState
from fleetbid_aggregator.core.metering import measured_step
from fleetbid_aggregator.core.reliability import Reliability
from fleetbid_aggregator.store.pools import MeterRow, padded


@dataclass(frozen=True)
class MeteredDevices:
    database: Database

    def deliver(self, state: PoolState, set_point: SetPoint, fills: Sequence[Fill]) -> tuple[Step, Reliability] | None:
        with self.database.reading() as session:
            values = session.get(MeterRow, (state.pool.id, set_point.period.end))
        if values is None or values.stored_mwh is None or values.absent is None:
            return None
        size = len(state.fleet)
        net_mwh, stored_mwh = padded(values.net_mwh.astype(float), size), padded(values.stored_mwh, size, np.nan)
        # Without a schedule, no device held any reserve.
        set_point = replace(set_point, groups=()) if values.unscheduled else set_point
        absent = padded(values.absent, size, True)
        return measured_step(state, set_point, net_mwh, stored_mwh, absent, values.earning_of(size))
