"""Reads the platform's tables as plain rows and JSON, through a connection of its own."""

import hashlib
import json
import sqlite3
from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from functools import lru_cache
from pathlib import Path
from typing import Any

from infra.simulator.world import HOUR, QUARTER, require

Json = dict[str, Any]


@lru_cache(maxsize=4096)
def seconds(text: str) -> int:
    return int(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp())


@dataclass(frozen=True)
class Deal:
    """A fill that stands."""

    id: str
    market: str
    direction: str
    is_capacity: bool
    start: int
    end: int
    mw: Decimal
    price: Decimal
    is_by_hand: bool

    @classmethod
    def of(cls, fill: Json) -> "Deal":
        product = fill["product"]
        is_capacity = product["market"] in ("fcr", "afrr") and product["segment"] == "main"
        start, end = (seconds(product["period"][edge]) for edge in ("start", "end"))
        trade_id, mw, price = (
            fill["id"].removeprefix(fill["order_id"] + "."),
            Decimal(fill["mw"]),
            Decimal(fill["price"]),
        )
        market, direction = product["market"], product["direction"]
        return cls(trade_id, market, direction, is_capacity, start, end, mw, price, trade_id.startswith("hand"))

    @property
    def eur(self) -> Decimal:
        return self.mw * self.price * (1 if self.market == "fcr" else Decimal(self.end - self.start) / HOUR)

    @property
    def ends(self) -> range:
        """Of its quarter hours."""
        return range(self.start + QUARTER, self.end + 1, QUARTER)


@dataclass
class Placed:
    gate_id: str
    terms: Json
    first_state: str
    state: str = ""
    deals: tuple[Deal, ...] = ()

    @property
    def is_open(self) -> bool:
        return self.state in ("queued", "unknown", "submitted", "cancelling")


class Books:
    def __init__(self, home: Path) -> None:
        self._connection = sqlite3.connect(home / "fleetbid.db", isolation_level=None)
        self._sizes: dict[str, int] = {}
        self._new: dict[str, list[str]] = defaultdict(list)
        self.orders: dict[str, dict[str, Placed]] = defaultdict(dict)
        """By pool and id."""
        self.changed: dict[str, set[str]] = defaultdict(set)
        """The orders that have changed since the checks emptied this."""

    def close(self) -> None:
        self._connection.close()

    def rows(self, query: str, *values: object) -> list[Any]:
        return self._connection.execute(query, values).fetchall()

    def look(self, pool_id: str, *, is_stopped: bool) -> None:
        """Reads the orders that are new or have changed."""
        query = "SELECT id, length(life) + length(fills) FROM execution_orders WHERE pool_id = ?"
        for order_id, size in self.rows(query, pool_id):
            if self._sizes.get(order_id) == size:
                continue
            self._sizes[order_id] = size
            self.changed[pool_id].add(order_id)
            query = 'SELECT gate_id, "order", life, state, fills FROM execution_orders WHERE id = ?'
            ((gate_id, terms, life, state, fills),) = self.rows(query, order_id)
            if (placed := self.orders[pool_id].get(order_id)) is None:
                placed = self.orders[pool_id][order_id] = Placed(
                    gate_id, json.loads(terms), json.loads(life)[0]["state"]
                )
                passes = placed.first_state == "refused" or placed.terms["origin"] == "duty"
                require(passes or not is_stopped, "an order that is not mandatory passed the kill switch", order_id)
            fills = json.loads(fills)
            require(len({fill["id"] for fill in fills}) == len(fills), "a fill is kept twice", order_id)
            undone = {fill["undoes"] for fill in fills}
            placed.state = state
            placed.deals = tuple(Deal.of(fill) for fill in fills if not fill["undoes"] and fill["id"] not in undone)
        self._look_at_trades(pool_id)

    def _look_at_trades(self, pool_id: str) -> None:
        """A trade made elsewhere counts as an order that is filled on its own terms."""
        query = "SELECT id, reference, terms, taken_back_at FROM execution_trades WHERE pool_id = ?"
        rows = self.rows(query, pool_id)
        require(len({row[1] for row in rows}) == len(rows), "a trade made elsewhere is booked twice", rows)
        for trade_id, _, text, taken_back_at in rows:
            terms = json.loads(text)
            times, amounts = (
                (seconds(terms["start"]), seconds(terms["end"])),
                (Decimal(terms["mw"]), Decimal(terms["price"])),
            )
            deal = Deal(trade_id, terms["market"], "both", False, *times, *amounts, is_by_hand=True)
            placed = Placed("", terms, "filled", "filled", () if taken_back_at else (deal,))
            if self.orders[pool_id].get(trade_id) != placed:
                self.orders[pool_id][trade_id] = placed
                self.changed[pool_id].add(trade_id)

    def proposed(self, pool_id: str, gate_id: str) -> list[Json]:
        query = "SELECT orders FROM execution_proposals WHERE pool_id = ? AND gate_id = ? AND state = 'waiting'"
        return [order for (orders,) in self.rows(query, pool_id, gate_id) for order in json.loads(orders)]

    def metered_until(self, pool_id: str) -> int:
        ((end,),) = self.rows("SELECT max(ends_at) FROM aggregator_meter_values WHERE pool_id = ?", pool_id)
        return seconds(end) if end else 0

    def digest(self) -> str:
        """Of all that a run has left behind."""
        tables = "settlement_entries", "settlement_shares", "execution_orders", "runtime_alerts"
        content = [sorted(map(repr, self.rows(f"SELECT * FROM {table}"))) for table in tables]
        return hashlib.sha256(repr(content).encode()).hexdigest()[:16]
