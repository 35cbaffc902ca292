"""What can be traded."""

from dataclasses import dataclass
from enum import StrEnum

from fleetbid.time import Period, format_utc


class Market(StrEnum):
    DAY_AHEAD = "day-ahead"
    FCR = "fcr"
    AFRR = "afrr"
    MFRR = "mfrr"

    @property
    def is_reserve(self) -> bool:
        return self in (Market.FCR, Market.AFRR, Market.MFRR)

    @property
    def label(self) -> str:
        return {Market.FCR: "FCR", Market.AFRR: "aFRR", Market.MFRR: "mFRR"}.get(self, self.value)

    @property
    def price_unit(self) -> str:
        return "EUR/MW" if self is Market.FCR else "EUR/MW/h" if self.is_reserve else "EUR/MWh"

    @property
    def directions(self) -> tuple["Direction", ...]:
        return (Direction.UP, Direction.DOWN) if self in (Market.AFRR, Market.MFRR) else (Direction.BOTH,)


class Direction(StrEnum):
    """Up is into the grid. FCR is held both ways at once; energy is sold or bought by the sign of its volume."""

    UP = "up"
    DOWN = "down"
    BOTH = "both"


@dataclass(frozen=True, order=True)
class Product:
    market: Market
    direction: Direction
    period: Period

    @property
    def id(self) -> str:
        return f"{self.direction}-{format_utc(self.period.start).replace('-', '').replace(':', '')}"

    @property
    def label(self) -> str:
        return self.market.label + ("" if self.direction is Direction.BOTH else f" {self.direction}")

    @property
    def paid_units(self) -> float:
        """What turns a price into EUR per MW. FCR is priced for the whole product, all else by the hour."""
        return 1.0 if self.market is Market.FCR else self.period.hours


def clearing_series(market: Market, direction: Direction) -> str:
    """The series that holds the dearest accepted bid."""
    if market is Market.DAY_AHEAD:
        return "day_ahead_eur_mwh"
    if market is Market.FCR:
        return "fcr_eur_mw"
    return f"{market}_{direction}_marginal_eur_mw_h"


def average_series(market: Market, direction: Direction) -> str:
    """The series that holds what the accepted bids were paid on average."""
    return clearing_series(market, direction).replace("_marginal_", "_average_")
