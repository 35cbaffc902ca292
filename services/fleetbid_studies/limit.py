"""The most that a fleet could have earned, knowing the prices."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np

from fleetbid.assets import NUMBERS, Battery
from fleetbid.intraday import DAY_AHEAD
from fleetbid.markets.calendar import gates_for
from fleetbid.markets.orders import periods_inside
from fleetbid.markets.products import Direction, Market, average_series
from fleetbid.money import to_cents
from fleetbid.optimize import Energy, Problem, Reserve, solve
from fleetbid.restrictions import NO_RESTRICTIONS
from fleetbid.series.values import Series, bounds
from fleetbid.time import (
    HOUR_SECONDS,
    Floats,
    Period,
    Seconds,
    day_period,
    days_of,
    delivery_day,
    local_moment,
)
from fleetbid_aggregator.core.envelopes import set_apart
from fleetbid_aggregator.core.fleet import Fleet
from fleetbid_aggregator.core.groups import Grouping, form_groups
from fleetbid_studies.config import BacktestConfig
from fleetbid_studies.limited_fleet import (
    LimitedFleet,
    YearlyBudgets,
    in_groups,
    is_limited,
    one_by_one,
    total_bounds,
)
from fleetbid_studies.results import Earnings, Progress
from fleetbid_studies.trajectory import Trajectory, use_along

_MOST_DAYS_AT_ONCE_WITH_RESERVES = 2
_MOST_AT_ONCE = 4
"""Batteries or groups in one model. With 16, proving one day's optimum takes up to a minute."""
_GAP_WHEN_DAY_BY_DAY = 0.001
_MOST_WORK = 200_000_000
"""Plans times periods on the compiled path, for energy alone. It bounds the work whatever the fleet's size."""
_WORK_OF_A_PLAN, _WORK_OF_A_SOLVER = 2000, 500
"""What each plan costs beside its periods, and how many times dearer the periods are where OR-Tools is needed."""
_MOST_GROUPS_FOR_ENERGY = 2048
_MOST_NOTES = 20


