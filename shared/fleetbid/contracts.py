"""What the aggregator has agreed with an owner, and what each owner's batteries gave."""

import re
from dataclasses import dataclass, field, fields
from datetime import date
from decimal import Decimal
from enum import StrEnum
from typing import NamedTuple

from fleetbid.errors import InputError

MOST_NAME_CHARACTERS = 100
_NAME = re.compile(rf"[^/]{{1,{MOST_NAME_CHARACTERS}}}")
_MOST_EUR_KW_MONTH = 1000
_SMALL_KW, _LARGE_KW, _MOST_KW = Decimal(100), Decimal(1000), 10**7
SHARES = ("owner_share", "fee_small", "fee_large", "guaranteed_availability", "vat_rate")
STANDARD_VAT_RATE = Decimal("0.19")
"""Section 12 (1) of the German VAT act (UStG)."""
_ONLY_IF_SET = {"exclude_if": lambda value: value is None}
"""Release 0.1.0 refuses a contract with fields that it does not know, even empty ones."""


def require_name(what: str, name: str) -> None:
    """A name stands in the API's paths."""
    if not (_NAME.fullmatch(name) and name.isprintable() and name.strip(". ")):
        raise InputError(
            f"{what} is {name[:60]!r}; write 1 to {MOST_NAME_CHARACTERS} printable characters, without a slash"
        )


class ContractKind(StrEnum):
    SHARE = "share"
    RENT = "rent"
    FLOOR = "floor"
    SIZE_FEE = "size-fee"
    TOLLING = "tolling"
    FLOOR_SHARE = "floor-share"


_NEEDED = {
    ContractKind.SHARE: ("owner_share",),
    ContractKind.RENT: ("eur_kw_month",),
    ContractKind.FLOOR: ("owner_share", "eur_kw_month"),
    ContractKind.SIZE_FEE: ("fee_small", "fee_large"),
    ContractKind.TOLLING: ("eur_kw_month",),
    ContractKind.FLOOR_SHARE: ("owner_share", "eur_kw_month"),
}
_OPTIONAL = {
    ContractKind.SIZE_FEE: ("small_kw", "large_kw"),
    ContractKind.TOLLING: ("guaranteed_availability",),
    ContractKind.FLOOR_SHARE: ("guaranteed_availability",),
}


class Pay(NamedTuple):
    """A month's payout is `share` of the result, and `fixed_eur` on top."""

    share: Decimal
    fixed_eur: Decimal


@dataclass(frozen=True)
class Contract:
    """`share` pays `owner_share` of the result, `rent` pays `eur_kw_month`, and `floor` the greater of the two.

    `size-fee` takes a fee that falls from `fee_small` at `small_kw` (100) to `fee_large` at `large_kw` (1,000).

    `tolling` pays `eur_kw_month`. `floor-share` pays that too, and `owner_share` of the result above it. Below
    `guaranteed_availability`, the toll or the floor falls in proportion. `vat_rate` is 0.19 unless it is given.
    """

    __pydantic_config__ = {"extra": "forbid"}  # noqa: RUF012

    kind: ContractKind
    owner_share: Decimal | None = None
    eur_kw_month: Decimal | None = None
    fee_small: Decimal | None = None
    fee_large: Decimal | None = None
    small_kw: Decimal | None = None
    large_kw: Decimal | None = None
    guaranteed_availability: Decimal | None = field(default=None, metadata=_ONLY_IF_SET)
    vat_rate: Decimal | None = field(default=None, metadata=_ONLY_IF_SET)

    def __post_init__(self) -> None:
        needed, optional = _NEEDED[self.kind], _OPTIONAL.get(self.kind, ())
        sizes = optional if self.kind is ContractKind.SIZE_FEE else ()
        for name in CONTRACT_NUMBERS:
            most = 1 if name in SHARES else _MOST_KW if name in sizes else _MOST_EUR_KW_MONTH
            if (value := getattr(self, name)) is None:
                if name in needed:
                    raise InputError(f"a {self.kind} contract needs {name}")
            elif name not in (*needed, *optional, "vat_rate"):
                raise InputError(f"a {self.kind} contract takes no {name}")
            elif not (value.is_finite() and 0 <= value <= most) or value != round(value, 9):
                raise InputError(f"{name} is {value}; it must lie from 0 to {most}, with at most 9 decimals")
        if sizes and (self.fee_large or 0) > (self.fee_small or 0):
            raise InputError("fee_large is above fee_small; the fee must fall with size")
        if sizes and not 0 < self.sizes_kw[0] < self.sizes_kw[1]:
            raise InputError("small_kw must lie above 0 and below large_kw")

    @property
    def sizes_kw(self) -> tuple[Decimal, Decimal]:
        return (
            _SMALL_KW if self.small_kw is None else self.small_kw,
            _LARGE_KW if self.large_kw is None else self.large_kw,
        )

    def share_at(self, kw: Decimal) -> Decimal:
        """The part of the result that an owner of that much power is paid, before any floor.

        Englberger et al. 2020, equation 20: the power that is paid for is linear in the power that is given. Outside
        the two sizes, the nearer one's fee holds.
        """
        if self.fee_small is None or self.fee_large is None:
            return self.owner_share or Decimal(0)
        small, large = self.sizes_kw
        kw = min(max(kw, small), large)
        least, most = small * (1 - self.fee_small), large * (1 - self.fee_large)
        return (least + (most - least) * (kw - small) / (large - small)) / kw

    def pay(self, result_eur: Decimal, kw: Decimal, fixed_eur: Decimal) -> Pay:
        """`fixed_eur` is what the rent, the toll or the floor comes to."""
        share = self.share_at(kw)
        if self.kind is ContractKind.FLOOR_SHARE:
            return Pay(share, (1 - share) * fixed_eur) if result_eur > fixed_eur else Pay(Decimal(0), fixed_eur)
        if self.eur_kw_month is not None and share * result_eur < fixed_eur:
            return Pay(Decimal(0), fixed_eur)
        return Pay(share, Decimal(0))


CONTRACT_NUMBERS = tuple(one.name for one in fields(Contract)[1:])
NO_FEE = Contract(ContractKind.SHARE, Decimal(1))
"""Holds for an owner who has no other."""


class Contribution(NamedTuple):
    """What one owner's batteries gave to a pool in a day."""

    owner: str
    """Empty for the aggregator's own batteries."""
    contract: Contract
    power_mw: float
    """Of those that were in the pool, working or not."""
    energy_mwh: float
    """Sent and drawn."""
    reserve_mwh: float
    """MW of reserve that were held, times hours."""
    wear_eur: float
    site_eur: float = 0.0
    """Saved behind the meter, after wear. It is the owner's own, and no part of the pool's result."""


class ContributionChange(NamedTuple):
    """What corrected meter values add to an owner's `Contribution`."""

    day: date
    owner: str
    energy_mwh: float
    wear_eur: float


class BatteryContribution(NamedTuple):
    """One battery's part of its owner's `Contribution`, and how it fared."""

    owner: str
    battery: str
    power_mw: float
    energy_mwh: float
    reserve_mwh: float
    wear_eur: float
    site_eur: float = 0.0
    unavailable_mw: float = 0.0
    """The day's mean of what outages, deratings and silence took of its power."""
    cycles: float = 0.0
    """What it sent, in multiples of what it delivers from full to empty."""
    warranty_cycles: float | None = None
    """A day's part of its yearly budget, or its daily limit if that is less."""


class BatteryChange(NamedTuple):
    """What corrected meter values add to a `BatteryContribution`."""

    day: date
    owner: str
    battery: str
    energy_mwh: float
    wear_eur: float
    cycles: float
