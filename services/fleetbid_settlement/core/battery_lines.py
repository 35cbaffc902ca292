"""Breaks an owner's payout down by market and by battery. It moves no money: each column adds up to the payout's."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import NamedTuple, Self

import numpy as np

from fleetbid.contracts import BatteryContribution, Contribution
from fleetbid.money import CENT, exact, to_cents
from fleetbid.time import Floats
from fleetbid_settlement.core.ledger import ZERO_EUR
from fleetbid_settlement.core.payouts import Payout, Result, Share, apportion, availability_of, pay_for, payout_of

_Item = tuple[str, str]
"""A part of the result, and a market."""
_WEAR = "wear", ""


class Rates(NamedTuple):
    """A day's result, and all that was given for it. So an owner's statement need not read the other owners' days."""

    result: Result
    given: tuple[float, ...]
    """Power, energy, reserve and wear."""

    @classmethod
    def of(cls, result: Result, contributions: Sequence[Contribution]) -> Self:
        _, _, *given, _ = zip(*contributions, strict=True)
        return cls(result, tuple(round(math.fsum(column), 9) for column in given))

    def cents(self, given: Floats) -> dict[_Item, Floats]:
        """Not rounded, for batteries that gave these four rows. The rule is that of `share_out`."""
        energy, reserve, wear = (
            given[row] / self.given[row] if self.given[row] else given[0] / self.given[0] for row in (1, 2, 3)
        )
        return {
            **{("energy", market): cents * energy for market, cents in self.result.energy.items()},
            **{("reserve", market): cents * reserve for market, cents in self.result.reserve.items()},
            _WEAR: self.result.wear * wear,
        }


class BatteryDay(NamedTuple):
    given: BatteryContribution
    late_mwh: float = 0.0
    late_wear_eur: float = 0.0
    """How much of its energy and its wear came with late meter values."""


class OwnedDay(NamedTuple):
    share: Share
    rates: Rates
    first_rates: Rates | None
    """When the day was first shared out."""
    batteries: Sequence[BatteryDay]
    """Release 0.1.0 kept neither these nor the first rates."""


@dataclass(frozen=True)
class BatteryLine:
    """A battery's part of a `Payout`, whose fields mean the same."""

    battery: str | None
    """None for the days that release 0.1.0 settled, which are known only by owner."""
    first_day: date
    last_day: date
    days: int
    power_mw: float
    energy_mwh: float
    reserve_mwh: float
    availability: float | None
    cycles: float | None
    warranty_cycles: float | None
    """What its cycle limits allow in those days. None unless it had one on each of them."""
    revenue_eur: dict[str, Decimal]
    total_revenue_eur: Decimal
    revenue_eur_mw: Decimal
    wear_eur: Decimal
    result_eur: Decimal
    fee_eur: Decimal
    payout_eur: Decimal
    net_eur: Decimal
    vat_eur: Decimal
    amount_due_eur: Decimal
    corrections_eur: Decimal
    availability_cut_eur: Decimal
    site_eur: Decimal


@dataclass(frozen=True)
class PayoutLine(Payout):
    revenue_eur: dict[str, Decimal]
    """By market, with `imbalance` and the exchange's `fees`. Costs are negative."""
    batteries: tuple[BatteryLine, ...]


def payout_line(pool_id: str, days: Sequence[OwnedDay]) -> PayoutLine:
    """The days are one owner's, under one contract, and in order."""
    payout = payout_of(pool_id, [day.share for day in days])
    days = [day if day.batteries else day._replace(batteries=[_as_one(day.share.contribution)]) for day in days]
    history: dict[str, dict[date, BatteryContribution]] = defaultdict(dict)
    for day in days:
        for given, *_ in day.batteries:
            history[given.battery][day.share.day] = given
    names = sorted(history)
    sums = np.array([np.sum([one[2:-1] for one in history[name].values()], axis=0) for name in names]).round(9)
    mw_days, _, _, _, site_eur, unavailable_mw_days, _ = sums.T
    items, corrections = _unrounded(days, names)
    wear = -_fitted(-payout.wear_eur, items.pop(_WEAR))
    revenue = _by_market(payout, items)
    result = sum(revenue.values(), -wear)
    cut = np.array(apportion(int(payout.availability_cut_eur / CENT), unavailable_mw_days.tolist(), mw_days.tolist()))
    contract, dates = days[0].share.contribution.contract, [day.share.day for day in days]
    share, fixed_eur = pay_for(contract, payout.result_eur, float(mw_days.sum()), dates)
    uncut = float(share) * result + float(fixed_eur / CENT) * mw_days / mw_days.sum()
    paid = _fitted(payout.payout_eur + payout.availability_cut_eur, uncut) - cut
    vat = _fitted(payout.vat_eur, (paid + wear) * float(payout.vat_rate))
    cents = {
        "total_revenue_eur": result + wear,
        "wear_eur": wear,
        "result_eur": result,
        "fee_eur": result - paid,
        "payout_eur": paid,
        "net_eur": paid + wear,
        "vat_eur": vat,
        "amount_due_eur": paid + wear + vat,
        "corrections_eur": _fitted(payout.corrections_eur, corrections),
        "availability_cut_eur": cut,
        "site_eur": _fitted(payout.site_eur, 100 * site_eur),
    }
    batteries = tuple(
        _battery_line(name, history[name], sums[index].tolist(), _eur_at(revenue, index), _eur_at(cents, index))
        for index, name in enumerate(names)
    )
    by_market = {market: sum((one.revenue_eur[market] for one in batteries), ZERO_EUR) for market in revenue}
    return PayoutLine(**vars(payout), revenue_eur=by_market, batteries=batteries)


