"""Whether a pool can deliver its orders, whichever of them are filled.

Each way is followed through the quarter hours in its worst case: upward with every sale filled and no purchase that
may fail, downward the other way round. The groups are summed, with their best efficiency. That is exact for one battery
and generous to an unlike pool, so it never refuses what the model has planned. It runs 35,000 times in a year's
backtest, on a few quarter hours each, where plain floats are faster than arrays.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from decimal import Decimal
from itertools import accumulate, pairwise
from typing import Literal

from fleetbid.markets.calendar import Gate, gate_for
from fleetbid.markets.orders import Code, Order
from fleetbid.markets.products import Direction, Market
from fleetbid.time import DAY, HOURS_A_QUARTER, QUARTERS_A_DAY, delivery_day, format_utc, local_moment
from fleetbid_execution.core.account import Account, Breach
from fleetbid_execution.core.holdings import FCR, NET, NOTHING, UP, Load, add_load, quarter_of, quarters_of, start_of

TOLERANCE = 0.001
"""A kW, or a kWh."""
UPWARD, DOWNWARD = WAYS = 0, 1

SIGN_OF_WAY = 1, -1
_NEVER = 2**62

Strain = tuple[int, Literal["power", "energy", "position"], int]
"""The quarter hour, what is exceeded in it, and which way."""


@dataclass(frozen=True)
class Horizon:
    """In quarter hours. From `repairs_from` on, a later market can trade the charge to where it is needed."""

    first: int
    end: int
    repairs_from: int

    @classmethod
    def of(cls, orders: Sequence[Order], account: Account, gate: Gate | None) -> "Horizon":
        """No plan prepares for a trader's open energy order, so nothing before it may count on a later trade."""
        by_hand = [order for order in (*orders, *account.open_orders) if order.origin.is_a_traders]
        end = max(quarter_of(order.product.period.end) for order in (*orders, *by_hand))
        if gate or by_hand:
            end = max(end, max(account.holdings.loads, default=0) + 1)
        set_aside = (quarter_of(one.product.period.end) for one in by_hand if not one.product.market.is_reserve)
        return cls(quarter_of(account.snapshot.charged_at), end, max([_first_tradable(account, gate), *set_aside]))


def _first_tradable(account: Account, gate: Gate | None) -> int:
    pool, day = account.pool, max(account.pool.first_day, delivery_day(account.now))
    if pool.has_rolling_dispatch:
        lead = timedelta(minutes=account.rules.intraday(day).lead_minutes)
        return max(quarter_of(account.now + lead) + 1, quarter_of(local_moment(day)))
    if gate is None or Market.DAY_AHEAD not in pool.markets:
        return _NEVER
    while (later := gate_for(account.rules, Market.DAY_AHEAD, day)).closes_at < gate.closes_at or later.id == gate.id:
        day += DAY
    return quarter_of(local_moment(day))


@dataclass
class Exposure:
    """What is held and ordered. The pairs are by way."""

    loads: dict[int, Load]
    """With all reserve bids awarded, and with the energy that is ordered at any price."""
    uncertain: tuple[dict[int, float], dict[int, float]] = field(default_factory=lambda: ({}, {}))
    """The sales, and the purchases, that may or may not be filled; both in positive MW."""
    ordered: tuple[set[int], set[int]] = field(default_factory=lambda: (set(), set()))
    """The quarter hours with any sale, or any purchase. Undoing an order is no way to deliver it.

    The steering's own orders for later quarter hours do not count, because it plans those again before they close.
    """
    choices: dict[str, dict[str, dict[int, float]]] = field(default_factory=dict)
    """Blocks, loops and exclusive groups: the net sales of each alternative, of which at most one is filled."""

    @classmethod
    def of(cls, orders: Iterable[Order], account: Account, horizon: Horizon) -> "Exposure":
        held = account.holdings.loads
        found = cls({quarter: held.get(quarter, NOTHING) for quarter in range(horizon.first, horizon.end + 1)})
        for order in orders:
            product, mw = order.product, float(order.mw)
            if product.market.is_reserve:
                add_load(found.loads, product, mw)
                continue
            has_rolling_dispatch = product.market is Market.INTRADAY and not order.origin.is_a_traders
            is_final = not has_rolling_dispatch or quarter_of(product.period.start) <= horizon.repairs_from
            ordered = found.ordered[_way_of(mw)] if is_final else set()
            if order.profile:
                whole = order.loop or order.id
                sales = found.choices.setdefault(order.exclusive_group or whole, {}).setdefault(whole, {})
            elif account.takes_any_price(order):
                add_load(found.loads, product, mw)
                ordered.update(quarters_of(product))
                continue
            else:
                sales = found.uncertain[_way_of(mw)]
            for leg, leg_mw in order.legs():
                for quarter in quarters_of(leg):
                    sales[quarter] = sales.get(quarter, 0.0) + (float(leg_mw) if order.profile else abs(mw))
                    ordered.add(quarter)
        return found


