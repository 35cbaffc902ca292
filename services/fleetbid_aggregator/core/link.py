"""The port to a pool's batteries, whether they are simulated or real."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from fleetbid.assets import Battery
from fleetbid.markets.orders import Fill
from fleetbid.pools import Pool, SetPoint
from fleetbid.series.history import MarketView
from fleetbid.time import delivery_day
from fleetbid_aggregator.core.budgets import Budgets
from fleetbid_aggregator.core.delivery import Step
from fleetbid_aggregator.core.fade import Use, lost_mwh
from fleetbid_aggregator.core.fleet import Charge, Fleet
from fleetbid_aggregator.core.groups import Grouping
from fleetbid_aggregator.core.margins import groups_for, offered_groups
from fleetbid_aggregator.core.reliability import Reliability, without_absent


@dataclass(frozen=True, eq=False)
class PoolState:
    """As a quarter hour begins."""

    pool: Pool
    fleet: Fleet
    charge: Charge
    grouping: Grouping | None
    """The day's. None if the pool has made no offer for it."""
    reliability: Reliability | None

    def new_grouping(self, use: Use, view: MarketView) -> Grouping:
        """Rolling dispatch needs one even on a day without a gate."""
        day, lost = delivery_day(self.charge.at), lost_mwh(self.fleet, use)
        grouping = groups_for(self.pool, [day], self.fleet.as_of(self.charge.at), self.charge, lost, self.reliability)
        return Budgets(self.pool, use, view).rationed(
            self.fleet, self.charge, grouping, day, self.charge.sent_today_mwh
        )

    def groups(self) -> tuple[Battery, ...]:
        """From which rolling dispatch plans. A pool without it follows the day's schedule, and needs none."""
        if not (self.grouping and self.pool.has_rolling_dispatch):
            return ()
        now = without_absent(self.fleet, self.charge, self.grouping, self.reliability)
        return offered_groups(self.pool, self.fleet.as_of(self.charge.at), self.charge, now)


class DeviceLink(Protocol):
    def deliver(
        self, state: PoolState, set_point: SetPoint, fills: Sequence[Fill]
    ) -> tuple[Step, Reliability | None] | None:
        """What the batteries did under the set point, and their record after it. None until their readings are in.

        It is asked once the quarter hour has ended. `fills` hold its activations of aFRR and mFRR.
        """


@dataclass(frozen=True)
class Links:
    to_batteries_of: Callable[[Pool], DeviceLink]
