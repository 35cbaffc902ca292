"""Runs the part of each battery that its site keeps, a day at a time, and counts what it saves the owner.

No order rests on that part unless the site has lent it, so a load that arrives late is caught up with the next day.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import NamedTuple

import numpy as np

from fleetbid import time
from fleetbid.assets import Battery, SitePart
from fleetbid.markets.orders import periods_inside
from fleetbid.pools import Pool
from fleetbid.series.catalogue import site_series
from fleetbid.series.history import MarketView
from fleetbid.sites.control_law import BASELINE_PEAK, HORIZON, STORED, THRESHOLD
from fleetbid.sites.controller import Controller
from fleetbid.sites.lending import Loan, loans_in
from fleetbid.sites.load import ANALOG_DAYS, billing_periods, filled, means
from fleetbid.sites.site import Billing, Price, Sharing, Site, Tariff, Use
from fleetbid.time import DAY, HOURS_A_QUARTER, QUARTER_HOUR, QUARTERS_A_DAY, Floats, Period, Seconds
from fleetbid_aggregator.core.fleet import Fleet

_DAYS_OF = {Billing.YEAR: 366, Billing.MONTH: 31}


class Bill(NamedTuple):
    """A billing period so far."""

    bare_peak_mw: float = 0.0
    """Had there been no battery."""
    peak_mw: float = 0.0
    share: float = 0.0
    """Of a year's demand charge."""

    @property
    def saved_mw_years(self) -> float:
        """The charge is saved in proportion to time, so a new peak also changes what the earlier days saved."""
        return (self.bare_peak_mw - self.peak_mw) * self.share


_NEW_BILL = Bill()


@dataclass(frozen=True)
class SiteState:
    """Of one battery's site, as far as its load is known."""

    place: int
    battery_id: str
    until: datetime
    stored_mwh: float
    threshold_mw: float | None = None
    bill: Bill = _NEW_BILL
    peak_without_battery_mw: float = 0.0
    peak_mw: float = 0.0
    saving_eur: float = 0.0
    """These three cover all of its time in the pool. The saving is after wear."""
    loans: tuple[Loan, ...] = ()
    """From `until` on. Each is fixed before the first gate of its day."""
    lent_until: datetime | None = None


def serve_sites(
    pool: Pool, fleet: Fleet, states: Sequence[SiteState], day: date, view: MarketView
) -> tuple[tuple[SiteState, ...], Floats]:
    """The states at the end of `day`, and what each battery's site has saved since the last."""
    after, saved_eur = {state.place: state for state in states}, np.zeros(len(fleet))
    members, span = fleet.members(day), time.day_period(day)
    for place, part in fleet.roster.sites.items():
        if members[place]:
            battery = replace(fleet.roster.battery(place), power_mw=part.power_mw, energy_mwh=part.energy_mwh)
            before = after.get(place) or SiteState(place, battery.id, span.start, battery.stored_mwh)
            days = min(_DAYS_OF[part.billing], ((pool.last_day or date.max) - day).days + 1)
            after[place] = _served(battery, part, before, span.end, view, days)
            if part.sharing is Sharing.DYNAMIC:
                after[place] = _lending(battery, part, after[place], day, view)
            saved_eur[place] = after[place].saving_eur - before.saving_eur
    return tuple(after[place] for place in sorted(after)), saved_eur


def loans_of(states: Sequence[SiteState]) -> dict[int, tuple[Loan, ...]]:
    return {state.place: state.loans for state in states if state.loans}


def _net_load_mw(part: SitePart, seen: Period, view: MarketView) -> tuple[Seconds, Floats]:
    """The edges of the quarter hours from the first to the last that is known, and each one's load less generation."""
    load, generation = (view.read(site_series(part.name, kind), seen) for kind in ("load", "generation"))
    if not len(load):
        return np.zeros(1, np.int64), np.zeros(0)
    start, end = (
        time.quarter_hour_at(at).start for at in (max(load.span.start, seen.start), min(load.span.end, seen.end))
    )
    edges = np.arange(time.to_seconds(start), time.to_seconds(end) + 1, time.QUARTER_HOUR_SECONDS)
    return edges, filled(means(load, edges)) - (filled(means(generation, edges)) if len(generation) else 0)


