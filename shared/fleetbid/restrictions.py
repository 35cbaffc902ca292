"""What narrows a battery below its ratings, as its user states it. See docs/restrictions.md."""

import math
from dataclasses import dataclass, field, fields
from datetime import datetime

from fleetbid.contracts import require_name
from fleetbid.errors import InputError, RefusesUnknownFields, require_within
from fleetbid.sites.site import MOST_MW
from fleetbid.time import Period

_RANGES = {
    "ramp_pct_per_min": (0.01, 10_000),
    "reserve_share": (0, 1),
    "freeze_hours": (0, 24),
    "standby_kw": (0, 1000 * MOST_MW),
    "cycles_per_year": (1, 100_000),
    "throughput_mwh_per_year": (1e-6, 1e10),
}


@dataclass(frozen=True)
class Restrictions(RefusesUnknownFields):
    """Those that always hold. None sets no limit."""

    charge_power_mw: float | None = None
    discharge_power_mw: float | None = None
    import_limit_mw: float | None = None
    export_limit_mw: float | None = None
    ramp_pct_per_min: float | None = None
    """Of the battery's power."""
    reserve_share: float | None = None
    """The share of the power that may be sold as reserve, each way."""
    freeze_hours: float | None = None
    """Its schedule may not change this close to delivery."""
    standby_kw: float | None = None
    """Drawn from the grid whether it works or not."""
    cycles_per_year: float | None = None
    throughput_mwh_per_year: float | None = None
    """Delivered to the grid."""
    connection: str | None = None
    """Batteries with the same one share its import and export limits."""

    def __post_init__(self) -> None:
        for name in RESTRICTED_NUMBERS:
            require_within(name, getattr(self, name), *_RANGES.get(name, (0, MOST_MW)))
        if self.connection is not None:
            require_name("connection", self.connection)

    def yearly_mwh(self, capacity_mwh: float) -> float:
        """The most that a battery may deliver in a year, if one cycle delivers `capacity_mwh`."""
        return min((self.cycles_per_year or math.inf) * capacity_mwh, self.throughput_mwh_per_year or math.inf)


RESTRICTED_NUMBERS = tuple(one.name for one in fields(Restrictions) if one.name != "connection")
NO_RESTRICTIONS = Restrictions()
LIMITS_BY_TIME = ("max_export_mw", "max_import_mw", "max_energy_mwh")


@dataclass(frozen=True)
class Availability:
    """A limit by time. Where several overlap, the tightest holds."""

    id: str
    """Of a battery or a connection."""
    period: Period
    max_export_mw: float | None = None
    max_import_mw: float | None = None
    max_energy_mwh: float | None = None
    """Usable, which is counted from the battery's lowest allowed charge."""
    known: datetime | None = None
    """When it was announced. None if it was always known."""
    withdrawn: datetime | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for name in LIMITS_BY_TIME:
            require_within(name, getattr(self, name), 0, MOST_MW)
        if all(getattr(self, name) is None for name in LIMITS_BY_TIME):
            raise InputError(
                f"it sets no limit; give any of {', '.join(LIMITS_BY_TIME)}, or 0 MW both ways for an outage"
            )

    @property
    def is_outage(self) -> bool:
        return self.max_export_mw == self.max_import_mw == 0


def outage_of(battery_id: str, period: Period) -> Availability:
    return Availability(battery_id, period, 0, 0)
