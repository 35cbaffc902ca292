"""What the aggregator has agreed with an owner, and what each owner's batteries gave."""

import re
from dataclasses import dataclass, fields
from datetime import date
from decimal import Decimal
from enum import StrEnum
from typing import NamedTuple

from fleetbid.errors import InputError

MOST_NAME_CHARACTERS = 100
_NAME = re.compile(rf"[^/]{{1,{MOST_NAME_CHARACTERS}}}")
_MOST_EUR_KW_MONTH = 1000
_SMALL_KW, _LARGE_KW, _MOST_KW = Decimal(100), Decimal(1000), 10**7
SHARES = ("owner_share", "fee_small", "fee_large")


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


_NEEDED = {
    ContractKind.SHARE: ("owner_share",),
    ContractKind.RENT: ("eur_kw_month",),
    ContractKind.FLOOR: ("owner_share", "eur_kw_month"),
    ContractKind.SIZE_FEE: ("fee_small", "fee_large"),
}


@dataclass(frozen=True)
class Contract:
    """`share` pays `owner_share` of the result, `rent` pays `eur_kw_month`, and `floor` the greater of the two.

    `size-fee` takes a fee that falls from `fee_small` at `small_kw` (100) to `fee_large` at `large_kw` (1,000).
    """

    __pydantic_config__ = {"extra": "forbid"}  # noqa: RUF012

    kind: ContractKind
    owner_share: Decimal | None = None
    eur_kw_month: Decimal | None = None
    fee_small: Decimal | None = None
    fee_large: Decimal | None = None
    small_kw: Decimal | None = None
    large_kw: Decimal | None = None

    def __post_init__(self) -> None:
        needed = _NEEDED[self.kind]
        sizes = ("small_kw", "large_kw") if self.kind is ContractKind.SIZE_FEE else ()
        for name in CONTRACT_NUMBERS:
            most = 1 if name in SHARES else _MOST_KW if name in sizes else _MOST_EUR_KW_MONTH
            if (value := getattr(self, name)) is None:
                if name in needed:
                    raise InputError(f"a {self.kind} contract needs {name}")
            elif name not in (*needed, *sizes):
                raise InputError(f"a {self.kind} contract takes no {name}")
            elif not (value.is_finite() and 0 <= value <= most) or value != round(value, 9):
                raise InputError(f"{name} is {value}; it must lie from 0 to {most}, with at most 9 decimals")
        if sizes and (self.fee_large or 0) > (self.fee_small or 0):
            raise InputError("fee_large is above fee_small; the fee must fall with size")
        if sizes and not 0 < self._sizes_kw[0] < self._sizes_kw[1]:
            raise InputError("small_kw must lie above 0 and below large_kw")

    @property
    def _sizes_kw(self) -> tuple[Decimal, Decimal]:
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
        small, large = self._sizes_kw
        kw = min(max(kw, small), large)
        least, most = small * (1 - self.fee_small), large * (1 - self.fee_large)
        return (least + (most - least) * (kw - small) / (large - small)) / kw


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
