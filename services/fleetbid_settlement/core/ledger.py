"""Double-entry bookings. Each entry debits one account and credits another by the same amount."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from itertools import pairwise

from fleetbid.markets.orders import Fill
from fleetbid.markets.products import Market
from fleetbid.money import exact, to_cents
from fleetbid.pools import MeterValue
from fleetbid.time import day_period, days_of

WEAR = "expense:wear"
WEAR_PROVISION = "provision:wear"
FEES = "expense:fees"


def revenue_account(market: Market) -> str:
    return f"revenue:{market}"


def counterparty_account(market: Market) -> str:
    """What the exchange or the TSO owes the pool."""
    return f"receivable:{market}"


@dataclass(frozen=True)
class Entry:
    id: str
    """Follows from what is booked, so nothing can be booked twice."""
    day: date
    debit: str
    credit: str
    amount_eur: Decimal
    """Above zero."""
    order_id: str | None = None


def book_fills(fills: Iterable[Fill]) -> Iterator[Entry]:
    for fill in fills:
        market, days = fill.product.market, days_of(fill.product.period)
        counterparty = counterparty_account(market)
        for day, pay_eur in zip(days, _pay_by_day(fill, days), strict=True):
            entry_id = fill.id if len(days) == 1 else f"{fill.id}.{day}"
            yield from _entry(entry_id, day, counterparty, revenue_account(market), pay_eur, fill.order_id)
        yield from _entry(f"{fill.id}.fee", days[0], FEES, counterparty, fill.fee_eur, fill.order_id)


def _pay_by_day(fill: Fill, days: Sequence[date]) -> list[Decimal]:
    """A week's pay goes to its days by their hours of delivery, and adds up to the cent."""
    product = fill.product
    pay_eur = fill.mw * fill.price * exact(product.paid_units)
    shares = (exact(product.hours_during(day_period(days[0], day))) / exact(product.hours) for day in days[:-1])
    so_far_eur = [Decimal(0), *(to_cents(pay_eur * share) for share in shares), to_cents(pay_eur)]
    return [after - before for before, after in pairwise(so_far_eur)]


def book_wear(pool_id: str, day: date, meter_values: Sequence[MeterValue]) -> Iterator[Entry]:
    wear_eur = to_cents(math.fsum(value.wear_eur for value in meter_values))
    return _entry(f"{pool_id}.wear-{day}", day, WEAR, WEAR_PROVISION, wear_eur)


def _entry(
    entry_id: str, day: date, debit: str, credit: str, amount_eur: Decimal, order_id: str | None = None
) -> Iterator[Entry]:
    """A negative amount changes sides, and nothing is no entry."""
    if amount_eur:
        sides = (debit, credit) if amount_eur > 0 else (credit, debit)
        yield Entry(entry_id, day, *sides, abs(amount_eur), order_id)


def balances(entries: Iterable[Entry]) -> dict[str, Decimal]:
    """Debits less credits, by account."""
    totals: dict[str, Decimal] = defaultdict(Decimal)
    for entry in entries:
        totals[entry.debit] += entry.amount_eur
        totals[entry.credit] -= entry.amount_eur
    return dict(totals)
