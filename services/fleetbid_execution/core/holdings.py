"""What a pool's fills add up to, as the check needs it: by quarter hour, and each delivery day's realised result."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from decimal import Decimal

from fleetbid.markets.orders import Fill
from fleetbid.markets.products import Direction, Product, Segment
from fleetbid.money import exact
from fleetbid.time import DAY, QUARTER_HOUR_SECONDS, delivery_day, from_seconds

Load = tuple[float, float, float, float]
"""In MW: the net sale, FCR, and upward and downward aFRR and mFRR."""
NET, FCR, UP, DOWN = range(4)
NOTHING: Load = (0.0, 0.0, 0.0, 0.0)
REMEMBERED = 2 * DAY
"""A charge that is older cannot be carried forward."""

_PLACE_OF_RESERVE = {Direction.BOTH: FCR, Direction.UP: UP, Direction.DOWN: DOWN}


def quarter_of(moment: datetime) -> int:
    """Quarter hours are counted from the epoch."""
    return int(moment.timestamp()) // QUARTER_HOUR_SECONDS


def start_of(quarter: int) -> datetime:
    return from_seconds(QUARTER_HOUR_SECONDS * quarter)


def quarters_of(product: Product) -> Iterator[int]:
    for span in product.spans:
        yield from range(quarter_of(span.start), quarter_of(span.end))


def add_load(loads: dict[int, Load], product: Product, mw: float) -> None:
    place = _PLACE_OF_RESERVE[product.direction] if product.market.is_reserve else NET
    for quarter in quarters_of(product):
        load = list(loads.get(quarter, NOTHING))
        load[place] = round(load[place] + mw, 9)
        loads[quarter] = load[NET], load[FCR], load[UP], load[DOWN]


@dataclass(frozen=True)
class Turnover:
    """Of one delivery day. Activated energy of aFRR or mFRR counts as a sale or a purchase."""

    sold_mwh: Decimal = Decimal(0)
    received_eur: Decimal = Decimal(0)
    bought_mwh: Decimal = Decimal(0)
    paid_eur: Decimal = Decimal(0)
    other_eur: Decimal = Decimal(0)
    """Pay for reserves, less fees."""

    @property
    def realised_eur(self) -> Decimal:
        """Energy counts as far as it was both bought and sold, at the average prices. Charging alone is no loss."""
        if not (matched_mwh := min(self.sold_mwh, self.bought_mwh)):
            return self.other_eur
        return self.other_eur + matched_mwh * (self.received_eur / self.sold_mwh - self.paid_eur / self.bought_mwh)

    def after(self, fill: Fill) -> "Turnover":
        product, other_eur = fill.product, self.other_eur - fill.fee_eur
        if product.market.is_reserve and product.segment is Segment.MAIN:
            return replace(self, other_eur=other_eur + fill.pay_eur)
        sign = -1 if fill.undoes else 1
        mwh = sign * abs(fill.mw) * exact(product.hours)
        if sign * fill.mw > 0 and product.direction is not Direction.DOWN:
            received_eur = self.received_eur + fill.pay_eur
            return Turnover(self.sold_mwh + mwh, received_eur, self.bought_mwh, self.paid_eur, other_eur)
        paid_eur = self.paid_eur - fill.pay_eur
        return Turnover(self.sold_mwh, self.received_eur, self.bought_mwh + mwh, paid_eur, other_eur)


@dataclass(frozen=True)
class Holdings:
    loads: Mapping[int, Load] = field(default_factory=dict)
    turnovers: Mapping[date, Turnover] = field(default_factory=dict)
    first_day: date = date.min

    def after(self, fills: Sequence[Fill]) -> "Holdings":
        if not fills:
            return self
        loads, turnovers, since = dict(self.loads), dict(self.turnovers), fills[0].filled_at - REMEMBERED
        if (first_day := max(delivery_day(since), self.first_day)) > self.first_day:
            first = quarter_of(since)
            loads = {quarter: load for quarter, load in loads.items() if quarter >= first}
            turnovers = {day: turnover for day, turnover in turnovers.items() if day >= first_day}
        for fill in fills:
            if fill.product.segment is not Segment.ENERGY:
                add_load(loads, fill.product, float(fill.mw))
            day = delivery_day(fill.product.period.start)
            turnovers[day] = (turnovers.get(day) or Turnover()).after(fill)
        return Holdings(loads, turnovers, first_day)
