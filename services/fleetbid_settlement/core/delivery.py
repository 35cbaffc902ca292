"""What a metered day owes and is owed: wear, standby use, imbalance, and cuts for reserve that was not held."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import Decimal

import numpy as np

from fleetbid.markets.orders import Fill
from fleetbid.markets.products import Direction, Market
from fleetbid.money import exact, round_to, to_cents
from fleetbid.pools import MeterValue
from fleetbid.series.history import MarketView
from fleetbid.series.values import bounds
from fleetbid.time import day_period
from fleetbid_settlement.core import ledger
from fleetbid_settlement.core.ledger import Entry, balances, counterparty_account, entries, revenue_account

REBAP = "imbalance_eur_mwh"
_ESTIMATES = ("day_ahead_eur_mwh", "intraday_eur_mwh")
_BALANCE_GROUP = "receivable:imbalance"
_KILOWATT_HOUR = Decimal("0.001")
_CORRECTION = "~"


@dataclass(frozen=True)
class Due:
    lines: tuple[Entry, ...]
    provisional: tuple[datetime, ...]
    """The quarter hours whose imbalance still lacks its reBAP. A spot price estimates it, if there is one."""


def due_for_day(
    pool_id: str, day: date, values: Sequence[MeterValue], awards: Sequence[Fill], prices: MarketView
) -> Due:
    wear_eur = to_cents(math.fsum(value.wear_eur for value in values))
    lines = list(entries(f"{pool_id}.wear-{day}", day, ledger.WEAR, ledger.WEAR_PROVISION, wear_eur, None, None))
    provisional = []
    unbalanced = [value for value in values if value.fcr_mwh or abs(value.net_mwh - value.owed_mwh) > 1e-6]
    starts, ends = bounds([value.period for value in unbalanced])
    table = np.array([prices.read(name, day_period(day)).covering(starts, ends) for name in (REBAP, *_ESTIMATES)])
    for value, found in zip(unbalanced, table.T.tolist(), strict=True):
        start, price = value.period.start, exact(next((price for price in found if not math.isnan(price)), 0))
        parts = {
            "fcr-energy": (revenue_account(Market.FCR, "imbalance"), round_to(value.fcr_mwh, _KILOWATT_HOUR)),
            "imbalance": (ledger.IMBALANCE, round_to(value.net_mwh - value.owed_mwh - value.fcr_mwh, _KILOWATT_HOUR)),
        }
        for name, (account, mwh) in parts.items():
            line = f"{pool_id}.{name}-{start:%Y%m%dT%H%MZ}"
            lines += entries(line, day, _BALANCE_GROUP, account, to_cents(mwh * price), None, start)
        if math.isnan(found[0]) and any(mwh for _, mwh in parts.values()):
            provisional.append(start)
    lines += _standby(pool_id, day, values, prices)
    held = _whole(awards)
    lines += (line for value in values if value.missing_reserve_mwh for line in _cuts(day, value, held))
    return Due(tuple(lines), tuple(provisional))


def _standby(pool_id: str, day: date, values: Sequence[MeterValue], prices: MarketView) -> Iterator[Entry]:
    """The plants' own use is bought at the day-ahead price, and booked once that is known."""
    if using := [value for value in values if value.standby_mwh]:
        price = prices.read(_ESTIMATES[0], day_period(day)).covering(*bounds([value.period for value in using]))
        cost_eur = to_cents(math.fsum(np.nan_to_num(price) * [value.standby_mwh for value in using]))
        sides = revenue_account(Market.DAY_AHEAD, "standby"), counterparty_account(Market.DAY_AHEAD)
        yield from entries(f"{pool_id}.standby-{day}", day, *sides, cost_eur, None, None)


def _whole(awards: Sequence[Fill]) -> list[Fill]:
    """One fill for all parts of an award, less what was taken back."""
    whole: dict[tuple[str, Decimal], Fill] = {}
    for fill in awards:
        first = whole.get(key := (fill.order_id, fill.price))
        whole[key] = replace(first, mw=first.mw + fill.mw) if first else fill
    return list(whole.values())


def _cuts(day: date, value: MeterValue, awards: Sequence[Fill]) -> Iterator[Entry]:
    """The pay for the missing MW and time is taken back, from the dearest awards first."""
    missing = {
        Direction.BOTH: value.missing_fcr_mw,
        Direction.UP: value.missing_up_mw,
        Direction.DOWN: value.missing_down_mw,
    }
    left_mw, start = {direction: exact(round(mw, 6)) for direction, mw in missing.items()}, value.period.start

    def hourly_pay(fill: Fill) -> Decimal:
        return fill.price * exact(fill.product.paid_units) / exact(fill.product.hours)

    held = (fill for fill in awards if fill.product.hours_during(value.period))
    for fill in sorted(held, key=lambda fill: (-hourly_pay(fill), fill.order_id)):
        market, mw = fill.product.market, min(fill.mw, left_mw[fill.product.direction])
        left_mw[fill.product.direction] -= mw
        cut_eur = to_cents(mw * hourly_pay(fill) * exact(value.period.hours))
        sides = revenue_account(market, "cuts"), counterparty_account(market)
        yield from entries(f"{fill.id}.cut-{start:%Y%m%dT%H%MZ}", day, *sides, cut_eur, fill.order_id, start)


def still_to_book(due: Iterable[Entry], booked: Iterable[Entry]) -> Iterator[Entry]:
    """A line that is booked with another amount gets a correction, whose id is the line's with a number."""
    history: dict[str, list[Entry]] = defaultdict(list)
    for entry in sorted(booked, key=lambda entry: entry.id):
        history[entry.id.partition(_CORRECTION)[0]].append(entry)
    wanted = {line.id: line for line in due}
    yield from (line for line in wanted.values() if line.id not in history)
    for line_id, so_far in history.items():
        first = so_far[0]
        excess_eur = balances(so_far)[first.debit]
        if line_id in wanted:
            excess_eur -= balances([wanted[line_id]])[first.debit]
        correction = f"{line_id}{_CORRECTION}{len(so_far):03}"
        yield from entries(correction, first.day, first.credit, first.debit, excess_eur, first.order_id, first.start)


def rests_on_the_meter(entry: Entry) -> bool:
    """Whether it is one of `due_for_day`'s lines, or corrects one."""
    return entry.order_id is None or ".cut-" in entry.id
