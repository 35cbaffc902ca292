"""Asks the optimisation model whether the worst case of some orders can be delivered, group by group."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from itertools import groupby

import numpy as np

from fleetbid.markets.calendar import Gate, gates_for
from fleetbid.markets.orders import Order, Origin
from fleetbid.markets.products import Direction, Market, Product, Segment
from fleetbid.money import round_to
from fleetbid.optimize import Energy, Problem, Reserve, SolverError, solve
from fleetbid.time import QUARTER_HOUR_SECONDS, Period, delivery_day, local_moment
from fleetbid_execution.core.account import Account
from fleetbid_execution.core.deliverability import TOLERANCE, Storage, each_group_as_the_pool, reserve_rules
from fleetbid_execution.core.exposure import SIGN_OF_WAY, UPWARD, WAYS, Exposure, Horizon
from fleetbid_execution.core.holdings import DOWN, FCR, NET, UP, quarter_of, start_of

_RESERVES = {FCR: (Market.FCR, Direction.BOTH), UP: (Market.AFRR, Direction.UP), DOWN: (Market.AFRR, Direction.DOWN)}
_TOKEN_EUR_MWH = 0.01
"""Keeps the batteries from working for nothing in a plan that only has to exist."""


def undeliverable_by_the_groups(orders: Sequence[Order], account: Account) -> list[tuple[Order, str]]:
    """No solve is needed for one battery whose orders were planned, or where each group could give its share."""
    is_planned = not any(order.origin.is_a_traders for order in orders)
    groups = account.snapshot.groups
    backed_by = (
        groups
        if any(order.product.market.is_reserve and order.product.segment is Segment.MAIN for order in orders)
        else ()
    )
    if is_planned and len(groups) == 1 and not (backed_by and groups[0].backing):
        return []
    horizon = Horizon.of(orders, account)
    exposure = Exposure.of([*account.open_orders, *orders], account, horizon)
    rules = reserve_rules(account)
    storages = (Storage([group], horizon, rules, backed_by=backed_by) for group, _ in each_group_as_the_pool(groups))
    if is_planned and not any(any(storage.strains(exposure, way)) for storage in storages for way in WAYS):
        return []
    if is_planned and not account.gate:
        unbacked = tuple(replace(group, backing=None) for group in groups)
        account = replace(account, snapshot=replace(account.snapshot, groups=unbacked))
        eased = rules.model_copy(update={"first_day": date.min})
        account = replace(account, rules=replace(account.rules, reserves=(eased,)))
    refused: list[tuple[Order, str]] = account.solve(
        (tuple(orders), horizon, _inputs(account)), partial(_too_late_to_deliver, orders, account, horizon)
    )
    return refused


def _inputs(account: Account) -> object:
    return account.snapshot, tuple(account.open_orders), tuple(account.holdings.loads.items())


def _too_late_to_deliver(orders: Sequence[Order], account: Account, horizon: Horizon) -> list[tuple[Order, str]]:
    """Keeps the earliest orders, as far as the pool then falls no further short than without any."""
    ends = {
        order.loop or order.id: order.product.period.end for order in sorted(orders, key=lambda o: o.product.period.end)
    }
    cuts, short_before = sorted(set(ends.values())), {}

    def more_short_mwh(cut: int) -> float:
        kept = [order for order in orders if ends[order.loop or order.id] <= cuts[cut]]
        before, after = (Exposure.of([*account.open_orders, *some], account, horizon) for some in ([], kept))
        for way in WAYS:
            if short_mwh := _short_mwh(_worst_case(after, way, account, horizon)):
                if way not in short_before:
                    short_before[way] = _short_mwh(_worst_case(before, way, account, horizon))
                if short_mwh - short_before[way] > TOLERANCE:
                    return short_mwh - short_before[way]
        return 0.0

    try:
        if not (more_mwh := more_short_mwh(-1)):
            return []
        first = cuts[bisect_left(range(len(cuts) - 1), True, key=lambda cut: more_short_mwh(cut) > 0)]
        reason = f"beside what is held and open, the batteries could fall {more_mwh:.3g} MWh short"
    except SolverError as error:
        first, reason = cuts[0], f"no way to deliver it was found: {error}"
    return [(order, reason) for order in orders if ends[order.loop or order.id] >= first]


def restoring_orders(gate: Gate, account: Account) -> list[Order]:
    """The least day-ahead trades, at any price, that let the pool hold its reserves. They have no ids yet."""
    if gate.market is not Market.DAY_AHEAD:
        return []
    firm = replace(account, open_orders=list(filter(account.takes_any_price, account.open_orders)))
    orders: list[Order] = account.solve((gate, _inputs(firm)), partial(_least_restoring_orders, gate, firm))
    return orders


def _least_restoring_orders(gate: Gate, account: Account) -> list[Order]:
    end = quarter_of(gate.delivery.end)
    horizon = Horizon(quarter_of(account.snapshot.charged_at), end, repairs_from=end)
    exposure = Exposure.of(account.open_orders, account, horizon)
    if not (idle := _worst_case(exposure, UPWARD, account, horizon)).reserves or not _short_mwh(idle):
        return []
    products, rules = gate.products(), gate.rules
    starts = [quarter_of(product.period.start) for product in products]
    quarters = np.array([*range(horizon.first, starts[0]), *starts, horizon.end])
    held_mw = [exposure.loads[quarter][NET] for quarter in quarters[:-1].tolist()]
    prices = np.where(quarters[:-1] >= starts[0], 0.0, np.nan)
    energy = Energy(prices, np.array(held_mw), float(rules.lot_mw), _TOKEN_EUR_MWH)
    plan = solve(replace(idle, edges=QUARTER_HOUR_SECONDS * quarters, energy=energy))
    reason = "restores the charge that the awarded reserves need"
    return [
        Order("", product, mw, rules.any_price(mw), reason, origin=Origin.DUTY)
        for product, traded_mw in zip(products, plan.traded_mw[-len(products) :].tolist(), strict=True)
        if (mw := round_to(traded_mw, rules.lot_mw))
    ]


def _short_mwh(problem: Problem) -> float:
    return sum(one.mwh for one in solve(problem).shortfalls if one.kind in ("energy", "reserve", "backing"))


def _worst_case(exposure: Exposure, way: int, account: Account, horizon: Horizon) -> Problem:
    quarters, sign = range(horizon.first, horizon.end), SIGN_OF_WAY[way]
    furthest = [max(choice.values(), key=lambda mw: sign * sum(mw.values())) for choice in exposure.choices.values()]
    blocks = [sales for sales in furthest if sign * sum(sales.values()) > 0]
    held_mw = [sign * exposure.output_mw(q, way) + sum(sales.get(q, 0) for sales in blocks) for q in quarters]
    prices = [0 if exposure.can_be_repaired(quarter, way, horizon) else np.nan for quarter in quarters]
    return Problem(
        edges=QUARTER_HOUR_SECONDS * np.arange(horizon.first, horizon.end + 1),
        batteries=tuple(replace(group, wear_eur_mwh=_TOKEN_EUR_MWH) for group in account.snapshot.groups),
        energy=Energy(np.array(prices, float), np.array(held_mw, float), fee_eur_mwh=_TOKEN_EUR_MWH),
        reserves=tuple(_reserves(exposure, quarters, account)),
        rules=account.rules,
        gap=0.01,
        node_limit=200,
    )


def _reserves(exposure: Exposure, quarters: range, account: Account) -> Iterator[Reserve]:
    """The groups may share a reserve anew with each day, and wherever one of its products begins."""
    for place, (market, direction) in _RESERVES.items():
        days = {delivery_day(start_of(quarter)) for quarter in quarters if exposure.loads[quarter][place]}
        markets = [one for one in account.pool.markets if one.is_reserve and direction in one.directions]
        products = (period.start for gate in gates_for(account.rules, markets, days) for period in gate.periods())
        starts = sorted(map(quarter_of, (*products, *map(local_moment, days))))
        mw_and_product = {
            quarter: (exposure.loads[quarter][place], bisect_left(starts, quarter + 1)) for quarter in quarters
        }
        for (mw, _), run in groupby(quarters, mw_and_product.__getitem__):
            if mw:
                alike = list(run)
                period = Period(start_of(alike[0]), start_of(alike[-1] + 1))
                yield Reserve(Product(market, direction, period), held_mw=mw, most_mw=0)
