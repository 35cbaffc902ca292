"""Runs simulated batteries through a quarter hour in which the frequency and the TSO activate their reserves."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from fleetbid.markets.orders import Fill
from fleetbid.markets.products import Direction, Segment
from fleetbid.markets.rules import RuleBook
from fleetbid.pools import SetPoint, commitment_table
from fleetbid.series.history import MarketView
from fleetbid.time import QUARTER_HOUR_SECONDS, Floats, delivery_day
from fleetbid_aggregator.core.delivery import Activated, Step
from fleetbid_aggregator.core.fleet import Charge, Fleet
from fleetbid_aggregator.core.frequency import each_second, flows
from fleetbid_aggregator.core.groups import Grouping
from fleetbid_aggregator.core.sharing import share_set_point


def follow_activated(
    fleet: Fleet,
    charge: Charge,
    grouping: Grouping,
    set_point: SetPoint,
    fills: Iterable[Fill],
    grid: MarketView,
    rules: RuleBook,
) -> Step:
    """Each group answers second by second with its part of the awards. An activation may pass only a cycle limit.

    `fills` hold the activations of aFRR and mFRR, and `grid` the frequency.
    """
    period, committed = set_point.period, set_point.promised
    fleet = grouping.faded(fleet).during(period)
    reserve_rules, commitments = rules.reserve(delivery_day(period.start)), commitment_table(set_point.groups)
    up_mw, down_mw = (
        float(sum(f.mw for f in fills if (f.product.segment, f.product.direction, f.product.period) == wanted))
        for wanted in ((Segment.ENERGY, Direction.UP, period), (Segment.ENERGY, Direction.DOWN, period))
    )
    up, down = _shares_each_second(up_mw / (committed.up_mw or np.inf), down_mw / (committed.down_mw or np.inf))
    hz, simulated = each_second(grid.read("frequency_hz", period), period) if committed.fcr_mw else (up, False)

    # In deliverable energy, a group is a battery that loses only while it charges.
    headroom, round_trip = reserve_rules.headroom(*commitments[1:]), grouping.round_trip(fleet)
    spare_mwh = fleet.deliverable_mwh(charge.stored_mwh) - fleet.room_mwh(charge.stored_mwh)
    spare_mwh = grouping.total(spare_mwh * grouping.counted)
    surplus_mwh = (spare_mwh - headroom.up_mwh + headroom.down_mwh * round_trip) / 2
    by_group = [
        flows(hz, power + up * own_up - down * own_down, fcr, surplus, efficiency, 1.0)
        for power, fcr, own_up, own_down, surplus, efficiency in zip(*commitments, surplus_mwh, round_trip, strict=True)
    ]
    sent_mwh, drawn_mwh, fcr_mwh = np.array(by_group).T

    # Energy that goes in and out again within the quarter hour leaves only its loss and its wear.
    churn_mwh = np.minimum(sent_mwh, drawn_mwh)[grouping.group] * grouping.share
    loss = 1 / fleet.discharge_efficiency - fleet.charge_efficiency
    churn_mwh = np.minimum(churn_mwh, np.maximum(charge.stored_mwh - fleet.floor_mwh, 0) / np.maximum(loss, 1e-12))
    worn = Charge(charge.at, charge.stored_mwh - churn_mwh * loss, charge.sent_today_mwh + churn_mwh)
    net_mw = ((sent_mwh - drawn_mwh) / period.hours).tolist()
    asked = tuple(replace(commitment, power_mw=mw) for commitment, mw in zip(set_point.groups, net_mw, strict=True))
    power_mw = share_set_point(
        fleet, worn, grouping, replace(set_point, groups=asked), reserve_rules, heed_cycles=False
    )
    activated = Activated((up_mw - down_mw) * period.hours, float(fcr_mwh.sum()), churn_mwh, simulated)
    return Step(set_point, power_mw, charge, fleet.run(worn, power_mw, period), activated, grouping)


def _shares_each_second(up: float, down: float) -> Floats:
    """From the mean shares of the awards that were activated: upward first, then downward, both equally deep."""
    seconds = QUARTER_HOUR_SECONDS
    shares = np.zeros((2, seconds))
    if up or down:
        turn = min(max(round(seconds * up / (up + down)), int(up > 0)), seconds - (down > 0))
        shares[0, :turn], shares[1, turn:] = up * seconds / max(turn, 1), down * seconds / max(seconds - turn, 1)
    return shares
