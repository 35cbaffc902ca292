"""Batteries. Power is measured on the grid side, energy inside the battery."""

import math
import re
from dataclasses import dataclass, field, fields, replace
from enum import StrEnum
from functools import lru_cache
from typing import Generic

import numpy as np

from fleetbid.ageing import Chemistry
from fleetbid.contracts import Contract, require_name
from fleetbid.envelope import Backing, Bounds, OperatingEnvelope, or_unlimited
from fleetbid.errors import InputError, RefusesUnknownFields, require_within
from fleetbid.markets.products import Market
from fleetbid.restrictions import Availability, Restrictions, outage_of
from fleetbid.sites.site import MOST_DEMAND_CHARGE, MOST_MW, MOST_PRICE_EUR_MWH, Billing, Sharing
from fleetbid.time import Amount, Floats, Period, Seconds

FRACTIONS = (
    "charge_efficiency",
    "discharge_efficiency",
    "round_trip_efficiency",
    "reserve_share",
    "soc",
    "soc_min",
    "soc_max",
    "self_discharge_per_day",
    "health",
    "kept_share",
    "failure_rate",
)
_ABOVE_ZERO = ("health", "power_mw", "energy_mwh", "cycles_per_day", *FRACTIONS[:3])
_LEAST_MW = 1e-6


def _check_number(name: str, value: float) -> None:
    if not math.isfinite(value):
        raise InputError(f"{name} is {value}; write a number")
    if name in _ABOVE_ZERO and value <= 0:
        raise InputError(f"{name} is {value:g}; it must be above 0")
    if value < 0:
        raise InputError(f"{name} is {value:g}; it cannot be negative")
    if name in FRACTIONS and value > 1:
        advice = f"write {value / 100:g} or {value:g} %" if value <= 100 else "it must lie between 0 and 1"
        raise InputError(f"{name} is {value:g}; {advice}")


class ControlArea(StrEnum):
    FIFTY_HERTZ = "50hertz"
    AMPRION = "amprion"
    TENNET = "tennet"
    TRANSNET_BW = "transnetbw"


RESERVES = tuple(market for market in Market if market.is_reserve)


@dataclass(frozen=True)
class SitePart(RefusesUnknownFields):
    """The part of a battery that works behind its site's meter, and that site's tariff."""

    power_mw: float
    energy_mwh: float
    name: str = ""
    """Names its series: `site_NAME_load_mw`, or `site_load_mw` if it is empty."""
    threshold_mw: float = 0.0
    demand_charge_eur_kw_year: float = 0.0
    billing: Billing = Billing.YEAR
    energy_price_eur_mwh: float = 0.0
    feed_in_eur_mwh: float = 0.0
    sharing: Sharing = field(default=Sharing.PARALLEL, repr=False)
    """Under dynamic sharing, the pool may use this part whenever the site's load leaves it free."""

    def __post_init__(self) -> None:
        if self.sharing not in (Sharing.PARALLEL, Sharing.DYNAMIC):
            raise InputError(f"sharing is {self.sharing}; in a pool it is parallel or dynamic")
        if not re.fullmatch(r"([a-z0-9]+(_[a-z0-9]+)*)?", self.name) or len(self.name) > 40:
            raise InputError(f"site is {self.name[:60]!r}; write up to 40 small letters, digits and single underscores")
        require_within("site_power_mw", self.power_mw, 1e-6, MOST_MW)
        require_within("site_energy_mwh", self.energy_mwh, 1e-6, MOST_MW)
        require_within("site_threshold_mw", self.threshold_mw, 0, MOST_MW)
        require_within("demand_charge_eur_kw_year", self.demand_charge_eur_kw_year, 0, MOST_DEMAND_CHARGE)
        require_within("energy_price_eur_mwh", self.energy_price_eur_mwh, 0, MOST_PRICE_EUR_MWH)
        require_within("feed_in_eur_mwh", self.feed_in_eur_mwh, 0, MOST_PRICE_EUR_MWH)
        if not (self.demand_charge_eur_kw_year or self.energy_price_eur_mwh):
            raise InputError("a site needs demand_charge_eur_kw_year, energy_price_eur_mwh or both")


@dataclass(frozen=True)
class Terms:
    """On which an aggregator may use a battery."""

    owner: str | None = None
    """None for the aggregator's own."""
    contract: Contract | None = None
    control_area: ControlArea | None = None
    prequalified: tuple[Market, ...] = RESERVES
    kept_share: float = 0.0
    """The state of charge below which only the owner may take it."""
    failure_rate: float = 0.0
    """The share of the time in which it is expected to fail without notice, until its record says better."""
    outages: tuple[Period, ...] = ()
    site: SitePart | None = None
    """The battery's own power and energy are then only the rest, which is the market's side."""
    availability: tuple[Availability, ...] = field(default=(), repr=False)
    """Its own limits by time, and those of its connection."""

    def __post_init__(self) -> None:
        _check_number("kept_share", self.kept_share)
        _check_number("failure_rate", self.failure_rate)
        if self.owner is not None:
            require_name("owner", self.owner)
        elif self.contract:
            raise InputError("there is a contract, but no owner")
        if not set(self.prequalified) <= set(RESERVES):
            raise InputError(f"prequalified takes only the reserves: {', '.join(RESERVES)}")


