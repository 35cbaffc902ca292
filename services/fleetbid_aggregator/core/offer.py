"""What a pool can offer at a gate, and again when its limits change."""

from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime
from functools import partial

import numpy as np

from fleetbid.assets import Battery
from fleetbid.markets.calendar import Gate, gate_for, gates_for
from fleetbid.markets.products import Direction, Market
from fleetbid.markets.rules import ReserveRules, RuleBook
from fleetbid.pools import Commitment, Offer, Pool, Schedule
from fleetbid.time import DAY, END_OF_TIME, QUARTER_HOUR, Floats, Period, day_period, delivery_day, local_moment
from fleetbid_aggregator.core.budgets import Budgets
from fleetbid_aggregator.core.envelopes import set_apart
from fleetbid_aggregator.core.fleet import Charge, Fleet
from fleetbid_aggregator.core.groups import MOST_GROUPS, Grouping
from fleetbid_aggregator.core.margins import available, groups_for, offered_groups, planned_time
from fleetbid_aggregator.core.projection import project
from fleetbid_aggregator.core.reliability import Reliability, without_absent

_RESTORED_MARGIN = 0.01


def make_offer(
    gate: Gate,
    fleet: Fleet,
    charge: Charge,
    groupings: Mapping[date, Grouping],
    schedules: Mapping[date, Schedule],
    rules: RuleBook,
    pool: Pool | None = None,
    lost_mwh: Floats | None = None,
    reliability: Reliability | None = None,
    budgets: Budgets | None = None,
) -> tuple[Offer, Grouping]:
    """A day's first gate forms its groups. Its later gates keep them, because commitments rest on them.

    A week's commitments rest on the trades of the days before it, so it keeps their groups too. They also rest on each
    group's charge at later midnights, which a day's schedule does not control. So a pool that sells weeks is one group,
    unless it has rolling dispatch.
    """
    first_day, fleet = gate.day, fleet.as_of(charge.at)
    while pool and Market.DAY_AHEAD in pool.markets and first_day - DAY > delivery_day(gate.closes_at):
        if gate_for(rules, Market.DAY_AHEAD, first_day - DAY).closes_at < gate.closes_at:
            break
        first_day -= DAY
    expected, sent_mwh = project(fleet, charge, local_moment(first_day), groupings, schedules, rules, reliability)
    kept, before = groupings.get(gate.day), groupings.get(gate.day - DAY) if gate.rules.is_weekly else None
    if not kept and before and np.array_equal(before.counted, available(fleet, gate.days, reliability)):
        kept = set_apart(fleet, before, planned_time(pool, gate.day, gate.last_day))
    # A group allows for its members' self-discharge only until the day ends.
    lasts_a_week = len(fleet) == 1 or not fleet.self_discharge_per_day.any()
    is_rolling = bool(pool and pool.has_rolling_dispatch)
    auctions = gates_for(rules, pool.markets if pool else (), [gate.day])
    sells_weeks = any(auction.rules.is_weekly for auction in auctions)
    most_groups = 1 if lasts_a_week and sells_weeks and not is_rolling else MOST_GROUPS
    grouping = kept or groups_for(pool, gate.days, fleet, expected, lost_mwh, reliability, most_groups)
    if budgets and gate.day not in groupings:
        grouping = budgets.rationed(fleet, expected, grouping, gate.day, sent_mwh)
    now = without_absent(fleet, expected, grouping, reliability)
    groups = offered_groups(pool, fleet, expected, now, day_period(gate.last_day + DAY * (7 if sells_weeks else 1)).end)
    if is_rolling:
        groups = _as_restored(groups, schedules.get(gate.day), rules)
    dropped = fleet.names(reliability.absent & fleet.members(gate.day)) if reliability else ""
    if gate.rules.is_weekly and not lasts_a_week:
        return Offer(gate.day, groups, 0, "several batteries with self-discharge cannot promise a whole week"), grouping
    most_mw = round(largest_bid_mw(groups, gate.market, rules.reserve(gate.day)), 6)
    too_small = None
    if not now.counted.any():
        too_small = "none of the pool's batteries is available"
    elif most_mw < gate.rules.smallest_bid_mw:
        whole = offered_groups(None, fleet, expected, replace(now, margin=None))
        whole_mw = largest_bid_mw(whole, gate.market, rules.reserve(gate.day))
        too_small = _why_too_small(gate, most_mw, round(whole_mw, 6))
    return Offer(gate.day, groups, most_mw, too_small, dropped or None), grouping


def has_news(fleet: Fleet, now: datetime, until: datetime = END_OF_TIME) -> bool:
    """Whether a limit before `until` was announced or withdrawn in the quarter hour that ends now."""
    return bool(fleet.narrowing and fleet.narrowing.has_news(Period(now, until), now - QUARTER_HOUR, now))


