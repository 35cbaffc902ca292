"""Reads a file of trades made elsewhere: CSV or XLSX, one trade a row."""

from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from fleetbid.errors import InputError
from fleetbid.money import exact
from fleetbid.tables import ReadOptions, Table, read_table
from fleetbid.time import from_seconds
from fleetbid_execution.core.outside_trades import OutsideTrade

MOST_ROWS = 10_000
_NAMES = {
    "pool_id": "pool_id|pool",
    "reference": "reference",
    "market": "market",
    "start": "start|start_utc",
    "end": "end|end_utc",
    "mw": "mw",
    "price": "price|price_eur_mwh",
}


@dataclass(frozen=True)
class StatedTrade:
    pool_id: str
    trade: OutsideTrade
    place: str = ""
    """The file and the row, if it comes from one."""


def read_trades_file(
    content: bytes, source: str, options: ReadOptions, pool_id: str | None = None
) -> tuple[list[StatedTrade], list[str]]:
    """With the warnings. `pool_id` stands for the rows that name no pool."""
    table = read_table(content, source, options, lambda names: "reference" in names)
    names = {name: table.find(pattern) or name for name, pattern in _NAMES.items()}
    if not 0 < len(table) <= MOST_ROWS:
        raise table.error(None, f"it has {len(table):,} trades; a file holds 1 to {MOST_ROWS:,}")
    pools = table.column(names["pool_id"]).tolist() if names["pool_id"] in table.header else [""] * len(table)
    rows = zip(
        *(table.column("reference").tolist(), table.words("market").tolist()),
        *(map(from_seconds, table.separate_moments(names[name])) for name in ("start", "end")),
        *(_amounts(table, names[name]) for name in ("mw", "price")),
        strict=True,
    )
    trades = []
    for index, (pool, terms) in enumerate(zip(pools, rows, strict=True)):
        if not (pool := pool or pool_id):
            raise table.error(index, "it names no pool; fill the column pool_id, or give one pool for the whole file")
        if pool_id and pool != pool_id:
            raise table.error(index, f"it names pool {pool[:64]!r}, and the file is given for pool {pool_id}")
        try:
            trades.append(StatedTrade(pool, OutsideTrade(*terms), table.place(index)))
        except InputError as error:
            raise table.error(index, str(error)) from error
    table.warn_of_other_columns(names.values())
    return trades, table.warnings


def _amounts(table: Table, name: str) -> list[Decimal]:
    """A spreadsheet's formula leaves noise in the last digits."""
    amounts = table.numbers(name)
    table.refuse(~np.isfinite(amounts), "write a number", name)
    return [exact(float(f"{amount:.12g}")) for amount in amounts.tolist()]
