"""Whether a pool can deliver its orders, whichever of them are filled.

Each way is followed through the quarter hours in its worst case: upward with every sale filled and no purchase that
may fail, downward the other way round. The groups are summed, with their best efficiency. That is exact for one battery
and generous to an unlike pool, which `worst_case` then looks at group by group. It runs 35,000 times in a year's
backtest, on a few quarter hours each, where plain floats are faster than arrays.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from fleetbid.assets import Battery
from fleetbid.backing import with_backing_mw
from fleetbid.markets.orders import Order, Origin
from fleetbid.markets.products import Direction, Market, Segment
from fleetbid.markets.quarter_hours import lot_of
from fleetbid.markets.rules import ReserveRules
from fleetbid.time import (
    DAY,
    HOUR,
    HOURS_A_QUARTER,
    QUARTER_HOUR_SECONDS,
    QUARTERS_A_DAY,
    delivery_day,
    format_utc,
    local_moment,
)
from fleetbid_execution.core.account import Account
from fleetbid_execution.core.exposure import DOWNWARD, UPWARD, WAYS, Exposure, Horizon, drawn_mwh, way_of
from fleetbid_execution.core.holdings import DOWN, FCR, NOTHING, UP, add_load, quarter_of, start_of

TOLERANCE = 0.001
"""A kW, or a kWh."""

Strain = tuple[int, Literal["power", "energy", "cycles", "position", "reserve", "ramp"], int]
"""The quarter hour, what is exceeded in it, and which way."""
Strains = Callable[[Exposure, int], Iterator[tuple[Strain, float]]]
"""Each strain of one way, with its size."""


class Storage:
    """Groups as one battery. Upward it holds the energy that can be delivered, downward the energy that fits in."""

    def __init__(
        self,
        groups: Sequence[Battery],
        horizon: Horizon,
        rules: ReserveRules,
        *,
        is_mandatory: bool = False,
        backed_by: Sequence[Battery] = (),
    ) -> None:
        """Mandatory orders may pass a cycle limit and a ramp. Reserves count with the backing that `backed_by` need."""
        self._horizon, self._rules, self._heeds_cycles = horizon, rules, not is_mandatory
        self._power_mw = sum(group.power_mw for group in groups)
        self._backed_by = [group for group in backed_by if group.backing]
        self._limits = [(self._power_mw, self._power_mw, 0.0)] * (horizon.end - horizon.first)
        """By quarter hour: the most MW of each way, and the MWh less that fit in."""
        self._reserve_mw = self._ramp_mw = math.inf
        if any(group.envelope for group in groups):
            self._heed_envelopes(groups)
        round_trips = [group.charge_efficiency * group.discharge_efficiency for group in groups]
        self._regained = max(round_trips), 1 / min(round_trips)
        self.start_mwh, self._size_mwh, self._slack_mwh = [0.0, 0.0], [0.0, 0.0], [0.0, 0.0]
        self._daily_mwh, self._day_ends = 0.0, quarter_of(local_moment(delivery_day(start_of(horizon.first)) + DAY))
        self._outside_mwh = [math.inf, math.inf]
        """What must be made up before any group is back inside its limits."""
        for group in groups:
            spare = group.stored_mwh - group.floor_mwh, group.ceiling_mwh - group.stored_mwh
            for way, per_mwh in enumerate((group.discharge_efficiency, 1 / group.charge_efficiency)):
                self.start_mwh[way] += max(spare[way], 0) * per_mwh
                self._outside_mwh[way] = min(self._outside_mwh[way], max(-spare[way], 0) * per_mwh)
                self._size_mwh[way] += max(spare[way] * (len(groups) > 1), group.usable_mwh) * per_mwh
            leak = group.self_discharge_per_day
            self._slack_mwh[DOWNWARD] += group.energy_mwh * leak / (1 - leak) / QUARTERS_A_DAY / group.charge_efficiency
            self._daily_mwh += (group.cycles_per_day or math.inf) * group.usable_mwh * group.discharge_efficiency
        if len(groups) > 1:
            # One group may charge another, and what is lost on the way makes room.
            self._slack_mwh[DOWNWARD] += self._power_mw / 2 * HOURS_A_QUARTER * (self._regained[DOWNWARD] - 1)

    def _heed_envelopes(self, groups: Sequence[Battery]) -> None:
        edges = QUARTER_HOUR_SECONDS * np.arange(self._horizon.first, self._horizon.end + 1)
        bounds = np.array([group.bounds(edges) for group in groups])
        for own, group in zip(bounds, groups, strict=True):
            own[2] = (group.usable_mwh - own[2]) / group.charge_efficiency
        self._limits = bounds.sum(axis=0).T.tolist()
        self._reserve_mw = sum(min(group.most_reserve_mw, group.power_mw) for group in groups)
        self._ramp_mw = sum(group.ramp_mw for group in groups) if self._heeds_cycles else math.inf

    def _past_agreements(
        self, exposure: Exposure, way: int, block_mw: dict[int, float]
    ) -> Iterator[tuple[Strain, float]]:
        """A ramp is taken from this way's furthest output to the other way's in the quarter hour before and after."""
        horizon, other = self._horizon, 1 - way
        other_block_mw, _ = exposure.worst_of_blocks(other, horizon, 1.0)
        for quarter in range(horizon.first, horizon.end):
            load = exposure.loads[quarter]
            if (excess := load[FCR] + load[UP + way] - self._reserve_mw) > TOLERANCE:
                yield (quarter, "reserve", way), excess
            beside = (near for near in (quarter - 1, quarter + 1) if near >= horizon.first)
            step_mw = max(exposure.output_mw(near, other) + other_block_mw.get(near, 0.0) for near in beside)
            step_mw += exposure.output_mw(quarter, way) + block_mw.get(quarter, 0.0)
            if (excess := step_mw - self._ramp_mw) > TOLERANCE:
                yield (quarter, "ramp", way), excess

    def strains(self, exposure: Exposure, way: int, *, at_starts: bool = True) -> Iterator[tuple[Strain, float]]:
        """A snapshot knows what is left of the cycle limit on its own day, and on no later one.

        The reserves need their energy at the end of each quarter hour, and `at_starts` too.
        """
        horizon, regained = self._horizon, self._regained[way]
        is_rationed = way == UPWARD and self._heeds_cycles and self._daily_mwh < math.inf
        block_mw, block_mwh = exposure.worst_of_blocks(way, horizon, regained)
        _, block_sent_mwh = exposure.worst_of_blocks(way, horizon, 0.0) if is_rationed else ({}, {})
        stored, outside, sent = self.start_mwh[way], self._outside_mwh[way], 0.0
        if min(self._reserve_mw, self._ramp_mw) < math.inf:
            yield from self._past_agreements(exposure, way, block_mw)
        for quarter, limits in enumerate(self._limits, horizon.first):
            load, output = exposure.loads[quarter], exposure.output_mw(quarter, way)
            fcr_mw, up_mw, down_mw = load[FCR], load[UP + way], load[DOWN - way]
            if self._backed_by:
                fcr_mw, up_mw, down_mw = with_backing_mw(self._backed_by, np.array([fcr_mw, up_mw, down_mw])).tolist()
            # Seen this way, its own direction is up.
            kept, own_mw, other_mw = self._rules.headroom(fcr_mw, up_mw, down_mw), limits[way], limits[1 - way]
            most_mw = output + block_mw.get(quarter, 0.0) + kept.up_mw
            if (excess := max(most_mw - own_mw, kept.both_ways_mw - min(own_mw, other_mw))) > TOLERANCE:
                yield (quarter, "power", way), excess
            if exposure.can_be_repaired(quarter, way, horizon):
                output = min(kept.down_mw - other_mw, output)
            after = stored - drawn_mwh(output, regained) - block_mwh.get(quarter, 0.0) + self._slack_mwh[way]
            if outside and after > stored:
                made_up = min(outside, after - stored)
                outside, after = outside - made_up, after - made_up
            if (excess := kept.up_mwh + way * limits[2] - (min(stored, after) if at_starts else after)) > TOLERANCE:
                yield (quarter, "energy", way), excess
            stored = min(max(after, 0.0), max(self._size_mwh[way], stored))
            if is_rationed and quarter < self._day_ends:
                sent += drawn_mwh(output, 0.0) + block_sent_mwh.get(quarter, 0.0)
                if (excess := sent - self._daily_mwh) > TOLERANCE:
                    yield (quarter, "cycles", way), excess


def reserve_rules(account: Account, *, for_mandatory_orders: bool = False) -> ReserveRules:
    """Intraday orders may use the power that FCR keeps for recharging, and mandatory ones the energy that is kept."""
    rules = account.rules.reserve(delivery_day(account.snapshot.charged_at))
    eased = {} if account.gate else {"fcr_power_factor": 1.0}
    return rules.model_copy(
        update=eased | ({"fcr_energy_minutes": 0, "frr_energy_minutes": 0} if for_mandatory_orders else {})
    )


def each_group_as_the_pool(groups: Sequence[Battery]) -> Iterator[tuple[Battery, float]]:
    """Scaled to the pool's power, with the scale. What all of these can do, the groups can share by their power."""
    groups = [group for group in groups if group.power_mw > TOLERANCE] or groups
    power_mw = sum(group.power_mw for group in groups)
    for group in groups:
        scale = power_mw / group.power_mw
        yield group.scaled(scale), scale


