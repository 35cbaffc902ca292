"""Trades made elsewhere: their terms, their fills, and whether the pool can deliver them."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import Decimal

from fleetbid.errors import InputError
from fleetbid.markets.calendar import gate_for
from fleetbid.markets.orders import Fill, Order, exchange_fee_eur
from fleetbid.markets.products import Direction, Market, Product, Segment
from fleetbid.pools import Pool
from fleetbid.time import DAY, QUARTER_HOUR_SECONDS, Period, day_period, days_of, format_utc, local_moment
from fleetbid_execution.core.account import Account
from fleetbid_execution.core.deliverability import undeliverable
from fleetbid_execution.core.exposure import NEVER, Horizon
from fleetbid_execution.core.holdings import quarter_of, start_of

MARKETS = (Segment.OTC.value, Market.DAY_AHEAD.value, Market.INTRADAY.value)
MOST_REFERENCE_CHARACTERS = 100
_MOST_MW, _MOST_EUR_MWH, _FINEST = 10_000, 100_000, Decimal("0.000001")
_MOST_DAYS_AHEAD = 400
"""Holds next year's first days and a year's delivery. A slip in the year is refused."""


@dataclass(frozen=True)
class OutsideTrade:
    """The same MW of energy in each quarter hour from `start` to `end`."""

    reference: str
    market: str
    start: datetime
    end: datetime
    mw: Decimal
    price: Decimal

    def __post_init__(self) -> None:
        if not re.fullmatch(rf"[^\x00-\x1f\x7f-\x9f]{{1,{MOST_REFERENCE_CHARACTERS}}}", self.reference):
            raise InputError(
                f"reference: give 1 to {MOST_REFERENCE_CHARACTERS} characters on one line, and no control codes"
            )
        if self.market not in MARKETS:
            is_reserve = self.market in set(Market)
            why = "a reserve that is sold elsewhere cannot be booked, since its activations would not reach the pool; "
            raise InputError(f"market is {self.market[:40]!r}; {why * is_reserve}choose from {', '.join(MARKETS)}")
        for name, moment in ("start", self.start), ("end", self.end):
            if moment.timestamp() % QUARTER_HOUR_SECONDS:
                raise InputError(f"{name}: it must lie on a full quarter hour")
        if self.end <= self.start:
            raise InputError("end: it must lie after start")
        for name, amount, most in ("mw", self.mw, _MOST_MW), ("price", self.price, _MOST_EUR_MWH):
            if not (amount.is_finite() and abs(amount) <= most) or amount % _FINEST:
                raise InputError(f"{name}: give a number within ±{most:,}, with at most six decimals")
        if not self.mw:
            raise InputError("mw: it is 0; a sale is positive and a purchase negative")

    def __str__(self) -> str:
        return f"{self.mw:f} MW {self.market} at {self.price:f} EUR/MWh, {self.period}"

    @property
    def period(self) -> Period:
        return Period(self.start, self.end)

    def require_within(self, pool: Pool, today: date) -> None:
        """On any other day the pool has no meter values to settle it against."""
        if self.end > local_moment(today + (_MOST_DAYS_AHEAD + 1) * DAY):
            raise InputError(f"end: {format_utc(self.end)} is more than {_MOST_DAYS_AHEAD} days ahead")
        if self.start < local_moment(pool.first_day):
            raise InputError(f"start: pool {pool.id} delivers only from {pool.first_day}")
        if pool.ends_at and self.end > pool.ends_at:
            raise InputError(f"end: pool {pool.id} delivers only until {pool.last_day}")

    def fills(self, trade_id: str, pool: Pool, now: datetime) -> Iterator[Fill]:
        """One for each delivery day. Only an exchange charges the pool's fee."""
        is_otc = self.market == Segment.OTC
        market, segment = (Market.DAY_AHEAD, Segment.OTC) if is_otc else (Market(self.market), Segment.MAIN)
        for day in days_of(self.period):
            product = Product(market, Direction.BOTH, self.period.within(day_period(day)), segment=segment)
            fee_eur = exchange_fee_eur(product, self.mw, Decimal(0) if is_otc else pool.fee_eur_mwh)
            yield Fill(f"{trade_id}.{day}", trade_id, product, self.mw, self.price, fee_eur, now, simulated=False)


def taken_back(fill: Fill, now: datetime) -> Fill:
    """It returns the pay and the fee to the cent."""
    return replace(fill.undone(now), prior_mw=fill.mw, fee_eur=-fill.fee_eur)


def still_to_deliver(period: Period, now: datetime) -> Period | None:
    """The quarter hour that is under way has its set point."""
    start = max(period.start, start_of(quarter_of(now) + 1))
    return Period(start, period.end) if start < period.end else None


def beyond_the_pool(changes: Mapping[str, tuple[Period, Decimal]], account: Account) -> Iterator[tuple[str, str]]:
    """The names of the changes of position that the pool may not deliver, each with the check's reason.

    They count as orders at any price. So later markets may prepare the charge, but buying one back is no delivery.
    """
    orders = []
    for name, (period, mw) in changes.items():
        price = account.rules.auction(Market.DAY_AHEAD, days_of(period)[0]).any_price(mw)
        orders.append(Order(name, Product(Market.DAY_AHEAD, Direction.BOTH, period), mw, price))
    ends = (quarter_of(order.product.period.end) for order in (*orders, *account.open_orders))
    end = max(*ends, max(account.holdings.loads, default=0) + 1)
    horizon = Horizon(quarter_of(account.snapshot.charged_at), end, _first_tradable(account))
    return ((order.id, reason) for order, reason in undeliverable(orders, account, horizon))


def _first_tradable(account: Account) -> int:
    if account.pool.has_rolling_dispatch:
        return Horizon.first_tradable(account)
    if Market.DAY_AHEAD not in account.pool.markets:
        return NEVER
    day = account.pool.first_day
    while gate_for(account.rules, Market.DAY_AHEAD, day := max(day, account.now.date())).bids_at <= account.now:
        day += DAY
    return quarter_of(local_moment(day))
