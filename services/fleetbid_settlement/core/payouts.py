"""Shares each day's result among the owners, and applies their contracts to the month. Sums are whole cents."""

import math
from calendar import monthrange
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import ROUND_HALF_UP, Decimal
from typing import NamedTuple

from fleetbid.contracts import STANDARD_VAT_RATE, Contract, Contribution, Pay
from fleetbid.errors import InputError
from fleetbid.markets.products import Market
from fleetbid.money import CENT, exact, round_to, to_cents
from fleetbid_settlement.core.ledger import WEAR, ZERO_EUR, Entry, balances, item_of, revenue_account

_HUNDREDTH_PERCENT = Decimal("0.0001")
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


class Result(NamedTuple):
    """A pool's day in cents. Its energy and reserve are by market, or by the kind of cost."""

    energy: dict[str, int]
    reserve: dict[str, int]
    wear: int

    @property
    def parts(self) -> Parts:
        return Parts(sum(self.energy.values()), sum(self.reserve.values()), self.wear)


class Share(NamedTuple):
    """An owner's part of a pool's day."""

    day: date
    contribution: Contribution
    parts: Parts
    corrections: int = 0
    """How much of it was booked after the day was first shared out."""
    unavailable_mw: float | None = None
    """Release 0.1.0 did not measure it."""
    simulated: bool | None = True
    """Whether any of the day's fills was on paper. None if it had none."""
    provisional: bool = False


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
    first_day: date
    last_day: date
    """Of the days that are settled under this contract."""
    availability: float | None
    """The share of the power that was there, over those days."""
    availability_cut_eur: Decimal
    """How much higher the payout would be if the guaranteed availability had been kept."""
    total_revenue_eur: Decimal
    """Energy and reserve: after imbalance and the exchange's fees, and before wear."""
    revenue_eur_mw: Decimal
    net_eur: Decimal
    """The payout and the wear."""
    vat_rate: Decimal
    vat_eur: Decimal
    amount_due_eur: Decimal
    """To the owner, with VAT."""
    simulated: bool
    """It is paper money: a fill was on paper, or none was real."""
    provisional: bool
    """The month is still running, or an imbalance price or a meter value is an estimate."""


def month_of(text: str) -> tuple[date, date]:
    """Its first and its last day."""
    try:
        first = date.fromisoformat(f"{text}-01")
        if f"{first:%Y-%m}" == text:
            return first, first.replace(day=monthrange(first.year, first.month)[1])
    except ValueError:
        pass
    raise InputError(f"{text[:20]!r} is no month; write it like 2026-06")


def result_of(entries: Iterable[Entry]) -> Result:
    """Capacity pay is reserve. All else but wear is energy: trades, activations, imbalance and fees."""
    totals = balances(entries)
    result = Result({}, {}, -int(totals.pop(WEAR, 0) / CENT))
    for account, eur in sorted(totals.items()):
        if item := item_of(account):
            part, market = result.reserve if account in _CAPACITY else result.energy, item.partition(":")[0]
            part[market] = part.get(market, 0) - int(eur / CENT)
    return result


def share_out(result: Parts, contributions: Sequence[Contribution]) -> list[Parts]:
    """Each part goes by what the batteries gave of it. If none gave any, it goes by their power."""
    _, _, power, *given, _ = zip(*contributions, strict=True)
    columns = (apportion(cents, weights, power) for cents, weights in zip(result, given, strict=True))
    return list(map(Parts, *columns))


def apportion(cents: int, weights: Sequence[float], otherwise: Sequence[float]) -> list[int]:
    """By the largest remainder, in whole numbers, so nothing is lost and nobody is a cent off."""
    if not cents:
        return [0] * len(weights)
    if not any(whole := [round(weight * 1e9) for weight in weights]):
        whole = [round(weight * 1e9) for weight in otherwise]
    total, sign = sum(whole), -1 if cents < 0 else 1
    split = [divmod(abs(cents) * weight, total) for weight in whole]
    parts = [part for part, _ in split]
    for index in sorted(range(len(split)), key=lambda index: -split[index][1])[: abs(cents) - sum(parts)]:
        parts[index] += 1
    return [sign * part for part in parts]