def revised_offers(
    pool: Pool,
    fleet: Fleet,
    charge: Charge,
    groupings: Mapping[date, Grouping],
    schedules: Mapping[date, Schedule],
    rules: RuleBook,
    reliability: Reliability | None,
    traded: Container[date] = (),
) -> Iterator[tuple[Offer, Grouping]]:
    """For each day that such news bears on, what is left for the commitments already made. They may use the margin.

    The `traded` days are revised in any case.
    """
    now, fleet = charge.at, fleet.as_of(charge.at)
    for day, grouping in sorted(groupings.items()):
        pool, fleet = pool.on(day), fleet.on(day)
        span, start = planned_time(pool, day, day), max(local_moment(day), now)
        if day < delivery_day(now) or not (day in traded or has_news(fleet, now, span.end)):
            continue
        expected, _ = project(fleet, charge, start, groupings, schedules, rules, reliability)
        # A limit before the day leaves its battery with a charge of its own, too.
        grouping = set_apart(fleet, grouping, Period(now, span.end))
        working = replace(without_absent(fleet, expected, grouping, reliability), margin=None)
        groups = offered_groups(pool, fleet, expected, working)
        if pool.has_rolling_dispatch and start > now:
            groups = _as_restored(groups, schedules.get(day), rules)
        yield Offer(day, groups, 0, charged_at=start), grouping


def _why_too_small(gate: Gate, most_mw: float, whole_mw: float) -> str:
    smallest_mw = float(gate.rules.smallest_bid_mw)
    mw = whole_mw if whole_mw < smallest_mw else most_mw
    reason = (
        f"the pool can offer {mw:.6g} MW of {gate.market.label}, "
        f"{smallest_mw - mw:.6g} MW short of the smallest bid of {smallest_mw:g} MW"
    )
    if whole_mw == most_mw:
        return reason
    if mw == whole_mw:
        return f"{reason}, and {most_mw:.6g} MW after its margin and backing"
    return f"{reason}; without its margin and backing it would be {whole_mw:.6g} MW"


def _as_restored(groups: tuple[Battery, ...], schedule: Schedule | None, rules: RuleBook) -> tuple[Battery, ...]:
    if schedule is None or len(first := schedule.set_points[0].groups) != len(groups):
        return groups
    return tuple(map(partial(_restored, rules.reserve(schedule.day)), groups, first))


def _restored(rules: ReserveRules, group: Battery, first: Commitment) -> Battery:
    """Whatever came before, rolling dispatch brings the charge to what the day's first reserves need."""
    headroom = rules.headroom(first.fcr_mw, first.up_mw, first.down_mw)
    above_floor_mwh, below_ceiling_mwh = headroom.inside_mwh(group.charge_efficiency, group.discharge_efficiency)
    low_mwh, high_mwh = group.floor_mwh + above_floor_mwh, group.ceiling_mwh - below_ceiling_mwh
    if low_mwh > high_mwh or not (headroom.up_mwh or first.up_mw or first.down_mw):
        return group
    margin_mwh = min((high_mwh - low_mwh) / 2, _RESTORED_MARGIN * group.usable_mwh)
    stored_mwh = min(max(group.stored_mwh, low_mwh + margin_mwh), high_mwh - margin_mwh)
    return group if stored_mwh == group.stored_mwh else replace(group, soc=stored_mwh / group.energy_mwh)


def largest_bid_mw(groups: Sequence[Battery], market: Market, rules: ReserveRules) -> float:
    """At the best charge, in the better direction, and with nothing else sold."""
    if not market.is_reserve:
        return sum(battery.power_mw for battery in groups)
    each_mw, per_mw = [], rules.headroom_per_mw(Direction.BOTH if market is Market.FCR else Direction.DOWN)
    for battery in groups:
        power_mw, usable_mwh = battery.power_mw, battery.usable_mwh
        if envelope := battery.envelope:
            power_mw, usable_mwh = max(map(min, envelope.export_mw, envelope.import_mw)), max(envelope.usable_mwh)
        kept_mwh = sum(per_mw.inside_mwh(battery.charge_efficiency, battery.discharge_efficiency))
        most_mw = min(rules.most_mw(market, power_mw), battery.most_reserve_mw)
        each_mw.append(min(most_mw, usable_mwh / kept_mwh) if kept_mwh else most_mw)
    lost = (
        mw * one.backing.largest_share - one.backing.outside_mw
        for one, mw in zip(groups, each_mw, strict=True)
        if one.backing
    )
    return sum(each_mw) - max([0, *lost])
