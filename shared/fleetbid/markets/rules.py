"""Market rules as dated data. `rules.toml` holds the German ones; a user's file has the same form."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, time
from decimal import Decimal
from enum import StrEnum
from functools import cache
from importlib.resources import files
from typing import Any, Generic, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from fleetbid.errors import InputError
from fleetbid.markets.products import Direction, Market, Product, Segment
from fleetbid.time import Amount, delivery_day


class Pricing(StrEnum):
    MARGINAL = "marginal"
    PAY_AS_BID = "pay-as-bid"


class _Dated(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    first_day: date


class AuctionRules(_Dated):
    market: Market
    products: Literal["quarter-hour", "hour", "block", "day", "week", "peak-week"]
    """A week runs from Monday to Sunday; `peak-week` has its peak and its off-peak hours as two products."""
    block_hours: Literal[1, 2, 3, 4, 6, 8, 12] = 4
    gate_days_before: int = Field(ge=1, le=14)
    gate_time: time
    result_minutes: int = Field(gt=0)
    pricing: Pricing
    minimum_mw: Decimal = Field(gt=0)
    sole_bid_minimum_mw: Decimal | None = Field(default=None, gt=0)
    lot_mw: Decimal = Field(gt=0)
    tick: Decimal = Field(gt=0)
    price_min: Decimal
    price_max: Decimal
    most_blocks: int = Field(default=0, ge=0)
    """Block orders of one pool at one gate, those in loops and groups included."""
    most_loops: int = Field(default=0, ge=0)
    most_in_exclusive_group: int = Field(default=0, ge=0)
    loops_in_exclusive_group: bool = False

    @property
    def is_weekly(self) -> bool:
        return self.products in ("week", "peak-week")

    @property
    def smallest_bid_mw(self) -> Decimal:
        return min(self.minimum_mw, self.sole_bid_minimum_mw or self.minimum_mw)

    def within_limits(self, price: Decimal) -> Decimal:
        return min(max(price, self.price_min), self.price_max)

    def any_price(self, mw: Decimal | float) -> Decimal:
        """The limit of an order that is to be filled whatever the auction's result."""
        return self.price_min if mw > 0 else self.price_max


@dataclass(slots=True, eq=False)
class Headroom(Generic[Amount]):
    """What reserves keep free, measured at the grid. With the net output `p` and the power `P`:

    p + up_mw <= P          -p + down_mw <= P          both_ways_mw <= P
    """

    up_mw: Amount
    down_mw: Amount
    both_ways_mw: Amount
    """Leaves power to recharge through a long activation."""
    up_mwh: Amount
    down_mwh: Amount

    def inside_mwh(self, charge_efficiency: Any, discharge_efficiency: Any) -> tuple[Amount, Amount]:
        """How far the stored energy must stay above the battery's floor, and below its ceiling."""
        return self.up_mwh / discharge_efficiency, self.down_mwh * charge_efficiency


class ReserveRules(_Dated):
    """The power and energy that a battery keeps free for each MW of reserve. FRR is aFRR and mFRR alike."""

    fcr_power_factor: float = Field(ge=1)
    fcr_energy_minutes: float = Field(ge=0)
    frr_energy_minutes: float = Field(ge=0)
    frr_power_share: float = Field(default=1, gt=0, le=1)
    """The most of its power that a pool offers in one product. Klempp 2015 keeps half free to restore the charge."""

    def headroom(self, fcr_mw: Amount, up_mw: Amount, down_mw: Amount) -> Headroom[Amount]:
        """For this much FCR, and of upward and downward FRR."""
        kept_mw, kept_mwh = fcr_mw * self.fcr_power_factor, fcr_mw * (self.fcr_energy_minutes / 60)
        hours = self.frr_energy_minutes / 60
        up_mwh, down_mwh = kept_mwh + up_mw * hours, kept_mwh + down_mw * hours
        return Headroom(kept_mw + up_mw, kept_mw + down_mw, kept_mw + up_mw + down_mw, up_mwh, down_mwh)

    def headroom_per_mw(self, direction: Direction) -> Headroom[float]:
        """FCR is the reserve whose direction is `BOTH`."""
        return self.headroom(*(float(direction is way) for way in (Direction.BOTH, Direction.UP, Direction.DOWN)))

    def most_mw(self, market: Market, power_mw: float) -> float:
        """The largest offer that this power allows in one product."""
        if market is Market.FCR:
            return power_mw / self.fcr_power_factor
        return power_mw * self.frr_power_share if market.is_reserve else power_mw


