"""A site's bill with and without its battery, and what each use gained."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from fleetbid.markets.products import Market
from fleetbid.money import to_cents
from fleetbid.sites.load import billing_periods
from fleetbid.sites.site import Use
from fleetbid.time import HOURS_A_QUARTER, Floats
from fleetbid_studies.results import Earnings, Progress
from fleetbid_studies.sites.case import REBAP, Case
from fleetbid_studies.sites.forecasts import run_with_forecasts
from fleetbid_studies.sites.foresight import run_with_foresight
from fleetbid_studies.sites.plans import Flows, Plans
from fleetbid_studies.trajectory import hours_in_use

_RESOLUTION = 1e-5
"""MW or MWh below this is the solver's rounding."""


@dataclass(frozen=True, eq=False)
class Bill:
    """Arrays are by quarter hour of the run."""

    import_mw: Floats
    export_mw: Floats
    curtailed_mw: Floats
    deviation_mw: Floats
    """A plant's export less its schedule."""
    items_eur: dict[str, Decimal]
    """Costs are positive, and pay is negative."""

    @property
    def total_eur(self) -> Decimal:
        return sum(self.items_eur.values(), Decimal(0))


def run_site(case: Case, progress: Progress = lambda _: None) -> "SiteRun":
    return SiteRun(case, *(run_with_foresight if case.foresight else run_with_forecasts)(case, progress))


def _mwh(mw: Floats) -> float:
    return float(mw.sum()) * HOURS_A_QUARTER