def most_earnings(
    config: BacktestConfig,
    *,
    end_soc: float | str = "start",
    allow_simultaneous: bool = False,
    each_day_alone: bool = False,
    progress: Progress = lambda _: None,
) -> Earnings:
    """FCR is paid its settlement price, aFRR and mFRR their average price, and energy is traded in any size.

    `end_soc` is a state of charge, "start" or "free". With `each_day_alone` it holds for each midnight, and no plan
    looks past that (Klempp 2015, section 3.3.1).
    """
    # Without reserves, nothing ties a fleet's batteries together, so each kind is planned by itself.
    apart = len(config.request.batteries) > _MOST_AT_ONCE and not any(market.is_reserve for market in config.markets)
    fleet, goals, warnings = _batteries_and_goals(config, end_soc, apart)
    batteries = fleet.batteries
    days = days_of(config.span)
    day_by_day = len(days) > _MOST_DAYS_AT_ONCE_WITH_RESERVES and any(market.is_reserve for market in config.markets)
    if day_by_day and not each_day_alone:
        warnings.append(
            "Reserves are planned an auction at a time, looking a day ahead; the true limit may be slightly higher."
        )
    if Market.INTRADAY in config.markets:
        warnings.append(
            "With the intraday index known ahead, the limit includes every difference between it and the day-ahead "
            "price, at the fleet's full power. No forecast comes near that; leave intraday out of --markets to compare."
        )
    steps = _steps(config) if day_by_day or each_day_alone else [config.span]

    budgets = None
    if len(steps) > 1 and any(battery.yearly_mwh < np.inf for battery in batteries):
        for_energy = replace(config, markets=tuple(market for market in config.markets if not market.is_reserve))
        budgets = YearlyBudgets(_problem(for_energy, config.span, config.span, batteries))
    totals: dict[str, float] = defaultdict(float)
    daily_eur, trajectories = dict.fromkeys(days, 0.0), []
    for index, step in enumerate(steps):
        seen = Period(step.start, min(day_period(delivery_day(step.end)).end, config.span.end))
        problem = _problem(config, step, step if each_day_alone else seen, batteries)
        problem = replace(
            problem,
            end_soc=goals,
            allow_simultaneous=allow_simultaneous,
            gap=_GAP_WHEN_DAY_BY_DAY * day_by_day,
            connections=fleet.connections(problem.edges),
        )
        net_mw, wear_eur_h = np.zeros((2, len(problem.hours)))
        pooled_mwh, count = np.zeros(len(problem.edges)), periods_inside(problem.edges, step).stop
        after: list[Battery] = []
        notes: list[str] = []
        for part in _each_alone(problem) if apart else [problem]:
            plan = solve(budgets.rationed(part, len(after)) if budgets else part)
            if budgets:
                budgets.spend(plan.discharge_mw[:, :count] @ part.hours[:count], len(after))
            net_mw += plan.traded_mw
            pooled_mwh += plan.stored_mwh.sum(axis=0)
            wear_eur_h += (plan.discharge_mw * part.each_battery("wear_eur_mwh")).sum(axis=0)
            name = f"{part.batteries[0].id}: " * apart
            notes += [f"{name}{shortfall}" for shortfall in plan.shortfalls if step.contains(shortfall.period)]
            if not plan.proven:
                notes.append(f"{name}the search stopped before it had proven the best plan for {step}")
            after += map(Battery.holding, part.batteries, plan.stored_mwh[:, count])
            progress((index + len(after) / len(batteries)) / len(steps))
        for day, name, eur in _amounts(config, problem, net_mw, wear_eur_h, plan.reserve_revenue_eur, step):
            totals[name] += eur
            daily_eur[day] += -eur if name in ("wear", "fees") else eur
        soc = pooled_mwh[: count + 1] / problem.each_battery("energy_mwh").sum()
        trajectories.append(Trajectory(problem.edges[: count + 1], soc, net_mw[:count]))
        if apart and len(notes) > _MOST_NOTES:
            notes[_MOST_NOTES:] = [f"and {len(notes) - _MOST_NOTES:,} more such warnings"]
        batteries, warnings = tuple(after), warnings + notes
    return replace(planned_earnings(config, totals, trajectories, warnings), daily_profit_eur=daily_eur)


def planned_earnings(
    config: BacktestConfig, totals: dict[str, float], trajectories: list[Trajectory], warnings: list[str]
) -> Earnings:
    """`totals` holds each market's revenue, the "wear" and the "fees"."""
    revenue_eur = {
        market: to_cents(totals[market]) for market in Market if market in config.markets or totals.get(market)
    }
    wear_eur, fees_eur = to_cents(totals["wear"]), to_cents(totals["fees"])
    notes, use = (*config.warnings, *warnings), use_along(trajectories, config.request.batteries)
    return Earnings(config.span, revenue_eur, wear_eur, fees_eur, notes, foresight=True, use=use)


def _each_alone(problem: Problem) -> Iterator[Problem]:
    for index, battery in enumerate(problem.batteries):
        yield replace(problem, batteries=(battery,), end_soc=problem.end_soc and problem.end_soc[index : index + 1])


def kinds_of(batteries: Sequence[Battery]) -> tuple[Battery, ...]:
    """Batteries that differ only in size are exactly one larger battery, unless any has limits."""
    if is_limited(batteries):
        return tuple(batteries)
    alike: dict[tuple[float | None, ...], list[Battery]] = defaultdict(list)
    for battery in batteries:
        hours = round(battery.energy_mwh / battery.power_mw, 12)
        alike[hours, *(getattr(battery, name) for name in NUMBERS[2:])].append(battery)
    return tuple(
        replace(own[0], power_mw=sum(one.power_mw for one in own), energy_mwh=sum(one.energy_mwh for one in own))
        for own in alike.values()
    )


