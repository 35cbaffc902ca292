"""A pool, what it can offer, what it is asked to do and what it did."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from decimal import Decimal
from functools import cached_property

import numpy as np

from fleetbid.assets import Battery
from fleetbid.errors import InputError
from fleetbid.forecasts import ForecastChoice
from fleetbid.markets.calendar import Gate
from fleetbid.markets.products import Market, Product
from fleetbid.time import HOURS_A_QUARTER, QUARTER_HOUR, Floats, Period, day_period

MOST_ID_CHARACTERS = 64
MOST_MARGIN = 0.5
DEFAULT_SPREAD_EUR_MWH = Decimal(4)
DEFAULT_STRATEGY = "expected-profit"


DAY_TERMS = ("markets", "capacity_only", "backing", "backing_mw", "margin", "keeps_rolling_dispatch")
"""Those of a pool's terms that go by the delivery day. The others hold from the moment at which they are set."""


@dataclass(frozen=True)
class PoolTerms:
    """What a change of a pool has set, as far as it must be remembered."""

    set_at: datetime
    fee_eur_mwh: Decimal
    spread_eur_mwh: Decimal
    markets: tuple[Market, ...]
    capacity_only: bool
    backing: bool
    backing_mw: float
    margin: float
    keeps_rolling_dispatch: bool
    end_day: date = date.max
    """The first delivery day for which later terms hold."""

    @classmethod
    def of(cls, pool: "Pool", set_at: datetime) -> "PoolTerms":
        return cls(set_at, pool.fee_eur_mwh, pool.spread_eur_mwh, **{name: getattr(pool, name) for name in DAY_TERMS})


@dataclass(frozen=True)
class Pool:
    """Batteries that bid as one."""

    id: str
    markets: tuple[Market, ...]
    starts_at: datetime
    """When the batteries had the charge that the fleet file gives. Gates are answered from then on."""
    first_day: date
    last_day: date | None = None
    replayed: bool = False
    """The pool trades past days on a clock of its own, and the daily runs leave it alone."""
    fee_eur_mwh: Decimal = Decimal(0)
    """The exchange's fee on each MWh bought or sold."""
    simulated_prices: bool = False
    forecasting: ForecastChoice = field(default_factory=ForecastChoice)
    strategy: str = DEFAULT_STRATEGY
    """A built-in one, or a class that the operator has named."""
    capacity_only: bool = False
    """Reserves are paid for standing by, and never activated."""
    spread_eur_mwh: Decimal = DEFAULT_SPREAD_EUR_MWH
    """How much worse than the intraday index the paper venue trades, each way."""
    backing: bool = True
    """Beside each reserve that it sells, it holds enough for the loss of any one battery."""
    margin: float = 0.0
    """The least failure rate that is assumed for each battery, whatever its record says."""
    silent_share: float = 0.0
    """Of its simulated batteries, this share goes silent for some hours of each day."""
    devices: bool = False
    """Its batteries send telemetry and are sent set points. If not, they are simulated."""
    backing_mw: float = 0.0
    """Backing that is bought from outside, in each reserve product."""
    keeps_rolling_dispatch: bool = False
    """It has had it, and so still trades intraday wherever its commitments need that."""
    ended: bool = False
    """It bids no more, and delivers until its last day."""
    terms: tuple[PoolTerms, ...] = field(default=(), repr=False)
    """Once it has been changed: all that it has had, the oldest first. The fields above are then the newest."""

    def __post_init__(self) -> None:
        if not re.fullmatch(rf"[A-Za-z0-9][A-Za-z0-9_-]{{0,{MOST_ID_CHARACTERS - 1}}}", self.id):
            raise InputError(
                f"{self.id!r} cannot name a pool; use up to {MOST_ID_CHARACTERS} letters, digits, hyphens and "
                "underscores, beginning with a letter or digit"
            )
        if self.devices and self.is_activated and {Market.AFRR, Market.MFRR} & set(self.markets):
            raise InputError(
                "no TSO's activation signal is connected, so a pool of devices can sell aFRR and mFRR as capacity only"
            )

    @property
    def sells_reserve(self) -> bool:
        return any(market.is_reserve for market in self.markets)

    @property
    def trades_energy(self) -> bool:
        return self.has_rolling_dispatch or Market.DAY_AHEAD in self.markets

    @property
    def is_activated(self) -> bool:
        return not self.capacity_only and self.sells_reserve

    @property
    def has_rolling_dispatch(self) -> bool:
        """Whether it is planned again every quarter hour. If not, it follows each day's schedule."""
        return self.is_activated or Market.INTRADAY in self.markets or self.keeps_rolling_dispatch

    @property
    def ends_at(self) -> datetime | None:
        return day_period(self.last_day).end if self.last_day else None

    def delivers_on(self, day: date) -> bool:
        return self.first_day <= day <= (self.last_day or date.max)

    @property
    def terms_from(self) -> date:
        """The first day for which its newest terms hold."""
        return max((one.end_day for one in self.terms[:-1]), default=self.first_day)

    def on(self, day: date) -> "Pool":
        """With the terms for that delivery day. It remembers those of later days, and no others."""
        if not (terms := tuple(one for one in self.terms if day < one.end_day)):
            return self
        pool = replace(self, terms=terms, **{name: getattr(terms[0], name) for name in DAY_TERMS})
        if not self.ended:
            return pool
        markets = tuple(market for market in pool.markets if market is not Market.INTRADAY)
        return replace(pool, markets=markets, keeps_rolling_dispatch=pool.has_rolling_dispatch)

    def with_costs_at(self, moment: datetime) -> "Pool":
        """With the fee and the spread that had been set before that moment."""
        if not self.terms or self.terms[-1].set_at < moment:
            return self
        then = next((one for one in reversed(self.terms) if one.set_at < moment), self.terms[0])
        return replace(self, fee_eur_mwh=then.fee_eur_mwh, spread_eur_mwh=then.spread_eur_mwh)

    def markets_from(self, day: date) -> tuple[Market, ...]:
        """All that it trades for that day or any later one."""
        named = {market for one in self.terms if day < one.end_day for market in one.markets}
        return tuple(market for market in Market if market in named) or self.markets

    def trades_at(self, gate: Gate) -> bool:
        return all(gate.market in self.on(day).markets for day in gate.days)


