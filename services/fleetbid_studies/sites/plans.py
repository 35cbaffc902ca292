"""States a site's days as problems of the model, and keeps the part of each plan that is carried out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fleetbid.assets import Battery
from fleetbid.markets.calendar import gates_for
from fleetbid.markets.orders import periods_of
from fleetbid.markets.products import Direction, Market, Product
from fleetbid.optimize import Energy, Plan, Problem, Reserve, SiteSide
from fleetbid.sites.load import wall_quarters
from fleetbid.sites.site import Sharing, Use
from fleetbid.time import QUARTERS_A_DAY, Floats, days_of, delivery_day
from fleetbid_studies.sites.case import Case

_PEAK_PENALTY_EUR_MW = 1e6
"""The site's job comes first: no trade is worth a higher peak."""
_LEAST_WEAR_EUR_MWH = 0.01
"""Keeps a battery without wear from cycling for nothing. It is not booked."""
_RESTORING_EUR_MWH = 50.0
"""With no energy market chosen, plans trade only to move the charge, as if each MWh cost this. It is not booked."""
_SOONER_EUR_MWH = 1e-4
"""For each quarter hour. Of two equal plans, it picks the one that stores and uses energy sooner."""
_END_VALUE_SHARE = 0.9
_GAP, _NODES = 0.01, 200
"""A run of one day is searched for its best plan. Longer ones round the inverters."""
_ROUNDING_INVERTERS = 1e-4


@dataclass(frozen=True, eq=False)
class Flows:
    """What the battery did in each quarter hour, and its charge at the end of each."""

    site_mw: Floats
    market_mw: Floats
    site_mwh: Floats
    market_mwh: Floats
    threshold_mw: Floats
    export_eur_mwh: Floats
    """What feeding in was believed to earn. Below zero, the site curtails."""
    expected_surplus_mw: Floats | None = None
    """A plant's forecast at the day-ahead gate."""
    notes: tuple[str, ...] = ()


def sides_of(case: Case) -> tuple[tuple[Battery, ...], int]:
    """The site's side and any market's side, and the inverters that they share, if they do."""
    battery, stacking = case.battery, case.site.stacking
    if not case.markets:
        return (battery,), 0
    empty = replace(battery, soc=0, soc_min=0, cycles_per_day=None)
    if not case.uses:
        return (empty, battery), 0
    if stacking.sharing is not Sharing.PARALLEL:
        return (battery, empty), stacking.inverters if stacking.sharing is Sharing.DYNAMIC else 1
    own = min(max(round(stacking.site_share * stacking.inverters), 1), stacking.inverters - 1) / stacking.inverters
    shares = (own, stacking.site_share), (1 - own, 1 - stacking.site_share)
    return tuple(
        replace(battery, power_mw=battery.power_mw * mw, energy_mwh=battery.energy_mwh * mwh) for mw, mwh in shares
    ), 0


def curtailed_mw(net_load_mw: Floats, limit_mw: Floats | float, export_eur_mwh: Floats) -> Floats:
    """Without a battery: what passes the limit, and all that would be fed in at a loss."""
    return np.maximum(-net_load_mw - np.where(export_eur_mwh < 0, 0, limit_mw), 0)


