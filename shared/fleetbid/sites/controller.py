"""Runs a site's battery through the quarter hours without knowing the load to come."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from fleetbid.assets import Battery
from fleetbid.sites import control_law
from fleetbid.sites.control_law import BASELINE_PEAK, HORIZON, THRESHOLD, Cells, Limits, PeakGuard, Trajectory
from fleetbid.sites.load import DayIndex, billing_periods, runs
from fleetbid.sites.site import Price, Site, Use
from fleetbid.time import HOURS_A_QUARTER, QUARTERS_A_DAY, Floats, Seconds

_OPENING_SHARE = 0.9
"""A billing period's threshold begins at this share of the best peak of as many days before it."""
RECORD_MARGIN = 0.25
"""The peaks that count are records. So what is kept from other uses covers loads this far above any seen."""
SURPLUS_DAYS = 14
AROUND = 9
"""Quarter hours: a peak may come an hour sooner or later than on earlier days."""


def cells_of(battery: Battery, market: Battery | None = None) -> Cells:
    """`market` is a market's side with cells of its own."""
    equation = battery.charge_equation(HOURS_A_QUARTER)
    daily_mwh = battery.cycles_per_day * battery.usable_mwh if battery.cycles_per_day else np.inf
    factors = equation.kept, equation.in_per_mw, equation.out_per_mw
    own = (market.floor_mwh, market.ceiling_mwh) if market else (0, 0)
    return Cells(*map(float, (battery.floor_mwh, battery.ceiling_mwh, *factors, daily_mwh, *own)))


def whole_battery(battery: Battery, day_index: DayIndex) -> Limits:
    count = len(day_index.places)
    return Limits(
        np.full(count, float(battery.power_mw)),
        np.full(count, float(battery.ceiling_mwh)),
        day_index.places % QUARTERS_A_DAY == 0,
    )


