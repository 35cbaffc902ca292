"""The charge that the schedules will leave."""

from collections.abc import Mapping
from datetime import date, datetime

import numpy as np

from fleetbid.markets.rules import RuleBook
from fleetbid.pools import Schedule, SetPoint
from fleetbid.time import Floats, Period, day_period, delivery_day
from fleetbid_aggregator.core.delivery import follow
from fleetbid_aggregator.core.fleet import Charge, Fleet
from fleetbid_aggregator.core.groups import Grouping
from fleetbid_aggregator.core.reliability import Reliability, reassigned, without_absent


def project(
    fleet: Fleet,
    charge: Charge,
    until: datetime,
    groupings: Mapping[date, Grouping],
    schedules: Mapping[date, Schedule],
    rules: RuleBook,
    reliability: Reliability | None = None,
) -> tuple[Charge, Floats]:
    """The charge at `until`, if the batteries follow the schedules and stand idle on days without one.

    Those that are absent now are taken to stay so. For yearly budgets, it also gives what each will have delivered
    since today began.
    """
    fleet, sent_mwh = fleet.as_of(charge.at), charge.sent_today_mwh
    while charge.at < until:
        fleet = fleet.on(day := delivery_day(charge.at))
        if schedule := schedules.get(day):
            set_point = schedule.at(charge.at)
        else:
            set_point = SetPoint(Period(charge.at, min(until, day_period(day).end)))
        now = None
        if grouping := groupings.get(day):
            now = without_absent(fleet, charge, grouping, reliability)
            set_point = reassigned(fleet, grouping, now, set_point)
        step = follow(fleet, charge, now, set_point, rules)
        if fleet.narrowing:
            sent_mwh = sent_mwh + np.maximum(step.power_mw, 0) * set_point.period.hours
        charge = fleet.carried(step.after)
    return charge, sent_mwh
