"""Plans a pool again from its measured charge: reserves first, then positions, then profit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from fleetbid.assets import Battery
from fleetbid.flexibility import RESTORING_SPREAD_EUR_MWH, Flexibility, PlannedTrade, Supply
from fleetbid.intraday import INDEX, IntradayModel, Outlook
from fleetbid.markets.book import ASKS, BIDS, Books, read_books
from fleetbid.markets.products import Direction, Market, Product, Segment
from fleetbid.markets.quarter_hours import IntradayGate, intraday_gates, opens_at, quarters_closed
from fleetbid.markets.rules import RuleBook
from fleetbid.pools import Commitment, Pool, SetPoint
from fleetbid.series.history import MarketView
from fleetbid.snapshot import Expected, Snapshot
from fleetbid.time import DAY, HOURS_A_QUARTER, QUARTER_HOUR, QUARTERS_A_DAY, Floats, Period, delivery_day, local_moment
from fleetbid_dispatch.core import replanning
from fleetbid_dispatch.core.energy_bids import energy_bids
from fleetbid_dispatch.core.limits import lacking_reserve_mw
from fleetbid_dispatch.core.positions import RESOLUTION_MW, Positions, Trades, commitments_ahead
from fleetbid_dispatch.core.replanning import EXPORT, FCR, HELD, RATIONING, SENDABLE, replan

DAYS_AHEAD = 2
"""A plan reads no later day than this."""
_QUARTERS_AHEAD = QUARTERS_A_DAY
_QUARTERS_PAST_AN_AUCTION = 16
"""A plan reaches this far beyond the delivery of an intraday auction for which it bids."""
_HINT_IN_SIZES, _HINT_QUARTERS, _QUARTERS_WITHOUT_LIMITS = 0.8, 4.0, 8
"""A limit that was reached shows the price running that way. The forecast follows for a while, and no new limits are
quoted, because the next fill would have to be bought back in a spike. Chosen on 2023 and 2024."""
_RATIONING_EUR_MWH = (0, 10, 25, 60, 150, 400, 1000, 2500)
"""The prices on each MWh sent that are tried, one after another, until a group keeps its limit on cycles."""


@dataclass(frozen=True)
class Dispatch:
    set_point: SetPoint
    flexibility: Flexibility | None = None
    shortfall: str | None = None
    """What can no longer be prevented."""


def dispatch(
    pool: Pool,
    groups: Sequence[Battery],
    positions: Positions,
    model: IntradayModel | None,
    view: MarketView,
    rules: RuleBook,
) -> Dispatch:
    """As of the view's moment, which begins a quarter hour. Without rolling dispatch, the day's schedule holds."""
    if model is None or not pool.has_rolling_dispatch:
        return Dispatch(positions.at(view.moment))
    now, day = view.moment, delivery_day(view.moment)
    for_profit = Market.INTRADAY in pool.markets
    gate = _gate_due(pool, model, now, rules) if for_profit else None
    count = _QUARTERS_AHEAD
    if gate:
        count = max(count, (gate.delivery.end - now) // QUARTER_HOUR + _QUARTERS_PAST_AN_AUCTION)
    edges = Period(now, now + count * QUARTER_HOUR).edges(QUARTER_HOUR)

    def period(index: int) -> Period:
        return Period.of_seconds(edges[index], edges[index + 1])

    # Counted from now: the first quarter hour that the market trades, the first that the pool does, and its end.
    first_open = quarters_closed(rules.intraday(day).lead_minutes)
    closed = max(first_open, min((local_moment(pool.first_day) - now) // QUARTER_HOUR, count - 1))
    last = min((pool.ends_at - now) // QUARTER_HOUR, count) if pool.ends_at else count

    forecast = model.outlook(view, edges)
    outlook = forecast or Outlook(np.zeros(count), np.zeros(count))
    if reached := _last_limit_reached(positions.trades.get(day), now):
        outlook = _following(outlook, *reached)
    books = read_books(view, edges)
    prices = _prices(pool, outlook, books, gate, now)

    promised, commitments = commitments_ahead(groups, positions, now, count)
    end_eur_mwh = max(float(outlook.expected_eur_mwh.mean()), 0.0)
    output_mw, lowest_mw, stretches = _plan(groups, commitments, prices, closed, end_eur_mwh, now, rules)
    parts = np.column_stack([output_mw[:, 0], commitments[:, FCR:EXPORT, 0]]).tolist()
    set_point = SetPoint(period(0), Commitment(*promised[:, 0].tolist()), tuple(Commitment(*part) for part in parts))
    to_trade_mw = output_mw.sum(axis=0) - promised[HELD]

    supply = None
    if closed == first_open < last:
        expected, size = float(outlook.expected_eur_mwh[closed]), float(outlook.size_eur_mwh[closed])
        supply = Supply(
            period(closed),
            held_mw=float(promised[HELD, closed]),
            output_mw=(lowest_mw, *(lowest_mw + stretches[:, 0].cumsum()).tolist()),
            cost_eur_mwh=tuple(stretches[:, 1].tolist()),
            expected_eur_mwh=expected if for_profit else float(prices[closed].mean()),
            quantiles_eur_mwh=() if reached or not size else tuple(expected + size * error for error in model.errors),
            has_book=bool(books and books.taken_at[closed]),
        )
    trades = list(energy_bids(pool, groups, positions, outlook, now, rules))
    for index, segment in _later_products(books if for_profit else None, gate, now, rules):
        if max(closed, first_open + 1) <= index < last and abs(to_trade_mw[index]) > RESOLUTION_MW:
            product = Product(Market.INTRADAY, Direction.BOTH, period(index), segment=segment)
            trades.append(_later_trade(pool, product, float(to_trade_mw[index]), prices[index]))

    shortfall = None
    if missed := np.flatnonzero(np.abs(to_trade_mw[:first_open]) > RESOLUTION_MW).tolist():
        shortfall = f"the position from {period(missed[0])} is missed by {abs(to_trade_mw[missed[0]]):.3g} MW"
    elif any(group.envelope for group in groups):
        lacking_mw = lacking_reserve_mw(promised, commitments)
        for index in np.flatnonzero(lacking_mw > RESOLUTION_MW)[:1].tolist():
            shortfall = f"its limits leave the reserve from {period(index)} short by {lacking_mw[index]:.3g} MW"
    index_forecast = Expected(INDEX, tuple(edges.tolist()), tuple(outlook.expected_eur_mwh.tolist()))
    snapshot = Snapshot(now, now, tuple(groups), (index_forecast,) if forecast else ())
    return Dispatch(set_point, Flexibility(snapshot, supply, tuple(trades)), shortfall)


def _plan(
    groups: Sequence[Battery],
    commitments: Floats,
    prices: Floats,
    closed: int,
    end_eur_mwh: float,
    now: datetime,
    rules: RuleBook,
) -> tuple[Floats, float, Floats]:
    """The output by group and quarter hour, and the supply that `replan` returns."""
    day = delivery_day(now)
    batteries, output_mw = _battery_table(groups), np.zeros((len(groups), len(prices)))
    today = (local_moment(day + DAY) - now) // QUARTER_HOUR
    fcr, frr = map(rules.reserve(day).headroom_per_mw, (Direction.BOTH, Direction.UP))
    factors = np.array([fcr.up_mw, fcr.up_mwh, frr.up_mwh])
    over = np.zeros(len(groups), bool)
    for rationing_eur_mwh in _RATIONING_EUR_MWH:
        batteries[over, RATIONING] = rationing_eur_mwh
        lowest_mw, stretches = replan(batteries, commitments, factors, prices, closed, today, end_eur_mwh, output_mw)
        over = np.maximum(output_mw[:, :today], 0).sum(axis=1) * HOURS_A_QUARTER > batteries[:, SENDABLE] + 1e-6
        if not over.any():
            break
    return output_mw, lowest_mw, stretches


def _later_trade(pool: Pool, product: Product, mw: float, prices: Floats) -> PlannedTrade:
    """`prices` sell and buy, after the fee. An auction's limit gives way by the spread, which waiting would cost."""
    sign, price = (1, prices[0]) if mw > 0 else (-1, prices[1])
    spread = 0.0 if product.segment is Segment.MAIN else float(pool.spread_eur_mwh)
    return PlannedTrade(product, mw, float(price - sign * spread + sign * float(pool.fee_eur_mwh)))


