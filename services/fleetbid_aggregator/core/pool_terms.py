"""From when a pool's new terms hold, so that all that it has sold is delivered as it was planned."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date, datetime
from typing import Any

from fleetbid.markets.products import Market
from fleetbid.pools import DAY_TERMS, Pool, PoolTerms
from fleetbid.time import DAY, days_between


def _way_of_delivery(pool: Pool) -> tuple[object, ...]:
    """What a day's groups and bids rest on."""
    held_back = pool.margin, pool.backing, pool.backing_mw
    return pool.sells_reserve, pool.is_activated, pool.has_rolling_dispatch, Market.DAY_AHEAD in pool.markets, held_back


def changed(
    pool: Pool, values: Mapping[str, Any], now: datetime, today: date, free_day: date, *, may_hurry: bool
) -> Pool:
    """`DAY_TERMS` hold from `free_day`, or at once if it `may_hurry` and the days before are delivered the same way.

    Rolling dispatch is never given up. It leaves the charge off the projection on which the next day's bids rest, so
    there is no day from which a schedule alone could be delivered.
    """
    new = replace(pool, **values)
    if new == pool:
        return pool
    terms = pool.terms or (PoolTerms.of(pool, pool.starts_at),)
    if all(getattr(new, name) == getattr(pool, name) for name in DAY_TERMS):
        return replace(new, terms=(*terms[:-1], replace(terms[-1], end_day=today), PoolTerms.of(new, now)))
    promised = [pool.on(day) for day in days_between(today, free_day - DAY)]
    new = replace(new, keeps_rolling_dispatch=any(one.has_rolling_dispatch for one in promised))
    at_once = may_hurry and all(_way_of_delivery(one) == _way_of_delivery(new) for one in promised)
    earlier = (replace(one, end_day=min(one.end_day, today if at_once else free_day)) for one in terms)
    return replace(new, terms=(*earlier, PoolTerms.of(new, now)))