def _as_one(given: Contribution) -> BatteryDay:
    return BatteryDay(BatteryContribution(given.owner, "", *given[2:]))


def _unrounded(days: Sequence[OwnedDay], names: Sequence[str]) -> tuple[dict[_Item, Floats], Floats]:
    """Each battery's cents of each item, and how many of them came after the days were first shared out."""
    places, corrections = {name: place for place, name in enumerate(names)}, np.zeros(len(names))
    items: dict[_Item, Floats] = defaultdict(lambda: np.zeros(len(names)))
    for share, rates, first_rates, batteries in days:
        own = [places[one.given.battery] for one in batteries]
        given = np.array([one.given[2:6] for one in batteries]).T
        for item, cents in (now := rates.cents(given)).items():
            items[item][own] += cents
        if first_rates:
            late = np.array([(0, one.late_mwh, 0, one.late_wear_eur) for one in batteries]).T
            corrections[own] += sum(now.values()) - sum(first_rates.cents(given - late).values())
        else:
            corrections[own] += share.corrections / len(own)
    return items, corrections


def _by_market(payout: Payout, items: Mapping[_Item, Floats]) -> dict[str, Floats]:
    """The owner's energy and reserve are split by market, and each market's among the batteries."""
    revenue: dict[str, Floats] = {}
    for part, eur in ("energy", payout.energy_eur), ("reserve", payout.reserve_eur):
        own = {market: cents for (kind, market), cents in sorted(items.items()) if kind == part}
        totals = _fitted(eur, np.array([cents.sum() for cents in own.values()]))
        for (market, cents), total in zip(own.items(), totals, strict=True):
            revenue[market] = revenue.get(market, 0) + _fitted(int(total) * CENT, cents)
    return dict(sorted(revenue.items()))


def _fitted(eur: Decimal, cents: Floats) -> Floats:
    """Whole cents that add up to `eur`, which differs from their sum by the rounding of the days' shares.

    That difference goes by their size, and the last cents go to the largest remainders.
    """
    total, sizes = int(eur / CENT), np.abs(cents) if cents.any() else np.ones(len(cents))
    whole, remainders = np.divmod(cents + (total - cents.sum()) * sizes / sizes.sum(), 1)
    whole[np.argsort(-remainders, kind="stable")[: total - int(whole.sum())]] += 1
    return np.asarray(whole, float)


def _eur_at(cents: Mapping[str, Floats], index: int) -> dict[str, Decimal]:
    return {name: int(column[index]) * CENT for name, column in cents.items()}


def _battery_line(
    name: str,
    days: Mapping[date, BatteryContribution],
    sums: Sequence[float],
    revenue_eur: dict[str, Decimal],
    amounts: Mapping[str, Decimal],
) -> BatteryLine:
    mw_days, energy_mwh, reserve_mwh, _, _, unavailable_mw_days, cycles = sums
    allowed = [one.warranty_cycles for one in days.values() if one.warranty_cycles is not None]
    return BatteryLine(
        battery=name or None,
        first_day=min(days),
        last_day=max(days),
        days=len(days),
        power_mw=round(mw_days / len(days), 9),
        energy_mwh=energy_mwh,
        reserve_mwh=reserve_mwh,
        availability=float(availability_of(mw_days, unavailable_mw_days)) if name else None,
        cycles=round(cycles, 2) if name else None,
        warranty_cycles=round(math.fsum(allowed), 2) if len(allowed) == len(days) else None,
        revenue_eur=revenue_eur,
        revenue_eur_mw=to_cents(amounts["total_revenue_eur"] * len(days) / exact(mw_days)),
        **amounts,
    )
