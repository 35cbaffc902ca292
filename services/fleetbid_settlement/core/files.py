"""The files that settlement reads: a counterparty's statement, and late meter values."""

from datetime import datetime

import numpy as np

from fleetbid.markets.products import Market
from fleetbid.money import to_cents
from fleetbid.tables import ReadOptions, Table, read_table
from fleetbid.time import Floats, from_seconds
from fleetbid_settlement.core.lines import TheirLine
from fleetbid_settlement.core.statement import SOURCES

ITEMS = (
    *SOURCES,
    *(f"{market}:{part}" for market in (Market.AFRR, Market.MFRR) for part in ("energy", "cuts")),
    *(f"intraday:ida{number}" for number in (1, 2, 3)),
    *("fcr:cuts", "fcr:imbalance", "imbalance", "fees"),
)
_MOST_EUR, _MOST_MWH = 1e12, 1e5


def read_their_statement(content: bytes, source: str, options: ReadOptions | None = None) -> list[TheirLine]:
    """Wear is the pool's own affair, so such rows are passed over, and one of our statements can be read too."""
    table = read_table(content, source, options, lambda names: "amount_eur" in names)
    table = table.select(table.words("item") != "wear")
    if not len(table):
        raise table.error(None, "there is no line to compare")
    items = table.words("item")
    table.refuse(~np.isin(items, ITEMS), f"choose from {', '.join(ITEMS)}", "item")
    orders = table.column("order_id").tolist() if "order_id" in table.header else [""] * len(table)
    rows = zip(_starts(table), items.tolist(), _amounts(table, "amount_eur", _MOST_EUR).tolist(), orders, strict=True)
    return [TheirLine(start, item, to_cents(eur), order_id or None) for start, item, eur, order_id in rows]


def read_meter_file(content: bytes, source: str, options: ReadOptions | None = None) -> dict[datetime, float]:
    """The pool's net output, by the start of the quarter hour."""
    table = read_table(content, source, options, lambda names: "net_mwh" in names)
    readings: dict[datetime, float] = {}
    rows = zip(_starts(table), _amounts(table, "net_mwh", _MOST_MWH).tolist(), strict=True)
    for index, (start, mwh) in enumerate(rows):
        if readings.setdefault(start, mwh) != mwh:
            raise table.error(index, "an earlier row has another value for this quarter hour")
    return readings


def _starts(table: Table) -> list[datetime]:
    return [from_seconds(second) for second in table.moments("start_utc", utc=True)]


def _amounts(table: Table, name: str, most: float) -> Floats:
    amounts = table.numbers(name)
    table.refuse(~(np.abs(amounts) <= most), f"write a number within ±{most:g}", name)
    return amounts
