"""Arbitrage combined with one of the four weekly aFRR products, after Klausen et al. 2016, section 2.2.

The battery stands full in the product's hours, or empty for downward reserve, and trades day-ahead in the others. The
reserve is paid the dearest accepted bid and is never activated.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from fleetbid.assets import Battery, charge_equation
from fleetbid.errors import InputError
from fleetbid.intraday import DAY_AHEAD
from fleetbid.markets.products import Direction, Market, Part, Product, clearing_series
from fleetbid.money import to_cents
from fleetbid.optimize import Energy, Problem, solve
from fleetbid.series.values import bounds
from fleetbid.time import HOUR_SECONDS, Floats, Period, day_period, days_of, from_seconds
from fleetbid_studies.config import BacktestConfig, require_no_gap
from fleetbid_studies.limit import edges_within, kinds_of, planned_earnings
from fleetbid_studies.results import Earnings
from fleetbid_studies.trajectory import Trajectory

ACTIVATION_HOURS = 12
"""The weekly products' prequalification asked for the energy of a whole peak period (table 1)."""
_MOST_KINDS = 100


@dataclass(frozen=True)
class WeeklyProduct:
    direction: Direction
    part: Part

    def spans(self, span: Period) -> list[Period]:
        days = days_of(span)
        product = Product(Market.AFRR, self.direction, day_period(days[0], days[-1]), self.part)
        return [stretch.period for stretch in product.stretches(span)]


def marketable_mw(battery: Battery) -> float:
    """`E / 12 h * sqrt(round trip)`, equation 27."""
    one_way = (battery.charge_efficiency * battery.discharge_efficiency) ** 0.5
    return float(min(battery.usable_mwh / ACTIVATION_HOURS * one_way, battery.power_mw))


def with_weekly_afrr(config: BacktestConfig, product: WeeklyProduct) -> Earnings:
    """`config` is for the day-ahead market. Four-hour prices serve as well as those of the weekly auctions."""
    dataset, name = config.request.dataset, clearing_series(Market.AFRR, product.direction)
    prices, eur_mw = config.request.required(name, "the weekly aFRR product"), 0.0
    for span in product.spans(config.span):
        require_no_gap(dataset, prices, span)
        rows, (start, end) = prices.during(span), bounds([span])
        eur_mw += float(rows.values @ (np.minimum(rows.ends, end) - np.maximum(rows.starts, start))) / HOUR_SECONDS
    earnings, mw = arbitrage_beside(config, product), sum(map(marketable_mw, config.request.batteries))
    note = (
        f"{mw:.3g} MW of aFRR are paid the dearest accepted bid in all {product.part} hours. "
        "A larger pool is taken to meet the smallest bid."
    )
    revenue_eur = earnings.revenue_eur | {Market.AFRR: to_cents(mw * eur_mw)}
    return replace(earnings, revenue_eur=revenue_eur, warnings=(*earnings.warnings, note))


def arbitrage_beside(config: BacktestConfig, product: WeeklyProduct) -> Earnings:
    """What is left of day-ahead trading. The battery begins and ends with the charge that the product needs."""
    request, batteries = config.request, kinds_of(config.request.batteries)
    if len(batteries) > _MOST_KINDS:
        raise InputError(f"a weekly product is valued for at most {_MOST_KINDS} kinds of battery, not {len(batteries)}")
    is_up = product.direction is Direction.UP
    batteries = tuple(replace(one, soc=one.soc_max if is_up else one.soc_min) for one in batteries)
    prices, fee = request.dataset.series[DAY_AHEAD], float(request.fee_eur_mwh)
    totals: dict[str, float] = defaultdict(float)
    trajectories, warnings = [], []
    if any(one.cycles_per_day for one in batteries):
        warnings.append("A day's cycle limit holds anew for each stretch between the product's hours.")
    for period, is_held in _stretches(config.span, product.spans(config.span)):
        edges = edges_within(period, prices.during(period).starts)
        problem = Problem(edges, batteries, Energy(prices.covering(edges[:-1], edges[1:]), fee_eur_mwh=fee))
        if is_held:
            net_mw, stored_mwh = _standing(problem)
        else:
            plans = [solve(replace(problem, batteries=(one,), end_soc=(one.soc,))) for one in batteries]
            net_mw = np.sum([plan.traded_mw for plan in plans], axis=0)
            stored_mwh = np.sum([plan.stored_mwh[0] for plan in plans], axis=0)
            sent_mwh = np.array([plan.discharge_mw[0] for plan in plans]) * problem.hours
            totals["wear"] += float((sent_mwh * problem.each_battery("wear_eur_mwh")).sum())
            warnings += (str(shortfall) for plan in plans for shortfall in plan.shortfalls)
        totals[Market.DAY_AHEAD] += float((net_mw * problem.hours * problem.energy.price_eur_mwh).sum())
        totals["fees"] += fee * float(np.abs(net_mw) @ problem.hours)
        # Making up for self-discharge does not count as use.
        soc = stored_mwh / problem.each_battery("energy_mwh").sum()
        trajectories.append(Trajectory(problem.edges, soc, net_mw * (not is_held)))
    return planned_earnings(config, totals, trajectories, warnings)


def _stretches(span: Period, held: list[Period]) -> Iterator[tuple[Period, bool]]:
    edges, starts = np.unique(bounds([span, *held])), {period.start for period in held}
    for start, end in pairwise(map(from_seconds, edges)):
        yield Period(start, end), start in starts


def _standing(problem: Problem) -> tuple[Floats, Floats]:
    """The net output and the stored energy of batteries that only buy what they lose by self-discharge."""
    each = problem.each_battery
    equation = charge_equation(
        problem.hours, each("charge_efficiency"), each("discharge_efficiency"), each("self_discharge_per_day")
    )
    drawn_mw = each("stored_mwh") * (1 - equation.kept) / equation.in_per_mw
    return -drawn_mw.sum(axis=0), np.full(len(problem.edges), each("stored_mwh").sum())