@dataclass(frozen=True, eq=False)
class SiteRun:
    case: Case
    plans: Plans
    flows: Flows

    @cached_property
    def without(self) -> Bill:
        return self._bill(*np.zeros((3, len(self.case.starts))))

    @cached_property
    def bill(self) -> Bill:
        taken_mw = np.maximum(self.flows.market_mw + self.plans.reserve_mw[:2].sum(axis=0), 0)
        return self._bill(self.flows.site_mw, self.plans.output_mw[0], taken_mw)

    def _bill(self, site_mw: Floats, planned_mw: Floats, taken_mw: Floats) -> Bill:
        """`taken_mw` is the part of the export limit that the market's side is committed to use."""
        case, run, tariff = self.case, self.case.run, self.case.site.tariff
        surplus_mw, grid_mw = np.maximum(-case.net_load_mw, 0)[run], (case.net_load_mw - site_mw)[run]
        import_mw, offered_mw = np.maximum(grid_mw, 0), np.maximum(-grid_mw, 0)
        limit_mw = np.where(self.flows.export_eur_mwh < 0, 0, np.maximum(case.export_limit_mw - taken_mw, 0))[run]
        curtailed_mw = np.clip(offered_mw - limit_mw, 0, surplus_mw)
        export_mw = offered_mw - curtailed_mw
        deviation_mw = np.zeros(len(grid_mw))
        if (expected_mw := self.flows.expected_surplus_mw) is not None:
            deviation_mw = export_mw - np.clip((expected_mw + planned_mw)[run], 0, limit_mw)

        bills, shares = billing_periods(case.starts[run], tariff.billing)
        peaks_mw = sum(import_mw[bills == bill].max() * shares[bills == bill].sum() for bill in np.unique(bills))
        bought, fed = case.tariff_eur_mwh(case.day_ahead_eur_mwh[run])
        # Nobody knows where the first charge came from, so it earns no premium.
        own = self.plans.sides[0]
        first_mw = max(own.stored_mwh - own.floor_mwh, 0) * case.battery.discharge_efficiency / HOURS_A_QUARTER
        grey_mw = np.diff(np.minimum(np.cumsum(np.maximum(site_mw[run], 0)), first_mw), prepend=0)
        green_mw = np.maximum(export_mw - grey_mw, 0) if case.is_plant else np.minimum(export_mw, surplus_mw)
        imbalance = np.abs(deviation_mw) * case.site.imbalance_eur_mwh - deviation_mw * self._rebap_over_spot
        items = {
            "demand_charge": 1000 * (tariff.demand_charge_eur_kw_year or 0) * peaks_mw,
            "energy": _mwh(import_mw * bought),
            "feed_in": -_mwh(export_mw * fed),
            "premium": -_mwh(green_mw * case.premium_eur_mwh[run]),
            "imbalance": _mwh(imbalance),
        }
        return Bill(
            import_mw, export_mw, curtailed_mw, deviation_mw, {name: to_cents(eur) for name, eur in items.items()}
        )

    @cached_property
    def _rebap_over_spot(self) -> Floats:
        return np.nan_to_num(self.case.values(REBAP) - self.case.day_ahead_eur_mwh)[self.case.run]

    @cached_property
    def gain_eur(self) -> dict[Use, Decimal]:
        """Before wear. Losses behind the meter count against self-consumption, as in Englberger's table."""
        case, before, after = self.case, self.without, self.bill
        saved = {name: eur - after.items_eur[name] for name, eur in before.items_eur.items()}
        gains = dict.fromkeys(Use, Decimal("0.00")) | {Use.PEAK_SHAVING: saved["demand_charge"]}
        if Use.IMBALANCE in case.uses:
            gains[Use.IMBALANCE] = saved["imbalance"]
        sent_mw = np.maximum(self.flows.site_mw[case.run], 0)
        if Use.CURTAILMENT in case.uses and sent_mw.any():
            # Saved energy is worth what the battery's output earned on average, less its losses.
            fed = case.tariff_eur_mwh(case.day_ahead_eur_mwh)[1] + case.premium_eur_mwh
            saved_mwh = max(_mwh(before.curtailed_mw - after.curtailed_mw), 0) * case.battery.round_trip
            gains[Use.CURTAILMENT] = to_cents(saved_mwh * np.average(fed[case.run], weights=sent_mw))
        rest = (case.uses or (Use.CURTAILMENT,))[0] if case.is_plant else Use.SELF_CONSUMPTION
        gains[rest] += before.total_eur - after.total_eur - sum(gains.values())
        return {use: eur for use, eur in gains.items() if eur or use in case.uses}

    @cached_property
    def _reserve_held(self) -> Floats:
        """The share of each quarter hour's reserves for which inverters, cells and connection had room."""
        case, plans, flows = self.case, self.plans, self.flows
        if not plans.pay_eur:
            return np.ones(len(case.starts))[case.run]
        market, (fcr_mw, up_mw, down_mw) = plans.sides[1], plans.reserve_mw
        drawn_mw = case.net_load_mw - flows.site_mw - flows.market_mw
        power_mw = case.battery.power_mw - plans.site_power_mw
        free_and_needed = (
            (power_mw - flows.market_mw, fcr_mw + up_mw),
            (power_mw + flows.market_mw, fcr_mw + down_mw),
            (flows.market_mwh - market.floor_mwh, plans.needed_mwh[0]),
            (market.ceiling_mwh - flows.market_mwh - flows.site_mwh * bool(plans.inverters), plans.needed_mwh[1]),
            (case.export_limit_mw + np.maximum(drawn_mw + flows.market_mw, 0) - flows.market_mw, fcr_mw + up_mw),
            (case.connection_mw[1] - drawn_mw, fcr_mw + down_mw),
        )
        parts = [
            np.where(free + _RESOLUTION >= needed, 1, free / np.maximum(needed, _RESOLUTION))
            for free, needed in free_and_needed
        ]
        return np.asarray(np.clip(np.min(parts, axis=0), 0, 1))[case.run]

    @cached_property
    def _missed_mw(self) -> Floats:
        missed_mw = (self.plans.output_mw[1] - self.flows.market_mw)[self.case.run]
        return np.where(np.abs(missed_mw) > _RESOLUTION, missed_mw, 0)

    @property
    def undelivered_mwh(self) -> float:
        short_mw = self.plans.reserve_mw.sum(axis=0)[self.case.run] * (1 - self._reserve_held)
        return round(_mwh(np.abs(self._missed_mw) + short_mw), 6)

    @cached_property
    def sent_mwh(self) -> float:
        return _mwh(np.maximum([self.flows.site_mw, self.flows.market_mw], 0)[:, self.case.run])

    @cached_property
    def market(self) -> Earnings:
        """The market's side, with the wear of both."""
        case, run, request = self.case, self.case.run, self.case.request
        traded_mw, revenue = self.plans.output_mw[1, run], {}
        price = case.traded_eur_mwh[run]
        if Market.INTRADAY in case.markets:
            revenue[Market.INTRADAY] = _mwh(traded_mw * price - np.abs(traded_mw) * float(request.spread_eur_mwh))
        elif case.markets:
            revenue[Market.DAY_AHEAD] = _mwh(traded_mw * price)
        revenue |= {market: float(eur[run] @ self._reserve_held) for market, eur in self.plans.pay_eur.items()}
        return Earnings(
            case.span,
            {market: to_cents(eur) for market, eur in revenue.items()},
            to_cents(self.sent_mwh * case.battery.wear_eur_mwh),
            to_cents(_mwh(np.abs(traded_mw)) * float(request.fee_eur_mwh)),
            (*case.warnings, *self.flows.notes, *self._notes()),
            foresight=case.foresight,
            imbalance_eur=to_cents(_mwh(self._missed_mw * (np.nan_to_num(price) + self._rebap_over_spot))),
        )

    @property
    def profit_eur(self) -> Decimal:
        return self.market.profit_eur + sum(self.gain_eur.values())

    def _notes(self) -> Iterator[str]:
        limit_mw = self.case.connection_mw[1]
        if over := int((self.bill.import_mw > limit_mw + _RESOLUTION).sum()):
            yield f"In {over} quarter hours, the battery could not keep the load within the limit of {limit_mw:g} MW."
        if self.undelivered_mwh:
            yield f"{self.undelivered_mwh:g} MWh were not delivered; the imbalance and the cuts in pay are booked."

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        case, bills = self.case, {"without_battery": self.without, "with_battery": self.bill}
        battery, site_mwh = case.battery, self.flows.site_mwh[case.run]
        moved_mw = (np.abs(self.flows.site_mw) + np.abs(self.flows.market_mw))[case.run]
        return self.market.summary() | {
            "profit_eur": float(self.profit_eur),
            "uses": [use.value for use in case.uses],
            "gain_eur": {use.value: float(eur) for use, eur in self.gain_eur.items()},
            "peak_mw": round(float(self.bill.import_mw.max()), 6),
            "peak_without_battery_mw": round(float(self.without.import_mw.max()), 6),
            "bill_eur": {
                name: {item: float(eur) for item, eur in (bill.items_eur | {"total": bill.total_eur}).items()}
                for name, bill in bills.items()
            },
            "energy_mwh": {
                name: {
                    "import": round(_mwh(bill.import_mw), 6),
                    "export": round(_mwh(bill.export_mw), 6),
                    "curtailed": round(_mwh(bill.curtailed_mw), 6),
                    "off_schedule": round(_mwh(np.abs(bill.deviation_mw)), 6),
                }
                for name, bill in bills.items()
            },
            "site_power_mw": round(float(max(self.flows.site_mw[case.run].max(), 0)), 6),
            "site_energy_mwh": round(float((np.maximum.accumulate(site_mwh) - site_mwh).max()), 6),
            "fleet_mw": round(sum(one.power_mw for one in case.request.batteries), 6),
            "fleet_mwh": round(sum(one.energy_mwh for one in case.request.batteries), 6),
            "hours": case.span.hours,
            "hours_in_use": hours_in_use(np.full(len(moved_mw), HOURS_A_QUARTER), moved_mw),
            "full_cycles": round(self.sent_mwh / battery.discharge_efficiency / battery.energy_mwh, 4),
            "undelivered_mwh": self.undelivered_mwh,
        }
