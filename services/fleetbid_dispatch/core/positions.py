"""What a pool has committed to and traded, and each group's part of it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime

import numpy as np

from fleetbid.assets import Battery
from fleetbid.markets.orders import Fill
from fleetbid.markets.products import Market
from fleetbid.pools import Schedule, SetPoint
from fleetbid.time import DAY, QUARTER_HOUR, Floats, day_period, delivery_day, local_moment, quarter_hour_at
from fleetbid_dispatch.core.limits import keep_to_agreements, limit_rows
from fleetbid_dispatch.core.replanning import EXPORT, FCR, HELD, IMPORT

RESOLUTION_MW = 1e-5
_QUARTERS_SENT_AHEAD = 8
"""So devices still get the next four while dispatch is up to an hour late."""


@dataclass(frozen=True, eq=False)
class Trades:
    """A day's intraday position."""

    net_mw: Floats
    """Sold in each quarter hour, or bought if negative."""
    reached: Floats
    """1 where the price came up to a limit of the pool's, and -1 where it came down to one."""
    simulated: bool = False
    """Whether any of the fills was on paper."""


def with_fills(trades: Mapping[date, Trades], fills: Iterable[Fill]) -> dict[date, Trades]:
    """Only the days that the fills change. Activations are no part of the position."""
    changed: dict[date, Trades] = {}
    for fill in fills:
        if fill.product.market is Market.INTRADAY:
            start = fill.product.period.start
            day, span = delivery_day(start), day_period(delivery_day(start))
            before = changed.get(day) or trades.get(day) or Trades(none := np.zeros(span.quarter_hours), none)
            net_mw, reached, index = before.net_mw.copy(), before.reached.copy(), (start - span.start) // QUARTER_HOUR
            net_mw[index] = round(float(net_mw[index]) + float(fill.mw), 9)
            if fill.passive:
                reached[index] = 1 if fill.mw > 0 else -1
            changed[day] = Trades(net_mw, reached, before.simulated or fill.simulated)
    return changed


@dataclass(frozen=True, eq=False)
class Positions:
    """By delivery day."""

    schedules: Mapping[date, Schedule | None]
    trades: Mapping[date, Trades] = field(default_factory=dict)

    def at(self, moment: datetime) -> SetPoint:
        """The groups have their parts of the day's schedule. Intraday trades count only in the pool's total."""
        schedule, trades = self.schedules.get(day := delivery_day(moment)), self.trades.get(day)
        set_point = schedule.at(moment) if schedule else SetPoint(quarter_hour_at(moment))
        if trades and (traded_mw := float(trades.net_mw[(moment - local_moment(day)) // QUARTER_HOUR])):
            return replace(
                set_point, promised=replace(set_point.promised, power_mw=set_point.promised.power_mw + traded_mw)
            )
        return set_point

    def ahead(self, now: datetime) -> tuple[SetPoint, ...]:
        """The rolling schedule holds only what is traded, since a planned trade may never be made."""
        return tuple(self.at(now + count * QUARTER_HOUR) for count in range(1, _QUARTERS_SENT_AHEAD + 1))

    def rest_on_paper(self, now: datetime) -> bool:
        """Over the rolling schedule's days. Without any fill, nothing shows that the pool trades for real."""
        days = {delivery_day(now), delivery_day(now + _QUARTERS_SENT_AHEAD * QUARTER_HOUR)}
        filled = [one for day in days for one in (self.schedules.get(day), self.trades.get(day)) if one]
        return not filled or any(one.simulated for one in filled)


def commitments_ahead(
    groups: Sequence[Battery], positions: Positions, now: datetime, count: int
) -> tuple[Floats, Floats]:
    """The pool's commitments by row and period, and each group's table for `replan`.

    What is unshared goes by free power.
    """
    table, day, done = np.zeros((4, count, 1 + len(groups))), delivery_day(now), 0
    first = (now - local_moment(day)) // QUARTER_HOUR
    while done < count:
        taken = min(day_period(day).quarter_hours - first, count - done)
        if schedule := positions.schedules.get(day):
            # A day on which the pool has other members may have other groups, whose parts mean nothing today.
            columns = table.shape[2] if schedule.commitments.shape[2] == table.shape[2] else 1
            table[:, done : done + taken, :columns] = schedule.commitments[:, first : first + taken, :columns]
        if trades := positions.trades.get(day):
            table[HELD, done : done + taken, 0] += trades.net_mw[first : first + taken]
        day, done, first = day + DAY, done + taken, 0
    promised, parts = table[:, :, 0], table[:, :, 1:]
    own = limit_rows(groups, now, count)
    unshared, power_mw = promised - parts.sum(axis=2), np.array([group.power_mw for group in groups])
    unshared[FCR:] = np.maximum(unshared[FCR:], 0)
    if len(groups) > 1 and (unshared[FCR:] > RESOLUTION_MW).any():
        free_mw = np.maximum(own[:, EXPORT : IMPORT + 1].min(axis=1).T - parts[FCR:].sum(axis=0), 1e-9)
        parts[FCR:] += unshared[FCR:, :, None] * (free_mw / free_mw.sum(axis=1, keepdims=True))
        unshared[FCR:] = 0
    own[:, :EXPORT] = (parts + unshared[:, :, None] * (power_mw / power_mw.sum())).transpose(2, 0, 1)
    keep_to_agreements(groups, own, parts[HELD].T)
    return promised, own
