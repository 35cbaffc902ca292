"""What can be traded."""

from dataclasses import dataclass
from enum import StrEnum

from fleetbid.markets.peak import off_peak_spans, peak_spans
from fleetbid.time import Period


class Market(StrEnum):
    DAY_AHEAD = "day-ahead"
    FCR = "fcr"
    AFRR = "afrr"
    MFRR = "mfrr"
    INTRADAY = "intraday"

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


AUCTIONS = (Market.DAY_AHEAD, Market.FCR, Market.AFRR, Market.MFRR)
"""The markets that have one gate for each day or week."""


class Direction(StrEnum):
    """Up is into the grid. FCR is held both ways at once; energy is sold or bought by the sign of its volume."""

    UP = "up"
    DOWN = "down"
    BOTH = "both"


class Part(StrEnum):
    """The hours of its period that a product covers."""

    ALL = "all"
    PEAK = "peak"
    OFF_PEAK = "off-peak"


class Segment(StrEnum):
    """Where in its market a product is traded."""

    MAIN = "main"
    """The day-ahead or the capacity auction, or continuous intraday trading."""
    IDA1 = "ida1"
    IDA2 = "ida2"
    IDA3 = "ida3"
    ENERGY = "energy"
    """The energy that aFRR or mFRR gives when it is activated. Its price is positive if the grid pays."""
    OTC = "otc"
    """Energy that was traded over the counter. It is scheduled with the day-ahead position, and booked apart."""


@dataclass(frozen=True, order=True)
class Product:
    market: Market
    direction: Direction
    period: Period
    part: Part = Part.ALL
    segment: Segment = Segment.MAIN

    @property
    def venue(self) -> str:
        """Such as `afrr`, `afrr-energy`, `intraday` or `ida1`."""
        if self.segment is Segment.MAIN:
            return self.market.value
        return f"{self.market}-energy" if self.segment is Segment.ENERGY else self.segment.value

    @property
    def id(self) -> str:
        part = "" if self.part is Part.ALL else f"{self.part}-"
        return f"{self.direction}-{part}{self.period.start:%Y%m%dT%H%M%SZ}"

    @property
    def spans(self) -> tuple[Period, ...]:
        """The unbroken stretches in which it is delivered."""
        if self.part is Part.ALL:
            return (self.period,)
        return peak_spans(self.period) if self.part is Part.PEAK else off_peak_spans(self.period)

    @property
    def hours(self) -> float:
        return sum(span.hours for span in self.spans)

    def hours_during(self, period: Period) -> float:
        return sum(span.within(period).hours for span in self.spans if span.overlaps(period))

    def stretches(self, during: Period) -> list["Product"]:
        """Its spans as products of their own, cut to `during`."""
        spans = (span.within(during) for span in self.spans if span.overlaps(during))
        return [Product(self.market, self.direction, span) for span in spans]

    @property
    def label(self) -> str:
        if self.segment is not Segment.MAIN and not self.market.is_reserve:
            return self.segment.upper()
        return (
            self.market.label
            + (" energy" if self.segment is Segment.ENERGY else "")
            + ("" if self.direction is Direction.BOTH else f" {self.direction}")
        )

    @property
    def paid_units(self) -> float:
        """What turns a price into EUR per MW. FCR is priced for the whole product, all else by the hour."""
        return 1.0 if self.market is Market.FCR else self.hours


def clearing_series(market: Market, direction: Direction) -> str:
    """The series that holds the dearest accepted bid."""
    if market is Market.DAY_AHEAD:
        return "day_ahead_eur_mwh"
    if market is Market.FCR:
        return "fcr_eur_mw"
    if market is Market.INTRADAY:
        return "intraday_eur_mwh"
    return f"{market}_{direction}_marginal_eur_mw_h"


def average_series(market: Market, direction: Direction) -> str:
    """The series that holds what the accepted bids were paid on average."""
    return clearing_series(market, direction).replace("_marginal_", "_average_")
