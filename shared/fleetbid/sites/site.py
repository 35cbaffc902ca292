"""A site, its tariff, and how its battery is used."""

from dataclasses import dataclass
from datetime import date
from enum import StrEnum

from fleetbid.errors import InputError, RefusesUnknownFields, require_within

MOST_PRICE_EUR_MWH = 10_000
MOST_DEMAND_CHARGE = 10_000
MOST_MW = 10_000
MOST_INVERTERS = 100
DEFAULT_MARGIN = 0.03


class Use(StrEnum):
    PEAK_SHAVING = "peak-shaving"
    SELF_CONSUMPTION = "self-consumption"
    """Whatever lowers the energy bill: storing the site's own surplus, and buying in the tariff's cheap hours."""
    SHIFTING = "shifting"
    CURTAILMENT = "curtailment"
    IMBALANCE = "imbalance"

    @property
    def is_for_plants(self) -> bool:
        return self not in (Use.PEAK_SHAVING, Use.SELF_CONSUMPTION)


class Billing(StrEnum):
    """The calendar period whose highest quarter hour pays the demand charge."""

    YEAR = "year"
    MONTH = "month"


class Sharing(StrEnum):
    DYNAMIC = "dynamic"
    SEQUENTIAL = "sequential"
    PARALLEL = "parallel"


class Technology(StrEnum):
    WIND_ONSHORE = "wind-onshore"
    WIND_OFFSHORE = "wind-offshore"
    SOLAR = "solar"


@dataclass(frozen=True)
class Price(RefusesUnknownFields):
    eur_mwh: float = 0.0
    spot: bool = False
    """If set, `eur_mwh` is added to the day-ahead price."""

    def __post_init__(self) -> None:
        require_within("a tariff's price", self.eur_mwh, -MOST_PRICE_EUR_MWH, MOST_PRICE_EUR_MWH)


@dataclass(frozen=True)
class Tariff(RefusesUnknownFields):
    """A run fills in what is None, and says so."""

    energy: Price | None = None
    feed_in: Price | None = None
    demand_charge_eur_kw_year: float | None = None
    """A month's peak pays a twelfth of it."""
    billing: Billing = Billing.YEAR

    def __post_init__(self) -> None:
        require_within("the demand charge", self.demand_charge_eur_kw_year, 0, MOST_DEMAND_CHARGE)

    @property
    def follows_spot(self) -> bool:
        return any(price and price.spot for price in (self.energy, self.feed_in))


@dataclass(frozen=True)
class Support(RefusesUnknownFields):
    """What decides a plant's market premium."""

    reference_eur_mwh: float
    commissioned: date
    """Or the day of its tender."""
    technology: Technology
    capacity_mw: float
    smart_meter_year: int | None = None
    opted_in: bool = False
    """An older plant that has taken the rule of 2025, for a higher reference value."""

    def __post_init__(self) -> None:
        require_within("the reference value", self.reference_eur_mwh, 0, MOST_PRICE_EUR_MWH)
        require_within("the plant's capacity", self.capacity_mw, 0, MOST_MW)
        if self.smart_meter_year is not None and not 1990 <= self.smart_meter_year < 2100:
            raise InputError(f"the smart meter's year is {self.smart_meter_year}; it must lie from 1990 to 2099")


@dataclass(frozen=True)
class Stacking(RefusesUnknownFields):
    """How the two sides of the meter share the battery."""

    sharing: Sharing = Sharing.DYNAMIC
    inverters: int = 10
    switching_minutes: int = 60
    site_share: float = 0.5
    """Under parallel sharing, of the energy, and of the inverters to the nearest whole one."""

    def __post_init__(self) -> None:
        require_within("the number of inverters", self.inverters, 1, MOST_INVERTERS)
        require_within("the site's share", self.site_share, 0.01, 0.99)
        if self.switching_minutes <= 0 or self.switching_minutes % 15 or 1440 % self.switching_minutes:
            raise InputError(
                f"the switching time is {self.switching_minutes} minutes; "
                "it must be whole quarter hours that divide a day, such as 15, 60, 720 or 1440"
            )
        if self.sharing is Sharing.PARALLEL and self.inverters < 2:
            raise InputError("parallel sharing needs at least 2 inverters")


@dataclass(frozen=True)
class Site(RefusesUnknownFields):
    uses: tuple[Use, ...] | None = None
    """None takes all for which there are data."""
    tariff: Tariff = Tariff()
    import_limit_mw: float | None = None
    export_limit_mw: float | None = None
    threshold_mw: float = 0.0
    """No peak is shaved below this."""
    margin: float = DEFAULT_MARGIN
    """The share that is added to the load forecast."""
    stacking: Stacking = Stacking()
    support: Support | None = None
    imbalance_eur_mwh: float = 0.0
    """Paid on each MWh by which a plant misses its schedule, either way, beside the imbalance price."""

    def __post_init__(self) -> None:
        require_within("the import limit", self.import_limit_mw, 0, MOST_MW)
        require_within("the export limit", self.export_limit_mw, 0, MOST_MW)
        require_within("the threshold", self.threshold_mw, 0, MOST_MW)
        require_within("the safety margin", self.margin, 0, 1)
        require_within("the imbalance cost", self.imbalance_eur_mwh, 0, MOST_PRICE_EUR_MWH)
