"""An owner's statement for a month, and payouts as files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import date
from decimal import Decimal

from pydantic import TypeAdapter

from fleetbid.money import CENT
from fleetbid.tables.writer import write_csv
from fleetbid_settlement.core.export import Format, rows_of, write_xlsx
from fleetbid_settlement.core.ledger import ZERO_EUR
from fleetbid_settlement.core.payouts import Payout, Share, payouts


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
    lines: tuple[Payout, ...]
    """One for each pool and contract."""
    days: tuple[OwnerDay, ...]


def owner_statement(owner: str, month: str, by_pool: Mapping[str, Sequence[Share]]) -> OwnerStatement:
    lines = tuple(line for pool_id, shares in sorted(by_pool.items()) for line in payouts(pool_id, shares))
    days = (
        OwnerDay(day, pool_id, given.energy_mwh, given.reserve_mwh, sum(parts) * CENT)
        for pool_id, shares in by_pool.items()
        for day, given, parts, _ in shares
    )
    ordered = tuple(sorted(days, key=lambda one: (one.day, one.pool_id)))
    sums = {amount: total(lines, amount) for amount in ("payout_eur", "wear_eur", "site_eur")}
    return OwnerStatement(owner, month, **sums, lines=lines, days=ordered)


def total(lines: Sequence[Payout], amount: str) -> Decimal:
    return sum((getattr(line, amount) for line in lines), ZERO_EUR)


def payout_rows(lines: Sequence[Payout]) -> list[list[object]]:
    cells = (vars(line) | {"contract": line.contract and line.contract.kind} for line in lines)
    return [[one.name for one in fields(Payout)], *(list(row.values()) for row in cells)]


def export_statement(statement: OwnerStatement, kind: Format) -> bytes:
    if kind == "json":
        return TypeAdapter(OwnerStatement).dump_json(statement) + b"\n"
    if kind == "csv":
        return write_csv(payout_rows(statement.lines))
    return write_xlsx({"payouts": payout_rows(statement.lines), "days": rows_of(OwnerDay, statement.days)})