def undeliverable(
    orders: Sequence[Order], account: Account, horizon: Horizon | None = None
) -> Iterator[tuple[Order, str]]:
    """The orders are all mandatory, or none is. Mandatory ones may pass a cycle limit."""
    if orders := [order for order in orders if order.product.segment is not Segment.ENERGY]:
        horizon, mandatory = horizon or Horizon.of(orders, account), orders[0].origin is Origin.DUTY
        rules = reserve_rules(account, for_mandatory_orders=mandatory)
        storage = Storage(account.snapshot.groups, horizon, rules, is_mandatory=mandatory)
        yield from _latest_causes(orders, account, horizon, storage.strains)


def over_the_position_limit(orders: Sequence[Order], account: Account) -> Iterator[tuple[Order, str]]:
    if (most_mw := account.limits.position_mw) is None:
        return
    horizon = Horizon.of(orders, account)

    def strains(exposure: Exposure, way: int) -> Iterator[tuple[Strain, float]]:
        block_mw, _ = exposure.worst_of_blocks(way, horizon, 1.0)
        for quarter in range(horizon.first, horizon.end):
            if (excess := exposure.position_mw(quarter, way) + block_mw.get(quarter, 0.0) - most_mw) > TOLERANCE:
                yield (quarter, "position", way), excess

    yield from _latest_causes(orders, account, horizon, strains)


