"""What goes into the model and what comes out. Arrays are indexed by battery, then by period."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from fleetbid.assets import Battery
from fleetbid.envelope import Bounds
from fleetbid.errors import InputError
from fleetbid.markets.products import Product
from fleetbid.markets.rules import RuleBook, german_rules
from fleetbid.time import HOUR_SECONDS, Floats, Period, Seconds


@dataclass(frozen=True, eq=False)
class Energy:
    """The energy market in each period. One number stands for all periods."""

    price_eur_mwh: Floats | float = np.nan
    """NaN where nothing can be traded."""
    held_mw: Floats | float = 0.0
    """Already sold, or bought if negative."""
    lot_mw: Floats | float = 0.0
    """New trades are multiples of this; 0 allows any size."""
    fee_eur_mwh: float = 0.0
    later_lot_hours: float = 0.0
    """If set, trades stay in any size, and leave room for a later plan to make them whole lots of this length."""
    most_mw: Floats | float = np.inf
    """The largest new trade, either way."""


@dataclass(frozen=True)
class Reserve:
    product: Product
    value_eur_mw: float = 0.0
    """What one more MW earns over the whole product."""
    held_mw: float = 0.0
    most_mw: float = np.inf
    """The most that may be added to what is held."""
    lot_mw: float = 1.0
    minimum_mw: float = 0.0
    """Either nothing is added, or at least this."""


@dataclass(frozen=True, eq=False)
class SiteSide:
    """The site behind whose meter the first battery stands. Any other battery is the market's side."""

    net_load_mw: Floats
    """Load less generation."""
    import_eur_mwh: Floats | float = 0.0
    export_eur_mwh: Floats | float = 0.0
    is_plant: bool = False
    """A plant's battery stores only the plant's output. Any other site's gives only to the site's load."""
    import_limit_mw: float = np.inf
    export_limit_mw: Floats | float = np.inf
    threshold_mw: Floats | float = np.inf
    """The peak that is paid for anyway. It may differ from one billing period to the next."""
    peak_eur_mw: float = 0.0
    """What each MW above the threshold costs."""
    is_idle: bool = False
    """The battery does nothing for the site, and only shares its connection."""
    kept_mw: Floats | float = 0.0
    kept_mwh: Floats | float = 0.0
    """The power in each period, and the energy at its end, that stand ready for peaks beyond `net_load_mw`."""
    end_value_eur_mwh: float = 0.0
    inverters: int = 0
    """If set, the two sides are one battery, whose cells and whole inverters they share."""
    slots: NDArray[np.intp] | None = None
    """Inverters change sides only where this number changes. None lets them in every period."""
    market_limits_mw: Floats | None = None
    """The most that the market's side may send and draw in each period, activations included."""
    market_ends_empty: bool = False


@dataclass(frozen=True, eq=False)
class Connection:
    """One that several of the problem's batteries share."""

    members: tuple[int, ...]
    bounds: Bounds


@dataclass(frozen=True, eq=False)
class Problem:
    edges: Seconds
    """The starts of the periods, and the end of the last."""
    batteries: tuple[Battery, ...]
    energy: Energy = field(default_factory=Energy)
    reserves: tuple[Reserve, ...] = ()
    end_soc: tuple[float, ...] | None = None
    """A goal for each battery. It gives way if it cannot be met."""
    end_value_eur_mwh: float = 0.0
    """The value of each MWh that could still be delivered at the end."""
    allow_simultaneous: bool = False
    rules: RuleBook = field(default_factory=german_rules)
    gap: float = 0.0
    """Stop once the plan is proven within this share of the best."""
    node_limit: int = 20_000
    """Stop after this much search. Unlike a limit on time, it gives the same plan on every machine."""
    site: SiteSide | None = None
    position_mw: float = np.inf
    """The most net energy and reserves together, each way."""
    connections: tuple[Connection, ...] = ()

    def __post_init__(self) -> None:
        if len(self.edges) < 2 or (np.diff(self.edges) <= 0).any():
            raise InputError("edges must rise and hold at least one period")
        if not self.batteries:
            raise InputError("there is no battery to plan")
        for battery in (battery for battery in self.batteries if battery.restrictions):
            raise InputError(f"{battery.id!r} has restrictions, such as a connection limit, that this cannot heed")
        if self.end_soc is not None and len(self.end_soc) != len(self.batteries):
            raise InputError(f"end_soc has {len(self.end_soc)} goals for {len(self.batteries)} batteries")
        if self.site and (len(self.batteries) > 2 or len(self.site.net_load_mw) != len(self.hours)):
            raise InputError("a site takes one battery for each side of its meter, and a load for each period")
        for name in ("price_eur_mwh", "held_mw", "lot_mw", "most_mw"):
            if np.shape(getattr(self.energy, name)) not in ((), self.hours.shape):
                raise InputError(f"{name} needs one value for each of the {len(self.hours)} periods")

    @cached_property
    def hours(self) -> Floats:
        return np.diff(self.edges) / HOUR_SECONDS

    @cached_property
    def bounds(self) -> Bounds:
        """By battery and period."""
        return Bounds(*np.array([battery.bounds(self.edges) for battery in self.batteries]).transpose(1, 0, 2))

    @cached_property
    def ceilings_mwh(self) -> Floats:
        """By battery and period."""
        return np.array([battery.ceilings_mwh(self.edges) for battery in self.batteries])

    def period(self, index: int) -> Period:
        return Period.of_seconds(self.edges[index], self.edges[index + 1])

    def each_period(self, values: Floats | float) -> Floats:
        return np.broadcast_to(np.asarray(values, dtype=float), self.hours.shape)

    def each_battery(self, attribute: str) -> Floats:
        """One row a battery, so that it broadcasts over the periods."""
        return np.array([[getattr(battery, attribute)] for battery in self.batteries], dtype=float)


@dataclass(frozen=True)
class Shortfall:
    """Something asked of the batteries that they cannot do. For a reserve, `mwh` is MW times hours."""

    kind: Literal["charge-limit", "end-goal", "energy", "reserve", "backing"]
    period: Period
    mwh: float

    def __str__(self) -> str:
        subject = {
            "charge-limit": "the charge lies outside its limits",
            "end-goal": "the goal for the final charge is missed",
            "energy": "the energy position is missed",
            "reserve": "the reserve is short",
            "backing": "the reserve's backing is short",
        }[self.kind]
        return f"{subject} by {self.mwh:.6g} MWh, {self.period}"


@dataclass(frozen=True, eq=False)
class Plan:
    charge_mw: Floats
    discharge_mw: Floats
    stored_mwh: Floats
    """At each edge, so it has one column more."""
    traded_mw: Floats
    """New sales, or purchases if negative."""
    reserve_mw: Floats
    """Added to each of the problem's reserves."""
    reserve_share_mw: Floats
    """Each battery's part of each reserve, held and added together."""
    reserve_revenue_eur: Floats
    shortfalls: tuple[Shortfall, ...]
    proven: bool
    """False if lots or inverters were rounded, or if the search reached its node limit before its gap."""

    @property
    def power_mw(self) -> Floats:
        return self.discharge_mw - self.charge_mw
