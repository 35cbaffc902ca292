"""What a pool holds back, so that it still delivers when batteries fail."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime

import numpy as np

from fleetbid.assets import Battery
from fleetbid.envelope import Backing
from fleetbid.pools import Pool
from fleetbid.time import DAY, Floats, Period, day_period
from fleetbid_aggregator.core.envelopes import kept_apart, set_apart, with_envelopes
from fleetbid_aggregator.core.fleet import Charge, Fleet, Mask
from fleetbid_aggregator.core.groups import MOST_GROUPS, Grouping, form_groups, group_batteries
from fleetbid_aggregator.core.reliability import Reliability

_DEVIATIONS = 3
"""Independent failures pass their mean by this many standard deviations about once in 700 times."""
_MOST_MARGIN = 0.999
_MOST_GROUPS_IF_ACTIVATED = 4
"""Activations lead the charges off their plan, so gates often need the MILP, which takes minutes for 16 groups."""
_NOTABLE_BACKING = 0.2


def available(fleet: Fleet, days: Sequence[date], reliability: Reliability | None) -> Mask:
    """In the pool on all of the days, and not silent or dropped now."""
    present = fleet.members(days[0], days[-1])
    return present & ~reliability.absent if reliability else present


def planned_time(pool: Pool | None, first_day: date, last_day: date) -> Period:
    """For which these days' groups are planned. Rolling dispatch plans a day beyond them."""
    return day_period(first_day, last_day + DAY * bool(pool and pool.has_rolling_dispatch))


def groups_for(
    pool: Pool | None,
    days: Sequence[date],
    fleet: Fleet,
    charge: Charge,
    lost_mwh: Floats | None,
    reliability: Reliability | None,
    most_groups: int = MOST_GROUPS,
) -> Grouping:
    """With the pool's margin. One battery alone holds nothing back."""
    present, lasting = available(fleet, days, reliability), bool(pool and pool.has_rolling_dispatch)
    most_groups = min(most_groups, _MOST_GROUPS_IF_ACTIVATED) if pool and pool.is_activated else most_groups
    grouping = form_groups(
        fleet, charge, most_groups, lost_mwh=lost_mwh, lasting=lasting, present=None if present.all() else present
    )
    grouping = (kept_apart if lasting else set_apart)(fleet, grouping, planned_time(pool, days[0], days[-1]))
    if pool is None or present.sum() <= 1:
        return grouping
    rate = np.maximum(reliability.failure_rates(fleet) if reliability else fleet.failure_rate, pool.margin)
    if not rate.any():
        return grouping
    groups = group_batteries(fleet, charge, grouping)
    sizes = np.array([(one.power_mw, one.capacity_mwh) for one in groups])
    # Each battery's share of the pool's power, and of its energy. The groups back each other.
    parts = (sizes / sizes.sum(axis=0)).T[:, grouping.group] * grouping.share
    deviation = np.sqrt(parts**2 @ (rate * (1 - rate))).max()
    margin = grouping.total(grouping.share * rate) + _DEVIATIONS * deviation
    return replace(grouping, margin=np.minimum(margin, _MOST_MARGIN))


def notes_on_backing(pool: Pool, batteries: Sequence[Battery]) -> list[str]:
    """Backing costs a pool of few batteries much of its reserves."""
    if pool.backing_mw or not (pool.backing and pool.sells_reserve and len(batteries) > 1):
        return []
    largest = max(batteries, key=lambda battery: battery.power_mw)
    if (share := largest.power_mw / sum(battery.power_mw for battery in batteries)) < _NOTABLE_BACKING:
        return []
    return [
        f"At most {1 - share:.0%} of the pool is sold as reserve, so that its reserves outlast the loss of "
        f"{largest.id!r}. If they are backed from outside, give --backing-mw or --no-backing."
    ]


def offered_groups(
    pool: Pool | None, fleet: Fleet, charge: Charge, grouping: Grouping, until: datetime | None = None
) -> tuple[Battery, ...]:
    """With their envelopes until then, by default for two days. One battery alone counts as backed from outside."""
    groups = group_batteries(fleet, charge, grouping)
    if fleet.narrowing:
        groups = with_envelopes(groups, fleet, charge, grouping, Period(charge.at, until or charge.at + 2 * DAY))
    if pool and pool.backing and len(fleet) > 1 and pool.sells_reserve and grouping.counted.sum() > 1:
        np.maximum.at(largest := np.zeros(grouping.count), grouping.group, grouping.share)
        backings = (Backing(share, pool.backing_mw) for share in largest.tolist())
        groups = tuple(replace(one, backing=backing) for one, backing in zip(groups, backings, strict=True))
    if grouping.margin is None:
        return groups
    rests = bool(pool and not pool.trades_energy)
    return tuple(_held_back(one, margin, rests) for one, margin in zip(groups, grouping.margin.tolist(), strict=True))


def _held_back(group: Battery, margin: float, rests: bool) -> Battery:
    """The battery that is sure to remain if the share `margin` of the group is lost, at whatever moment.

    The lost take their energy and room with them. Between charges `x` and `y` of a usable energy `E`, the rest can go
    only if `x - y <= (1 - margin) x`, and likewise upward. That holds if `margin / (1 + margin) * E` stays free at
    each end. A group that `rests` keeps its charge, so its energy and room just shrink by the margin.
    """
    if not margin:
        return group
    span = group.soc_max - group.soc_min
    low = high = span * margin / (1 + margin)
    if rests:
        low = margin * min(max(group.soc - group.soc_min, 0), span)
        high = margin * span - low
    cycles = group.cycles_per_day and group.cycles_per_day * (1 - margin) * span / (span - low - high)
    if envelope := group.envelope:
        usable_mwh = tuple(max(mwh - (low + high) * group.energy_mwh, 0) for mwh in envelope.usable_mwh)
        envelope = replace(envelope.scaled(1 - margin), usable_mwh=usable_mwh)
    return replace(
        group,
        envelope=envelope,
        power_mw=group.power_mw * (1 - margin),
        soc_min=group.soc_min + low,
        soc_max=min(group.soc_max - high, 1),
        cycles_per_day=cycles,
    )