def inside_the_freeze(order: Order, account: Account) -> str | None:
    hours = min((group.envelope.freeze_hours if group.envelope else 0.0) for group in account.snapshot.groups)
    if hours and order.product.market is Market.INTRADAY and order.product.period.start < account.now + hours * HOUR:
        return f"the pool's schedule is frozen for {hours:g} hours before delivery"
    return None


def beyond_the_award(orders: Sequence[Order], account: Account) -> Iterator[tuple[Order, str]]:
    standing = list(account.open_orders)
    for bid in (order for order in orders if order.product.segment is Segment.ENERGY):
        offered_mw = float(bid.mw + sum(other.mw for other in standing if other.product == bid.product))
        load = account.holdings.loads.get(quarter_of(bid.product.period.start), NOTHING)
        if offered_mw > (most_mw := load[UP if bid.product.direction is Direction.UP else DOWN]) + TOLERANCE:
            yield bid, f"{offered_mw:g} MW of energy would be offered for an award of {most_mw:g} MW"
        else:
            standing.append(bid)


def is_needed(order: Order, beside: Sequence[Order], account: Account) -> bool:
    """Whether, without its last lot, the pool might not deliver a reserve or a position that it holds.

    Later trades do all that they can. The reserves count as fully activated until the next of them can take effect.
    """
    first, quarter = quarter_of(account.snapshot.charged_at), quarter_of(order.product.period.start)
    if not order.mw or not first <= quarter <= Horizon.first_tradable(account):
        return False
    horizon, way = Horizon(first, quarter + QUARTERS_A_DAY, repairs_from=quarter + 1), way_of(-order.mw)
    exposure, last_lot = Exposure.of((), account, horizon), lot_of(account.rules, order.product).copy_sign(order.mw)
    add_load(exposure.loads, order.product, float(sum(one.mw for one in beside) + order.mw - last_lot))
    rules = account.rules.reserve(delivery_day(account.now))
    reserve_mw = max(load[FCR] + load[UP + way] for load in exposure.loads.values())
    for group, scale in each_group_as_the_pool(account.snapshot.groups):
        # The day's schedule may have given one group more than its share of the reserves.
        storage, held_mw = (
            Storage([group], horizon, rules, is_mandatory=bool(group.envelope)),
            max(min(reserve_mw * scale, group.power_mw), reserve_mw),
        )
        kept_mwh = rules.headroom(0.0, held_mw - reserve_mw, 0.0).up_mwh
        storage.start_mwh[way] -= kept_mwh + held_mw * HOURS_A_QUARTER * (quarter + 1 - first)
        at_ends = (when for (when, _, _), _ in storage.strains(exposure, way, at_starts=False))
        later = (when for (when, kind, _), _ in storage.strains(exposure, way) if kind == "energy")
        if quarter in at_ends or max(later, default=0) > quarter:
            return True
    return False


