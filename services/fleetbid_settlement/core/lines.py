"""A statement line by line, and beside a counterparty's."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal

from fleetbid.pools import MeterValue
from fleetbid.time import delivery_day
from fleetbid_settlement.core.delivery import rests_on_the_meter
from fleetbid_settlement.core.ledger import ZERO_EUR, Entry, item_of


@dataclass(frozen=True)
class Line:
    day: date
    start_utc: datetime | None
    """Of the product or the metered quarter hour. Wear has none: it rests on all of the day's meter values."""
    item: str
    amount_eur: Decimal
    """Income is positive."""
    provisional: bool
    order_id: str | None
    metered_mwh: float | None
    owed_mwh: float | None
    entry_id: str


@dataclass(frozen=True)
class TheirLine:
    start_utc: datetime
    item: str
    amount_eur: Decimal
    order_id: str | None = None


@dataclass(frozen=True)
class Difference:
    start_utc: datetime
    item: str
    order_id: str | None
    ours_eur: Decimal | None
    theirs_eur: Decimal | None
    """None where that side has no such line."""
    difference_eur: Decimal
    """Ours less theirs."""


@dataclass(frozen=True)
class Comparison:
    agreed: int
    differences: tuple[Difference, ...]


def lines_of(entries: Iterable[Entry], values: Iterable[MeterValue], provisional: Collection[datetime]) -> list[Line]:
    metered, lines = {value.period.start: value for value in values}, []
    for entry in entries:
        value = metered.get(entry.start) if entry.start and rests_on_the_meter(entry) else None
        net, owed = (round(value.net_mwh, 6), round(value.owed_mwh, 6)) if value else (None, None)
        for account, eur in (entry.credit, entry.amount_eur), (entry.debit, -entry.amount_eur):
            if item := item_of(account):
                is_open = item.endswith("imbalance") and entry.start in provisional
                lines.append(Line(entry.day, entry.start, item, eur, is_open, entry.order_id, net, owed, entry.id))
    return sorted(lines, key=lambda line: (line.day, line.start_utc is None, line.start_utc, line.entry_id))


def compare(ours: Iterable[Line], theirs: Sequence[TheirLine]) -> Comparison:
    """Only the items and days that they state are compared, and by order where they name orders.

    A TSO knows one imbalance, so FCR's part counts as that unless they state it apart.
    """
    days = {delivery_day(line.start_utc) for line in theirs}
    items, by_order = {line.item for line in theirs}, {line.item for line in theirs if line.order_id}
    sums: dict[tuple[datetime, str, str], dict[bool, Decimal]] = defaultdict(dict)
    both: list[Line | TheirLine] = [*ours, *theirs]
    for line in both:
        item = "imbalance" if line.item == "fcr:imbalance" and line.item not in items else line.item
        if line.start_utc and item in items and delivery_day(line.start_utc) in days:
            order_id = (line.order_id or "") if item in by_order else ""
            sides, is_ours = sums[line.start_utc, item, order_id], isinstance(line, Line)
            sides[is_ours] = sides.get(is_ours, ZERO_EUR) + line.amount_eur
    differences = tuple(
        Difference(start, item, order_id or None, sides.get(True), sides.get(False), eur)
        for (start, item, order_id), sides in sorted(sums.items())
        if (eur := sides.get(True, ZERO_EUR) - sides.get(False, ZERO_EUR))
    )
    return Comparison(len(sums) - len(differences), differences)
