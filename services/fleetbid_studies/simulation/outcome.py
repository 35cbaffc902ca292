"""What a simulation found."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fleetbid.markets.products import Direction, Market, average_series
from fleetbid.scenarios import Storage
from fleetbid.series.values import Series
from fleetbid.time import HOUR_SECONDS, Floats, days_of
from fleetbid_market_data.core.series_file import write_series_file


@dataclass(frozen=True, eq=False)
class Simulation:
    """Arrays have a value for each period of the day-ahead auction."""

    series: dict[str, Series]
    stores: dict[str, Storage]
    storage_mw: dict[str, Floats]
    residual_load_mw: Floats
    """The load less all that the renewables could give."""
    warnings: tuple[str, ...]

    def series_file(self) -> str:
        return write_series_file(list(self.series.values()))

    def summary(self) -> dict[str, Any]:
        """What `--json` prints. Means are over time."""
        day_ahead = self.series["day_ahead_eur_mwh"]
        prices, hours, days = day_ahead.values, _hours(day_ahead), days_of(day_ahead.span)
        mean = np.average(prices, weights=hours)
        reserves = {}
        for market, way in (Market.FCR, Direction.BOTH), (Market.AFRR, Direction.UP), (Market.AFRR, Direction.DOWN):
            if (one := self.series.get(average_series(market, way))) is not None:
                paid_eur_mw = one.values.sum() if market is Market.FCR else one.values @ _hours(one)
                reserves[f"{market}_{way}".removesuffix("_both")] = _rounded(paid_eur_mw / _hours(one).sum())
        return {
            "simulated": True,
            "first_day": days[0].isoformat(),
            "last_day": days[-1].isoformat(),
            "day_ahead_eur_mwh": {
                "mean": _rounded(mean),
                "deviation": _rounded(np.sqrt(np.average((prices - mean) ** 2, weights=hours))),
                "lowest": _rounded(prices.min()),
                "highest": _rounded(prices.max()),
            },
            "reserve_eur_mw_h": reserves,
            "negative_price_hours": float(hours @ (prices < 0)),
            "renewable_surplus_hours": float(hours @ (self.residual_load_mw <= 0)),
            "storage": {name: self._earnings(name, prices, hours) for name in self.stores},
            "warnings": list(self.warnings),
        }

    def _earnings(self, name: str, prices: Floats, hours: Floats) -> dict[str, float]:
        """The margin is from the day-ahead market alone, after wear."""
        store, mwh = self.stores[name], self.storage_mw[name] * hours
        delivered_mwh = np.maximum(mwh, 0).sum()
        margin_eur = mwh @ prices - store.wear_eur_mwh * delivered_mwh
        return {
            "power_mw": store.power_mw,
            "margin_eur": _rounded(margin_eur),
            "margin_eur_mw": _rounded(margin_eur / store.power_mw),
            "full_cycles": _rounded(delivered_mwh / store.discharge_efficiency / (store.power_mw * store.hours)),
        }


def _hours(series: Series) -> Floats:
    return (series.ends - series.starts) / HOUR_SECONDS


def _rounded(number: float | np.floating[Any]) -> float:
    return round(float(number), 2) + 0.0
