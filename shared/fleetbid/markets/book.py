"""Snapshots of the continuous intraday market's order book."""

from dataclasses import dataclass

import numpy as np

from fleetbid.series.catalogue import BOOK_LEVELS
from fleetbid.series.history import MarketView
from fleetbid.time import Floats, Period, Seconds

BIDS, ASKS = 0, 1
_SIDES = ("bid", "ask")


@dataclass(frozen=True, eq=False)
class Books:
    """The newest snapshot of each period. Prices and MW are by side, level and period; a missing level has 0 MW."""

    taken_at: Seconds
    """0 where there is no snapshot."""
    price_eur_mwh: Floats
    mw: Floats

    def best(self, side: int) -> Floats:
        """NaN where that side is empty."""
        prices = np.where(self.mw[side] > 0, self.price_eur_mwh[side], np.nan)
        return np.asarray((np.fmax if side == BIDS else np.fmin).reduce(prices, axis=0))


def read_books(view: MarketView, edges: Seconds) -> Books | None:
    """None if no period has a snapshot. A level that the newest snapshot leaves out is gone."""
    span, starts, ends = Period.of_seconds(edges[0], edges[-1]), edges[:-1], edges[1:]
    if not any(len(view.read(f"intraday_{side}1_mw", span)) for side in _SIDES):
        return None
    names = [f"intraday_{side}{level + 1}" for side in _SIDES for level in range(BOOK_LEVELS)]
    price, mw = (
        np.array([view.read(f"{name}_{unit}", span).covering(starts, ends) for name in names])
        for unit in ("eur_mwh", "mw")
    )
    known_at = np.nan_to_num([view.known_since(f"{name}_mw", span).covering(starts, ends) for name in names])
    taken_at = known_at.max(axis=0)
    mw = np.where((known_at == taken_at) & ~np.isnan(price + mw), mw, 0)
    shape = 2, BOOK_LEVELS, -1
    return Books(taken_at.astype(np.int64), price.reshape(shape), mw.reshape(shape))
