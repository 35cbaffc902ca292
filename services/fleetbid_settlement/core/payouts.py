"""Shares each day's result among the owners, and applies their contracts to the month. Sums are whole cents."""

import math
from calendar import monthrange
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from fleetbid.contracts import Contract, Contribution
from fleetbid.errors import InputError
from fleetbid.markets.products import Market
from fleetbid.money import CENT, exact, to_cents
from fleetbid_settlement.core.ledger import WEAR, Entry, balances, item_of, revenue_account

_CAPACITY = {
    account
    for market in Market
    if market.is_reserve
    for account in (revenue_account(market), revenue_account(market, "cuts"))
}


class Parts(NamedTuple):
    """Of a result, in cents. Wear is negative."""

    energy: int
    reserve: int
    wear: int


class Share(NamedTuple):
    """An owner's part of a pool's day."""

    day: date
    contribution: Contribution
    parts: Parts
    corrections: int = 0
    """How much of it was booked after the day was first shared out."""


@dataclass(frozen=True)
class Payout:
    """What a pool pays an owner for a month, under one contract. `payout_eur` and `fee_eur` add up to `result_eur`."""

    pool_id: str
    month: str
    owner: str | None
    """None for the aggregator's own batteries, whose whole result is its fee."""
    contract: Contract | None
    days: int
    power_mw: float
    """The mean over those days."""
    energy_mwh: float
    reserve_mwh: float
    site_eur: Decimal
    """What the batteries saved behind their sites' meters, after wear. It never passes through the aggregator."""
    energy_eur: Decimal
    reserve_eur: Decimal
    wear_eur: Decimal
    """Taken off the result and set aside for the owner, who gets it beside the payout and free of any fee."""
    corrections_eur: Decimal
    """Included in the result."""
    result_eur: Decimal
    fee_eur: Decimal
    """Negative where a rent or a floor is more than the batteries earned."""
    payout_eur: Decimal


def month_of(text: str) -> tuple[date, date]:
    """Its first and its last day."""
    try:
        first = date.fromisoformat(f"{text}-01")
        if f"{first:%Y-%m}" == text:
            return first, first.replace(day=monthrange(first.year, first.month)[1])
    except ValueError:
        pass
    raise InputError(f"{text[:20]!r} is no month; write it like 2026-06")


def parts_of(entries: Iterable[Entry]) -> Parts:
    """Capacity pay is reserve. All else but wear is energy: trades, activations, imbalance and fees."""
    cents = {account: -int(eur / CENT) for account, eur in balances(entries).items() if item_of(account)}
    reserve, wear = sum(cents.get(account, 0) for account in _CAPACITY), cents.get(WEAR, 0)
    return Parts(sum(cents.values()) - reserve - wear, reserve, wear)


def share_out(result: Parts, contributions: Sequence[Contribution]) -> list[Parts]:
    """Each part goes by what the batteries gave of it. If none gave any, it goes by their power."""
    _, _, power, *given, _ = zip(*contributions, strict=True)
    columns = (
        _apportion(cents, weights if any(weights) else power) for cents, weights in zip(result, given, strict=True)
    )
    return list(map(Parts, *columns))


def _apportion(cents: int, weights: Sequence[float]) -> list[int]:
    """By the largest remainder, in whole numbers, so nothing is lost and nobody is a cent off."""
    whole = [round(weight * 1e9) for weight in weights]
    total, sign = sum(whole), -1 if cents < 0 else 1
    split = [divmod(abs(cents) * weight, total) for weight in whole]
    parts = [part for part, _ in split]
    for index in sorted(range(len(split)), key=lambda index: -split[index][1])[: abs(cents) - sum(parts)]:
        parts[index] += 1
    return [sign * part for part in parts]


def payouts(pool_id: str, shares: Iterable[Share]) -> list[Payout]:
    """The shares lie in one month."""
    by_contract: dict[tuple[str, Contract], list[Share]] = defaultdict(list)
    for share in shares:
        by_contract[share.contribution[:2]].append(share)
    ordered = sorted(by_contract.values(), key=lambda own: (own[0].contribution.owner, min(one.day for one in own)))
    return [_payout(pool_id, own) for own in ordered]


def _payout(pool_id: str, shares: Sequence[Share]) -> Payout:
    day, (owner, contract, *_) = shares[0].day, shares[0].contribution
    _, _, *given = zip(*(share.contribution for share in shares), strict=True)
    mw_days, energy_mwh, reserve_mwh, _, site_eur = (round(math.fsum(column), 9) for column in given)
    energy, reserve, wear = (sum(column) * CENT for column in zip(*(share.parts for share in shares), strict=True))
    result_eur, kw_days = energy + reserve + wear, 1000 * exact(mw_days)
    due_eur = result_eur * contract.share_at(kw_days / len(shares))
    if contract.eur_kw_month is not None:
        due_eur = max(due_eur, contract.eur_kw_month * kw_days / monthrange(day.year, day.month)[1])
    payout_eur = to_cents(due_eur if owner else 0)
    return Payout(
        pool_id=pool_id,
        month=f"{day:%Y-%m}",
        owner=owner or None,
        contract=contract if owner else None,
        days=len(shares),
        power_mw=round(mw_days / len(shares), 9),
        energy_mwh=energy_mwh,
        reserve_mwh=reserve_mwh,
        energy_eur=energy,
        reserve_eur=reserve,
        wear_eur=0 - wear,
        corrections_eur=sum(share.corrections for share in shares) * CENT,
        result_eur=result_eur,
        fee_eur=result_eur - payout_eur,
        payout_eur=payout_eur,
        site_eur=to_cents(site_eur),
    )
