"""Double-entry bookings. Each entry debits one account and credits another by the same amount."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from itertools import pairwise

from fleetbid.markets.orders import Fill
from fleetbid.markets.products import Market, Segment
from fleetbid.money import exact, to_cents
from fleetbid.time import day_period, days_of, local_moment

WEAR = "expense:wear"
WEAR_PROVISION = "provision:wear"
FEES = "expense:fees"
IMBALANCE = "expense:imbalance"
ZERO_EUR = Decimal("0.00")


def revenue_account(market: Market, part: str = Segment.MAIN) -> str:
    if part == Segment.OTC:
        return f"revenue:{part}"
    return f"revenue:{market}" if part == Segment.MAIN else f"revenue:{market}:{part}"


def item_of(account: str) -> str | None:
    """What a statement calls the account, if it is part of the profit."""
    kind, _, item = account.partition(":")
    return item if kind in ("revenue", "expense") else None


def counterparty_account(market: Market, segment: Segment = Segment.MAIN) -> str:
    """What the exchange, the TSO or the other side of an OTC trade owes the pool."""
    return f"receivable:{segment if segment is Segment.OTC else market}"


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
    start: datetime | None = None
    """Of the product, or of the metered quarter hour."""


def book_fills(fills: Iterable[Fill]) -> Iterator[Entry]:
    for fill in fills:
        market, segment, days = fill.product.market, fill.product.segment, days_of(fill.product.period)
        sides = counterparty_account(market, segment), revenue_account(market, segment)
        starts = [fill.product.period.start, *map(local_moment, days[1:])]
        for day, start, pay_eur in zip(days, starts, _pay_by_day(fill, days), strict=True):
            entry_id = fill.id if len(days) == 1 else f"{fill.id}.{day}"
            yield from entries(entry_id, day, *sides, pay_eur, fill.order_id, start)
        yield from entries(f"{fill.id}.fee", days[0], FEES, sides[0], fill.fee_eur, fill.order_id, starts[0])


def _pay_by_day(fill: Fill, days: Sequence[date]) -> list[Decimal]:
    """A week's pay goes to its days by their hours of delivery.

    It is rounded on the running total, over the days and over the order's fills, so parts add up to the whole's cent.
    """
    product, eur_mw = fill.product, fill.price * exact(fill.product.paid_units)
    shares = [exact(product.hours_during(day_period(days[0], day))) / exact(product.hours) for day in days[:-1]]
    before_eur, after_eur = fill.prior_mw * eur_mw, (fill.prior_mw + fill.mw) * eur_mw
    so_far_eur = [to_cents(after_eur * share) - to_cents(before_eur * share) for share in (*shares, Decimal(1))]
    return [after - before for before, after in pairwise([Decimal(0), *so_far_eur])]


def entries(
    entry_id: str, day: date, debit: str, credit: str, eur: Decimal, order_id: str | None, start: datetime | None
) -> Iterator[Entry]:
    """A negative amount changes sides, and nothing is no entry."""
    if eur:
        sides = (debit, credit) if eur > 0 else (credit, debit)
        yield Entry(entry_id, day, *sides, abs(eur), order_id, start)


def balances(booked: Iterable[Entry]) -> dict[str, Decimal]:
    """Debits less credits, by account."""
    totals: dict[str, Decimal] = defaultdict(Decimal)
    for entry in booked:
        totals[entry.debit] += entry.amount_eur
        totals[entry.credit] -= entry.amount_eur
    return dict(totals)