def payouts(pool_id: str, shares: Iterable[Share]) -> list[Payout]:
    """The shares lie in one month."""
    return [payout_of(pool_id, own) for own in by_contract(shares)]


def by_contract(shares: Iterable[Share]) -> list[list[Share]]:
    """For each owner, and each contract that they had."""
    found: dict[tuple[str, Contract], list[Share]] = defaultdict(list)
    for share in shares:
        found[share.contribution[:2]].append(share)
    return sorted(found.values(), key=lambda own: (own[0].contribution.owner, min(one.day for one in own)))


def availability_of(mw_days: float, unavailable_mw_days: float) -> Decimal:
    """The guarantee is held against this rounded figure, so an owner can work the cut out from the statement."""
    return round_to(1 - unavailable_mw_days / mw_days, _HUNDREDTH_PERCENT)


def pay_for(
    contract: Contract, result_eur: Decimal, mw_days: float, days: Sequence[date], availability: Decimal | None = None
) -> Pay:
    kw_days, guaranteed = 1000 * exact(mw_days), contract.guaranteed_availability
    fixed_eur = (contract.eur_kw_month or 0) * kw_days / monthrange(days[0].year, days[0].month)[1]
    if guaranteed and availability is not None and availability < guaranteed:
        fixed_eur = fixed_eur * availability / guaranteed
    return contract.pay(result_eur, kw_days / len(days), fixed_eur)


def payout_of(pool_id: str, shares: Sequence[Share]) -> Payout:
    """The shares are one owner's, under one contract."""
    days, contributions, parts, corrections, unavailable_mw, simulated, provisional = zip(*shares, strict=True)
    (owner, *_), (contract, *_), *given = zip(*contributions, strict=True)
    mw_days, energy_mwh, reserve_mwh, _, site_eur = (round(math.fsum(column), 9) for column in given)
    energy, reserve, wear = (sum(column) * CENT for column in zip(*parts, strict=True))
    measured = [(mw, lost_mw) for mw, lost_mw in zip(given[0], unavailable_mw, strict=True) if lost_mw is not None]
    availability = availability_of(*map(math.fsum, zip(*measured, strict=True))) if measured else None
    result_eur = energy + reserve + wear

    def paid_eur(available: Decimal | None) -> Decimal:
        share, fixed_eur = pay_for(contract, result_eur, mw_days, days, available)
        return to_cents(share * result_eur + fixed_eur if owner else 0)

    payout_eur, vat_rate = paid_eur(availability), STANDARD_VAT_RATE if contract.vat_rate is None else contract.vat_rate
    net_eur = payout_eur - wear if owner else ZERO_EUR
    vat_eur = round_to(net_eur * vat_rate, CENT, ROUND_HALF_UP)
    return Payout(
        pool_id=pool_id,
        month=f"{days[0]:%Y-%m}",
        owner=owner or None,
        contract=contract if owner else None,
        days=len(days),
        power_mw=round(mw_days / len(days), 9),
        energy_mwh=energy_mwh,
        reserve_mwh=reserve_mwh,
        energy_eur=energy,
        reserve_eur=reserve,
        wear_eur=0 - wear,
        corrections_eur=sum(corrections) * CENT,
        result_eur=result_eur,
        fee_eur=result_eur - payout_eur,
        payout_eur=payout_eur,
        site_eur=to_cents(site_eur),
        first_day=min(days),
        last_day=max(days),
        availability=None if availability is None else float(availability),
        availability_cut_eur=paid_eur(None) - payout_eur if contract.guaranteed_availability else ZERO_EUR,
        total_revenue_eur=energy + reserve,
        revenue_eur_mw=to_cents((energy + reserve) * len(days) / exact(mw_days)),
        net_eur=net_eur,
        vat_rate=vat_rate if owner else Decimal(0),
        vat_eur=vat_eur,
        amount_due_eur=net_eur + vat_eur,
        simulated=True in simulated or False not in simulated,
        provisional=any(provisional),
    )
