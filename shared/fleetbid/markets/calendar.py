"""The products and gates of each delivery day."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import pairwise

from fleetbid.markets.products import Market, Product
from fleetbid.markets.rules import AuctionRules, RuleBook
from fleetbid.time import (
    DAY,
    HOUR,
    QUARTER_HOUR,
    Period,
    day_period,
    days_between,
    delivery_day,
    local_moment,
    quarter_hour_at,
)

BIDDING_LEAD = timedelta(minutes=15)
"""Bids are made this long before a gate closes: after the previous gate's results, with time left to retry."""


@dataclass(frozen=True)
class Gate:
    """One auction: a market's products for one delivery day."""

    day: date
    rules: AuctionRules

    @property
    def market(self) -> Market:
        return self.rules.market

    @property
    def id(self) -> str:
        return f"{self.market}-{self.day}"

    @property
    def closes_at(self) -> datetime:
        return local_moment(self.day - self.rules.gate_days_before * DAY, self.rules.gate_time)

    @property
    def bids_at(self) -> datetime:
        """The moment as of which the gate's bids are decided: always the start of a quarter hour."""
        return quarter_hour_at(self.closes_at - BIDDING_LEAD).start

    @property
    def results_at(self) -> datetime:
        return self.closes_at + timedelta(minutes=self.rules.result_minutes)

    @property
    def delivery(self) -> Period:
        return day_period(self.day)

    def periods(self) -> list[Period]:
        match self.rules.products:
            case "quarter-hour":
                return self.delivery.split(QUARTER_HOUR)
            case "hour":
                return self.delivery.split(HOUR)
            case "day":
                return [self.delivery]
            case "block":
                # Blocks follow the wall clock, so the first is an hour shorter or longer when the clocks change.
                starts = {local_moment(self.day, time(hour)) for hour in range(0, 24, self.rules.block_hours)}
                return [Period(start, end) for start, end in pairwise([*sorted(starts), self.delivery.end])]

    def products(self) -> list[Product]:
        return [Product(self.market, way, period) for way in self.market.directions for period in self.periods()]


def gate_for(rules: RuleBook, market: Market, day: date) -> Gate:
    return Gate(day, rules.auction(market, day))


def gates_for(rules: RuleBook, markets: Iterable[Market], days: Iterable[date]) -> list[Gate]:
    """In the order in which they close."""
    gates = [gate_for(rules, market, day) for day in days for market in markets]
    return sorted(gates, key=lambda gate: (gate.closes_at, gate.id))


def gates_due(
    rules: RuleBook, markets: Iterable[Market], during: Period, first_day: date, last_day: date | None
) -> list[Gate]:
    """The gates for delivery from `first_day` to `last_day` whose bids are to be made `during` that period."""
    furthest = delivery_day(during.end) + (1 + max(auction.gate_days_before for auction in rules.auctions)) * DAY
    days = days_between(max(first_day, delivery_day(during.start)), min(furthest, last_day or furthest))
    return [gate for gate in gates_for(rules, markets, days) if during.start <= gate.bids_at < during.end]