def _needs_the_solver(battery: Battery) -> bool:
    own = battery.restrictions or NO_RESTRICTIONS
    budgets = battery.cycles_per_day, own.ramp_pct_per_min, own.cycles_per_year, own.throughput_mwh_per_year
    return any(budgets) or bool(battery.self_discharge_per_day and battery.soc_min)


def _most_plans(config: BacktestConfig, kinds: Sequence[Battery]) -> int:
    periods = max(len(_series(config, market).during(config.span)) for market in config.markets)
    slow = np.mean([_needs_the_solver(one) for one in kinds])
    return max(int(_MOST_WORK / (_WORK_OF_A_PLAN + periods * (1 + slow * _WORK_OF_A_SOLVER))), _MOST_AT_ONCE)


def _batteries_and_goals(
    config: BacktestConfig, end_soc: float | str, apart: bool
) -> tuple[LimitedFleet, tuple[float, ...] | None, list[str]]:
    """A fleet of few enough kinds is planned kind by kind, any other in groups. Nothing is held back."""
    batteries, warnings = config.request.batteries, []
    batteries = kinds_of(batteries) if len(batteries) > _MOST_AT_ONCE else batteries
    goals = [battery.soc if isinstance(end_soc, str) else end_soc for battery in batteries]
    if len(batteries) > (most := _most_plans(config, batteries) if apart else _MOST_AT_ONCE):
        fleet = Fleet(batteries)
        charge = fleet.first_charge(config.span.start)
        grouping = set_apart(fleet, form_groups(fleet, charge, min(most, _MOST_GROUPS_FOR_ENERGY)), config.span)
        changes_mwh = grouping.total((goals * fleet.energy_mwh - charge.stored_mwh) * fleet.discharge_efficiency)
        limited = LimitedFleet(in_groups(fleet, grouping, config.span))
        goals = [
            group.soc + mwh / group.discharge_efficiency / group.energy_mwh
            for group, mwh in zip(limited.batteries, changes_mwh.tolist(), strict=True)
        ]
        warnings.append(
            f"The {len(config.request.batteries)} batteries are planned in {grouping.count} groups; "
            "one by one they could earn more."
        )
        if fleet.self_discharge_per_day.any():
            warnings.append("A group's self-discharge is allowed for on the first day only.")
    elif apart and is_limited(batteries):
        each = Grouping(np.arange(len(batteries)), np.ones(len(batteries)))
        limited = LimitedFleet(in_groups(Fleet(batteries), each, config.span))
    else:
        limited = one_by_one(batteries, config.span)
    names = Counter(battery.restrictions.connection for battery in batteries if battery.restrictions)
    if not limited.shared and any(name and count > 1 for name, count in names.items()):
        warnings.append("Each battery keeps a fixed part of its connection; sharing it freely could earn more.")
    if _standby_mw(config) and not len(config.request.series(DAY_AHEAD).during(config.span)):
        warnings.append("Standby use costs nothing here, because there are no day-ahead prices to buy it at.")
    return limited, None if end_soc == "free" else tuple(goals), warnings


def _standby_mw(config: BacktestConfig) -> float:
    return sum(one.restrictions.standby_kw or 0 for one in config.request.batteries if one.restrictions) / 1000


def _steps(config: BacktestConfig) -> list[Period]:
    """Days, or weeks where reserves were sold by the week."""
    inner_days = {day for gate in config.gates() for day in gate.days[1:]}
    starts = [max(local_moment(day), config.span.start) for day in days_of(config.span) if day not in inner_days]
    return [Period(start, end) for start, end in pairwise([*starts, config.span.end])]