def _lending(battery: Battery, part: SitePart, state: SiteState, day: date, view: MarketView) -> SiteState:
    """Fixes the loans of the day after tomorrow, and of the next, to which that day's bids look ahead."""
    span = time.day_period(day + 2 * DAY, day + 3 * DAY)
    span = Period(max(span.start, state.lent_until or span.start), span.end)
    edges, net_mw = _net_load_mw(part, Period(state.until - _DAYS_OF[Billing.YEAR] * DAY, state.until), view)

    def threshold_mw(starts: Seconds) -> Floats:
        """A billing period that has not begun has none to count on."""
        bills = billing_periods(np.append(time.to_seconds(state.until) - 1, starts), part.billing)[0]
        reached_mw = np.maximum((state.threshold_mw or 0) * (bills[1:] == bills[0]), part.threshold_mw)
        return np.where(part.demand_charge_eur_kw_year, reached_mw, np.inf)

    going_on = (loan for loan in state.loans if loan.period.end > state.until)
    return replace(
        state, loans=(*going_on, *loans_in(span, battery, edges[:-1], net_mw, threshold_mw)), lent_until=span.end
    )


def _served(
    battery: Battery, part: SitePart, state: SiteState, end: datetime, view: MarketView, days: int
) -> SiteState:
    """`days` is how long a billing period that opens now will last."""
    opens = state.threshold_mw is None or any(day.day == 1 for day in time.days_of(Period(state.until, end)))
    seen = Period(state.until - max(days if opens else 0, ANALOG_DAYS + 1) * DAY, end)
    edges, net_mw = _net_load_mw(part, seen, view)
    if (known := time.from_seconds(edges[-1])) <= state.until or not len(net_mw):
        return state
    first = max((state.until - time.from_seconds(edges[0])) // QUARTER_HOUR, 0)

    tariff = Tariff(
        Price(part.energy_price_eur_mwh), Price(part.feed_in_eur_mwh), part.demand_charge_eur_kw_year, part.billing
    )
    uses = (Use.PEAK_SHAVING, Use.SELF_CONSUMPTION) if part.demand_charge_eur_kw_year else (Use.SELF_CONSUMPTION,)
    controller = Controller(battery, Site(uses, tariff, threshold_mw=part.threshold_mw), edges[:-1], net_mw, first)
    controller.state[STORED] = state.stored_mwh
    controller.state[THRESHOLD] = np.nan if state.threshold_mw is None else state.threshold_mw
    controller.state[BASELINE_PEAK] = state.bill.bare_peak_mw
    if state.loans:
        ahead, lent = (
            edges[0] + time.QUARTER_HOUR_SECONDS * np.arange(len(edges) + HORIZON),
            np.zeros((2, len(net_mw) + HORIZON), bool),
        )
        for loan in state.loans:
            lent[: 1 + loan.with_cells, periods_inside(ahead, loan.period)] = True
        controller.lend(*lent)
    controller.run_alone(len(net_mw), days * QUARTERS_A_DAY)

    output_mw, (bills, shares) = controller.log[0], billing_periods(edges[:-1], part.billing)
    grid_mw = np.array([net_mw, net_mw - output_mw])
    cost_eur = grid_mw * np.where(grid_mw > 0, part.energy_price_eur_mwh, part.feed_in_eur_mwh) * HOURS_A_QUARTER
    saved_eur = (cost_eur[0] - cost_eur[1] - np.maximum(output_mw, 0) * HOURS_A_QUARTER * battery.wear_eur_mwh).sum()
    so_far, charge_eur_mw = state.bill, 1000 * part.demand_charge_eur_kw_year
    for bill in np.unique(bills[first:]):
        own = first + np.flatnonzero(bills[first:] == bill)
        before = so_far if own[0] and bills[own[0] - 1] == bill else _NEW_BILL
        bare_mw, peak_mw = np.maximum(grid_mw[:, own].max(axis=1), (before.bare_peak_mw, before.peak_mw)).tolist()
        so_far = Bill(bare_mw, peak_mw, before.share + float(shares[own].sum()))
        saved_eur += so_far.saved_mw_years * charge_eur_mw - before.saved_mw_years * charge_eur_mw
    return replace(
        state,
        until=known,
        stored_mwh=float(controller.state[STORED]),
        threshold_mw=float(controller.state[THRESHOLD]),
        bill=so_far,
        peak_without_battery_mw=max(state.peak_without_battery_mw, float(grid_mw[0, first:].max())),
        peak_mw=max(state.peak_mw, float(grid_mw[1, first:].max())),
        saving_eur=state.saving_eur + float(saved_eur),
    )