class IntradayAuction(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    name: Literal[Segment.IDA1, Segment.IDA2, Segment.IDA3]
    gate_days_before: int = Field(ge=0, le=1)
    gate_time: time
    delivery_from: time = time.min
    result_minutes: int = Field(gt=0)


class IntradayRules(_Dated):
    """All that is traded by the quarter hour: the intraday markets, and the energy of aFRR and mFRR."""

    opens: time
    """Continuous trading, on the day before."""
    lead_minutes: int = Field(ge=1, le=120)
    lot_mw: Decimal = Field(gt=0)
    tick: Decimal = Field(gt=0)
    price_limit: Decimal = Field(gt=0)
    auctions: tuple[IntradayAuction, ...] = ()
    energy_lead_minutes: int = Field(ge=1, le=120)
    energy_price_limit: Decimal = Field(gt=0)
    afrr_demand_mw: float = Field(gt=0)
    mfrr_demand_mw: float = Field(gt=0)
    """What Germany holds each way. An activation is shared among these MW where no bid list is given."""

    def any_price(self, mw: Decimal | float) -> Decimal:
        """The limit of an order that is to be filled whatever the price."""
        return -self.price_limit if mw > 0 else self.price_limit


Entry = TypeVar("Entry", bound=_Dated)


@dataclass(frozen=True)
class RuleBook:
    auctions: tuple[AuctionRules, ...]
    reserves: tuple[ReserveRules, ...]
    intradays: tuple[IntradayRules, ...] = ()

    @classmethod
    def parse(cls, text: str, source: str) -> Self:
        try:
            document = tomllib.loads(text, parse_float=Decimal)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{source}: {error}") from error
        if unknown := document.keys() - {"auction", "reserve", "intraday"}:
            raise InputError(
                f"{source}: {min(unknown)} is unknown; a rule file holds [[auction]], [[reserve]] and [[intraday]]"
            )
        intraday = document.get("intraday")
        return cls(
            _carry_over(AuctionRules, document.get("auction"), f"{source} [[auction]]"),
            _carry_over(ReserveRules, document.get("reserve"), f"{source} [[reserve]]"),
            () if intraday is None else _carry_over(IntradayRules, intraday, f"{source} [[intraday]]"),
        )

    def auction(self, market: Market, day: date) -> AuctionRules:
        return _in_force([rules for rules in self.auctions if rules.market is market], day, market.label)

    def reserve(self, day: date) -> ReserveRules:
        return _in_force(self.reserves, day, "holding reserves")

    def headroom_per_mw(self, reserve: Product) -> Headroom[float]:
        return self.reserve(delivery_day(reserve.period.start)).headroom_per_mw(reserve.direction)

    def intraday(self, day: date) -> IntradayRules:
        return _in_force(self.intradays, day, "intraday trading and reserve energy")


@cache
def german_rules() -> RuleBook:
    return RuleBook.parse((files("fleetbid.markets") / "rules.toml").read_text(encoding="utf-8"), "rules.toml")


def _carry_over(kind: type[Entry], changes: Any, source: str) -> tuple[Entry, ...]:
    if not isinstance(changes, list) or not all(isinstance(change, dict) for change in changes):
        raise InputError(f"{source}: the file needs at least one such entry")
    latest: dict[str, Entry] = {}
    entries = []
    for number, change in enumerate(changes, 1):
        market = str(change.get("market"))
        before = latest.get(market)
        try:
            entry = kind.model_validate((before.model_dump(exclude={"first_day"}) if before else {}) | change)
        except ValidationError as error:
            problem = error.errors()[0]
            raise InputError(f"{source} entry {number}: {problem['loc'][0]}: {problem['msg']}") from error
        if isinstance(entry, AuctionRules) and entry.is_weekly and not entry.market.is_reserve:
            raise InputError(f"{source} entry {number}: products: only reserves are sold by the week")
        if isinstance(entry, AuctionRules) and entry.market is Market.INTRADAY:
            raise InputError(f"{source} entry {number}: market: the intraday auctions belong under [[intraday]]")
        if before and entry.first_day <= before.first_day:
            raise InputError(f"{source} entry {number}: first_day must be later than {before.first_day}")
        latest[market] = entry
        entries.append(entry)
    return tuple(entries)


def _in_force(entries: Sequence[Entry], day: date, subject: str) -> Entry:
    for entry in reversed(entries):
        if entry.first_day <= day:
            return entry
    since = f"; they begin on {entries[0].first_day}" if entries else ""
    raise InputError(f"there are no rules for {subject} on {day}{since}")