NO_TERMS = Terms()


@dataclass(frozen=True)
class Battery:
    id: str
    power_mw: float
    energy_mwh: float
    charge_efficiency: float = 0.95
    discharge_efficiency: float = 0.95
    wear_eur_mwh: float = 0.0
    """Charged on each MWh delivered to the grid."""
    soc: float = 0.5
    """The measured state of charge. It may lie outside its limits; plans then lead it back and report the breach."""
    soc_min: float = 0.0
    soc_max: float = 1.0
    cycles_per_day: float | None = None
    """The most energy drawn in a delivery day, in multiples of the usable energy."""
    self_discharge_per_day: float = 0.0
    """The share of the stored energy that an idle battery loses in 24 hours."""
    health: float = 1.0
    """What is left of the capacity when new. `energy_mwh` is the capacity of today."""
    chemistry: Chemistry | None = field(default=None, kw_only=True)
    """If it is named, the battery's usable energy fades while it trades."""
    terms: Terms | None = field(default=None, kw_only=True)
    """The share that its owner keeps raises `soc_min`."""
    restrictions: Restrictions | None = field(default=None, kw_only=True, repr=False)
    envelope: OperatingEnvelope | None = field(default=None, kw_only=True, repr=False)
    """What its restrictions and limits by time leave of it. The aggregator works it out for each plan."""
    backing: Backing | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if not self.id:
            raise InputError("id is empty; give each battery a name")
        for name in NUMBERS:
            if (value := getattr(self, name)) is not None:
                _check_number(name, value)
        if self.terms and (kept := self.terms.kept_share) > self.soc_min:
            if kept >= self.soc_max:
                raise InputError(f"kept_share is {kept:g}; it must be below soc_max, {self.soc_max:g}")
            object.__setattr__(self, "soc_min", kept)
        if self.soc_min >= self.soc_max:
            raise InputError(f"soc_min is {self.soc_min:g}; it must be below soc_max, {self.soc_max:g}")
        if self.self_discharge_per_day == 1:
            raise InputError("self_discharge_per_day is 1; it must be below 1")
        if self.restrictions:
            self._check_restrictions(self.restrictions)

    def _check_restrictions(self, own: Restrictions) -> None:
        whole_mw = self.power_mw + (self.terms.site.power_mw if self.terms and self.terms.site else 0)
        for name in "charge_power_mw", "discharge_power_mw":
            if (mw := getattr(own, name) or 0) > whole_mw + 1e-9:
                raise InputError(f"{name} is {mw:g}; it cannot be above power_mw, {whole_mw:g}")

    @property
    def stored_mwh(self) -> float:
        return self.soc * self.energy_mwh

    @property
    def floor_mwh(self) -> float:
        return self.soc_min * self.energy_mwh

    @property
    def ceiling_mwh(self) -> float:
        return self.soc_max * self.energy_mwh

    @property
    def usable_mwh(self) -> float:
        return self.ceiling_mwh - self.floor_mwh

    @property
    def capacity_mwh(self) -> float:
        """What it delivers to the grid from its ceiling to its floor."""
        return self.usable_mwh * self.discharge_efficiency

    @property
    def round_trip(self) -> float:
        return self.charge_efficiency * self.discharge_efficiency

    @property
    def most_reserve_mw(self) -> float:
        """Each way, as far as its connection agreement limits it."""
        return or_unlimited(self.envelope.reserve_mw) if self.envelope else math.inf

    @property
    def ramp_mw(self) -> float:
        return or_unlimited(self.envelope.ramp_mw) if self.envelope else math.inf

    @property
    def yearly_mwh(self) -> float:
        return or_unlimited(self.envelope.yearly_mwh) if self.envelope else math.inf

    @property
    def limits_by_time(self) -> list[Availability]:
        terms = self.terms or NO_TERMS
        return [*terms.availability, *(outage_of(self.id, period) for period in terms.outages)]

    def bounds(self, edges: Seconds) -> Bounds:
        """In each period between the edges."""
        if self.envelope:
            return self.envelope.between(edges)
        power_mw = np.full(len(edges) - 1, float(self.power_mw))
        return Bounds(power_mw, power_mw, np.full(len(power_mw), float(self.usable_mwh)))

    def ceilings_mwh(self, edges: Seconds) -> Floats:
        """The highest charge in each period."""
        if not self.envelope:
            return np.full(len(edges) - 1, float(self.ceiling_mwh))
        return np.minimum(self.floor_mwh + self.bounds(edges).usable_mwh, self.ceiling_mwh)

    def scaled(self, factor: float) -> "Battery":
        envelope = self.envelope and self.envelope.scaled(factor)
        return replace(self, power_mw=factor * self.power_mw, energy_mwh=factor * self.energy_mwh, envelope=envelope)

    def holding(self, stored_mwh: float) -> "Battery":
        return replace(self, soc=min(max(float(stored_mwh) / self.energy_mwh, 0), 1))

    def charge_equation(self, hours: float) -> "ChargeEquation[float]":
        return _in_floats(hours, self.charge_efficiency, self.discharge_efficiency, self.self_discharge_per_day)