def _problem(config: BacktestConfig, step: Period, seen: Period, batteries: tuple[Battery, ...]) -> Problem:
    """Reserves are whole MW within `step`. Beyond it they only shape the charge at its end."""
    request = config.request
    reserves, power_mw = [], sum(battery.power_mw for battery in batteries)
    for gate in gates_for(request.rules, [market for market in config.markets if market.is_reserve], days_of(seen)):
        for product in filter(lambda product: seen.contains(product.period), gate.products()):
            price = request.dataset.series[average_series(gate.market, product.direction)].at(product.spans[:1])[0]
            whole = step.contains(product.period)
            reserves.append(
                Reserve(
                    product,
                    value_eur_mw=float(price) * product.paid_units,
                    most_mw=request.rules.reserve(gate.day).most_mw(gate.market, power_mw),
                    lot_mw=float(gate.rules.lot_mw) * whole,
                    minimum_mw=float(gate.rules.smallest_bid_mw) * whole,
                )
            )
    prices = [_series(config, market).during(seen) for market in (Market.DAY_AHEAD, Market.INTRADAY)]
    periods = [*map(day_period, days_of(seen)), *(span for one in reserves for span in one.product.spans)]
    edges = edges_within(seen, *(one.starts for one in prices), *bounds(periods))
    day_ahead, index = (one.covering(edges[:-1], edges[1:]) for one in prices)
    spread, fee = float(request.spread_eur_mwh), float(request.fee_eur_mwh)
    if Market.DAY_AHEAD in config.markets:
        # Where the index is further off than the spread, all power is traded day-ahead and turned round intraday.
        energy = Energy(np.fmin(np.fmax(day_ahead, index - spread), index + spread), fee_eur_mwh=fee)
    else:
        energy = Energy(index, fee_eur_mwh=fee + spread)
    return Problem(edges, batteries, energy, tuple(reserves), rules=request.rules)


def edges_within(period: Period, *cuts: Seconds) -> Seconds:
    ends = np.concatenate(bounds([period]))
    return np.unique(np.clip(np.concatenate([ends, *cuts]), *ends))


def _series(config: BacktestConfig, market: Market) -> Series:
    name = average_series(market, Direction.BOTH)
    return config.request.series(name) if market in config.markets else Series.empty(name)


def _amounts(
    config: BacktestConfig, problem: Problem, traded_mw: Floats, wear_eur_h: Floats, reserve_eur: Floats, step: Period
) -> Iterator[tuple[date, str, float]]:
    """Revenue by market, wear and fees, on each day of the plan within `step`."""
    traded_mwh = traded_mw * problem.hours
    edges, spread = problem.edges, float(config.request.spread_eur_mwh)
    day_ahead, index = (_series(config, m).covering(edges[:-1], edges[1:]) for m in (Market.DAY_AHEAD, Market.INTRADAY))
    export_mw, import_mw, _ = total_bounds(problem.batteries, problem.connections, edges)
    full_mwh = np.where(day_ahead > index, export_mw, -import_mw) * problem.hours
    first_mwh = np.where(np.abs(day_ahead - index) > spread, full_mwh, traded_mwh * ~np.isnan(day_ahead))
    then_mwh = traded_mwh - first_mwh
    by_period = {
        Market.DAY_AHEAD: np.nan_to_num(first_mwh * day_ahead),
        Market.INTRADAY: np.nan_to_num(then_mwh * index - np.abs(then_mwh) * spread),
        "fees": float(config.request.fee_eur_mwh) * (np.abs(first_mwh) + np.abs(then_mwh)),
        "wear": wear_eur_h * problem.hours,
    }
    for day in days_of(step):
        during = periods_inside(problem.edges, day_period(day))
        yield from ((day, name, float(eur[during].sum())) for name, eur in by_period.items())
        if standby_mw := _standby_mw(config):
            prices = config.request.series(DAY_AHEAD).during(day_period(day)).during(step)
            yield (
                day,
                Market.DAY_AHEAD,
                -standby_mw * float(np.nansum(prices.values * (prices.ends - prices.starts))) / HOUR_SECONDS,
            )
    for reserve, eur in zip(problem.reserves, reserve_eur.tolist(), strict=True):
        product = reserve.product
        for day in days_of(product.period) if step.contains(product.period) else ():
            yield day, product.market, eur * product.hours_during(day_period(day)) / product.hours
