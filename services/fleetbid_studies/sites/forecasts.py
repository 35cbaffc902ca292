"""A site's run without foresight: a plan at each gate, and the controller in each quarter hour."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from fleetbid.assets import Battery
from fleetbid.markets.calendar import Gate, gate_for, gates_for
from fleetbid.markets.products import Market, Product, clearing_series
from fleetbid.optimize import Plan, Reserve, solve
from fleetbid.sites.control_law import HORIZON, MARKET_STORED, STORED
from fleetbid.sites.controller import Controller, cells_of
from fleetbid.sites.site import Use
from fleetbid.time import Floats, delivery_day
from fleetbid_studies.results import Progress
from fleetbid_studies.sites.case import GENERATION_FORECAST, Case
from fleetbid_studies.sites.expectations import Expectations, Outlook
from fleetbid_studies.sites.plans import Flows, Plans, curtailed_mw

_EVENING_BAND, _EVENING_BAND_ALONE = 0.2, 0.499
"""The share of the energy, at each end, that plans leave for forecast errors. Alone, they return to half full."""
_ROUNDING_MW = 1e-7

Award = tuple[Product, float, float]


def run_with_forecasts(case: Case, progress: Progress) -> tuple[Plans, Flows]:
    operator = _Operator(case)
    controller, stop = operator.controller, len(case.starts)
    if case.markets or case.is_plant or case.site.tariff.follows_spot:
        for day in controller.day_index.days(case.first, stop):
            operator.plan(day)
            progress((day.stop - case.first) / (stop - case.first))
        controller.run_until(stop)
    else:
        controller.run_alone(stop)
    is_scheduled = case.is_plant and len(case.request.series(GENERATION_FORECAST))
    site_mw, market_mw, site_mwh, market_mwh, threshold_mw = controller.log
    threshold_mw = np.minimum(np.where(controller.guard.shaves, threshold_mw, np.inf), case.connection_mw[1])
    flows = Flows(site_mw, market_mw, site_mwh, market_mwh, threshold_mw, operator.export_eur_mwh)
    surplus_mw = operator.expected_surplus_mw if is_scheduled else None
    return operator.plans, replace(flows, expected_surplus_mw=surplus_mw, notes=operator.expectations.notes())


class _Operator:
    def __init__(self, case: Case) -> None:
        self.case, self.plans = case, Plans(case)
        own, *market = self.plans.sides
        self.controller = controller = Controller(own, case.site, case.starts, case.net_load_mw, case.first)
        self.expectations = Expectations(case, controller.day_index)
        controller.trajectory.export_limit_mw[:] = case.export_limit_mw
        controller.limits.power_mw[:] = self.plans.site_power_mw
        if market:
            controller.state[MARKET_STORED] = market[0].stored_mwh
            controller.cells = cells_of(own, None if self.plans.inverters else market[0])
        self.export_eur_mwh = case.tariff_eur_mwh(case.day_ahead_eur_mwh)[1]
        self.expected_surplus_mw = np.zeros(len(case.starts))
        self.band = _EVENING_BAND * (Use.IMBALANCE in case.uses)
        if case.uses == (Use.IMBALANCE,) and not case.markets:
            self.band = _EVENING_BAND_ALONE

    def plan(self, day: slice) -> None:
        """Reserves are bid for together at their first gate. The day-ahead gate plans again around the awards."""
        case, period = self.case, self.case.period(day)
        rules, date = case.request.rules, delivery_day(period.start)
        awards: list[Award] = []
        for gate in gates_for(rules, self.plans.pay_eur, [date])[:1]:
            outlook, plan = self._solve(day, gate, gate.bids_at, None)
            for bid, mw in zip(outlook.bids, plan.reserve_mw.tolist(), strict=True):
                if mw > _ROUNDING_MW and period.contains((product := bid.product).period):
                    cleared = case.price_of(product, clearing_series)
                    if (paid := cleared if bid.price is None else bid.price) <= cleared:
                        awards.append((product, mw, paid * product.paid_units))
        # A site that sells nothing in the auction waits for its prices.
        gate = gate_for(rules, Market.DAY_AHEAD, date)
        moment = gate.bids_at if case.markets or case.is_plant else gate.results_at
        outlook, plan = self._solve(day, gate, moment, awards)
        self.plans.keep(day, plan, awards)
        self._set_trajectory(day, moment, outlook)

    def _solve(self, day: slice, gate: Gate, moment: datetime, awards: Sequence[Award] | None) -> tuple[Outlook, Plan]:
        case, plans, controller, window = self.case, self.plans, self.controller, self.plans.window(day)
        controller.run_until(min(now := self.expectations.index(moment), day.start))
        open_products = (
            one for one in plans.products(window) if awards is None or one.period.end > case.period(day).end
        )
        outlook = self.expectations.outlook(gate, moment, window, open_products)
        reserves = [Reserve(bid.product, bid.expected_eur, lot_mw=0) for bid in outlook.bids]
        reserves += [Reserve(product, held_mw=mw, most_mw=0, lot_mw=0) for product, mw, _ in awards or ()]
        bought, fed = case.tariff_eur_mwh(outlook.spot_eur_mwh)
        fed = fed + self.expectations.premium_eur_mwh(moment, window, outlook.spot_eur_mwh)

        sides = list(map(Battery.holding, plans.sides, self._charge_at(day.start)))
        own, (kept_mw, kept_mwh) = sides[0], controller.needs(window, now)
        band = self.band * (own.soc_max - own.soc_min)
        sides[0] = replace(own, soc_min=own.soc_min + band, soc_max=own.soc_max - band)
        if plans.inverters:
            sides[1] = replace(sides[1], soc=min(sides[1].soc, own.soc_max - band), soc_max=own.soc_max - band)
            if sides[1].soc:
                sides[0] = replace(sides[0], soc=min(own.soc, sides[1].soc_max - sides[1].soc))
        if own.cycles_per_day:
            sides[0] = replace(sides[0], cycles_per_day=max(own.cycles_per_day - kept_mwh.max() / own.usable_mwh, 1e-6))
        export_mw, import_mw = case.expected_export_limit_mw(window, moment), case.connection_mw[1]
        with np.errstate(invalid="ignore"):
            free_mw = np.array([export_mw + np.minimum(outlook.least_load_mw, 0), import_mw - outlook.most_load_mw])
        problem = plans.problem(
            window,
            sides,
            outlook.net_load_mw,
            (bought, fed, outlook.spot_eur_mwh),
            reserves,
            export_limit_mw=export_mw,
            threshold_mw=controller.threshold_mw(window),
            kept_mw=np.maximum(kept_mw, 2 * self.band * own.power_mw),
            kept_mwh=kept_mwh,
            market_limits_mw=np.where(np.isnan(free_mw), np.inf, np.maximum(free_mw, 0)),
        )
        return outlook, solve(problem)

    def _charge_at(self, midnight: int) -> Floats:
        """As planned, and as far off as it is now. A consumer's side makes up for that by itself."""
        now, planned_mwh = self.controller.now, self.plans.stored_mwh
        stored_mwh = self.controller.state[[STORED, MARKET_STORED]]
        if midnight == now:
            return stored_mwh
        off_mwh = stored_mwh - planned_mwh[:, now - 1] if now > self.case.first else np.zeros(2)
        return np.asarray(planned_mwh[:, midnight - 1] + off_mwh * [self.case.is_plant, 1])

    def _set_trajectory(self, day: slice, moment: datetime, outlook: Outlook) -> None:
        """A quarter hour's trajectory may rest on its own meter values and prices, which are known when it comes."""
        case, plans, controller, trajectory = self.case, self.plans, self.controller, self.controller.trajectory
        planned_mw, planned_mwh, own = plans.output_mw[0, day], plans.stored_mwh[0, day], plans.sides[0]
        net_mw, expected_mw = case.net_load_mw[day], outlook.net_load_mw[: day.stop - day.start]
        around = slice(max(day.start - HORIZON, 0), min(day.stop + HORIZON, len(case.starts)))
        premium = self.expectations.premium_eur_mwh(moment, around, case.day_ahead_eur_mwh[around])
        self.export_eur_mwh[day] += premium[day.start - around.start : day.stop - around.start]
        spilled_mw = curtailed_mw(net_mw, case.export_limit_mw[day], self.export_eur_mwh[day])
        trajectory.market_mw[day] = plans.output_mw[1, day]
        controller.limits.power_mw[day] = plans.site_power_mw[day]

        if case.is_plant:
            self.expected_surplus_mw[day], band_mwh = -expected_mw, self.band * own.usable_mwh
            limit_mw = np.where(self.export_eur_mwh[day] < 0, 0, case.export_limit_mw[day])
            stores = Use.CURTAILMENT in case.uses
            trajectory.least_mw[day] = np.minimum(net_mw if stores else net_mw + spilled_mw, 0)
            trajectory.most_mw[day] = np.maximum(limit_mw + net_mw, 0)
            trajectory.wanted_mw[day] = planned_mw
            if self.band:
                trajectory.wanted_mw[day] = np.clip(planned_mw - expected_mw, 0, limit_mw) + net_mw
                trajectory.hold_mwh[day], trajectory.stop_mwh[day] = planned_mwh - band_mwh, planned_mwh + band_mwh
            spills = day.start + np.flatnonzero(spilled_mw * stores)
            trajectory.wanted_mw[spills] = np.minimum(trajectory.wanted_mw[spills], -spilled_mw[spills - day.start])
            trajectory.stop_mwh[spills] = np.inf
        elif case.markets or controller.stores_surplus:
            kept_mwh = controller.needs(plans.window(day), self.expectations.index(moment))[1][: len(net_mw)]
            low_mwh, grid_mw = own.floor_mwh + kept_mwh, expected_mw - planned_mw
            trajectory.hold_mwh[day] = trajectory.fill_mwh[day] = low_mwh
            if controller.stores_surplus and case.site.tariff.follows_spot:
                # Where the plan leaves an exchange with the grid, the price is why, and the controller leaves it too.
                buys, sells = grid_mw > _ROUNDING_MW, (grid_mw < -_ROUNDING_MW) & (spilled_mw == 0)
                trajectory.hold_mwh[day] = np.maximum(low_mwh, planned_mwh * buys)
                trajectory.fill_mwh[day] = np.maximum(low_mwh, planned_mwh * (buys & (planned_mw < -_ROUNDING_MW)))
                trajectory.stop_mwh[day] = np.where(sells, planned_mwh, np.inf)
        if plans.inverters:
            least_mw = np.maximum(outlook.least_load_mw[: len(net_mw)], 0)
            self._make_room(day, np.full(len(net_mw), np.inf) if case.is_plant else least_mw)

    def _make_room(self, day: slice, outlet_mw: Floats) -> None:
        """The site's side makes way for the market's by giving to `outlet_mw`, and at the last by feeding in."""
        controller, plans = self.controller, self.plans
        ahead = slice(controller.now, day.stop)
        ceiling_mwh = np.minimum(controller.trajectory.ceiling_mwh[ahead], plans.site_ceiling_mwh(ahead))
        if not (controller.stores_surplus or self.case.is_plant):
            # Tomorrow's plan begins from this one's end.
            ceiling_mwh[-1] = min(ceiling_mwh[-1], plans.stored_mwh[0, day.stop - 1])

        def path_mwh(most_mw: Floats) -> Floats:
            fallen_mwh = np.cumsum(most_mw) * controller.cells.out_per_mw
            return np.asarray(np.minimum.accumulate((ceiling_mwh + fallen_mwh)[::-1])[::-1] - fallen_mwh)

        # The evening before is taken to go like this day's.
        power_mw, outlet_mw = plans.site_power_mw[ahead], np.resize(outlet_mw[::-1], len(ceiling_mwh))[::-1]
        controller.trajectory.ceiling_mwh[ahead] = latest_mwh = path_mwh(power_mw)
        room_mwh = np.maximum(path_mwh(np.minimum(power_mw, outlet_mw)), plans.stored_mwh[0, ahead])
        controller.limits.room_mwh[ahead] = np.min([controller.limits.room_mwh[ahead], room_mwh, latest_mwh], axis=0)