def _gate_due(pool: Pool, model: IntradayModel, now: datetime, rules: RuleBook) -> IntradayGate | None:
    days = [delivery_day(now), delivery_day(now) + DAY] if model.auctions else []
    gates = (gate for day in days if pool.delivers_on(day) for gate in intraday_gates(rules, day))
    return next((gate for gate in gates if gate.bids_at == now and gate.segment in model.auctions), None)


def _battery_table(groups: Sequence[Battery]) -> Floats:
    table = np.zeros((len(groups), RATIONING + 1))
    for row, group in zip(table, groups, strict=True):
        equation = group.charge_equation(HOURS_A_QUARTER)
        row[replanning.WEAR] = group.wear_eur_mwh
        row[replanning.FLOOR], row[replanning.CEILING] = group.floor_mwh, group.ceiling_mwh
        row[replanning.STORED], row[replanning.KEPT] = group.stored_mwh, equation.kept
        row[replanning.IN_PER_MW], row[replanning.OUT_PER_MW] = equation.in_per_mw, equation.out_per_mw
        row[SENDABLE] = (group.cycles_per_day or np.inf) * (group.usable_mwh * group.discharge_efficiency)
    return table


def _last_limit_reached(trades: Trades | None, now: datetime) -> tuple[int, float] | None:
    """How many quarter hours ago, and 1 for a sale or -1 for a purchase."""
    if trades is None:
        return None
    past = trades.reached[: (now - local_moment(delivery_day(now))) // QUARTER_HOUR + 1][::-1]
    ages = np.flatnonzero(past[:_QUARTERS_WITHOUT_LIMITS])
    return (int(ages[0]), float(past[ages[0]])) if len(ages) else None


def _following(outlook: Outlook, quarters_ago: int, way: float) -> Outlook:
    fading = np.exp(-(quarters_ago + np.arange(len(outlook.size_eur_mwh))) / _HINT_QUARTERS)
    hint_eur_mwh = way * _HINT_IN_SIZES * outlook.size_eur_mwh * fading
    return replace(outlook, expected_eur_mwh=outlook.expected_eur_mwh + hint_eur_mwh)


def _prices(pool: Pool, outlook: Outlook, books: Books | None, gate: IntradayGate | None, now: datetime) -> Floats:
    """By period, for selling and for buying."""
    sides, expected, fee = np.array([-1.0, 1.0]), outlook.expected_eur_mwh[:, None], float(pool.fee_eur_mwh)
    if Market.INTRADAY not in pool.markets:
        middle, most = expected.mean(), RESTORING_SPREAD_EUR_MWH / 2
        return np.asarray(np.clip(expected, middle - most, middle + most) + sides * RESTORING_SPREAD_EUR_MWH)
    prices = expected + sides * (float(pool.spread_eur_mwh) + fee)
    if books:
        best = np.column_stack([books.best(BIDS), books.best(ASKS)]) + sides * fee
        prices = np.where(np.isnan(best), prices, best)
    if gate:
        sold = slice((gate.delivery.start - now) // QUARTER_HOUR, (gate.delivery.end - now) // QUARTER_HOUR)
        prices[sold] = expected[sold] + sides * fee
    return np.asarray(prices)


def _later_products(
    books: Books | None, gate: IntradayGate | None, now: datetime, rules: RuleBook
) -> Iterator[tuple[int, Segment]]:
    in_auction = range(0)
    if gate:
        in_auction = range((gate.delivery.start - now) // QUARTER_HOUR, (gate.delivery.end - now) // QUARTER_HOUR)
        yield from ((index, gate.segment) for index in in_auction)
    for index in np.flatnonzero(books.taken_at).tolist() if books else ():
        if index not in in_auction and opens_at(rules, now + index * QUARTER_HOUR) <= now:
            yield index, Segment.MAIN
