"""What each MW of reserve costs the pool, and how much of each reserve is best offered.

The pool is taken as its aggregate battery, and time is cut into slots, such as the four-hour blocks. For one slot at a
time, the compiled recursion values energy trading beside every mix of FCR, upward and downward reserve, in a few
scenarios of what the other slots win. The differences between mixes are the opportunity costs. The mix to offer has the
greatest expected gain over them; the scenarios are then drawn again, and the next slot follows.

Slots depend on each other through the charge, so choosing one at a time can stop far from the best day. A dynamic
programme over all slots therefore drafts the day first.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fleetbid.backing import sellable_mw, with_backing_mw
from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Limit, periods_of
from fleetbid.markets.products import Direction, Market, Product
from fleetbid.optimize import compiled
from fleetbid.optimize.arbitrage import linear_terminal_value, stages_of
from fleetbid.time import HOUR, Floats, Period
from fleetbid_bidding.core.aggregate_battery import aggregate_battery
from fleetbid_bidding.core.concave_envelope import marginal_costs
from fleetbid_bidding.core.limits import position_left_mw, ways_of
from fleetbid_bidding.core.prices import Asks
from fleetbid_bidding.core.pricing_policy import PricingPolicy
from fleetbid_bidding.core.situation import TRADING, Situation

_DRAFTED_SOCS = np.linspace(0, 1, 11)
_MOST_STEPS_AT_THE_GATE = 25
_MOST_STEPS_OF_LATER_GATES = 10
_FRR = (Market.AFRR, Market.MFRR)
_WAYS = (Direction.BOTH, Direction.UP, Direction.DOWN)


@dataclass(eq=False)
class SlotReserve:
    """One kind of reserve in one slot: FCR, or aFRR and mFRR in one direction."""

    steps_mw: Floats = field(default_factory=lambda: np.zeros(1))
    """The sizes that are weighed, from 0."""
    asks: list[Asks] = field(default_factory=list)
    """For each gate that is still to sell it, in their order."""
    cost_eur: Floats = field(default_factory=lambda: np.zeros(0))
    """For each step that is worth offering at the first of them, what a MW of it gives up."""
    binding: Limit = Limit.POWER

    def gain(self, cost_eur: Floats, first: int = 0) -> Floats:
        """A MW that loses at one gate is offered at the next, so what it gains there is a cost at this one."""
        total = np.zeros(cost_eur.shape)
        for asks in reversed(self.asks[first:]):
            total += asks.gain(cost_eur + total)
        return total

    def chance(self, cost_eur: Floats) -> Floats:
        losing = np.ones(cost_eur.shape)
        for index, asks in enumerate(self.asks):
            losing *= 1 - asks.chance(cost_eur + self.gain(cost_eur, index + 1))
        return 1 - losing

    @cached_property
    def chance_at_no_cost(self) -> float:
        return float(self.chance(np.zeros(1))[0])


class SlotReserves(NamedTuple):
    fcr: SlotReserve
    up: SlotReserve
    down: SlotReserve


@dataclass(eq=False)
class Slot:
    product: Product
    """Gives the slot its time."""
    periods: NDArray[np.intp]
    reserves: SlotReserves
    mixes: NDArray[np.intp]
    """The step of each reserve in every mix that the power allows."""
    options: Floats
    """The room that each mix takes."""
    fcr_values_eur: Floats = field(default_factory=lambda: np.zeros(1))
    """All else that the pool expects to earn beside each step of FCR."""


class Valuation:
    """Scenario 0 has every bid filled, so that no mix is chosen which could then not be held."""

    def __init__(
        self,
        situation: Situation,
        policy: PricingPolicy,
        span: Period,
        sold: Period,
        scenarios: int,
        end: Floats | None = None,
    ) -> None:
        self.battery = battery = aggregate_battery(situation.offer.groups)
        self._situation, self._policy, self._edges = situation, policy, span.edges(HOUR)
        energy = situation.energy(self._edges)
        prices = np.asarray(energy.price_eur_mwh)
        self._stages = stages_of(battery, self._edges, prices, energy.fee_eur_mwh)
        self._stages[:, compiled.LOT_MW] = energy.lot_mw
        traded = prices[~np.isnan(prices)]
        self.end_value_eur_mwh = max(float(np.median(traded)), 0) if len(traded) else 0
        self._end = linear_terminal_value(battery, self.end_value_eur_mwh) if end is None else end
        self._room = situation.room_left(battery, self._edges, held := situation.reserves_with_backing(span))
        self._reserve_mw = np.full((len(prices), 2), battery.most_reserve_mw)
        for product, mw in held:
            self._reserve_mw[periods_of(self._edges, product)] -= mw * ways_of(product.direction)
        self._free_mw, self._position_mw = self._room[:, TRADING].copy(), position_left_mw(situation, self._edges)
        self._room[:, TRADING] = np.minimum(self._free_mw, self._position_mw)
        self._rooms = np.tile(self._room, (1 + scenarios, 1, 1))
        self._margin_mwh = situation.lot_mwh / battery.discharge_efficiency

        gates = situation.open_gates(sold, (Market.FCR, *_FRR))
        if situation.gate.market in _FRR and sold == situation.gate.delivery:
            gates = [gate for gate in gates if gate.market in _FRR]
        self._products = {gate.id: gate.products() for gate in gates}
        self.slots = [self._slot(product, gates) for product in _times(gates, sold)]

    def draft(self, start: Floats, first: int = 0) -> None:
        """Gives the slots from `first` on the mixes that are best together, if each MW is paid what it can expect.

        `start` is the curve of the charge at the beginning. Going backward, it keeps each plan for the later slots
        that is best from some charge. Peak and off-peak slots take turns, so each of those is planned from the start.
        """
        battery, slots = self.battery, self.slots[first:]
        charges = _points(np.append(battery.floor_mwh + _DRAFTED_SOCS * battery.usable_mwh, battery.stored_mwh))
        rooms, gains_eur = self._room[None], np.zeros(1)
        for index, slot in reversed(list(enumerate(slots))):
            follows = index and all(earlier.periods[-1] < slot.periods[0] for earlier in slots[:index])
            begin, starts = (slot.periods[0], charges) if follows else (0, start[None])
            value = compiled.value_beside_reserves(
                self._stages[begin:], rooms[:, begin:].copy(), starts, self._end, slot.periods - begin, slot.options
            )
            each = (reserve.steps_mw * reserve.gain(np.zeros(1)) for reserve in slot.reserves)
            pay_eur = np.sum([eur[steps] for eur, steps in zip(each, slot.mixes.T, strict=True)], axis=0)
            totals = np.hstack(list(value + gains_eur[:, None, None] + pay_eur))
            plans, mixes = np.divmod(np.unique(totals.argmax(axis=1)[totals.max(axis=1) > -np.inf]), len(pay_eur))
            if not len(plans):
                return
            rooms, gains_eur = rooms[plans], gains_eur[plans] + pay_eur[mixes]
            rooms[:, slot.periods] -= slot.options[mixes, None]
        self._rooms[:] = rooms[0]

    def choose_offers(self, start: Floats) -> None:
        """Chooses each slot's offers beside those of the others, from the last to the first and back."""
        self.draft(start)
        for index in (*range(len(self.slots) - 1, 0, -1), *range(len(self.slots))):
            slot = self.slots[index]
            self._choose(slot, self._values(slot, start[None])[0], _draws(len(self._rooms) - 1, index))

    def value_from(self, starts_mwh: Floats) -> Floats:
        """What the pool expects from each charge at the beginning, if the first slot's offers suit that charge."""
        starts = _points(starts_mwh)
        if not self.slots:
            first, nothing = np.zeros(1, np.intp), np.zeros((1, compiled.ROOM_COLUMNS))
            alone = compiled.value_beside_reserves(self._stages, self._rooms[:1], starts, self._end, first, nothing)
            return alone[0, :, 0]
        slot = self.slots[0]
        fcr, value = slot.reserves.fcr, _with_frr(slot, self._values(slot, starts)).max(axis=(-2, -1))
        if not fcr.asks:
            return np.asarray(value[:, 0])
        asks = fcr.asks[0]
        gains = (asks.pay_eur[:, None, None] * fcr.steps_mw + _lost(value)) * asks.weights[:, None, None]
        return np.asarray(value[:, 0] + gains.max(axis=(0, 2)))

    def _slot(self, time: Product, gates: Sequence[Gate]) -> Slot:
        situation, periods, reserves, takes = self._situation, periods_of(self._edges, time), [], []
        free, position_mw = self._room[periods].min(axis=0), self._position_mw[periods].min(axis=0)
        for way in _WAYS:
            reserve, market = SlotReserve(), Market.FCR if way is Direction.BOTH else Market.AFRR
            takes.append(situation.room_taken(Product(market, way, time.period), self.battery))
            for gate in gates:
                if way in gate.market.directions and (asks := self._asks(gate, way, time)):
                    if not reserve.asks:
                        steps = _MOST_STEPS_AT_THE_GATE if gate == situation.gate else _MOST_STEPS_OF_LATER_GATES
                        free_mw = free[compiled.FREE_BOTH] / takes[-1][compiled.FREE_BOTH]
                        allowed_mw = situation.rules.reserve(gate.day).most_mw(market, self.battery.power_mw)
                        left_mw = np.minimum(position_mw, self._reserve_mw[periods].min(axis=0))[ways_of(way) > 0]
                        most_mw = min(sellable_mw(situation.offer.groups, free_mw), allowed_mw, *left_mw)
                        reserve.steps_mw = _steps(gate, most_mw, steps)
                    reserve.asks.append(asks)
            reserves.append(reserve)
        mixes = np.indices([len(reserve.steps_mw) for reserve in reserves]).reshape(3, -1).T
        sizes_mw = [reserve.steps_mw[steps] for reserve, steps in zip(reserves, mixes.T, strict=True)]
        held_mw = with_backing_mw(situation.offer.groups, np.column_stack(sizes_mw))
        options = held_mw @ takes
        allowed = options[:, compiled.FREE_BOTH] <= max(free[compiled.FREE_BOTH], 0) + 1e-9
        if self.battery.most_reserve_mw < np.inf:
            most_mw = np.maximum(self._reserve_mw[periods].min(axis=0), 0) + 1e-9
            allowed &= (held_mw @ [ways_of(way) for way in _WAYS] <= most_mw).all(axis=1)
        if situation.limits.position_mw is not None:
            # Beside a mix, trades get the least of what the power and the position limit leave.
            left_mw = position_mw - np.column_stack(sizes_mw) @ [ways_of(way) for way in _WAYS]
            allowed &= (left_mw >= -1e-9).all(axis=1)
            left_mw = np.minimum(left_mw, self._free_mw[periods].min(axis=0) - options[:, TRADING])
            options[:, TRADING] = free[TRADING] - left_mw
        if periods[0]:
            options[:, compiled.FREE_LOW :] += np.sign(options[:, compiled.FREE_LOW :]) * self._margin_mwh
        return Slot(time, periods, SlotReserves(*reserves), mixes[allowed], options[allowed])

    def _asks(self, gate: Gate, way: Direction, time: Product) -> Asks | None:
        """For the gate's product in which the slot begins, with the pay for the slot's hours."""
        prices, begin = self._situation.prices(gate.market, way), time.spans[0].start
        for product in self._products[gate.id]:
            if prices and product.direction is way and any(span.start <= begin < span.end for span in product.spans):
                units = product.paid_units * time.hours / product.hours
                return self._policy.asks(product, prices.of_product(product), gate.rules.pricing, units)
        return None

    def _values(self, slot: Slot, starts: Floats) -> Floats:
        """What energy earns, by start and by the steps of FCR, up and down."""
        rooms = self._rooms.copy()
        rooms[:, slot.periods] = self._room[slot.periods]
        found = compiled.value_beside_reserves(self._stages, rooms, starts, self._end, slot.periods, slot.options)
        expected = found[1:].mean(axis=0) if len(found) > 1 else found[0]
        value = np.full((len(starts), *(len(reserve.steps_mw) for reserve in slot.reserves)), -np.inf)
        value[:, slot.mixes[:, 0], slot.mixes[:, 1], slot.mixes[:, 2]] = np.where(found[0] > -np.inf, expected, -np.inf)
        return value

    def _choose(self, slot: Slot, value: Floats, draws: Floats) -> None:
        fcr, up, down = slot.reserves
        if value[0, 0, 0] == -np.inf:
            return
        totals = _with_frr(slot, value)
        slot.fcr_values_eur = totals.max(axis=(1, 2))
        fcr.cost_eur = marginal_costs(fcr.steps_mw, slot.fcr_values_eur)
        fcr.binding = Limit.POWER if len(fcr.cost_eur) == len(fcr.steps_mw) - 1 else Limit.ENERGY
        fcr_won = (fcr.chance(fcr.cost_eur) > draws[:, :1]).sum(axis=1)
        won = np.zeros((len(draws), 3), np.intp)
        for step in set(fcr_won.tolist()):
            ups, downs = np.unravel_index(totals[step].argmax(), totals[step].shape)
            costs = _frr_costs(slot, value[step, : ups + 1, : downs + 1])
            here = fcr_won == step
            won[here, 0] = step
            for column, (reserve, cost_eur) in enumerate(zip((up, down), costs, strict=True), 1):
                won[here, column] = (reserve.chance(cost_eur) > draws[here, column, None]).sum(axis=1)
                if not fcr.asks:
                    reserve.cost_eur = cost_eur + reserve.gain(cost_eur, first=1)
            if not fcr.asks:
                up.binding, down.binding = _binding(slot, value[0], int(ups), int(downs))
        mixes = (slot.mixes == won[:, None]).all(axis=2).argmax(axis=1)
        self._rooms[:, slot.periods] = self._room[slot.periods] - slot.options[mixes, None]


