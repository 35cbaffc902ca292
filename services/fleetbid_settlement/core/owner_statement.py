"""An owner's statement for a month."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from hashlib import sha256

from fleetbid.money import CENT
from fleetbid_settlement.core.battery_lines import OwnedDay, PayoutLine, payout_line
from fleetbid_settlement.core.ledger import ZERO_EUR
from fleetbid_settlement.core.payouts import Payout, by_contract

_SUMS = ("payout_eur", "wear_eur", "site_eur", "fee_eur", "net_eur", "vat_eur", "amount_due_eur")


@dataclass(frozen=True)
class OwnerDay:
    day: date
    pool_id: str
    energy_mwh: float
    reserve_mwh: float
    result_eur: Decimal


@dataclass(frozen=True)
class OwnerStatement:
    owner: str
    month: str
    payout_eur: Decimal
    wear_eur: Decimal
    """Due to the owner beside the payout."""
    site_eur: Decimal
    """Saved on the owner's own bills."""
    lines: tuple[PayoutLine, ...]
    """One for each pool and contract."""
    days: tuple[OwnerDay, ...]
    organisation: str
    number: str
    """Of the credit note. It changes whenever what is due does."""
    fee_eur: Decimal
    net_eur: Decimal
    vat_eur: Decimal
    amount_due_eur: Decimal
    """The payout, the wear, and VAT on both."""
    simulated: bool
    provisional: bool
    """Whether any line is."""


def owner_statement(
    organisation: str, owner: str, month: str, by_pool: Mapping[str, Sequence[OwnedDay]]
) -> OwnerStatement:
    lines, days = [], []
    for pool_id, owned in sorted(by_pool.items()):
        by_day, shares = {one.share.day: one for one in owned}, [one.share for one in owned]
        lines += [payout_line(pool_id, [by_day[one.day] for one in own]) for own in by_contract(shares)]
        days += [
            OwnerDay(day, pool_id, given.energy_mwh, given.reserve_mwh, sum(parts) * CENT)
            for day, given, parts, *_ in shares
        ]
    return OwnerStatement(
        owner,
        month,
        **{amount: total(lines, amount) for amount in _SUMS},
        lines=tuple(lines),
        days=tuple(sorted(days, key=lambda one: (one.day, one.pool_id))),
        organisation=organisation,
        number=f"{month}-{_fingerprint(organisation, owner, lines)}",
        simulated=any(line.simulated for line in lines),
        provisional=any(line.provisional for line in lines),
    )


def _fingerprint(organisation: str, owner: str, lines: Sequence[Payout]) -> str:
    """A number may be given only once. No name holds a slash, so none can pass for another."""
    due = (f"{line.pool_id} {line.first_day} {line.last_day} {line.net_eur} {line.vat_eur}" for line in lines)
    return sha256("/".join([organisation, owner, *due]).encode()).hexdigest()[:12].upper()


def total(lines: Sequence[Payout], amount: str) -> Decimal:
    return sum((getattr(line, amount) for line in lines), ZERO_EUR)
