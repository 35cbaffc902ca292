"""Runs simulated batteries through a set point, and meters what they did and what they could have done."""

import numpy as np

from fleetbid.markets.rules import RuleBook
from fleetbid.pools import MeterValue, SetPoint
from fleetbid.time import Floats, delivery_day
from fleetbid_aggregator.core.fleet import Charge, Fleet
from fleetbid_aggregator.core.groups import Grouping
from fleetbid_aggregator.core.sharing import Needs, share_set_point

_METER_RESOLUTION_MW = 1e-5
"""A miss below 10 W is the solver's rounding, on bids of 100 kW and more."""


def deliver(
    fleet: Fleet, charge: Charge, grouping: Grouping | None, set_point: SetPoint, rules: RuleBook
) -> tuple[Charge, MeterValue]:
    """Without a grouping, the pool made no offer for the day and stands idle."""
    period, promised = set_point.period, set_point.promised
    missing_reserve_mw = promised.fcr_mw + promised.up_mw + promised.down_mw
    if grouping is None or not set_point.groups:
        power_mw = np.zeros(len(fleet))
        after = fleet.run(charge, power_mw, period)
    else:
        reserve_rules = rules.reserve(delivery_day(period.start))
        power_mw = share_set_point(fleet, charge, grouping, set_point, reserve_rules)
        after = fleet.run(charge, power_mw, period)
        if missing_reserve_mw:
            up, down = _share_of_reserves_held(
                fleet, grouping, Needs.of(set_point, reserve_rules), power_mw, charge, after
            )
            for duty, up_held, down_held in zip(set_point.groups, up, down, strict=True):
                missing_reserve_mw -= (
                    duty.fcr_mw * min(up_held, down_held) + duty.up_mw * up_held + duty.down_mw * down_held
                )

    def metered_mwh(missing_mw: float) -> float:
        return float(missing_mw) * period.hours if missing_mw > _METER_RESOLUTION_MW else 0.0

    return after, MeterValue(
        period=period,
        net_mwh=float(power_mw.sum()) * period.hours,
        wear_eur=float((np.maximum(power_mw, 0) * fleet.wear_eur_mwh).sum()) * period.hours,
        stored_mwh=float(after.stored_mwh.sum()),
        missing_energy_mwh=metered_mwh(abs(promised.power_mw - power_mw.sum())),
        missing_reserve_mwh=metered_mwh(missing_reserve_mw),
    )


def _share_of_reserves_held(
    fleet: Fleet, grouping: Grouping, needs: Needs, power_mw: Floats, before: Charge, after: Charge
) -> tuple[Floats, Floats]:
    """How much of each group's reserves its real members could have given, upward and downward, from 0 to 1."""

    def part(available: Floats, needed: Floats) -> Floats:
        needed = needed[grouping.group]
        return np.divide(np.maximum(available, 0), needed, out=np.ones(len(fleet)), where=needed > 1e-9)

    energy_mwh = fleet.deliverable_mwh(np.minimum(before.stored_mwh, after.stored_mwh))
    room_mwh = fleet.room_mwh(np.maximum(before.stored_mwh, after.stored_mwh)) / fleet.round_trip
    up = grouping.total(np.minimum(part(fleet.power_mw - power_mw, needs.up_mw), part(energy_mwh, needs.up_mwh)))
    down = grouping.total(np.minimum(part(fleet.power_mw + power_mw, needs.down_mw), part(room_mwh, needs.down_mwh)))
    both_ways = np.minimum(grouping.total(part(fleet.power_mw, needs.both_ways_mw)), 1)
    return np.minimum(up, both_ways), np.minimum(down, both_ways)
