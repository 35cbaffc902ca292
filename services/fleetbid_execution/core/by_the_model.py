"""Asks the optimisation model about orders that no strategy has planned. It knows each group and its cycle limit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Code, Order, Origin
from fleetbid.markets.products import Direction, Market, Product
from fleetbid.money import round_to
from fleetbid.optimize import Energy, Problem, Reserve, SolverError, solve
from fleetbid.time import BERLIN, QUARTER_HOUR_SECONDS, Period
from fleetbid_execution.core.account import Account, Breach
from fleetbid_execution.core.deliverability import SIGN_OF_WAY, TOLERANCE, UPWARD, WAYS, Exposure, Horizon
from fleetbid_execution.core.holdings import DOWN, FCR, NET, UP, quarter_of, start_of

_RESERVES = {FCR: (Market.FCR, Direction.BOTH), UP: (Market.AFRR, Direction.UP), DOWN: (Market.AFRR, Direction.DOWN)}
_BLOCK_HOURS = 4
_TOKEN_EUR_MWH = 0.01
"""Keeps the batteries from working for nothing in a plan that only has to exist."""


def breach_by_the_model(
    orders: Sequence[Order], beside: Sequence[Order], account: Account, horizon: Horizon
) -> Breach | None:
    """With all sales filled and with all purchases filled, the pool may fall no further short than without `orders`."""
    before, after = Exposure.of(beside, account, horizon), Exposure.of([*beside, *orders], account, horizon)
    try:
        for way in WAYS:
            short_mwh = _short_mwh(_worst_case(after, way, account, horizon))
            if short_mwh and (more := short_mwh - _short_mwh(_worst_case(before, way, account, horizon))) > TOLERANCE:
                return (
                    Code.UNDELIVERABLE,
                    f"beside what is held and open, the batteries could fall {more:.3g} MWh short",
                )
    except SolverError as error:
        return Code.UNDELIVERABLE, f"no way to deliver it was found: {error}"
    return None


def restoring_orders(gate: Gate, account: Account) -> list[Order]:
    """The least day-ahead trades, at any price, that let the pool hold its reserves. They have no ids yet."""
    end = quarter_of(gate.delivery.end)
    horizon = Horizon(quarter_of(account.snapshot.charged_at), end, repairs_from=end)
    exposure = Exposure.of(filter(account.takes_any_price, account.open_orders), account, horizon)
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
    return sum(one.mwh for one in solve(problem).shortfalls if one.kind in ("energy", "reserve"))


def _worst_case(exposure: Exposure, way: int, account: Account, horizon: Horizon) -> Problem:
    quarters, sign = range(horizon.first, horizon.end), SIGN_OF_WAY[way]
    furthest = [max(choice.values(), key=lambda mw: sign * sum(mw.values())) for choice in exposure.choices.values()]
    blocks = [sales for sales in furthest if sign * sum(sales.values()) > 0]
    held_mw = [
        exposure.loads[q][NET] + sign * exposure.uncertain[way].get(q, 0) + sum(sales.get(q, 0) for sales in blocks)
        for q in quarters
    ]
    prices = [0 if q >= horizon.repairs_from and q not in exposure.ordered[way] else np.nan for q in quarters]
    return Problem(
        edges=QUARTER_HOUR_SECONDS * np.arange(horizon.first, horizon.end + 1),
        batteries=tuple(replace(group, wear_eur_mwh=_TOKEN_EUR_MWH) for group in account.snapshot.groups),
        energy=Energy(np.array(prices, float), np.array(held_mw, float), fee_eur_mwh=_TOKEN_EUR_MWH),
        reserves=tuple(_reserves(exposure, quarters)),
        rules=account.rules,
        gap=0.01,
        node_limit=200,
    )


def _reserves(exposure: Exposure, quarters: range) -> Iterator[Reserve]:
    """The groups may share each block's reserve anew."""
    blocks = {quarter: start_of(quarter).astimezone(BERLIN).hour // _BLOCK_HOURS for quarter in quarters}
    for place, kind in _RESERVES.items():
        mw_and_block = {quarter: (exposure.loads[quarter][place], blocks[quarter]) for quarter in quarters}
        for (mw, _), run in groupby(quarters, mw_and_block.__getitem__):
            if mw:
                alike = list(run)
                period = Period(start_of(alike[0]), start_of(alike[-1] + 1))
                yield Reserve(Product(*kind, period), held_mw=mw, most_mw=0)