def _points(stored_mwh: Floats) -> Floats:
    return np.array([compiled.curve_at(mwh) for mwh in stored_mwh.tolist()])


def _times(gates: Sequence[Gate], sold: Period) -> list[Product]:
    """The slots are the products of the first market for aFRR or mFRR, or else those of FCR."""
    market = next((gate.market for gate in gates if gate.market in _FRR), Market.FCR)
    products = [product for gate in gates if gate.market is market for product in gate.products()]
    return [
        time
        for product in products
        if product.direction is not Direction.DOWN
        for time in ([product] if sold.contains(product.period) else product.stretches(sold))
    ]


def _steps(gate: Gate, most_mw: float, most_steps: int) -> Floats:
    lot_mw = float(gate.rules.lot_mw)
    least, most = int(np.ceil(float(gate.rules.smallest_bid_mw) / lot_mw)), int(most_mw / lot_mw + 1e-9)
    lots = np.arange(least, most + 1) if most - least < most_steps else np.linspace(least, most, most_steps).round()
    return np.asarray(np.append(0, lots) * lot_mw)


@lru_cache(maxsize=256)
def _draws(scenarios: int, slot: int) -> Floats:
    """For each scenario and reserve, the chance above which a bid wins. They are evenly spread, and always the same."""
    spread = np.tile((np.arange(scenarios) + 0.5) / scenarios, (3, 1))
    shuffled = np.random.default_rng(slot).permuted(spread, axis=1).T
    return np.vstack([np.full(3, -1.0), shuffled])