NUMBERS = tuple(one.name for one in fields(Battery) if one.name != "id" and not one.kw_only)


def either_way_efficiency(round_trip: float) -> dict[str, float]:
    """The two efficiencies that a round trip's stands for."""
    _check_number("round_trip_efficiency", round_trip)
    return dict.fromkeys(("charge_efficiency", "discharge_efficiency"), math.sqrt(round_trip))


def without_site_part(whole: Battery) -> Battery:
    """What a pool may use of a battery whose power and energy still include its site's part."""
    if not (part := (whole.terms or NO_TERMS).site):
        return whole
    if whole.terms and part.sharing is Sharing.DYNAMIC:
        # It may keep all, so the pool is left a watt to call its own.
        part = replace(
            part,
            power_mw=min(part.power_mw, whole.power_mw - _LEAST_MW),
            energy_mwh=min(part.energy_mwh, whole.energy_mwh - _LEAST_MW),
        )
        whole = replace(whole, terms=replace(whole.terms, site=part))
    power_mw, energy_mwh = round(whole.power_mw - part.power_mw, 12), round(whole.energy_mwh - part.energy_mwh, 12)
    if min(power_mw, energy_mwh) <= 0:
        raise InputError(
            f"the site keeps {part.power_mw:g} MW and {part.energy_mwh:g} MWh, which leaves nothing for a pool"
        )
    return replace(whole, power_mw=power_mw, energy_mwh=energy_mwh)


def with_site_part(rest: Battery) -> Battery:
    if not (part := (rest.terms or NO_TERMS).site):
        return rest
    return replace(
        rest, power_mw=round(rest.power_mw + part.power_mw, 12), energy_mwh=round(rest.energy_mwh + part.energy_mwh, 12)
    )


def leakage(self_discharge_per_day: Floats, hours: Floats | float) -> tuple[Floats, Floats]:
    """The factors `kept` and `effective_hours` in `stored' = kept * stored + effective_hours * inflow_mw`.

    They solve `d stored / dt = inflow - rate * stored` exactly, so an hour and its four quarters end alike.
    """
    decay = -np.log1p(-self_discharge_per_day) / 24 * hours
    share = np.divide(-np.expm1(-decay), decay, out=np.ones_like(decay), where=decay > 0)
    return np.exp(-decay), share * hours


@dataclass(frozen=True, eq=False)
class ChargeEquation(Generic[Amount]):
    """Over one period: `stored' = kept * stored + in_per_mw * charge_mw - out_per_mw * discharge_mw`."""

    kept: Amount
    """The share of the stored energy that self-discharge leaves."""
    effective_hours: Amount
    """The period's length, less what self-discharge takes of the energy that flows during it."""
    charge_efficiency: Amount
    discharge_efficiency: Amount

    @property
    def in_per_mw(self) -> Amount:
        return self.effective_hours * self.charge_efficiency

    @property
    def out_per_mw(self) -> Amount:
        return self.effective_hours / self.discharge_efficiency

    def stored_after(self, stored_mwh: Amount, net_mw: Amount) -> Amount:
        """In one direction at a time. No efficiency is above 1, so the greater outflow is the true one."""
        discharging, charging = net_mw / self.discharge_efficiency, net_mw * self.charge_efficiency
        outflow_mw = max(discharging, charging) if isinstance(charging, float) else np.maximum(discharging, charging)
        return self.kept * stored_mwh - self.effective_hours * outflow_mw


def charge_equation(
    hours: Floats | float,
    charge_efficiency: Floats | float,
    discharge_efficiency: Floats | float,
    self_discharge_per_day: Floats | float = 0.0,
) -> ChargeEquation[Floats]:
    """For many batteries or periods at once, which broadcast. `Battery.charge_equation` gives plain floats."""
    leak = np.asarray(self_discharge_per_day, float)
    kept, effective_hours = leakage(leak, hours) if leak.any() else (np.ones(()), np.asarray(hours))
    return ChargeEquation(kept, effective_hours, np.asarray(charge_efficiency), np.asarray(discharge_efficiency))


@lru_cache(maxsize=1024)
def _in_floats(*arguments: float) -> ChargeEquation[float]:
    return ChargeEquation(*map(float, vars(charge_equation(*arguments)).values()))
