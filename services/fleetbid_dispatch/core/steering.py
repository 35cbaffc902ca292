"""Plans a pool again from its measured charge: reserve duties first, then positions, then profit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import lru_cache

import numpy as np

from fleetbid.assets import Battery, leakage
from fleetbid.basis import Basis, Expected
from fleetbid.intraday import INDEX, IntradayModel, Outlook
from fleetbid.markets.book import ASKS, BIDS, Books, read_books
from fleetbid.markets.products import Direction, Market, Product, Segment
from fleetbid.markets.quarter_hours import IntradayGate, intraday_gates, opens_at, quarters_closed
from fleetbid.markets.rules import RuleBook
from fleetbid.optimize import replanning
from fleetbid.optimize.replanning import HELD, HOURS, RATIONING, SENDABLE, replan
from fleetbid.pools import Duty, Pool, Schedule, SetPoint
from fleetbid.series.history import MarketView
from fleetbid.steering import RESTORING_SPREAD_EUR_MWH, Leeway, PlannedTrade, Supply
from fleetbid.time import DAY, QUARTER_HOUR, Floats, Period, day_period, delivery_day, local_moment, to_seconds
from fleetbid_dispatch.core.trades import Trades

DAYS_AHEAD = 2
"""A plan reads no later day than this."""
_QUARTERS_AHEAD = 96
_HINT_IN_SIZES, _HINT_QUARTERS, _QUARTERS_WITHOUT_LIMITS = 0.8, 4.0, 8
"""A limit that was reached shows the price running that way. The forecast follows for a while, and no new limits are
quoted, because the next fill would have to be bought back in a spike. Chosen on 2023 and 2024."""
_RATIONING_EUR_MWH = (10, 25, 60, 150, 400, 1000, 2500)
_RESOLUTION_MW = 1e-5


@dataclass(frozen=True, eq=False)
class Commitments:
    """By delivery day."""

    schedules: Mapping[date, Schedule | None]
    trades: Mapping[date, Trades] = field(default_factory=dict)


@dataclass(frozen=True)
class Steering:
    set_point: SetPoint
    leeway: Leeway
    shortfall: str | None = None
    """What can no longer be prevented."""


def steer(
    pool: Pool,
    groups: Sequence[Battery],
    commitments: Commitments,
    model: IntradayModel,
    view: MarketView,
    rules: RuleBook,
) -> Steering:
    """As of the view's moment, which begins a quarter hour."""
    now, day = view.moment, delivery_day(view.moment)
    own_rules, for_profit = rules.intraday(day), Market.INTRADAY in pool.markets
    gate = _gate_due(pool, model, now, rules) if for_profit else None
    count = max(_QUARTERS_AHEAD, (gate.delivery.end - now) // QUARTER_HOUR + 16 if gate else 0)
    edges = to_seconds(now) + 900 * np.arange(count + 1)
    first_open = quarters_closed(own_rules.lead_minutes)
    closed = max(first_open, min((local_moment(pool.first_day) - now) // QUARTER_HOUR, count - 1))

    promised, duties = _duties(groups, commitments, now, count)
    forecast = model.outlook(view, edges)
    outlook = forecast or Outlook(np.zeros(count), np.zeros(count))
    if reached := _last_limit_reached(commitments.trades.get(day), now):
        fading = np.exp(-(reached[0] + np.arange(count)) / _HINT_QUARTERS)
        outlook.expected_eur_mwh[:] += reached[1] * _HINT_IN_SIZES * outlook.size_eur_mwh * fading
    books = read_books(view, edges)
    prices = _prices(pool, outlook, books, gate, now)
    batteries, output_mw = _battery_table(groups), np.zeros((len(groups), count))
    today = (day_period(day).end - now) // QUARTER_HOUR
    reserve = rules.reserve(day)
    factors = np.array([reserve.fcr_power_factor, reserve.energy_hours(Market.FCR), reserve.energy_hours(Market.AFRR)])
    end_eur_mwh = max(float(outlook.expected_eur_mwh.mean()), 0.0)
    for next_price in (*_RATIONING_EUR_MWH, 0):
        lowest_mw, stretches = replan(batteries, duties, factors, prices, closed, today, end_eur_mwh, output_mw)
        over = np.maximum(output_mw[:, :today], 0).sum(axis=1) * HOURS > batteries[:, SENDABLE] + 1e-6
        if not over.any():
            break
        batteries[over, RATIONING] = next_price

    def period(index: int) -> Period:
        return Period(now + index * QUARTER_HOUR, now + (index + 1) * QUARTER_HOUR)

    parts = np.column_stack([output_mw[:, 0], duties[:, 1:, 0]]).tolist()
    set_point = SetPoint(period(0), Duty(*promised[:, 0].tolist()), tuple(Duty(*part) for part in parts))
    planned_mw, last = output_mw.sum(axis=0) - promised[HELD], _quarters_left(pool, now, count)
    supply, trades = None, list(_energy_bids(pool, groups, commitments, outlook, now, rules))
    if closed == first_open < last:
        expected, size = float(outlook.expected_eur_mwh[closed]), float(outlook.size_eur_mwh[closed])
        supply = Supply(
            period(closed),
            float(promised[HELD, closed]),
            (lowest_mw, *(lowest_mw + stretches[:, 0].cumsum()).tolist()),
            tuple(stretches[:, 1].tolist()),
            expected if for_profit else float(prices[closed].mean()),
            () if reached or not size else tuple(expected + size * error for error in model.errors),
            has_book=bool(books and books.taken_at[closed]),
        )
    for index, segment in _later_products(books if for_profit else None, gate, now, rules):
        if max(closed, first_open + 1) <= index < last and abs(mw := float(planned_mw[index])) > _RESOLUTION_MW:
            price = prices[index, int(mw < 0)] - np.sign(mw) * float(pool.spread_eur_mwh) * (
                segment is not Segment.MAIN
            )
            product = Product(Market.INTRADAY, Direction.BOTH, period(index), segment=segment)
            trades.append(PlannedTrade(product, mw, float(price + np.sign(mw) * float(pool.fee_eur_mwh))))
    missed = np.flatnonzero(np.abs(planned_mw[:first_open]) > _RESOLUTION_MW)[:1].tolist()
    shortfalls = (f"the position from {period(k)} is missed by {abs(planned_mw[k]):.3g} MW" for k in missed)
    index_forecast = Expected(INDEX, tuple(edges.tolist()), tuple(outlook.expected_eur_mwh.tolist()))
    basis = Basis(now, now, tuple(groups), (index_forecast,) if forecast else ())
    return Steering(set_point, Leeway(basis, supply, tuple(trades)), next(shortfalls, None))


def _quarters_left(pool: Pool, now: datetime, most: int) -> int:
    return min((pool.ends_at - now) // QUARTER_HOUR, most) if pool.ends_at else most


def _gate_due(pool: Pool, model: IntradayModel, now: datetime, rules: RuleBook) -> IntradayGate | None:
    days = [delivery_day(now), delivery_day(now) + DAY] if model.auctions else []
    gates = (
        gate for day in days if pool.first_day <= day <= (pool.last_day or day) for gate in intraday_gates(rules, day)
    )
    return next((gate for gate in gates if gate.bids_at == now and gate.segment in model.auctions), None)


def _duties(groups: Sequence[Battery], commitments: Commitments, now: datetime, count: int) -> tuple[Floats, Floats]:
    """The pool's promises by row and period, and the groups' parts. What no schedule has shared goes by free power."""
    table, day, done = np.zeros((4, count, 1 + len(groups))), delivery_day(now), 0
    first = (now - local_moment(day)) // QUARTER_HOUR
    while done < count:
        span = day_period(day)
        taken = min((span.end - span.start) // QUARTER_HOUR - first, count - done)
        if schedule := commitments.schedules.get(day):
            # A day on which the pool has other members may have other groups, whose parts mean nothing today.
            columns = table.shape[2] if schedule.duties.shape[2] == table.shape[2] else 1
            table[:, done : done + taken, :columns] = schedule.duties[:, first : first + taken, :columns]
        if trades := commitments.trades.get(day):
            table[HELD, done : done + taken, 0] += trades.net_mw[first : first + taken]
        day, done, first = day + DAY, done + taken, 0
    promised, parts = table[:, :, 0], table[:, :, 1:]
    power_mw = np.array([group.power_mw for group in groups])
    unshared = promised - parts.sum(axis=2)
    if len(groups) > 1 and (unshared[HELD + 1 :] > _RESOLUTION_MW).any():
        free_mw = np.maximum(power_mw - parts[HELD + 1 :].sum(axis=0), 1e-9)
        parts[HELD + 1 :] += unshared[HELD + 1 :, :, None] * (free_mw / free_mw.sum(axis=1, keepdims=True))
        unshared[HELD + 1 :] = 0
    parts = parts + unshared[:, :, None] * (power_mw / power_mw.sum())
    return promised, np.ascontiguousarray(parts.transpose(2, 0, 1))


def _battery_table(groups: Sequence[Battery]) -> Floats:
    rows = []
    for group in groups:
        kept, hours = _leakage(group.self_discharge_per_day)
        deliverable_mwh = group.usable_mwh * group.discharge_efficiency
        rows.append(
            {
                replanning.POWER: group.power_mw,
                replanning.FLOOR: group.floor_mwh,
                replanning.CEILING: group.ceiling_mwh,
                replanning.STORED: group.stored_mwh,
                replanning.IN_PER_MW: hours * group.charge_efficiency,
                replanning.OUT_PER_MW: hours / group.discharge_efficiency,
                replanning.KEPT: kept,
                replanning.WEAR: group.wear_eur_mwh,
                SENDABLE: (group.cycles_per_day or np.inf) * deliverable_mwh,
                RATIONING: 0.0,
            }
        )
    return np.array([[row[column] for column in sorted(row)] for row in rows], float)


@lru_cache(maxsize=256)
def _leakage(self_discharge_per_day: float) -> tuple[float, float]:
    kept, hours = leakage(np.array(self_discharge_per_day, float), HOURS)
    return float(kept), float(hours)


def _last_limit_reached(trades: Trades | None, now: datetime) -> tuple[int, float] | None:
    """How many quarter hours ago, and 1 for a sale or -1 for a purchase."""
    past = (
        trades.reached[: (now - local_moment(delivery_day(now))) // QUARTER_HOUR + 1][::-1] if trades else np.zeros(0)
    )
    ages = np.flatnonzero(past[:_QUARTERS_WITHOUT_LIMITS])
    return (int(ages[0]), float(past[ages[0]])) if len(ages) else None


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


def _energy_bids(
    pool: Pool, groups: Sequence[Battery], commitments: Commitments, outlook: Outlook, now: datetime, rules: RuleBook
) -> Iterator[PlannedTrade]:
    """For the quarter hour whose energy gate closes next. A call is restored within about an hour of it."""
    index = quarters_closed(rules.intraday(delivery_day(now)).energy_lead_minutes)
    period = Period(now + index * QUARTER_HOUR, now + (index + 1) * QUARTER_HOUR)
    if not pool.is_called or (schedule := commitments.schedules.get(delivery_day(period.start))) is None:
        return
    power_mw = sum(group.power_mw for group in groups)
    round_trip = sum(g.power_mw * g.charge_efficiency * g.discharge_efficiency for g in groups) / power_mw
    wear = sum(group.power_mw * group.wear_eur_mwh for group in groups) / power_mw
    price, cost = (
        float(outlook.expected_eur_mwh[index + 1 : index + 5].mean()),
        float(pool.spread_eur_mwh + pool.fee_eur_mwh),
    )
    even = {Direction.UP: (price + cost) / round_trip + wear, Direction.DOWN: (wear + cost - price) * round_trip}
    for award, mw in schedule.awards:
        if award.direction in even and award.period.contains(period):
            product = Product(award.market, award.direction, period, segment=Segment.ENERGY)
            yield PlannedTrade(product, mw, even[award.direction])