class Controller:
    """Left alone, it shaves peaks and stores surplus at a fixed tariff. A plan changes its `trajectory` and `limits`.

    The arrays begin with the load's history, and the run goes on from `now`.
    """

    def __init__(self, battery: Battery, site: Site, starts: Seconds, net_load_mw: Floats, now: int) -> None:
        self.battery, self.site, self.now = battery, site, now
        self.cells, self.day_index = cells_of(battery), DayIndex.of(starts)
        self.limits = whole_battery(battery, self.day_index)
        self.bills = billing_periods(starts, site.tariff.billing)[0]
        self.state = np.array([battery.stored_mwh, 0, np.nan, 0, 0], float)
        self.log = np.zeros((5, len(starts)))
        uses, tariff = site.uses or (), site.tariff
        self.guard = PeakGuard(
            Use.PEAK_SHAVING in uses,
            bool(tariff.demand_charge_eur_kw_year),
            np.inf if site.import_limit_mw is None else float(site.import_limit_mw),
            float(site.threshold_mw),
            float(site.margin),
            self.day_index.by_place(net_load_mw),
            self.day_index.places,
            self.day_index.analogs,
        )
        bought, fed = tariff.energy or Price(), tariff.feed_in or Price()
        pays = tariff.follows_spot or (bought.eur_mwh - battery.wear_eur_mwh) * battery.round_trip > fed.eur_mwh
        self.stores_surplus = Use.SELF_CONSUMPTION in uses and pays

        def each(value: float) -> Floats:
            return np.full(len(starts), float(value))

        self.trajectory = Trajectory(
            net_load_mw=np.array(net_load_mw, float),
            wanted_mw=net_load_mw * float(self.stores_surplus),
            hold_mwh=each(0),
            stop_mwh=each(np.inf),
            fill_mwh=each(np.inf if self.guards_peaks and not self.stores_surplus else battery.floor_mwh),
            least_mw=each(-np.inf),
            most_mw=np.maximum(net_load_mw, 0.0),
            ceiling_mwh=each(np.inf),
            export_limit_mw=each(np.inf if site.export_limit_mw is None else site.export_limit_mw),
            market_mw=each(0),
        )

    @property
    def guards_peaks(self) -> bool:
        is_limited = self.site.import_limit_mw is not None and Use.SELF_CONSUMPTION in (self.site.uses or ())
        return self.guard.shaves or is_limited

    def run_until(self, stop: int, bill_quarters: int | None = None) -> None:
        """`bill_quarters` is the length of a billing period that goes on beyond the arrays."""
        for part in runs(self.bills[self.now : max(stop, self.now)], self.now):
            if np.isnan(self.state[THRESHOLD]) or (part.start and np.ptp(self.bills[part.start - 1 :][:2])):
                quarters = bill_quarters or int((self.bills[part.start :] == self.bills[part.start]).sum())
                self.state[[THRESHOLD, BASELINE_PEAK]] = self._opening_mw(part.start, quarters), 0
            control_law.control(
                part.start, part.stop, self.state, self.cells, self.limits, self.trajectory, self.guard, self.log
            )
            self.now = part.stop

    def run_alone(self, stop: int, bill_quarters: int | None = None) -> None:
        """Without a plan. Each midnight it sets aside what the peaks may need: all, if no surplus is likely."""
        for day in self.day_index.days(self.now, stop):
            if self.stores_surplus and self.guards_peaks:
                kept_mwh = self.needs(slice(day.start, min(day.stop + HORIZON, len(self.bills))), day.start)[1]
                recent_mw = self.trajectory.net_load_mw[max(day.start - SURPLUS_DAYS * QUARTERS_A_DAY, 0) : day.start]
                kept_mwh = np.where((recent_mw < 0).any(), kept_mwh[: day.stop - day.start], np.inf)
                self.trajectory.hold_mwh[day] = self.trajectory.fill_mwh[day] = self.battery.floor_mwh + kept_mwh
            self.run_until(day.stop, bill_quarters)

    def lend(self, power: NDArray[np.bool_], cells: NDArray[np.bool_]) -> None:
        """Does without its inverters, or its cells too, in those quarter hours. They may reach beyond the load."""
        battery = self.battery
        power_mw, top_mwh = (
            np.where(power, 0.0, battery.power_mw),
            np.where(cells, battery.floor_mwh, battery.ceiling_mwh),
        )
        load_mw = np.resize(np.maximum(self.trajectory.net_load_mw, 0), len(power))

        def latest_mwh(outlet_mw: Floats) -> Floats:
            """The most that it may hold at each end, so as to be empty in time."""
            fallen_mwh = np.cumsum(outlet_mw) * self.cells.out_per_mw
            ends_mwh = np.minimum(top_mwh, np.append(top_mwh[1:], top_mwh[-1]))
            return np.asarray(np.minimum.accumulate((ends_mwh + fallen_mwh)[::-1])[::-1] - fallen_mwh)

        # The load of a week before stands in for the load to come.
        outlet_mw = np.minimum(power_mw, np.roll(load_mw, 7 * QUARTERS_A_DAY))
        self.limits = Limits(power_mw, latest_mwh(outlet_mw), np.resize(self.limits.new_day, len(power)))
        self.trajectory.ceiling_mwh[:] = latest_mwh(power_mw)[: len(self.bills)]

    def needs(self, quarters: slice, known: int) -> tuple[Floats, Floats]:
        """The power and the energy to keep for peaks, by the days before `known`. With too few, that is all."""
        battery, count = self.battery, quarters.stop - quarters.start
        if not self.guards_peaks:
            return np.zeros(count), np.zeros(count)
        raised = 1 + self.site.margin + RECORD_MARGIN
        loads_mw = self.day_index.stretches(self.guard.history, quarters, known) * raised
        if len(loads_mw) < control_law.FEWEST_ANALOGS:
            return np.full(count, float(battery.power_mw)), np.full(count, battery.usable_mwh)
        peak_mw = self.threshold_mw(quarters)
        kept_mw = np.clip(loads_mw.max(axis=0) - peak_mw, 0, battery.power_mw)
        kept_mwh = control_law.needed_mwh(loads_mw, peak_mw, float(battery.power_mw), self.cells)
        return maximum_filter1d(kept_mw, AROUND), maximum_filter1d(kept_mwh, AROUND)

    def threshold_mw(self, quarters: slice) -> Floats:
        """As it stands. A billing period that has not begun has none to count on."""
        goes_on = self.bills[quarters] == self.bills[max(self.now - 1, 0)]
        reached_mw = np.maximum(np.nan_to_num(self.state[THRESHOLD]) * goes_on, self.site.threshold_mw)
        return np.asarray(np.minimum(np.where(self.guard.shaves, reached_mw, np.inf), self.guard.import_limit_mw))

    def _opening_mw(self, start: int, quarters: int) -> float:
        first, limits = max(start - quarters, 0), whole_battery(self.battery, self.day_index)
        before_mw = self.trajectory.net_load_mw[first:start]
        best_mw = control_law.least_peak_mw(before_mw, 0.0, self.cells.ceiling_mwh, 0.0, self.cells, limits, first, 30)
        return max(_OPENING_SHARE * best_mw, self.site.threshold_mw)
