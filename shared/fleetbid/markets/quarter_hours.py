"""When the products that are traded by the quarter hour open and close."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import lru_cache

from fleetbid.markets.calendar import bidding_moment
from fleetbid.markets.products import Product, Segment
from fleetbid.markets.rules import IntradayAuction, IntradayRules, RuleBook
from fleetbid.time import DAY, QUARTER_HOUR, Period, day_period, delivery_day, local_moment


@dataclass(frozen=True)
class IntradayGate:
    segment: Segment
    delivery: Period
    closes_at: datetime
    results_at: datetime

    @property
    def bids_at(self) -> datetime:
        return bidding_moment(self.closes_at)


@lru_cache(maxsize=16)
def _gates(auctions: tuple[IntradayAuction, ...], day: date) -> tuple[IntradayGate, ...]:
    gates = []
    for auction in auctions:
        delivery = Period(local_moment(day, auction.delivery_from), day_period(day).end)
        closes = local_moment(day - auction.gate_days_before * DAY, auction.gate_time)
        gates.append(IntradayGate(auction.name, delivery, closes, closes + timedelta(minutes=auction.result_minutes)))
    return tuple(gates)


def intraday_gates(rules: RuleBook, day: date) -> tuple[IntradayGate, ...]:
    return _gates(rules.intraday(day).auctions, day)


def intraday_gate_of(rules: RuleBook, product: Product) -> IntradayGate | None:
    gates = intraday_gates(rules, delivery_day(product.period.start))
    return next((g for g in gates if g.segment is product.segment and g.delivery.contains(product.period)), None)


def rules_of(rules: RuleBook, product: Product) -> IntradayRules:
    return rules.intraday(delivery_day(product.period.start))


def lot_of(rules: RuleBook, product: Product) -> Decimal:
    """Energy bids come in the lots in which their capacity is sold."""
    if product.segment is Segment.ENERGY:
        return rules.auction(product.market, delivery_day(product.period.start)).lot_mw
    return rules_of(rules, product).lot_mw


def opens_at(rules: RuleBook, start: datetime) -> datetime:
    """Continuous trading of the quarter hour that begins at `start`."""
    day = delivery_day(start)
    return local_moment(day - DAY, rules.intraday(day).opens)


def closes_at(rules: RuleBook, product: Product) -> datetime:
    """An auction that has no such product counts as closed a day before the earliest one."""
    if product.segment in (Segment.MAIN, Segment.ENERGY):
        own = rules_of(rules, product)
        minutes = own.lead_minutes if product.segment is Segment.MAIN else own.energy_lead_minutes
        return product.period.start - timedelta(minutes=minutes)
    gate = intraday_gate_of(rules, product)
    return gate.closes_at if gate else product.period.start - 3 * DAY


def quarters_closed(lead_minutes: int) -> int:
    """As a quarter hour begins: how many, counted from it, can no longer be traded."""
    return timedelta(minutes=lead_minutes) // QUARTER_HOUR + 1
