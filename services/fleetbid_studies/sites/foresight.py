"""A site's run with its load and all prices known: first each billing period's best peak, then the days under it."""

import numpy as np

from fleetbid.assets import Battery
from fleetbid.markets.products import average_series
from fleetbid.optimize import Reserve, solve
from fleetbid.sites.control_law import least_peak_mw, left_mwh, needed_mwh
from fleetbid.sites.controller import cells_of, whole_battery
from fleetbid.sites.load import DayIndex, billing_periods
from fleetbid.sites.site import Use
from fleetbid.time import HOURS_A_QUARTER, Floats
from fleetbid_studies.results import Progress
from fleetbid_studies.sites.case import Case
from fleetbid_studies.sites.plans import Flows, Plans

_HALVINGS = 45


def run_with_foresight(case: Case, progress: Progress) -> tuple[Plans, Flows]:
    """Each plan ends with the market's side empty and the energy that later peaks need, so the next can keep them."""
    plans, day_index = Plans(case), DayIndex.of(case.starts)
    sides, net_load_mw = plans.sides, case.net_load_mw
    threshold_mw = thresholds_mw(case, sides[0], day_index)
    kept_mwh = needed_mwh(net_load_mw[None], threshold_mw, float(sides[0].power_mw), cells_of(sides[0]))
    bought, fed = case.tariff_eur_mwh(case.day_ahead_eur_mwh)
    fed = fed + case.premium_eur_mwh

    for day in (days := day_index.days(0, len(case.starts))):
        window = plans.window(day)
        reserves = [
            Reserve(product, eur_mw, lot_mw=0)
            for product in plans.products(window)
            if (eur_mw := case.price_of(product, average_series) * product.paid_units) > 0
        ]
        problem = plans.problem(
            window,
            sides,
            net_load_mw[window],
            (bought[window], fed[window], case.traded_eur_mwh[window]),
            reserves,
            export_limit_mw=case.export_limit_mw[window],
            threshold_mw=threshold_mw[window],
            kept_mw=np.maximum(net_load_mw - threshold_mw, 0)[window],
            kept_mwh=np.append(np.zeros(window.stop - window.start - 1), kept_mwh[window.stop - 1]),
            market_ends_empty=window.stop < len(case.starts) and bool(kept_mwh[window.stop - 1 :].any()),
        )
        plan, period = solve(problem), case.period(day)
        sold = zip(reserves, plan.reserve_mw.tolist(), strict=True)
        plans.keep(
            day, plan, [(one.product, mw, one.value_eur_mw) for one, mw in sold if period.contains(one.product.period)]
        )
        sides = tuple(map(Battery.holding, sides, plans.stored_mwh[:, day.stop - 1]))
        progress(day.stop / days[-1].stop)
    (site_mw, market_mw), (site_mwh, market_mwh) = plans.output_mw, plans.stored_mwh
    return plans, Flows(site_mw, market_mw, site_mwh, market_mwh, threshold_mw, fed)


def thresholds_mw(case: Case, battery: Battery, day_index: DayIndex) -> Floats:
    """The lowest peak that is worth keeping, or that the connection asks for. The markets have no say in it."""
    bills, shares = billing_periods(case.starts, case.site.tariff.billing)
    cells, limits, stored_mwh = cells_of(battery), whole_battery(battery, day_index), float(battery.stored_mwh)
    charge_eur_mw = 1000 * (case.site.tariff.demand_charge_eur_kw_year or 0)
    losses = 1 / battery.round_trip - 1
    threshold_mw = np.full(len(bills), np.inf)
    for bill in np.unique(bills) if case.uses and not case.is_plant else ():
        own = np.flatnonzero(bills == bill)
        load_mw, wanted_mw = case.net_load_mw[own], case.connection_mw[1]
        if Use.PEAK_SHAVING in case.uses:
            # Lowering the peak stops paying where so many quarter hours lie above it that they cost what it saves.
            price = max(float(case.tariff_eur_mwh(case.day_ahead_eur_mwh[own])[0].mean()), 0)
            each_eur_mw = max(battery.wear_eur_mwh + price * losses, 1e-9) * HOURS_A_QUARTER
            above = int(min(charge_eur_mw * shares[own].sum() / each_eur_mw, len(own)))
            wanted_mw = min(wanted_mw, max(np.append(-np.sort(-load_mw), 0)[above], case.site.threshold_mw))
        elif charge_eur_mw:
            wanted_mw = min(wanted_mw, max(load_mw.max(), 0))
        peak_mw = least_peak_mw(load_mw, float(wanted_mw), stored_mwh, 0.0, cells, limits, int(own[0]), _HALVINGS)
        threshold_mw[own] = peak_mw
        stored_mwh = left_mwh(load_mw, peak_mw, stored_mwh, 0.0, cells, limits, int(own[0]))
    return threshold_mw
