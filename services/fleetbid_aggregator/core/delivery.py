"""Runs simulated batteries through a set point, and meters what they did and what they could have done."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fleetbid.markets.rules import Headroom, RuleBook
from fleetbid.pools import MeterValue, SetPoint, commitment_table
from fleetbid.time import Floats, delivery_day
from fleetbid_aggregator.core.fleet import Charge, Fleet, Mask
from fleetbid_aggregator.core.groups import Grouping
from fleetbid_aggregator.core.sharing import share_set_point

_METER_RESOLUTION_MW = 1e-5
"""A miss below 10 W is the solver's rounding, on bids of 100 kW and more."""


@dataclass(frozen=True, eq=False)
class Activated:
    """What was asked of the reserves."""

    frr_mwh: float
    fcr_mwh: float
    churn_mwh: Floats
    """What each battery both drew and sent."""
    simulated_frequency: bool


@dataclass(frozen=True, eq=False)
class Step:
    """What the batteries did under one set point."""

    set_point: SetPoint
    power_mw: Floats
    before: Charge
    after: Charge
    activated: Activated | None = None
    grouping: Grouping | None = None
    """As it stood."""
    earning: Mask | None = None
    """Those whose output counts for their owners, if not just those that the grouping counts."""

    @property
    def sent_today_mwh(self) -> Floats:
        """At its end, even if that is midnight."""
        sent_mwh = self.before.sent_today_mwh + np.maximum(self.power_mw, 0) * self.set_point.period.hours
        return sent_mwh + self.activated.churn_mwh if self.activated else sent_mwh


def follow(fleet: Fleet, charge: Charge, grouping: Grouping | None, set_point: SetPoint, rules: RuleBook) -> Step:
    """Without a grouping, the pool made no offer for the day and stands idle."""
    if grouping is None or not set_point.groups:
        power_mw = np.zeros(len(fleet))
    else:
        reserve_rules = rules.reserve(delivery_day(charge.at))
        power_mw = share_set_point(
            grouping.faded(fleet).during(set_point.period), charge, grouping, set_point, reserve_rules
        )
    return Step(set_point, power_mw, charge, fleet.run(charge, power_mw, set_point.period), grouping=grouping)


def meter(fleet: Fleet, grouping: Grouping | None, steps: Sequence[Step], rules: RuleBook) -> list[MeterValue]:
    """The steps lie in one day, under one grouping. Arrays are by step, then by battery or group."""
    set_points = [step.set_point for step in steps]
    power_mw, hours = np.array([step.power_mw for step in steps]), np.array([one.period.hours for one in set_points])
    stored_mwh = np.array([steps[0].before.stored_mwh, *(step.after.stored_mwh for step in steps)])
    committed, day = commitment_table([one.promised for one in set_points]), delivery_day(steps[0].before.at)
    missing_reserve_mw = committed[1:].copy()
    activations = [step.activated for step in steps if step.activated]
    if grouping and set_points[0].groups and missing_reserve_mw.any():
        commitments = commitment_table([part for one in set_points for part in one.groups]).reshape(4, len(steps), -1)
        faded, reserve_rules = grouping.faded(fleet).through([one.period for one in set_points]), rules.reserve(day)
        if activations:
            up, down = _held_in_use(faded, grouping, commitments, stored_mwh[:-1], hours[:, None])
        else:
            up, down = _held_in_full(faded, grouping, reserve_rules.headroom(*commitments[1:]), power_mw, stored_mwh)
        missing_reserve_mw -= (commitments[1:] * [np.minimum(up, down), up, down]).sum(axis=2)

    sent_mwh, net_mwh = np.maximum(power_mw, 0) * hours[:, None], power_mw.sum(axis=1) * hours
    owed_mwh, fcr_mwh = committed[0] * hours, np.zeros(len(steps))
    if activations:
        sent_mwh += [activated.churn_mwh for activated in activations]
        owed_mwh += [activated.frr_mwh for activated in activations]
        fcr_mwh[:] = [activated.fcr_mwh for activated in activations]
    missing_mw = np.vstack([np.abs(owed_mwh + fcr_mwh - net_mwh) / hours, missing_reserve_mw])
    missing_mw[missing_mw <= _METER_RESOLUTION_MW] = 0
    columns = (
        net_mwh,
        (sent_mwh * fleet.wear_eur_mwh).sum(axis=1),
        stored_mwh[1:].sum(axis=1),
        missing_mw[0] * hours,
        *missing_mw[1:],
        owed_mwh,
        fcr_mwh,
        sent_mwh.sum(axis=1),
    )
    standby_mw = float(fleet.narrowing.standby_mw @ fleet.members(day)) if fleet.narrowing else 0.0
    return [
        MeterValue(
            step.set_point.period,
            *row,
            simulated_frequency=bool(step.activated and step.activated.simulated_frequency),
            standby_mwh=standby_mw * step.set_point.period.hours,
        )
        for step, row in zip(steps, np.array(columns).T.tolist(), strict=True)
    ]


