"""A pool's result for one delivery day, read from the ledger and the meter."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from fleetbid.markets.products import Market
from fleetbid.pools import MeterValue
from fleetbid.time import QUARTER_HOUR, day_period
from fleetbid_settlement.core.ledger import FEES, WEAR, Entry, balances, revenue_account

_NOTHING = Decimal("0.00")


@dataclass(frozen=True)
class Statement:
    pool_id: str
    day: date
    settled: bool
    """False until every quarter hour is metered; wear is booked only then."""
    revenue_eur: dict[Market, Decimal]
    wear_eur: Decimal
    fees_eur: Decimal
    profit_eur: Decimal
    undelivered_mwh: float


def is_fully_metered(day: date, meter_value_count: int) -> bool:
    period = day_period(day)
    return meter_value_count == (period.end - period.start) // QUARTER_HOUR


def statement(pool_id: str, day: date, entries: Iterable[Entry], meter_values: Sequence[MeterValue]) -> Statement:
    totals = balances(entries)
    revenue_eur = {
        market: _NOTHING - totals[account] for market in Market if (account := revenue_account(market)) in totals
    }
    wear_eur, fees_eur = totals.get(WEAR, _NOTHING), totals.get(FEES, _NOTHING)
    return Statement(
        pool_id=pool_id,
        day=day,
        settled=is_fully_metered(day, len(meter_values)),
        revenue_eur=revenue_eur,
        wear_eur=wear_eur,
        fees_eur=fees_eur,
        profit_eur=sum(revenue_eur.values(), _NOTHING) - wear_eur - fees_eur,
        undelivered_mwh=math.fsum(value.missing_energy_mwh + value.missing_reserve_mwh for value in meter_values),
    )
