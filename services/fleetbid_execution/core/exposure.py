"""What a pool holds and has ordered, by quarter hour, in the worst case of each way."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from decimal import Decimal
from itertools import accumulate, pairwise

from fleetbid.markets.calendar import gate_for
from fleetbid.markets.orders import Order
from fleetbid.markets.products import Market, Segment
from fleetbid.time import DAY, HOURS_A_QUARTER, delivery_day, local_moment
from fleetbid_execution.core.account import Account
from fleetbid_execution.core.holdings import FCR, NET, NOTHING, UP, Load, add_load, quarter_of, quarters_of

UPWARD, DOWNWARD = WAYS = 0, 1
SIGN_OF_WAY = 1, -1
NEVER = 2**62


@dataclass(frozen=True)
class Horizon:
    """In quarter hours. From `repairs_from` on, a later market can trade the charge to where it is needed."""

    first: int
    end: int
    repairs_from: int

    @classmethod
    def of(cls, orders: Sequence[Order], account: Account) -> "Horizon":
        """No plan prepares for a trader's open energy order, so nothing before it may count on a later trade."""
        by_hand = [order for order in (*orders, *account.open_orders) if order.origin.is_a_traders]
        end = max(quarter_of(order.product.period.end) for order in (*orders, *by_hand))
        if account.gate or by_hand:
            end = max(end, max(account.holdings.loads, default=0) + 1)
        set_aside = (quarter_of(one.product.period.end) for one in by_hand if not one.product.market.is_reserve)
        return cls(quarter_of(account.snapshot.charged_at), end, max([cls.first_tradable(account), *set_aside]))

    @staticmethod
    def first_tradable(account: Account) -> int:
        pool, gate, day = account.pool, account.gate, max(account.pool.first_day, delivery_day(account.now))
        if pool.has_rolling_dispatch:
            lead = timedelta(minutes=account.rules.intraday(day).lead_minutes)
            return max(quarter_of(account.now + lead) + 1, quarter_of(local_moment(day)))
        if gate is None or Market.DAY_AHEAD not in pool.markets:
            return NEVER
        while (
            later := gate_for(account.rules, Market.DAY_AHEAD, day)
        ).closes_at < gate.closes_at or later.id == gate.id:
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

    Rolling dispatch's own orders for later quarter hours do not count, because it plans those again before they close.
    """
    choices: dict[str, dict[str, dict[int, float]]] = field(default_factory=dict)
    """Blocks, loops and exclusive groups: the net sales of each alternative, of which at most one is filled."""

    @classmethod
    def of(cls, orders: Iterable[Order], account: Account, horizon: Horizon) -> "Exposure":
        held = account.holdings.loads
        found = cls({quarter: held.get(quarter, NOTHING) for quarter in range(horizon.first, horizon.end + 1)})
        for order in orders:
            product, mw = order.product, float(order.mw)
            if product.segment is Segment.ENERGY:
                continue
            if product.market.is_reserve:
                add_load(found.loads, product, mw)
                continue
            is_rolling = product.market is Market.INTRADAY and not order.origin.is_a_traders
            is_final = not is_rolling or quarter_of(product.period.start) <= horizon.repairs_from
            ordered = found.ordered[way_of(mw)] if is_final else set()
            if order.profile:
                whole = order.loop or order.id
                sales = found.choices.setdefault(order.exclusive_group or whole, {}).setdefault(whole, {})
            elif account.takes_any_price(order):
                add_load(found.loads, product, mw)
                ordered.update(quarters_of(product))
                continue
            else:
                sales = found.uncertain[way_of(mw)]
            for leg, leg_mw in order.legs():
                for quarter in quarters_of(leg):
                    sales[quarter] = sales.get(quarter, 0.0) + (float(leg_mw) if order.profile else abs(mw))
                    ordered.add(quarter)
        return found

    def output_mw(self, quarter: int, way: int) -> float:
        """The furthest that way, blocks aside."""
        return SIGN_OF_WAY[way] * self.loads[quarter][NET] + self.uncertain[way].get(quarter, 0.0)

    def position_mw(self, quarter: int, way: int) -> float:
        """That, and the reserves of that way."""
        return self.output_mw(quarter, way) + self.loads[quarter][FCR] + self.loads[quarter][UP + way]

    def can_be_repaired(self, quarter: int, way: int, horizon: Horizon) -> bool:
        return quarter >= horizon.repairs_from and quarter not in self.ordered[way]

    def worst_of_blocks(self, way: int, horizon: Horizon, regained: float) -> tuple[dict[int, float], dict[int, float]]:
        """The most MW that blocks add to each quarter hour, and how the most that they have drawn grows in it."""
        sign, quarters = SIGN_OF_WAY[way], range(horizon.first, horizon.end)
        most_mw: dict[int, float] = defaultdict(float)
        growth: dict[int, float] = defaultdict(float)

        def drawn(quarter: int, mw: float) -> float:
            if not mw or self.can_be_repaired(quarter, way, horizon):
                return 0.0
            output = self.output_mw(quarter, way)
            return drawn_mwh(output + sign * mw, regained) - drawn_mwh(output, regained)

        for choice in self.choices.values():
            touched = sorted({quarter for sales in choice.values() for quarter in sales if quarter in quarters})
            totals = [accumulate(drawn(q, sales.get(q, 0.0)) for q in touched) for sales in choice.values()]
            worst = [0.0, *(max(0.0, *so_far) for so_far in zip(*totals, strict=True))]
            for quarter, (before, after) in zip(touched, pairwise(worst), strict=True):
                most_mw[quarter] += max(0.0, *(sign * sales.get(quarter, 0.0) for sales in choice.values()))
                growth[quarter] += after - before
        return most_mw, growth


def way_of(mw: float | Decimal) -> int:
    return DOWNWARD if mw < 0 else UPWARD


def drawn_mwh(mw: float, regained: float) -> float:
    return mw * HOURS_A_QUARTER * (1.0 if mw > 0 else regained)
