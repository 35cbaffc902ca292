"""Runs simulated batteries through a set point, and meters what they did and what they could have done."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fleetbid.markets.rules import RuleBook
from fleetbid.pools import MeterValue, SetPoint
from fleetbid.time import Floats, delivery_day
from fleetbid_aggregator.core.fleet import Charge, Fleet
from fleetbid_aggregator.core.groups import Grouping
from fleetbid_aggregator.core.sharing import Needs, duty_table, share_set_point

_METER_RESOLUTION_MW = 1e-5
"""A miss below 10 W is the solver's rounding, on bids of 100 kW and more."""


@dataclass(frozen=True, eq=False)
class Step:
    """What the batteries did under one set point."""

    set_point: SetPoint
    power_mw: Floats
    before: Charge
    after: Charge


def deliver(
    fleet: Fleet, charge: Charge, grouping: Grouping | None, set_point: SetPoint, rules: RuleBook
) -> tuple[Charge, MeterValue]:
    step = follow(fleet, charge, grouping, set_point, rules)
    return step.after, meter(fleet, grouping, [step], rules)[0]


def follow(fleet: Fleet, charge: Charge, grouping: Grouping | None, set_point: SetPoint, rules: RuleBook) -> Step:
    """Without a grouping, the pool made no offer for the day and stands idle."""
    if grouping is None or not set_point.groups:
        power_mw = np.zeros(len(fleet))
    else:
        power_mw = share_set_point(fleet, charge, grouping, set_point, rules.reserve(delivery_day(charge.at)))
    return Step(set_point, power_mw, charge, fleet.run(charge, power_mw, set_point.period))


def meter(fleet: Fleet, grouping: Grouping | None, steps: Sequence[Step], rules: RuleBook) -> list[MeterValue]:
    """The steps follow one day's schedule. Arrays are by step, then by battery or group."""
    set_points = [step.set_point for step in steps]
    power_mw, hours = np.array([step.power_mw for step in steps]), np.array([one.period.hours for one in set_points])
    stored_mwh = np.array([steps[0].before.stored_mwh, *(step.after.stored_mwh for step in steps)])
    promised = duty_table([one.promised for one in set_points])
    missing_reserve_mw = promised[1] + promised[2] + promised[3]
    if grouping and set_points[0].groups and missing_reserve_mw.any():
        duties = duty_table([duty for one in set_points for duty in one.groups]).reshape(4, len(steps), -1)
        needs = Needs.of(duties, rules.reserve(delivery_day(steps[0].before.at)))
        up, down = _share_of_reserves_held(fleet, grouping, needs, power_mw, stored_mwh)
        missing_reserve_mw -= (duties[1] * np.minimum(up, down) + duties[2] * up + duties[3] * down).sum(axis=1)

    net_mw = power_mw.sum(axis=1)
    missing_mw = np.array([np.abs(promised[0] - net_mw), missing_reserve_mw])
    columns = (
        net_mw * hours,
        (np.maximum(power_mw, 0) * fleet.wear_eur_mwh).sum(axis=1) * hours,
        stored_mwh[1:].sum(axis=1),
        *np.where(missing_mw > _METER_RESOLUTION_MW, missing_mw * hours, 0),
    )
    return [MeterValue(one.period, *row) for one, row in zip(set_points, np.array(columns).T.tolist(), strict=True)]


def _share_of_reserves_held(
    fleet: Fleet, grouping: Grouping, needs: Needs, power_mw: Floats, stored_mwh: Floats
) -> tuple[Floats, Floats]:
    """How much of each group's reserves its real members could have given, upward and downward, from 0 to 1."""

    def part(available: Floats, needed: Floats) -> Floats:
        needed = needed[:, grouping.group]
        return np.divide(np.maximum(available, 0), needed, out=np.ones(needed.shape), where=needed > 1e-9)

    def total(parts: Floats) -> Floats:
        cells = grouping.group + grouping.count * np.arange(len(parts))[:, None]
        return np.asarray(np.bincount(cells.ravel(), parts.ravel()), float).reshape(len(parts), -1)

    energy_mwh = fleet.deliverable_mwh(np.minimum(stored_mwh[:-1], stored_mwh[1:]))
    room_mwh = fleet.room_mwh(np.maximum(stored_mwh[:-1], stored_mwh[1:])) / fleet.round_trip
    up = total(np.minimum(part(fleet.power_mw - power_mw, needs.up_mw), part(energy_mwh, needs.up_mwh)))
    down = total(np.minimum(part(fleet.power_mw + power_mw, needs.down_mw), part(room_mwh, needs.down_mwh)))
    both_ways = np.minimum(total(part(fleet.power_mw, needs.both_ways_mw)), 1)
    return np.minimum(up, both_ways), np.minimum(down, both_ways)
