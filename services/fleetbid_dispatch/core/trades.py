"""A day's intraday position."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from fleetbid.markets.orders import Fill
from fleetbid.markets.products import Market
from fleetbid.time import QUARTER_HOUR, Floats, day_period, delivery_day


@dataclass(frozen=True, eq=False)
class Trades:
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
            if day not in changed:
                before = trades.get(day) or Trades(np.zeros(span.quarter_hours), np.zeros(span.quarter_hours))
                changed[day] = Trades(before.net_mw.copy(), before.reached.copy(), before.simulated)
            if fill.simulated and not changed[day].simulated:
                changed[day] = replace(changed[day], simulated=True)
            net_mw, index = changed[day].net_mw, (start - span.start) // QUARTER_HOUR
            net_mw[index] = round(float(net_mw[index]) + float(fill.mw), 9)
            if fill.passive:
                changed[day].reached[index] = 1 if fill.mw > 0 else -1
    return changed