@dataclass(frozen=True)
class Offer:
    """What a pool can surely do on one delivery day. A weekly gate's offer stands for each of its days."""

    day: date
    groups: tuple[Battery, ...]
    """Each stands for a group of alike batteries, with the charge expected when the day begins, or for a week
    when the pool can next trade energy.
    Whatever it can do, its members can do together."""
    most_mw: float
    """The largest bid that the pool could ever back in the gate's market."""
    too_small: str | None = None
    """Why the pool cannot bid at the gate, and by how much."""
    dropped: str | None = None
    """The names of the batteries that are left out because they are silent or do not follow."""
    charged_at: datetime | None = None
    """When the groups have their charge, if the offer was made anew after its day had begun."""


@dataclass(frozen=True)
class Commitment:
    """Net output, and the reserves to hold beside it. `up_mw` and `down_mw` are aFRR and mFRR together."""

    power_mw: float = 0.0
    fcr_mw: float = 0.0
    up_mw: float = 0.0
    down_mw: float = 0.0


def commitment_table(commitments: Sequence[Commitment]) -> Floats:
    """One row for each field of a commitment."""
    return np.array(
        [(one.power_mw, one.fcr_mw, one.up_mw, one.down_mw) for one in commitments],
        float,
    ).T


def fcr_energy_mwh(commitment: Commitment, net_mwh: float) -> float:
    """Devices answer the frequency by themselves, so a quarter hour's deviation is FCR's, up to all that it can ask."""
    most_mwh = commitment.fcr_mw * HOURS_A_QUARTER
    return min(max(net_mwh - commitment.power_mw * HOURS_A_QUARTER, -most_mwh), most_mwh)


@dataclass(frozen=True)
class SetPoint:
    period: Period
    promised: Commitment = Commitment()
    """What the pool's position asks for."""
    groups: tuple[Commitment, ...] = ()
    """The part of each group in the day's offer. They add up to `promised` unless that cannot be kept, and
    their reserves to more where they hold backing."""


@dataclass(frozen=True)
class Schedule:
    day: date
    set_points: tuple[SetPoint, ...]
    """One for each quarter hour."""
    deliverable_mwh: tuple[float, ...]
    """The energy that the pool could give to the grid at the end of each."""
    shortfalls: tuple[str, ...] = ()
    awards: tuple[tuple[Product, float], ...] = ()
    """The MW of each reserve product that is held in the day."""
    simulated: bool = True
    """Whether any of its fills was on paper."""

    @cached_property
    def commitments(self) -> Floats:
        """By field of a commitment and by quarter hour: the pool's, then each group's part."""
        table = commitment_table([commitment for one in self.set_points for commitment in (one.promised, *one.groups)])
        return table.reshape(4, len(self.set_points), -1)

    def at(self, moment: datetime) -> SetPoint:
        return self.set_points[(moment - self.set_points[0].period.start) // QUARTER_HOUR]


@dataclass(frozen=True)
class MeterValue:
    """What a pool did in one quarter hour."""

    period: Period
    net_mwh: float
    wear_eur: float
    stored_mwh: float
    """In all batteries, at the period's end."""
    missing_energy_mwh: float
    """Traded or activated, and not delivered, either way."""
    missing_fcr_mw: float = 0.0
    missing_up_mw: float = 0.0
    missing_down_mw: float = 0.0
    """Awarded reserve that could not have been given."""
    owed_mwh: float = 0.0
    """The position and the activations of aFRR and mFRR. Any other net output is imbalance."""
    fcr_mwh: float = 0.0
    """What FCR asked for. Nobody pays for it, so it stays in the pool's balance group."""
    sent_mwh: float = 0.0
    """All that the batteries delivered, before what they drew is taken off."""
    simulated_frequency: bool = field(default=False, kw_only=True)
    standby_mwh: float = field(default=0.0, kw_only=True)
    """What the plants drew for themselves, which is no part of the net output."""

    @property
    def missing_reserve_mwh(self) -> float:
        return (self.missing_fcr_mw + self.missing_up_mw + self.missing_down_mw) * self.period.hours

    @property
    def undelivered_mwh(self) -> float:
        return self.missing_energy_mwh + self.missing_reserve_mwh


@dataclass(frozen=True)
class CorrectedOutput:
    """What a pool's devices are now known to have given in the quarter hour from `start`."""

    start: datetime
    net_mwh: float
    sent_mwh: float
    wear_eur: float
