"""What an arrival of prices means to the live pools, whose paper fills rest on them."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime, timedelta

import numpy as np

from fleetbid.events import PricesArrived
from fleetbid.markets.products import AUCTIONS, Market, clearing_series
from fleetbid.pools import Pool
from fleetbid.time import QUARTER_HOUR_SECONDS, delivery_day, from_seconds, local_moment, to_seconds
from fleetbid_market_data.core.revisions import Addition

_RESULTS = {clearing_series(market, way) for market in AUCTIONS for way in market.directions}
_PAID = {
    *_RESULTS,
    *(f"{name}_eur_mwh" for name in (Market.INTRADAY, "ida1", "ida2", "ida3")),
    *(f"{market}_{way}_energy_eur_mwh" for market in (Market.AFRR, Market.MFRR) for way in market.directions),
}
_KNOWN_AFTER = timedelta(seconds=1)
"""A correction that comes in the same second as the first value is known from the next."""


def news_of(additions: Sequence[tuple[str, Addition]], pools: Sequence[Pool], now: datetime) -> Iterator[PricesArrived]:
    """`additions` are by series. A value whose publication still lies ahead is found at that time."""
    if not pools:
        return
    since, moment = to_seconds(local_moment(min(pool.first_day for pool in pools))), now + _KNOWN_AFTER
    new: dict[str, set[date]] = defaultdict(set)
    corrected: dict[str, set[date]] = defaultdict(set)
    digest = hashlib.sha256(now.isoformat().encode())
    for name, added in (one for one in additions if one[0] in _PAID):
        rows = added.revisions
        digest.update(name.encode() + rows.tobytes())
        matters = (rows["start"] >= since) & (rows["known_at"] <= to_seconds(moment))
        for days, which in (corrected, added.replaces), (new, ~added.replaces & (name in _RESULTS)):
            starts = np.unique(rows["start"][matters & which] // QUARTER_HOUR_SECONDS) * QUARTER_HOUR_SECONDS
            days[name].update(delivery_day(from_seconds(start)) for start in starts)
    for pool in pools:
        own_new, own_corrected = _delivered_by(pool, new), _delivered_by(pool, corrected)
        if own_new or own_corrected:
            arrival = digest.hexdigest()[:16]
            yield PricesArrived(pool_id=pool.id, moment=moment, arrival=arrival, new=own_new, corrected=own_corrected)


def _delivered_by(pool: Pool, days: Mapping[str, set[date]]) -> dict[str, tuple[date, ...]]:
    own = {name: tuple(sorted(filter(pool.delivers_on, some))) for name, some in days.items()}
    return {name: some for name, some in own.items() if some}
