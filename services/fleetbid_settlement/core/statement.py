"""A pool's result for a delivery day or a month, read from the ledger and the meter."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import Literal

from fleetbid.markets.products import Market, Segment
from fleetbid.pools import MeterValue
from fleetbid.time import day_period
from fleetbid_settlement.core.ledger import FEES, IMBALANCE, WEAR, ZERO_EUR, Entry, balances, item_of

Source = Market | Literal[Segment.OTC]
SOURCES: tuple[Source, ...] = (*Market, Segment.OTC)
"""Of revenue. No pool can choose `otc`, so it is no `Market`."""


@dataclass(frozen=True)
class Statement:
    pool_id: str
    day: date
    """The first, if it covers several."""
    last_day: date
    settled: bool
    """False while a result is missing, and until all is metered. Wear, imbalance and cuts are booked only then."""
    revenue_eur: dict[Source, Decimal]
    """With each reserve's energy and cuts, and the intraday auctions."""
    wear_eur: Decimal
    fees_eur: Decimal
    imbalance_eur: Decimal
    """The cost of delivering other than was traded or activated."""
    profit_eur: Decimal
    items_eur: dict[str, Decimal]
    """The parts of the profit, such as `afrr:energy`. Costs are negative."""
    undelivered_mwh: float
    provisional: tuple[datetime, ...]
    """The quarter hours whose imbalance price is still missing. A correction will follow."""
    simulated_frequency: bool
    estimated: tuple[datetime, ...] = ()
    """The quarter hours in which a silent device's output is not known yet. A correction follows when it is."""
    missing_results: tuple[str, ...] = ()
    """The gates whose results are overdue. Their fills are booked whenever they come."""
    simulated: bool = True
    """Whether it is paper money. False only if there are fills, and all came from real venues."""


def statement(
    pool_id: str,
    days: Sequence[date],
    entries: Iterable[Entry],
    meter_values: Sequence[MeterValue],
    provisional: Iterable[datetime] = (),
    estimated: Iterable[datetime] = (),
    missing_results: Collection[str] = (),
    *,
    simulated: bool = True,
) -> Statement:
    totals = balances(entries)
    items_eur = {item: ZERO_EUR - eur for account, eur in sorted(totals.items()) if (item := item_of(account))}
    by_market: dict[str, Decimal] = defaultdict(Decimal)
    for item, eur in items_eur.items():
        by_market[item.partition(":")[0]] += eur
    return Statement(
        pool_id=pool_id,
        day=days[0],
        last_day=days[-1],
        settled=len(meter_values) == day_period(days[0], days[-1]).quarter_hours and not missing_results,
        revenue_eur={market: ZERO_EUR + by_market[market] for market in SOURCES if market in by_market},
        wear_eur=totals.get(WEAR, ZERO_EUR),
        fees_eur=totals.get(FEES, ZERO_EUR),
        imbalance_eur=totals.get(IMBALANCE, ZERO_EUR),
        profit_eur=sum(items_eur.values(), ZERO_EUR),
        items_eur=items_eur,
        undelivered_mwh=math.fsum(value.undelivered_mwh for value in meter_values),
        provisional=tuple(provisional),
        estimated=tuple(estimated),
        missing_results=tuple(missing_results),
        simulated=simulated,
        simulated_frequency=any(value.simulated_frequency for value in meter_values),
    )