class Deliverability:
    def __init__(self, account: Account, horizon: Horizon, *, for_duty: bool, is_intraday: bool) -> None:
        """A duty may draw on the energy kept for reserves. Intraday orders may use FCR's power to recharge."""
        self._account, self._horizon, groups = account, horizon, account.snapshot.groups
        rules = account.rules.reserve(delivery_day(account.snapshot.charged_at))
        self._fcr_factor = 1.0 if is_intraday else rules.fcr_power_factor
        self._kept_hours = (0.0, 0.0) if for_duty else (rules.fcr_energy_minutes / 60, rules.frr_energy_minutes / 60)
        self._most_mw = None if for_duty else account.limits.position_mw
        self._power_mw = sum(group.power_mw for group in groups)
        round_trips = [group.charge_efficiency * group.discharge_efficiency for group in groups]
        # Upward the store is the energy that can be delivered, downward the energy that can be taken in.
        self._regained = max(round_trips), 1 / min(round_trips)
        self._start, self._size, self._slack = [0.0, 0.0], [0.0, 0.0], [0.0, 0.0]
        for group in groups:
            spare = group.stored_mwh - group.floor_mwh, group.ceiling_mwh - group.stored_mwh
            for way, per_mwh in enumerate((group.discharge_efficiency, 1 / group.charge_efficiency)):
                self._start[way] += max(spare[way], 0) * per_mwh
                self._size[way] += max(spare[way], group.usable_mwh) * per_mwh
            leak = group.self_discharge_per_day
            self._slack[DOWNWARD] += group.energy_mwh * leak / (1 - leak) / QUARTERS_A_DAY / group.charge_efficiency
        if len(groups) > 1:
            # One group may charge another, and what is lost on the way makes room.
            self._slack[DOWNWARD] += self._power_mw / 2 * HOURS_A_QUARTER * (self._regained[DOWNWARD] - 1)

    def refusals(self, orders: Sequence[Order], beside: Sequence[Order]) -> Iterator[tuple[str, Breach]]:
        """Takes orders away, the latest cause first, until the pool is nowhere worse off than without them."""
        left, before = list(orders), None
        while left and (strains := self._strains([*beside, *left])):
            before = self._strains(beside) if before is None else before
            worse = [strain for strain, size in strains.items() if size > before.get(strain, 0) + TOLERANCE]
            if not worse:
                return
            strain = min(worse, key=lambda one: (one[0], one[1] != "power"))
            cause = max(reversed(left), key=lambda order: self._blame(order, strain))
            gone = [order for order in left if order is cause or (cause.loop and order.loop == cause.loop)]
            yield from ((order.id, self._describe(strain, strains[strain])) for order in gone)
            left = [order for order in left if order not in gone]

    def _blame(self, order: Order, strain: Strain) -> tuple[bool, bool, int]:
        """Ranks the orders: one that can be the cause at all, then one that has a limit, then the latest."""
        quarter, kind, way = strain
        first, end = quarter_of(order.product.period.start), quarter_of(order.product.period.end)
        is_reserve = order.product.market.is_reserve
        pushes = _way_of(order.signed_mw) == way or (is_reserve and order.product.direction is Direction.BOTH)
        if kind == "energy":
            return pushes and first <= quarter, not self._account.takes_any_price(order), first
        return (pushes or is_reserve) and first <= quarter < end, not self._account.takes_any_price(order), pushes

    def _describe(self, strain: Strain, size: float) -> Breach:
        quarter, kind, way = strain
        when = f"beside what is held and open, at {format_utc(start_of(quarter))}"
        if kind == "position":
            return Code.POSITION_LIMIT, f"{when} the pool would be {size:.3g} MW over its limit of {self._most_mw:g} MW"
        lacking = "MW of power" if kind == "power" else ("MWh of energy", "MWh of room")[way]
        return Code.UNDELIVERABLE, f"{when} the pool could lack {size:.3g} {lacking}"

    def _strains(self, orders: Iterable[Order]) -> dict[Strain, float]:
        exposure = Exposure.of(orders, self._account, self._horizon)
        return {strain: size for way in WAYS for strain, size in self._follow(exposure, way)}

    def _follow(self, exposure: Exposure, way: int) -> Iterator[tuple[Strain, float]]:
        horizon, loads, sign = self._horizon, exposure.loads, SIGN_OF_WAY[way]
        uncertain, ordered, regained = exposure.uncertain[way], exposure.ordered[way], self._regained[way]
        block_mw, block_mwh = self._worst_of_blocks(exposure, way) if exposure.choices else ({}, {})
        (fcr_hours, frr_hours), stored = self._kept_hours, self._start[way]
        for quarter in range(horizon.first, horizon.end):
            load = loads[quarter]
            fcr, own, other = load[FCR], load[UP + way], load[UP + 1 - way]
            output = sign * load[NET] + uncertain.get(quarter, 0.0)
            highest, free_mw = output + block_mw.get(quarter, 0.0), self._power_mw - self._fcr_factor * fcr
            if (excess := max(highest, other) + own - free_mw) > TOLERANCE:
                yield (quarter, "power", way), excess
            if self._most_mw is not None and (excess := highest + fcr + own - self._most_mw) > TOLERANCE:
                yield (quarter, "position", way), excess
            if quarter >= horizon.repairs_from and quarter not in ordered:
                output = min(other - free_mw, output)
            after = stored - _drawn(output, regained) - block_mwh.get(quarter, 0.0) + self._slack[way]
            if (excess := fcr * fcr_hours + own * frr_hours - min(stored, after)) > TOLERANCE:
                yield (quarter, "energy", way), excess
            stored = min(max(after, 0.0), self._size[way])

    def _worst_of_blocks(self, exposure: Exposure, way: int) -> tuple[dict[int, float], dict[int, float]]:
        """The most MW that blocks add to each quarter hour, and how the most that they have drawn grows in it."""
        horizon, sign, regained = self._horizon, SIGN_OF_WAY[way], self._regained[way]
        quarters = range(horizon.first, horizon.end)
        most_mw: dict[int, float] = defaultdict(float)
        growth: dict[int, float] = defaultdict(float)

        def drawn(quarter: int, mw: float) -> float:
            if not mw or (quarter >= horizon.repairs_from and quarter not in exposure.ordered[way]):
                return 0.0
            output = sign * exposure.loads[quarter][NET] + exposure.uncertain[way].get(quarter, 0.0)
            return _drawn(output + sign * mw, regained) - _drawn(output, regained)

        for choice in exposure.choices.values():
            touched = sorted({quarter for sales in choice.values() for quarter in sales if quarter in quarters})
            trajectories = [accumulate(drawn(q, sales.get(q, 0.0)) for q in touched) for sales in choice.values()]
            worst = [0.0, *(max(0.0, *so_far) for so_far in zip(*trajectories, strict=True))]
            for quarter, (before, after) in zip(touched, pairwise(worst), strict=True):
                most_mw[quarter] += max(0.0, *(sign * sales.get(quarter, 0.0) for sales in choice.values()))
                growth[quarter] += after - before
        return most_mw, growth


def _way_of(mw: float | Decimal) -> int:
    return DOWNWARD if mw < 0 else UPWARD


def _drawn(mw: float, regained: float) -> float:
    return mw * HOURS_A_QUARTER * (1.0 if mw > 0 else regained)
