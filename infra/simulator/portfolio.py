"""A head of trading who changes a pool and its batteries, and ends it, through the routes' own functions."""

import json
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal

from fleetbid.assets import Battery
from fleetbid_aggregator.api import availability, pools, register
from infra.simulator.books import Json, seconds
from infra.simulator.host import Host
from infra.simulator.invariants import Invariants
from infra.simulator.trader import Trader
from infra.simulator.world import GATE_HOURS, HOUR, QUARTER, closing_of, day_of, moment_of, require, second_of

_DAY = timedelta(days=1)


class HeadOfTrading(Trader):
    """Tells the invariants what has changed, and checks at the end that each change held from its time on."""

    def __init__(self, host: Host, pool: Invariants, batteries: Sequence[Battery], days: Sequence[date]) -> None:
        super().__init__(pool.world, host, pool.books, pool.pool_id)
        self._pool, self._batteries, self._days = pool, list(batteries), days
        self._last_market = pool.gates[-1][0]
        self._fees = [(0, Decimal(self._stored()["fee_eur_mwh"]))]
        self._sizes = [(0, sum(one.energy_mwh for one in batteries))]
        self._without_bids: set[tuple[str, date]] = set()
        self._deratings: list[tuple[int, int, int, float]] = []

    def _stored(self) -> Json:
        ((text,),) = self._books.rows("SELECT pool FROM aggregator_pools WHERE pool_id = ?", self._pool_id)
        stored: Json = json.loads(text)
        return stored

    def _change(self, kind: str, **fields: object) -> bool:
        body = pools.PoolChange.model_validate(fields)
        return self._ask(kind, pools.change_pool, writes=True, body=body, require_strategy=str)

    def _unanswered(self, market: str) -> set[tuple[str, date]]:
        """The gates that the pool's timetable has yet to reach."""
        ((step,),) = self._books.rows("SELECT next_step_at FROM runtime_timetables WHERE pool_id = ?", self._pool_id)
        return {(market, day) for day in self._days if step and closing_of(market, day) - QUARTER >= seconds(step)}

    def change_the_fee(self) -> None:
        fee = Decimal(self._world.random.choice(["0.2", "1.5"]))
        if self._change("changes the fee", fee_eur_mwh=fee):
            self._fees.append((seconds(self._stored()["terms"][-1]["set_at"]), fee))

    def change_a_market(self) -> None:
        """Takes one up, or leaves it. That of the last gate stays."""
        markets, gates = set(self._stored()["markets"]), self._pool.gates
        market = self._world.random.choice([one for one in (*GATE_HOURS, "intraday") if one != self._last_market])
        kind = "leaves a market" if market in markets else "takes up a market"
        if not self._change(kind, markets=sorted(markets ^ {market})) or market not in GATE_HOURS:
            return
        since = max(date.fromisoformat(terms["end_day"]) for terms in self._stored()["terms"][:-1])
        changed = {gate for gate in self._unanswered(market) if since <= gate[1] < self._days[-1]}
        if market in markets:
            self._forbid(changed)
        else:
            self._without_bids -= changed
            self._pool.gates = [*sorted(changed), *gates]

    def _forbid(self, gates: set[tuple[str, date]]) -> None:
        self._without_bids |= gates
        self._pool.gates = [gate for gate in self._pool.gates if gate not in gates]

    def resize_a_battery(self) -> None:
        random, devices = self._world.random, self._pool.devices
        old = self._batteries[place := random.randrange(len(self._batteries))]
        new = replace(
            old,
            # A paper pool has two batteries, and the smaller must still back the smallest bid.
            power_mw=max(old.power_mw * random.choice([0.5, 1, 2]), 0 if devices else 1.5),
            energy_mwh=old.energy_mwh * random.choice([0.6, 1.5]),
        )
        body = register.BatteryChange.model_validate({"power_mw": new.power_mw, "energy_mwh": new.energy_mwh})
        if self._pool.ends_at or not self._ask(
            "resizes a battery", register.change_battery, writes=True, battery_id=old.id, body=body
        ):
            return
        query = "SELECT end_day FROM aggregator_editions JOIN aggregator_batteries USING (number) WHERE id = ?"
        ((day,),) = self._books.rows(query, old.id)
        since = second_of(date.fromisoformat(day))
        self._sizes.append((since, self._sizes[0][1] + new.energy_mwh - old.energy_mwh))
        if devices:
            self._pool.tolerated_mw += 0.01 * max(new.power_mw - old.power_mw, 0)
            devices.each[place].rebuilt = since, new
            self._world.at(since, devices.each[place].rebuild)

    def derate(self) -> None:
        """Some batteries or all, at short notice or none."""
        world, devices = self._world, self._pool.devices
        start = (world.now // QUARTER + world.random.choice([0, 1, 4, 40])) * QUARTER
        end, share = start + world.random.choice([2, 8, 30]) * QUARTER, world.random.choice([0, 0.25])
        for place in world.random.sample(range(len(self._batteries)), world.random.randint(1, len(self._batteries))):
            battery = self._batteries[place]
            mw = share * battery.power_mw
            body = availability.NewLimit(
                id=battery.id, start=moment_of(start), end=moment_of(end), max_export_mw=mw, max_import_mw=mw
            )
            if self._ask("derates a battery", availability.announce_limit, writes=True, body=body):
                self._deratings.append((place, max(start, world.now), end, mw))
                if devices:
                    devices.each[place].deratings.append((max(start, world.now + 1), end, mw))

    def _check_deratings(self) -> None:
        """Devices check each set point themselves. A battery that was resized has at most twice its first power."""
        query = "SELECT starts_at, value FROM settlement_meter_values WHERE pool_id = ?"
        for start, value in () if self._pool.devices else self._books.rows(query, self._pool_id):
            most_mw = [len(self._sizes) * one.power_mw for one in self._batteries]
            for place, since, end, mw in self._deratings:
                most_mw[place] = min(most_mw[place], mw) if since <= seconds(start) < end else most_mw[place]
            require(
                4 * abs(json.loads(value)["net_mwh"]) <= sum(most_mw) + 1e-6, "a battery passes its derating", start
            )

    def end_the_pool(self) -> None:
        unanswered = {gate for market in GATE_HOURS for gate in self._unanswered(market)}
        if self._ask("ends the pool", pools.end_pool, writes=True):
            self._pool.ends_at = second_of(date.fromisoformat(self._stored()["last_day"]) + _DAY)
            self._forbid(unanswered)

    def check_the_end(self) -> None:
        self._check_fees()
        self._check_deratings()
        query = "SELECT gate_id FROM bidding_runs WHERE pool_id = ? AND order_count > 0"
        bid = {gate_id for (gate_id,) in self._books.rows(query, self._pool_id)}
        wrong = bid & {f"{market}-{day}" for market, day in self._without_bids}
        require(not wrong, "the pool bids in a market that it has left", wrong)
        query = "SELECT starts_at, value FROM settlement_meter_values WHERE pool_id = ?"
        for start, value in self._books.rows(query, self._pool_id):
            # At midnight, a device reports the charge of the capacity that it has from then on.
            held = [
                [mwh for since, mwh in self._sizes if since <= at][-1]
                for at in (seconds(start), seconds(start) + QUARTER)
            ]
            require(json.loads(value)["stored_mwh"] <= max(held) + 1e-3, "more is stored than the pool holds", start)
        if ends_at := self._pool.ends_at:
            deals = (deal for order in self._books.orders[self._pool_id].values() for deal in order.deals)
            require(all(deal.end <= ends_at for deal in deals), "the pool has ended before its last delivery")
            query = "SELECT 1 FROM aggregator_stays WHERE pool_id = ? AND end_day > max(first_day, ?)"
            require(not self._books.rows(query, self._pool_id, str(day_of(ends_at))), "a battery was not freed")

    def _check_fees(self) -> None:
        query = "SELECT id, fills FROM execution_orders WHERE pool_id = ? AND market IN ('day-ahead', 'intraday')"
        for order_id, text in self._books.rows(query, self._pool_id):
            if fills := json.loads(text):
                fee = [fee for since, fee in self._fees if since < seconds(fills[0]["filled_at"])][-1]
                deals = self._books.orders[self._pool_id][order_id].deals
                due = fee * sum(abs(deal.mw) * (deal.end - deal.start) for deal in deals) / Decimal(HOUR)
                paid = sum(Decimal(fill["fee_eur"]) for fill in fills)
                require(200 * abs(paid - due) <= len(fills), "a fill has another time's fee", order_id, paid, due)
