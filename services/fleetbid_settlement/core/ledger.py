"""Double-entry bookings. Each entry debits one account and credits another by the same amount."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from fleetbid.markets.orders import Fill
from fleetbid.markets.products import Market
from fleetbid.money import exact, to_cents
from fleetbid.pools import MeterValue
from fleetbid.time import delivery_day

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
        product, day = fill.product, delivery_day(fill.product.period.start)
        counterparty = counterparty_account(product.market)
        pay_eur = to_cents(fill.mw * fill.price * exact(product.paid_units))
        yield from _entry(fill.id, day, counterparty, revenue_account(product.market), pay_eur, fill.order_id)
        yield from _entry(f"{fill.id}.fee", day, FEES, counterparty, fill.fee_eur, fill.order_id)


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
