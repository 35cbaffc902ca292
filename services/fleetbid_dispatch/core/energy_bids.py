"""The energy bids that an award of aFRR or mFRR obliges, each priced so that activation breaks even."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from fleetbid.assets import Battery
from fleetbid.flexibility import PlannedTrade
from fleetbid.intraday import Outlook
from fleetbid.markets.products import Direction, Product, Segment
from fleetbid.markets.quarter_hours import quarters_closed
from fleetbid.markets.rules import RuleBook
from fleetbid.pools import Pool
from fleetbid.time import QUARTER_HOUR, Period, delivery_day
from fleetbid_dispatch.core.positions import Positions

_QUARTERS_TO_RESTORE = 4
"""What an activation takes is traded back within about an hour of it."""


def energy_bids(
    pool: Pool, groups: Sequence[Battery], positions: Positions, outlook: Outlook, now: datetime, rules: RuleBook
) -> Iterator[PlannedTrade]:
    """For the quarter hour whose energy gate closes next."""
    index = quarters_closed(rules.intraday(delivery_day(now)).energy_lead_minutes)
    period = Period(now + index * QUARTER_HOUR, now + (index + 1) * QUARTER_HOUR)
    day = delivery_day(period.start)
    if not pool.on(day).is_activated or (schedule := positions.schedules.get(day)) is None:
        return
    power_mw = sum(group.power_mw for group in groups)
    round_trip = sum(g.power_mw * g.charge_efficiency * g.discharge_efficiency for g in groups) / power_mw
    wear = sum(group.power_mw * group.wear_eur_mwh for group in groups) / power_mw
    price = float(outlook.expected_eur_mwh[index + 1 : index + 1 + _QUARTERS_TO_RESTORE].mean())
    cost = float(pool.spread_eur_mwh + pool.fee_eur_mwh)
    even = {Direction.UP: (price + cost) / round_trip + wear, Direction.DOWN: (wear + cost - price) * round_trip}
    for award, mw in schedule.awards:
        if award.direction in even and award.period.contains(period):
            product = Product(award.market, award.direction, period, segment=Segment.ENERGY)
            yield PlannedTrade(product, mw, even[award.direction])
