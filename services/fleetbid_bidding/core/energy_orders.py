"""Day-ahead orders: a trajectory at any price, and curves and blocks that improve on it if the prices allow."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

import numpy as np

from fleetbid.markets.orders import Limit, Order, Reasons, order_id
from fleetbid.markets.products import Market, Product
from fleetbid.money import round_to
from fleetbid.optimize import compiled
from fleetbid.time import Floats, Period
from fleetbid_bidding.core.choices import Candidates, Change, choices, price_errors
from fleetbid_bidding.core.pricing_policy import PricingPolicy, Risk
from fleetbid_bidding.core.situation import Situation
from fleetbid_bidding.core.terminal_value import TerminalValue
from fleetbid_bidding.core.trajectories import WIDE_SEARCH, Day, Trajectory

_MARGINS_IN_LOTS = (6, 2, 1)
_RISK_PREMIA = (0.1, 0.2, 0.35, 0.5, 0.75, 1.0)
"""A cautious pool also weighs trajectories that count this many standard deviations of price against each trade."""


def energy_orders(situation: Situation, policy: PricingPolicy) -> Iterator[Order]:
    if (prices := situation.prices(Market.DAY_AHEAD)) is None:
        return
    terminal_value = TerminalValue.after(situation, policy)
    for margin_lots in _MARGINS_IN_LOTS if len(situation.offer.groups) > 1 else (1,):
        day = Day(situation, terminal_value, margin_lots)
        if base := day.first_trajectory():
            break
    writer, errors = _Writer(situation, day), price_errors(day, prices)
    if base is None:
        yield from writer.at_any_price(day.lots_by_the_model(), None)
        return
    if policy.risk.caution:
        base = _most_cautious(day, base, errors, policy.risk)
    base, found = choices(day, base, errors, situation.gate.rules)
    yield from writer.at_any_price(day.ordered_lots(base), base)
    for number, changes in enumerate(found, 1):
        yield from writer.choice(changes, f"{situation.pool.id}.{situation.gate.id}.choice-{number}")


def _most_cautious(day: Day, base: Trajectory, errors: Floats, risk: Risk) -> Trajectory:
    spread = errors.std(axis=0)
    tried = (
        day.trajectory(np.zeros_like(spread), WIDE_SEARCH, penalty_eur_mwh=share * spread) for share in _RISK_PREMIA
    )
    trajectories = [base, *filter(None, tried)]
    idle = Trajectory(np.zeros_like(base.power_mw), np.array([[group.battery.stored_mwh] for group in day.groups]))
    outcomes = Candidates(day, idle, np.array([trajectory.power_mw for trajectory in trajectories]), errors).gain_eur
    outcomes = outcomes - errors @ day.held_mw * day.hours
    return trajectories[int(np.argmax([risk.objective(row) for row in outcomes]))]


class _Writer:
    def __init__(self, situation: Situation, day: Day) -> None:
        self._pool_id, self._gate, self._day = situation.pool.id, situation.gate, day
        self._rules, self._products = situation.gate.rules, situation.gate.products()
        self._steps: Counter[int] = Counter()
        self._base_lots = day.held_mw / day.lot_mw
        self._most_lots = np.floor(np.sum([group.most_mw for group in day.groups], axis=0) / day.lot_mw + 1e-6)

    def at_any_price(self, lots: Floats, trajectory: Trajectory | None) -> Iterator[Order]:
        costs = self._opportunity_costs(trajectory) if trajectory else np.full(len(lots), np.nan)
        for index in np.flatnonzero(lots).tolist():
            limit = self._rules.any_price(lots[index])
            cost = round(float(costs[index]), 2) if np.isfinite(costs[index]) else None
            alone = np.where(np.arange(len(lots)) == index, lots, 0)
            yield self._order(alone, limit, chance=1.0, cost=cost, block=False)
        self._base_lots = self._base_lots + lots

    def choice(self, changes: list[Change], name: str) -> Iterator[Order]:
        """A change's limits let it be filled just if its trades earn its cost."""
        day, alone = self._day, len(changes) == 1
        for number, change in enumerate(changes, 1):
            sold, bought = np.maximum(change.lots, 0), np.minimum(change.lots, 0)
            is_loop, cost_eur = sold.any() and bought.any(), change.cost_eur
            for lots in filter(np.any, (bought, sold)):
                volume_mwh = float(lots.sum()) * day.lot_mw * day.hours
                price = lots @ day.prices / lots.sum() if is_loop and lots is bought else cost_eur / volume_mwh
                limit = round_to(round(price, 6), self._rules.tick, ROUND_CEILING if lots is sold else ROUND_FLOOR)
                limit = self._rules.within_limits(limit)
                cost_eur -= float(limit) * volume_mwh
                is_curve = alone and np.count_nonzero(change.lots) == 1
                order = self._order(lots, limit, change.chance, round(float(price), 2), block=not is_curve)
                if is_curve:
                    # The exchange draws a line between a curve's points, so a step is two points a tick apart.
                    full_price = limit + self._rules.tick * (1 if lots is sold else -1)
                    yield replace(order, full_price=self._rules.within_limits(full_price))
                else:
                    yield replace(
                        order, loop=f"{name}.{number}" if is_loop else None, exclusive_group=None if alone else name
                    )

    def _order(self, lots: Floats, limit: Decimal, chance: float, cost: float | None, *, block: bool) -> Order:
        traded = np.flatnonzero(lots)
        first, last = self._products[traded[0]], self._products[traded[-1]]
        profile = tuple(int(count) * self._rules.lot_mw for count in lots[traded[0] : traded[-1] + 1].tolist())
        total = (self._base_lots + lots)[traded]
        at_full_power = ((total >= self._most_lots[0][traded]) | (-total >= self._most_lots[1][traded])).any()
        why = Reasons(
            forecast=round(float(lots @ self._day.prices / lots.sum()), 2),
            chance=round(chance, 4),
            opportunity_cost=cost,
            binding=Limit.POWER if at_full_power else Limit.ENERGY,
        )
        self._steps[int(traded[0])] += 1
        return Order(
            id=order_id(self._pool_id, self._gate, first, self._steps[int(traded[0])]),
            product=Product(first.market, first.direction, Period(first.period.start, last.period.end)),
            mw=max(profile, key=abs),
            price=limit,
            reason=str(why),
            why=why,
            profile=profile if block else (),
        )

    def _opportunity_costs(self, trajectory: Trajectory) -> Floats:
        """For each trade, the price at which it earns just what the rest of the day gives up for it."""
        day, count = self._day, len(self._day.prices)
        lost_eur = np.zeros(count)
        for group, power_mw, stored_mwh in zip(day.groups, trajectory.power_mw, trajectory.stored_mwh, strict=True):
            _, curves, _ = compiled.value_functions(group.stages, group.end)
            idle_mwh = np.append(group.battery.stored_mwh, stored_mwh[:-1]) * group.stages[:, compiled.KEPT]
            for index in np.flatnonzero(power_mw):
                if_idle_eur = compiled.value_at(curves[index + 1], idle_mwh[index])
                lost_eur[index] += if_idle_eur - compiled.value_at(curves[index + 1], stored_mwh[index])
            lost_eur += np.maximum(power_mw, 0) * day.hours * group.battery.wear_eur_mwh
        volume_mwh = day.lots(trajectory.power_mw) * day.lot_mw * day.hours
        costs = np.divide(lost_eur, volume_mwh, out=np.full(count, np.nan), where=volume_mwh != 0)
        return np.asarray(costs + day.fee_eur_mwh * np.sign(volume_mwh))
