"""What must hold of a pool's books whenever the platform has done all that is due."""

import io
import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from itertools import pairwise
from typing import Any

import numpy as np

from infra.simulator.books import Books, Deal, Json, Placed, seconds
from infra.simulator.devices import Device, Devices
from infra.simulator.exchange import Exchange
from infra.simulator.prices import RESULTS, Publisher, market, price_at
from infra.simulator.trader import Trader
from infra.simulator.world import QUARTER, World, closing_of, day_of, moment_of, require

_MISSING = {"both": "missing_fcr_mw", "up": "missing_up_mw", "down": "missing_down_mw"}
_KWH = 0.001


@dataclass
class Invariants:
    world: World
    books: Books
    publisher: Publisher
    exchange: Exchange
    trader: Trader
    pool_id: str
    gates: Sequence[tuple[str, date]]
    tolerated_mw: float
    devices: Devices | None
    ends_at: int | None = None
    """Once the pool was ended."""
    _owed_mw: dict[tuple[int, str], float] = field(default_factory=lambda: defaultdict(float))
    """By the quarter hour's end, and by "energy" or the reserve's direction."""
    _counted: dict[str, tuple[Deal, ...]] = field(default_factory=dict)
    _known_in_time_mw: dict[tuple[int, str], float] = field(default_factory=dict)
    _values: dict[int, Json] = field(default_factory=dict)
    _texts: dict[str, str] = field(default_factory=dict)
    _gave_mwh: dict[int, tuple[bytes, Any]] = field(default_factory=dict)
    _seen: dict[str, object] = field(default_factory=dict)

    def _has_changed(self, what: str, signature: object) -> bool:
        before, self._seen[what] = self._seen.get(what), signature
        return before != signature

    def _rows(self, query: str, *values: object) -> list[Any]:
        return self.books.rows(query, self.pool_id, *values)

    def check(self) -> None:
        changed, self.books.changed[self.pool_id] = self.books.changed[self.pool_id], set()
        orders = self.books.orders[self.pool_id]
        ends = {end for order_id in sorted(changed) for end in self._count(order_id, orders[order_id])}
        for order_id in sorted(changed):
            self._check_booked_once(order_id, orders[order_id])
        self._check_against_the_venues(orders, bool(changed))
        ends |= self._read_meter_values()
        for end in sorted(ends & self._values.keys()):
            self._check_quarter_hour(end, self._values[end])
        self._check_ledger({day_of(end - 1) for end in ends})
        self._check_gates(orders)
        if self.devices:
            self._check_devices(self.devices)

    def _count(self, order_id: str, order: Placed) -> Iterator[int]:
        for sign, deals in (-1, self._counted.get(order_id, ())), (1, order.deals):
            for deal in deals:
                mw = -deal.mw if deal.direction == "down" and not deal.is_capacity else deal.mw
                for end in deal.ends:
                    key = end, deal.direction if deal.is_capacity else "energy"
                    if end in self._values:
                        self._known_in_time_mw.setdefault(key, self._owed_mw[key])
                    self._owed_mw[key] += sign * float(mw)
                    yield end
        self._counted[order_id] = order.deals

    def _check_booked_once(self, order_id: str, order: Placed) -> None:
        query = """
            SELECT sum(CASE WHEN credit LIKE 'revenue:%' THEN amount_eur ELSE -amount_eur END), count(*)
            FROM settlement_entries
            WHERE pool_id = ? AND order_id = ? AND id NOT LIKE '%.cut-%' AND id NOT LIKE '%.fee'
        """
        ((cents, count),) = self._rows(query, order_id)
        due = sum(deal.eur for deal in order.deals)
        require(
            abs((cents or 0) - 100 * due) <= 1 + count / 2, "the ledger differs from the fills", order_id, cents, due
        )

    def _check_against_the_venues(self, orders: dict[str, Placed], any_changed: bool) -> None:
        told = [
            (order_id, len(trades), sum(one.taken_back for one in trades.values()))
            for order_id, trades in self.exchange.told.items()
        ]
        if not (self._has_changed("venues", (told, list(map(id, self.publisher.published.values())))) or any_changed):
            return
        for order_id, order in orders.items():
            auction, terms = order.gate_id[:-11], order.terms
            if auction not in RESULTS or order.first_state == "refused":
                continue
            if order.first_state == "queued":
                trades = self.exchange.told.get(order_id, {}).values()
                stand = sorted((trade.id, trade.mw, trade.price) for trade in trades if not trade.taken_back)
                booked = sorted((deal.id, deal.mw, deal.price) for deal in order.deals if trades or not deal.is_by_hand)
                require(booked == stand, "the fills differ from the venue's trades", order_id, booked, stand)
                continue
            name = RESULTS[auction][terms["product"]["direction"] == "down"]
            price = self.publisher.price(name, seconds(terms["product"]["period"]["start"]))
            if price is None or order.state == "cancelled":
                continue
            require(not order.is_open, "a published result was not acted on", order_id)
            if not terms["profile"] and terms["full_price"] is None:
                wins = (Decimal(str(price)) - Decimal(terms["price"])) * Decimal(terms["mw"]) >= 0
                filled = sum(deal.mw for deal in order.deals)
                require(
                    filled == wins * Decimal(terms["mw"]), "a paper fill ignores the published price", order_id, price
                )
            for deal in order.deals:
                paid = float(terms["price"]) if auction == "afrr" else self.publisher.price(name, deal.start)
                require(
                    float(deal.price) == paid, "a paper fill ignores the published price", order_id, deal.price, paid
                )

    def _read_meter_values(self) -> set[int]:
        ends = set()
        for start, text in self._rows("SELECT starts_at, value FROM settlement_meter_values WHERE pool_id = ?"):
            if self._texts.get(start) != text:
                self._texts[start], self._values[end := seconds(start) + QUARTER] = text, json.loads(text)
                ends.add(end)
        return ends

    def _check_quarter_hour(self, end: int, value: Json) -> None:
        traded_mwh, when = self._owed_mw[end, "energy"] / 4, moment_of(end)
        require(
            abs(value["owed_mwh"] - traded_mwh) < 1e-5, "what is owed is not what was traded", when, value, traded_mwh
        )
        for direction, name in _MISSING.items():
            held_mw = self._owed_mw[end, direction]
            late_mw = held_mw - self._known_in_time_mw.get((end, direction), held_mw)
            require(
                late_mw - 1e-5 <= value[name] <= held_mw + 1e-5,
                "reserve that was not held is paid",
                when,
                name,
                late_mw,
            )
        short_mw = 4 * abs(value["net_mwh"] - traded_mwh - value["fcr_mwh"]) + sum(
            map(value.__getitem__, _MISSING.values())
        )
        if short_mw > self.tolerated_mw + 4 * _KWH:
            query = "SELECT id, ended_at FROM runtime_alerts WHERE pool_id = ? AND kind = 'shortfall'"
            told = [
                name for name, ended in self._rows(query) if not ended or seconds(ended) >= min(end, self.world.now)
            ]
            require(told, "a shortfall has no alert", when, value)

    def _check_ledger(self, days: set[date]) -> None:
        query = "SELECT day, count(*) FROM settlement_entries WHERE pool_id = ? GROUP BY day"
        days |= {date.fromisoformat(day) for day, count in self._rows(query) if self._has_changed(day, count)}
        for day in sorted(days):
            query = "SELECT debit, credit, amount_eur, start FROM settlement_entries WHERE pool_id = ? AND day = ?"
            cents: dict[str, int] = defaultdict(int)
            imbalance: dict[int, int] = defaultdict(int)
            for debit, credit, amount, start in self._rows(query, str(day)):
                require(amount > 0 and debit != credit, "an entry books nothing", day, debit)
                cents[debit] -= amount
                cents[credit] += amount
                if "receivable:imbalance" in (debit, credit):
                    imbalance[seconds(start) + QUARTER] += amount if debit == "receivable:imbalance" else -amount
            profit = sum(amount for account, amount in cents.items() if account.startswith(("revenue:", "expense:")))
            claims = sum(
                amount for account, amount in cents.items() if account.startswith(("receivable:", "provision:"))
            )
            require(profit == -claims, "the ledger does not balance", day, profit, claims)
            if self._rows(
                "SELECT 1 FROM settlement_days WHERE pool_id = ? AND day = ? AND price_chunk NOT NULL", str(day)
            ):
                self._check_settled_day(day, cents, imbalance, profit)

    def _check_settled_day(self, day: date, cents: dict[str, int], imbalance: dict[int, int], profit: int) -> None:
        values = {end: value for end, value in self._values.items() if day_of(end - 1) == day}
        for end, value in values.items():
            price = price_at(market()["imbalance_eur_mwh"], end - 1)
            due_eur = (value["net_mwh"] - self._owed_mw[end, "energy"] / 4) * price
            holds = abs(imbalance[end] / 100 - due_eur) <= 0.011 + _KWH * abs(price)
            require(
                holds, "traded energy is not metered energy plus imbalance", moment_of(end), imbalance[end], due_eur
            )
        awards = [
            deal for deals in self._counted.values() for deal in deals if deal.is_capacity and day_of(deal.start) == day
        ]
        least_eur = 0.0
        for end, value in values.items():
            for direction, name in _MISSING.items():
                rates = [
                    float(one.eur / one.mw) / len(one.ends)
                    for one in awards
                    if one.direction == direction and end in one.ends
                ]
                least_eur += value[name] * min(rates, default=0) - 0.005 * len(rates)
        cut_eur = -sum(amount for account, amount in cents.items() if account.endswith(":cuts")) / 100
        require(cut_eur >= least_eur - 0.01, "reserve that was not held is paid", day, cut_eur, least_eur)
        query = "SELECT sum(energy + reserve + wear) FROM settlement_shares WHERE pool_id = ? AND day = ?"
        ((shared,),) = self._rows(query, str(day))
        require(shared == profit, "the owners' shares do not add up to the result", day, shared, profit)

    def _check_gates(self, orders: dict[str, Placed]) -> None:
        for auction, day in self.gates:
            gate_id = f"{auction}-{day}"
            if self.world.now < closing_of(auction, day) or not self._has_changed(gate_id, True):
                continue
            alerts = " ".join(cause for (cause,) in self._rows("SELECT cause FROM runtime_alerts WHERE pool_id = ?"))
            runs = self._rows("SELECT state, order_count FROM bidding_runs WHERE pool_id = ? AND gate_id = ?", gate_id)
            if not runs or runs[0][0] not in ("done", "skipped"):
                require(f"missed-gate/{self.pool_id}/{gate_id}" in alerts, "a missed gate has no alert", gate_id, runs)
            query = "SELECT 1 FROM execution_proposals WHERE pool_id = ? AND gate_id = ? AND state = 'rejected'"
            lost = [one for one in orders.values() if one.gate_id == gate_id and one.state in ("refused", "rejected")]
            if any(one.terms["origin"] != "hand" for one in lost) and not self._rows(query, gate_id):
                require(gate_id in alerts, "a refused order has no alert", gate_id)

    def _check_devices(self, devices: Devices) -> None:
        changed = False
        for end, content in self._rows("SELECT ends_at, net_mwh FROM aggregator_meter_values WHERE pool_id = ?"):
            if self._gave_mwh.get(seconds(end), (None,))[0] != content:
                self._gave_mwh[seconds(end)], changed = (content, np.load(io.BytesIO(content)).astype(float)), True
        if not changed:
            return
        for end, value in self._values.items():
            holds = abs(value["net_mwh"] - self._gave_mwh[end][1].sum()) < 1e-6
            require(holds, "the pool is not settled on its devices' meters", moment_of(end), value["net_mwh"])
        for place, device in enumerate(devices.each):
            first = self._seen.get(device.battery.id, 0) if len(self._gave_mwh) % 16 else 0
            assert isinstance(first, int)
            for before, after in pairwise(device.edges[first:]):
                self._check_metered(device, place, before, after)
            self._seen[device.battery.id] = max(len(device.edges) - 1, 0)
        self._check_contributions(devices)

    def _check_metered(self, device: Device, place: int, before: tuple[int, int], after: tuple[int, int]) -> None:
        """Between two readings that the platform had. Where the counter jumped, its reported power has to do."""
        (start, starts_before), (end, starts) = before, after
        ends, tolerated_kwh = range(start + QUARTER, end + 1, QUARTER), 0.05
        if any(start - QUARTER <= second <= end for second in device.jumps):
            is_alone = (start - QUARTER, starts) in device.edges and len(ends) == 1 and starts == starts_before
            if not is_alone or any(start - QUARTER <= second <= end for second in self.world.unheard):
                return
            powers_kw = device.powers_kw[end] | device.powers_kw[start]
            tolerated_kwh += (max(powers_kw) - min(powers_kw)) / 4
        if end in self._gave_mwh:
            kwh, gave_kwh = (
                sum(1000 * self._gave_mwh[at][1][place] for at in ends),
                sum(device.gave_kwh[at] for at in ends),
            )
            facts = device.battery.id, moment_of(start), moment_of(end), kwh, gave_kwh
            require(abs(kwh - gave_kwh) <= tolerated_kwh, "metered energy is not what the device gave", *facts)

    def _check_contributions(self, devices: Devices) -> None:
        query = "SELECT day, owner, energy_mwh FROM settlement_contributions WHERE pool_id = ?"
        if not (given := self._rows(query)):
            return
        due: dict[tuple[str, str], float] = defaultdict(float)
        for end, earning in self._rows("SELECT ends_at, earning FROM aggregator_meter_values WHERE pool_id = ?"):
            day, gave = str(day_of(seconds(end) - 1)), np.abs(self._gave_mwh[seconds(end)][1])
            for device, mwh in zip(devices.each, gave * np.load(io.BytesIO(earning)) if earning else gave, strict=True):
                due[day, (device.battery.terms and device.battery.terms.owner) or ""] += mwh
        for day, owner, mwh in given:
            require(
                abs(mwh - due[day, owner]) < 1e-5, "an owner's part ignores the meter", day, owner, mwh, due[day, owner]
            )

    def check_round(self) -> None:
        """After a round that has worked."""
        ((text,),) = self._rows("SELECT set_point FROM aggregator_pools WHERE pool_id = ?")
        if not (self.devices and text and self.devices.told):
            return
        set_point, now = json.loads(text), moment_of(self.world.now)
        if not seconds(set_point["period"]["start"]) <= self.world.now < seconds(set_point["period"]["end"]):
            return
        valid = [one for one in self.devices.told if one.valid_until > now]
        names = "power", "fcr", "up", "down"
        short_mw = sum(
            abs(set_point["promised"][f"{n}_mw"] - sum(getattr(one, f"{n}_kw") for one in valid) / 1000) for n in names
        )
        if short_mw > self.tolerated_mw + _KWH:
            query = "SELECT 1 FROM runtime_alerts WHERE pool_id = ? AND kind = 'shortfall' AND ended_at IS NULL"
            require(self._rows(query), "devices fall short, and no alert says so at once", now, short_mw)

    def check_the_end(self) -> None:
        """The last gates lie after the last fault."""
        last_day = max((day for _, day in self.gates), default=None)
        for auction in (auction for auction, day in self.gates if day == last_day and not self.ends_at):
            query = "SELECT state, order_count, reason FROM bidding_runs WHERE pool_id = ? AND gate_id = ?"
            runs = self._rows(query, gate_id := f"{auction}-{last_day}")
            require(runs and runs[0][0] == "done", "the pool does not trade again", gate_id, runs)
            own = [one for one in self.books.orders[self.pool_id].values() if one.gate_id == gate_id]
            stand = [one for one in own if one.state not in ("refused", "rejected")]
            require(stand or not runs[0][1], "the pool does not trade again", gate_id, runs)
        until = min(self.world.now - self.world.now % QUARTER, self.ends_at or self.world.now)
        require(max(self._values, default=self.ends_at or 0) >= until, "the pool is no longer metered")
        query = "SELECT id FROM runtime_alerts WHERE coalesce(pool_id = ?, 1) AND ended_at IS NULL AND until IS NULL"
        left = [name for (name,) in self._rows(query) if not name.startswith(("shortfall", "missed-gate"))]
        require(not left, "an alert outlasts its cause", left)
        estimated = self._rows("SELECT estimated FROM settlement_pools WHERE pool_id = ?")
        require(estimated == [("[]",)], "meter values are still estimates", estimated)