def _held_in_full(
    fleet: Fleet, grouping: Grouping, needs: Headroom[Floats], power_mw: Floats, stored_mwh: Floats
) -> tuple[Floats, Floats]:
    """Reserves that are never activated must have all the power and energy that the rules keep for them."""
    energy_mwh = fleet.deliverable_mwh(np.minimum(stored_mwh[:-1], stored_mwh[1:]))
    room_mwh = fleet.room_mwh(np.maximum(stored_mwh[:-1], stored_mwh[1:])) / fleet.round_trip
    return _share_held(fleet, grouping, needs, power_mw, energy_mwh, room_mwh)


def _held_in_use(
    fleet: Fleet, grouping: Grouping, commitments: Floats, stored_mwh: Floats, hours: Floats
) -> tuple[Floats, Floats]:
    """Activations may use up the headroom. A reserve is held if it could be given in full for the quarter hour."""
    power, fcr, up, down = commitments
    needs = Headroom(fcr + up, fcr + down, np.zeros_like(fcr), (fcr + up) * hours, (fcr + down) * hours)
    power_mw = power[:, grouping.group]
    power_mw = power_mw * np.where(power_mw > 0, grouping.share, grouping.charging_share(fleet))
    energy_mwh = fleet.deliverable_mwh(stored_mwh) - power_mw * hours
    room_mwh = fleet.room_mwh(stored_mwh) / fleet.round_trip + power_mw * hours
    return _share_held(fleet, grouping, needs, power_mw, energy_mwh, room_mwh)


def _share_held(
    fleet: Fleet, grouping: Grouping, needs: Headroom[Floats], power_mw: Floats, energy_mwh: Floats, room_mwh: Floats
) -> tuple[Floats, Floats]:
    """How much of each group's reserves its real members could have given, upward and downward, from 0 to 1."""

    def part(available: Floats, needed: Floats) -> Floats:
        needed = needed[:, grouping.group]
        return np.divide(np.maximum(available, 0), needed, out=np.ones(needed.shape), where=needed > 1e-9)

    def total(parts: Floats) -> Floats:
        cells = grouping.group + grouping.count * np.arange(len(parts))[:, None]
        return np.asarray(np.bincount(cells.ravel(), parts.ravel()), float).reshape(len(parts), -1)

    up = total(np.minimum(part(fleet.export_mw - power_mw, needs.up_mw), part(energy_mwh, needs.up_mwh)))
    down = total(np.minimum(part(fleet.import_mw + power_mw, needs.down_mw), part(room_mwh, needs.down_mwh)))
    both_ways = np.minimum(total(part(np.minimum(fleet.export_mw, fleet.import_mw), needs.both_ways_mw)), 1)
    return np.minimum(up, both_ways), np.minimum(down, both_ways)
