"""Changes to the day's trajectory that the auction makes only if its prices favour them.

The base trajectory is ordered at any price. A *choice* is a set of changes of which at most one is made. Choices touch
different periods, so their effects on the charge add up, and each must fit into what the others can leave. Then every
mix of fills can be delivered, no fill at all included.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from fleetbid.markets.rules import AuctionRules
from fleetbid.optimize import compiled
from fleetbid.time import Floats
from fleetbid_bidding.core.limits import allowed_orders
from fleetbid_bidding.core.prices import SCORES, Prices
from fleetbid_bidding.core.trajectories import Day, Trajectory

_SCENARIOS = 256
_TRIED_SCENARIOS = 32
_ALL_DAY_SHARE, _OWN_SHARE, _FADING_HOURS = 0.25, 0.03, 4.0
"""Of a forecast error's variance, a part is common to the day, a part is each period's own, and the rest fades."""
_LASTING_SHARE, _LAST_HOURS = 0.6, 2
"""How much of the error in the day's last hours is still there in the next morning's prices."""
_LEAST_GAIN_EUR_PER_MW = 0.02
_NEVER_EUR_MWH = 1e6
_SLACK_MWH = 1e-9


@lru_cache(maxsize=8)
def _scores(count: int, hours: float) -> Floats:
    apart = np.abs(np.subtract.outer(np.arange(count), np.arange(count))) * hours
    fading = (1 - _ALL_DAY_SHARE - _OWN_SHARE) * np.exp(-apart / _FADING_HOURS)
    root = np.linalg.cholesky(_ALL_DAY_SHARE + fading + _OWN_SHARE * np.eye(count))
    return np.asarray(np.random.default_rng(0).standard_normal((_SCENARIOS, count)) @ root.T).round(6)


def price_errors(day: Day, prices: Prices) -> Floats:
    """By scenario and period, how the price may differ from the expected one. Always drawn alike."""
    outcomes, scores = prices.outcomes[prices.rows(day.edges[:-1])], _scores(len(day.prices), day.hours)
    drawn = np.column_stack([np.interp(score, SCORES, row) for score, row in zip(scores.T, outcomes, strict=True)])
    return np.asarray(drawn - drawn.mean(axis=0))


@dataclass(frozen=True, eq=False)
class Change:
    lots: Floats
    cost_eur: float
    """Wear, fees and the terminal value lost: what its trades must earn."""
    chance: float


class Candidates:
    """Changes to `base`. Arrays are by change, group and period, or by change and scenario."""

    def __init__(self, day: Day, base: Trajectory, power_mw: Floats, errors: Floats) -> None:
        each = day.of_each_group

        self.lots = day.lots(power_mw - base.power_mw)
        self.touched = np.asarray((np.abs(power_mw - base.power_mw) > 1e-9).any(axis=1))
        sent_mw = np.maximum(power_mw, 0) - np.maximum(base.power_mw, 0)
        taken_mw = np.maximum(-power_mw, 0) - np.maximum(-base.power_mw, 0)
        kept, drawn_mwh = each(compiled.KEPT).cumprod(axis=1), sent_mw * each(compiled.OUT_PER_MW)
        self.stored_mwh = kept * ((taken_mw * each(compiled.IN_PER_MW) - drawn_mwh) / kept).cumsum(axis=2)
        self.drawn_mwh = drawn_mwh.sum(axis=2)

        volume_mwh = self.lots * day.lot_mw * day.hours
        self.cost_eur = day.fee_eur_mwh * np.abs(volume_mwh).sum(axis=1)
        for index, group in enumerate(day.groups):
            places, value = compiled.breakpoints(group.end)
            final_mwh = base.stored_mwh[index, -1] + np.append(0, self.stored_mwh[:, index, -1])
            value = np.interp(final_mwh, places, value)
            wear_eur = group.battery.wear_eur_mwh * day.hours * sent_mw[:, index].sum(axis=1)
            self.cost_eur += wear_eur + value[0] - value[1:]
        self.surplus_eur = volume_mwh @ (day.prices + errors).T - self.cost_eur[:, None]
        lasting = _LASTING_SHARE * errors[:, -round(_LAST_HOURS / day.hours) :].mean(axis=1)
        self.gain_eur = self.surplus_eur + np.outer(self.stored_mwh[:, :, -1].sum(axis=1), lasting)
        self.sides = (self.lots > 0).any(axis=1).astype(int) + (self.lots < 0).any(axis=1)
        self.within_limits = _within_limits(day, volume_mwh, self.cost_eur) & _within_envelopes(day, self.lots)

    def exclusive(self, allowed: NDArray[np.bool_], most: int, least_gain_eur: float) -> tuple[list[int], float]:
        """The changes that gain most as one group, whose greatest surplus is filled, and what they gain."""
        chosen: list[int] = []
        surplus, gain = np.zeros((2, self.surplus_eur.shape[1]))
        while len(chosen) < most and allowed.any():
            more = np.where(self.surplus_eur > surplus, self.gain_eur - gain, 0).mean(axis=1) * allowed
            if more[best := int(more.argmax())] <= least_gain_eur:
                break
            chosen.append(best)
            gain = np.where(self.surplus_eur[best] > surplus, self.gain_eur[best], gain)
            surplus = np.maximum(surplus, self.surplus_eur[best])
        return chosen, float(gain.mean())

    def changes(self, chosen: list[int]) -> list[Change]:
        winner = np.vstack([np.zeros(self.surplus_eur.shape[1]), self.surplus_eur[chosen]]).argmax(axis=0)
        return [
            Change(self.lots[index], float(self.cost_eur[index]), float((winner == place).mean()))
            for place, index in enumerate(chosen, 1)
        ]


def _within_envelopes(day: Day, lots: Floats) -> NDArray[np.bool_]:
    """No order sells more than a limit by time allows, even if it only undoes a purchase. Likewise for buying."""
    batteries = [group.battery for group in day.groups]
    if not any(battery.envelope for battery in batteries):
        return np.ones(len(lots), bool)
    most_mw = np.sum([battery.bounds(day.edges)[:2] for battery in batteries], axis=0)
    most_mw[most_mw >= sum(battery.power_mw for battery in batteries) - 1e-9] = np.inf
    return np.asarray((np.array([lots, -lots]) * day.lot_mw <= most_mw[:, None] + 1e-9).all(axis=(0, 2)))


def _within_limits(day: Day, volume_mwh: Floats, cost_eur: Floats) -> NDArray[np.bool_]:
    """Whether each change's orders keep the pool's limits. A loop buys at the forecast, and its sale bears the rest."""

    def per(amount: Floats, mwh: Floats) -> Floats:
        return np.asarray(np.divide(amount, mwh, out=np.zeros(len(mwh)), where=mwh != 0))

    sales, purchases = np.maximum(volume_mwh, 0), np.minimum(volume_mwh, 0)
    sold_mwh, bought_mwh, paid_eur = sales.sum(axis=1), purchases.sum(axis=1), purchases @ day.prices
    purchase_eur = np.where(sold_mwh > 0, paid_eur, cost_eur)
    # The sale's price makes up for the rounding of the purchase's.
    off = day.tick * (1 - per(bought_mwh, sold_mwh))
    sides = (sold_mwh, cost_eur - purchase_eur, sales @ day.prices), (bought_mwh, purchase_eur, paid_eur)
    sale, purchase = (
        allowed_orders(day.limits, mwh, per(asked_eur, mwh), per(expected_eur, mwh), off)
        for mwh, asked_eur, expected_eur in sides
    )
    return sale & purchase


class _Slack:
    """How far the charge may still stray from the base trajectory, whichever changes are made."""

    def __init__(self, day: Day, base: Trajectory) -> None:
        low, high = day.of_each_group(compiled.LOW), day.of_each_group(compiled.HIGH)
        ends = np.array([compiled.domain(group.end) for group in day.groups])
        self._down_mwh = base.stored_mwh - np.maximum(low, np.column_stack([low[:, 1:], ends[:, 0]]))
        self._up_mwh = np.minimum(high, np.column_stack([high[:, 1:], ends[:, 1]])) - base.stored_mwh
        outputs = zip(day.groups, base.power_mw, strict=True)
        self._drawn_mwh = np.array([group.most_drawn_mwh - group.drawn_mwh(power_mw) for group, power_mw in outputs])
        self._touched = np.zeros(len(day.prices), bool)

    def fits(self, candidates: Candidates) -> NDArray[np.bool_]:
        stored_mwh = candidates.stored_mwh
        within = (stored_mwh <= self._up_mwh + _SLACK_MWH) & (-stored_mwh <= self._down_mwh + _SLACK_MWH)
        cycles = (candidates.drawn_mwh <= self._drawn_mwh + _SLACK_MWH).all(axis=1)
        free = ~(candidates.touched & self._touched).any(axis=1)
        return np.asarray(within.all(axis=(1, 2)) & cycles & free & (candidates.sides > 0) & candidates.within_limits)

    def take(self, candidates: Candidates, chosen: list[int]) -> None:
        self._up_mwh = self._up_mwh - candidates.stored_mwh[chosen].max(axis=0, initial=0)
        self._down_mwh = self._down_mwh + candidates.stored_mwh[chosen].min(axis=0, initial=0)
        self._drawn_mwh = self._drawn_mwh - candidates.drawn_mwh[chosen].max(axis=0, initial=0)
        self._touched = self._touched | candidates.touched[chosen].any(axis=0)


def choices(day: Day, base: Trajectory, errors: Floats, rules: AuctionRules) -> tuple[Trajectory, list[list[Change]]]:
    """The trajectory to order at any price, and the choices to leave to the auction."""
    least_gain_eur = _LEAST_GAIN_EUR_PER_MW * sum(group.battery.power_mw for group in day.groups)
    tried = [trajectory for error in errors[:_TRIED_SCENARIOS] if (trajectory := day.trajectory(error))]
    most, blocks, loops = rules.most_in_exclusive_group, rules.most_blocks, rules.most_loops
    if tried and rules.loops_in_exclusive_group:
        whole_days = Candidates(day, base, np.array([trajectory.power_mw for trajectory in tried]), errors)
        chosen, _ = whole_days.exclusive(_Slack(day, base).fits(whole_days), min(most, blocks // 2), least_gain_eur)
        return base, [whole_days.changes(chosen)] if chosen else []

    pieces, found = _pieces(day, base, tried), []
    slack, ordered = _Slack(day, base), base
    if last_sale := _last_sale(day, base, errors, min(most, blocks - 2 * loops), least_gain_eur):
        ordered, sales, chosen = last_sale
        slack = _Slack(day, ordered)
        slack.take(sales, chosen)
        found.append(sales.changes(chosen))
        blocks -= len(chosen)
        same = np.abs(ordered.power_mw - base.power_mw).max(axis=0) == 0
        pieces = [(power_mw, during) for power_mw, during in pieces if same[during].all()]
    if not pieces:
        return ordered, found
    changed_mw = np.tile(ordered.power_mw, (len(pieces), 1, 1))
    for row, (power_mw, during) in zip(changed_mw, pieces, strict=True):
        row[:, during] = power_mw[:, during]
    candidates = Candidates(day, ordered, changed_mw, errors)
    gains = np.where(candidates.surplus_eur > 0, candidates.gain_eur, 0).mean(axis=1)
    # A curve may be filled in part, which is sure to fit only if no other period is touched.
    is_curve = candidates.touched.sum(axis=1) == 1
    while True:
        needed = candidates.sides * ~is_curve
        allowed = slack.fits(candidates) & (needed <= blocks) & ((needed < 2) | (loops > 0))
        allowed &= is_curve | ((candidates.lots != 0).sum(axis=1) > 1)
        best = int((gains * allowed).argmax())
        if not allowed[best] or gains[best] <= least_gain_eur:
            return ordered, found
        slack.take(candidates, [best])
        found.append(candidates.changes([best]))
        blocks, loops = blocks - int(needed[best]), loops - int(needed[best] == 2)


def _pieces(day: Day, base: Trajectory, trajectories: list[Trajectory]) -> list[tuple[Floats, slice]]:
    """The stretches in which a trajectory leaves the base one and comes back to about its charge."""
    pieces = {}
    for trajectory in trajectories:
        close = np.abs(trajectory.stored_mwh - base.stored_mwh).max(axis=0) < 1.5 * day.lot_mw * day.hours
        cuts = np.concatenate([[0], np.flatnonzero(close[:-1]) + 1, [len(close)]])
        for index in np.flatnonzero(~close[cuts[:-1]]):
            during = slice(cuts[index], cuts[index + 1])
            pieces[during.start, trajectory.power_mw[:, during].tobytes()] = (trajectory.power_mw, during)
    return list(pieces.values())


def _last_sale(
    day: Day, base: Trajectory, errors: Floats, most: int, least_gain_eur: float
) -> tuple[Trajectory, Candidates, list[int]] | None:
    """Nothing rests on the day's last sale, so the auction may choose its hours from an exclusive group of blocks.

    Returns the trajectory without that sale, and the blocks. None if they are expected to earn less than `base`.
    """
    lots = day.lots(base.power_mw)
    sales, purchases = np.flatnonzero(lots > 1), np.flatnonzero(lots < 0)
    if most < 2 or not len(sales):
        return None
    after = base, int(purchases[purchases < sales[-1]].max(initial=-1)) + 1
    as_expected = np.zeros(len(day.prices))
    held_back = day.trajectory(as_expected, penalty_eur_mwh=_NEVER_EUR_MWH, selling_after=after)
    if held_back is None:
        return None
    tried = (day.trajectory(error, 1, selling_after=after) for error in [as_expected, *errors[: 2 * _TRIED_SCENARIOS]])
    distinct = {trajectory.power_mw.tobytes(): trajectory.power_mw for trajectory in tried if trajectory}
    candidates = Candidates(day, held_back, np.array([base.power_mw, *distinct.values()]), errors)
    allowed = _Slack(day, held_back).fits(candidates) & (candidates.sides == 1)
    chosen, gain_eur = candidates.exclusive(allowed, most, least_gain_eur)
    if len(chosen) < 2 or gain_eur < candidates.gain_eur[0].mean() + least_gain_eur:
        return None
    return held_back, candidates, chosen