class Plans:
    """Arrays are by quarter hour, and hold what the plans so far have fixed."""

    def __init__(self, case: Case) -> None:
        self.case, count = case, len(case.starts)
        self.sides, self.inverters = sides_of(case)
        self.slots = (wall_quarters(case.starts) // (case.site.stacking.switching_minutes // 15)).astype(np.intp)
        self.slots = np.cumsum(np.append(0, np.diff(self.slots) != 0))
        self.output_mw, self.stored_mwh = np.zeros((2, 2, count))
        """By side."""
        self.reserve_mw = np.zeros((3, count))
        """FCR, upward and downward."""
        self.pay_eur = {market: np.zeros(count) for market in case.markets if market.is_reserve}
        self.needed_mwh = np.zeros((2, count))
        """What the market's side must keep stored, and free, for its reserves."""
        self.site_power_mw = np.full(count, self.sides[0].power_mw if case.uses else 0, float)

    def window(self, day: slice) -> slice:
        """Half a day more, which gives the final charge its value; a whole one if cycles are counted by day."""
        ahead = QUARTERS_A_DAY + 4 if self.case.battery.cycles_per_day else QUARTERS_A_DAY // 2
        return slice(day.start, min(day.stop + ahead, len(self.slots)))

    def products(self, window: slice) -> Iterator[Product]:
        period = self.case.period(window)
        for gate in gates_for(self.case.request.rules, self.pay_eur, days_of(period)):
            yield from (product for product in gate.products() if period.contains(product.period))

    def problem(
        self,
        window: slice,
        sides: Sequence[Battery],
        net_load_mw: Floats,
        prices_eur_mwh: tuple[Floats, Floats, Floats],
        reserves: Sequence[Reserve],
        **site: Any,
    ) -> Problem:
        """The prices are those of import, of export with any premium, and of the market's energy."""
        case, (bought, fed, traded) = self.case, prices_eur_mwh
        if case.is_plant and Use.CURTAILMENT not in case.uses:
            net_load_mw = net_load_mw + curtailed_mw(net_load_mw, site["export_limit_mw"], fed)
        if case.is_plant and Use.SHIFTING not in case.uses:
            fed = np.where(fed < 0, fed, np.maximum(fed, 0).mean())
        elif not case.is_plant and Use.SELF_CONSUMPTION not in case.uses:
            bought = np.full(len(bought), max(bought.mean(), 0))
            fed = np.where(curtailed_mw(net_load_mw, site["export_limit_mw"], fed) > 0, fed, bought)
        sooner = _SOONER_EUR_MWH * np.arange(len(fed))[::-1] * (Use.SELF_CONSUMPTION in case.uses)
        goes_on = window.stop < len(self.slots)
        end_value = (
            _END_VALUE_SHARE * fed.mean() if case.is_plant else (bought.min() - sides[0].wear_eur_mwh + fed.min()) / 2
        )

        energy = Energy()
        if case.markets:
            spread = float(case.request.spread_eur_mwh) * (Market.INTRADAY in case.markets)
            energy = Energy(traded, fee_eur_mwh=float(case.request.fee_eur_mwh) + spread)
        if case.markets and all(market.is_reserve for market in case.markets):
            energy = Energy(0 * traded, fee_eur_mwh=_RESTORING_EUR_MWH)
        return Problem(
            case.edges[window.start : window.stop + 1],
            tuple(replace(side, wear_eur_mwh=side.wear_eur_mwh + _LEAST_WEAR_EUR_MWH) for side in sides),
            energy,
            tuple(reserves),
            end_value_eur_mwh=goes_on * _END_VALUE_SHARE * max(float(np.nan_to_num(energy.price_eur_mwh).mean()), 0),
            rules=case.request.rules,
            gap=_GAP if len(self.slots) > QUARTERS_A_DAY + 4 else 0.0,
            node_limit=_NODES,
            site=SiteSide(
                net_load_mw,
                bought + sooner,
                fed - sooner * (fed > sooner),
                case.is_plant,
                import_limit_mw=case.connection_mw[1],
                peak_eur_mw=_PEAK_PENALTY_EUR_MW,
                is_idle=not case.uses,
                end_value_eur_mwh=goes_on * max(float(end_value), 0),
                inverters=self.inverters,
                slots=self.slots[window],
                **site,
            ),
        )

    def keep(self, day: slice, plan: Plan, awards: Sequence[tuple[Product, float, float]]) -> None:
        """An award is a product, its MW, and what each MW is paid."""
        case, count, sides = self.case, day.stop - day.start, len(self.sides)
        self.output_mw[:sides, day] = plan.power_mw[:, :count]
        self.stored_mwh[:sides, day] = plan.stored_mwh[:, 1 : count + 1]
        for product, mw, eur_mw in awards:
            during = day.start + periods_of(case.edges[day.start : day.stop + 1], product)
            self.reserve_mw[(Direction.BOTH, Direction.UP, Direction.DOWN).index(product.direction), during] += mw
            self.pay_eur[product.market][during] += mw * eur_mw / len(during)
        taken_mw = np.abs(self.output_mw[1, day])
        if awards:
            rules = case.request.rules.reserve(delivery_day(case.period(day).start))
            headroom, net_mw = rules.headroom(*self.reserve_mw[:, day]), self.output_mw[1, day]
            taken_mw = np.max([headroom.up_mw + net_mw, headroom.down_mw - net_mw, headroom.both_ways_mw], axis=0)
            self.needed_mwh[:, day] = headroom.inside_mwh(
                case.battery.charge_efficiency, case.battery.discharge_efficiency
            )
        if self.inverters:
            # The site gets every inverter that the market's side leaves.
            each_mw, slot = case.battery.power_mw / self.inverters, self.slots[day] - self.slots[day.start]
            taken = np.zeros(slot[-1] + 1)
            np.maximum.at(taken, slot, np.ceil(taken_mw / each_mw - _ROUNDING_INVERTERS))
            self.site_power_mw[day] = (self.inverters - taken[slot]) * each_mw

    def site_ceiling_mwh(self, quarters: slice) -> Floats:
        """The most that the site's side may hold at the end of each, beside the market's energy and reserves."""
        free_mwh = np.append(self.needed_mwh[1], 0)[quarters.start : quarters.stop + 1]
        taken_mwh = self.stored_mwh[1, quarters] + np.maximum(free_mwh[:-1], free_mwh[1:])
        return np.asarray(self.sides[0].ceiling_mwh - taken_mwh * bool(self.inverters))
