"""The products and gates of each delivery day."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from itertools import pairwise

from fleetbid.markets.peak import off_peak_spans, peak_spans
from fleetbid.markets.products import Market, Part, Product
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
MOST_DAYS_OF_A_GATE = 7


def bidding_moment(closes_at: datetime) -> datetime:
    """As of which a gate's bids are decided: always the start of a quarter hour."""
    return quarter_hour_at(closes_at - BIDDING_LEAD).start


@dataclass(frozen=True)
class Gate:
    """One auction: a market's products for one delivery day, or for one week."""

    day: date
    """The first day of delivery."""
    rules: AuctionRules
    day_count: int = 1

    @property
    def market(self) -> Market:
        return self.rules.market

    @property
    def id(self) -> str:
        return f"{self.market}-{self.day}"

    @property
    def price_unit(self) -> str:
        return self.market.price_unit

    @property
    def closes_at(self) -> datetime:
        return local_moment(self.day - self.rules.gate_days_before * DAY, self.rules.gate_time)

    @property
    def bids_at(self) -> datetime:
        return bidding_moment(self.closes_at)

    @property
    def results_at(self) -> datetime:
        return self.closes_at + timedelta(minutes=self.rules.result_minutes)

    @property
    def last_day(self) -> date:
        return self.day + (self.day_count - 1) * DAY

    @property
    def days(self) -> list[date]:
        return days_between(self.day, self.last_day)

    @property
    def delivery(self) -> Period:
        return day_period(self.day, self.last_day)

    def periods(self) -> list[Period]:
        """The delivery, cut wherever one product gives way to another."""
        return list(_periods(self.delivery, self.rules.products, self.rules.block_hours))

    def products(self) -> list[Product]:
        ways = self.market.directions
        if self.rules.products != "peak-week":
            return [Product(self.market, way, period) for way in ways for period in self.periods()]
        parts = (Product(self.market, way, self.delivery, part) for way in ways for part in (Part.PEAK, Part.OFF_PEAK))
        return [product for product in parts if product.spans]

    def sells(self, product: Product) -> bool:
        return product.venue == self.market and self.delivery.contains(product.period)

    def lies_within(self, first_day: date, last_day: date | None) -> bool:
        """A pool bids for a week only if it trades on all of its days."""
        return first_day <= self.day and self.last_day <= (last_day or date.max)


@lru_cache(maxsize=64)
def _periods(delivery: Period, products: str, block_hours: int) -> tuple[Period, ...]:
    match products:
        case "quarter-hour" | "hour":
            return tuple(delivery.split(HOUR if products == "hour" else QUARTER_HOUR))
        case "block":
            # Blocks follow the wall clock, so the first is an hour shorter or longer when the clocks change.
            starts = {local_moment(delivery_day(delivery.start), time(hour)) for hour in range(0, 24, block_hours)}
            return tuple(Period(start, end) for start, end in pairwise([*sorted(starts), delivery.end]))
        case "peak-week":
            return tuple(sorted([*peak_spans(delivery), *off_peak_spans(delivery)]))
    return (delivery,)


def gate_for(rules: RuleBook, market: Market, day: date) -> Gate:
    """The auction that sells `day`. A change of rules cuts a week short."""
    auction = rules.auction(market, day)
    if not auction.is_weekly:
        return Gate(day, auction)
    week = (day + (weekday - day.weekday()) * DAY for weekday in range(MOST_DAYS_OF_A_GATE))
    days = [other for other in week if other >= auction.first_day and rules.auction(market, other) is auction]
    return Gate(days[0], auction, len(days))


def gates_for(rules: RuleBook, markets: Iterable[Market], days: Iterable[date]) -> list[Gate]:
    """Each once, in the order in which they close. The intraday market has its own times."""
    markets = [market for market in markets if market is not Market.INTRADAY]
    gates = (gate_for(rules, market, day) for day in days for market in markets)
    return sorted({gate.id: gate for gate in gates}.values(), key=lambda gate: (gate.closes_at, gate.id))


def gates_due(
    rules: RuleBook, markets: Iterable[Market], during: Period, first_day: date, last_day: date | None
) -> list[Gate]:
    """The gates for delivery from `first_day` to `last_day` whose bids are to be made `during` that period."""
    furthest = delivery_day(during.end) + (1 + max(auction.gate_days_before for auction in rules.auctions)) * DAY
    days = days_between(max(first_day, delivery_day(during.start)), min(furthest, last_day or furthest))
    due = (gate for gate in gates_for(rules, markets, days) if during.start <= gate.bids_at < during.end)
    return [gate for gate in due if gate.lies_within(first_day, last_day)]