def _lost(value: Floats) -> Floats:
    """Each step's value less that of the first; minus infinity where either is."""
    return np.asarray(value - np.where(value[..., :1] > -np.inf, value[..., :1], 0))


def _with_frr(slot: Slot, value: Floats) -> Floats:
    """Adds the expected gain of offering each number of steps up and down. The last two axes are those steps."""
    _, up, down = slot.reserves
    possible = value > -np.inf
    finite = np.where(possible, value, 0)

    def gains(reserve: SlotReserve, ladder: Floats) -> Floats:
        sizes_mw = np.diff(reserve.steps_mw)
        each = reserve.gain(np.maximum(-np.diff(ladder) / sizes_mw, 0)) * sizes_mw
        return np.concatenate([np.zeros((*each.shape[:-1], 1)), each.cumsum(axis=-1)], axis=-1)

    # What downward reserve costs depends on whether the upward bids win.
    ups, downs, won = gains(up, finite[..., 0]), gains(down, finite), up.chance_at_no_cost
    totals = finite[..., :1, :1] + ups[..., None] + (1 - won) * downs[..., :1, :] + won * downs
    return np.where(possible, totals, -np.inf)


def _frr_costs(slot: Slot, value: Floats) -> list[Floats]:
    """What each step up and each step down costs, given the chance that the bids the other way win."""
    costs = []
    _, up, down = slot.reserves
    for reserve, other, table in (up, down, value), (down, up, value.T):
        won = other.chance_at_no_cost
        expected = (1 - won) * table[:, 0] + won * table[:, -1]
        cost_eur = -np.diff(expected) / np.diff(reserve.steps_mw[: len(table)])
        costs.append(np.maximum.accumulate(np.maximum(cost_eur, 0)))
    return costs


def _binding(slot: Slot, value: Floats, ups: int, downs: int) -> list[Limit]:
    """What keeps the offer from one more step up, and from one more step down."""
    limits = []
    for axis, (table, own, other) in enumerate(((value, ups, downs), (value.T, downs, ups)), 1):
        if own + 1 == len(table):
            limits.append(Limit.POWER)
        elif table[own + 1, other] > -np.inf:
            limits.append(Limit.PRICE)
        else:
            has_power = ((slot.mixes[:, axis] == own + 1) & (slot.mixes[:, 3 - axis] == other)).any()
            limits.append(Limit.ENERGY if has_power or table[own + 1, 0] == -np.inf else Limit.OTHER_DIRECTION)
    return limits