def relying_on(order: Order, account: Account) -> list[str]:
    """The open orders at the account's gate that could no longer be delivered if this one were cancelled."""
    if not account.takes_any_price(order):
        return []
    at_gate = account.open_at_the_gate
    elsewhere = replace(account, open_orders=[one for one in account.open_orders if one not in at_gate])
    horizon, others = Horizon.of(at_gate, account), [one for one in at_gate if one.id != order.id]
    with_it, without_it = ({one.id for one, _ in undeliverable(some, elsewhere, horizon)} for some in (at_gate, others))
    return sorted(without_it - with_it)


def _latest_causes(
    orders: Sequence[Order], account: Account, horizon: Horizon, strains: Strains
) -> Iterator[tuple[Order, str]]:
    """Takes orders away, the latest cause first, until the pool is nowhere worse off than without them."""

    def strains_with(some: Sequence[Order]) -> dict[Strain, float]:
        exposure = Exposure.of([*account.open_orders, *some], account, horizon)
        return {strain: size for way in WAYS for strain, size in strains(exposure, way)}

    left, before = list(orders), None
    while left and (sizes := strains_with(left)):
        before = strains_with([]) if before is None else before
        if not (worse := [strain for strain, size in sizes.items() if size > before.get(strain, 0) + TOLERANCE]):
            return
        strain = min(worse, key=lambda one: (one[0], one[1] != "power"))
        cause = max(reversed(left), key=lambda order: _blame(order, strain, account))
        gone = [order for order in left if order is cause or (cause.loop and order.loop == cause.loop)]
        yield from ((order, _describe(strain, sizes[strain], account)) for order in gone)
        left = [order for order in left if order not in gone]


def _blame(order: Order, strain: Strain, account: Account) -> tuple[bool, bool, int]:
    """Ranks the orders: one that can be the cause at all, then one that has a limit, then the latest."""
    quarter, kind, way = strain
    first, end = quarter_of(order.product.period.start), quarter_of(order.product.period.end)
    is_reserve = order.product.market.is_reserve
    pushes = way_of(order.signed_mw) == way or (is_reserve and order.product.direction is Direction.BOTH)
    if kind in ("energy", "cycles"):
        return pushes and first <= quarter, not account.takes_any_price(order), first
    if kind == "ramp":
        is_cause = first <= quarter < end if pushes else first - 1 <= quarter <= end
        return is_cause and not is_reserve, not account.takes_any_price(order), pushes
    return (pushes or is_reserve) and first <= quarter < end, not account.takes_any_price(order), pushes


def _describe(strain: Strain, size: float, account: Account) -> str:
    quarter, kind, way = strain
    what = {
        "power": f"could lack {size:.3g} MW of power",
        "energy": f"could lack {size:.3g} MWh of {('energy', 'room')[way]}",
        "cycles": f"could be {size:.3g} MWh over its limit on cycles",
        "reserve": f"would hold {size:.3g} MW more reserve than its connections allow",
        "ramp": f"could change its output by {size:.3g} MW more than its ramp allows",
        "position": f"would be {size:.3g} MW over its limit of {account.limits.position_mw or 0:g} MW",
    }[kind]
    return f"beside what is held and open, at {format_utc(start_of(quarter))} the pool {what}"
