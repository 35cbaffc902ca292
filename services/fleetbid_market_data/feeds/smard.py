"""SMARD's chart data: an index, and a file for each series and week."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from fleetbid.tables import ReadOptions
from fleetbid.time import DAY, Floats, Period, days_between, to_seconds
from fleetbid_market_data.core.documents import numbers_in, parse_json
from fleetbid_market_data.core.periods import AUSTRIA_APART_FROM
from fleetbid_market_data.core.readings import Reading
from fleetbid_market_data.core.subjects import Subject, runs_of_days
from fleetbid_market_data.feeds.feed import Feed
from fleetbid_market_data.feeds.transport import Rate

_FILTERS = {
    "day_ahead_eur_mwh": 4169,
    "load_mw": 410,
    "load_forecast_mw": 411,
    "wind_onshore_mw": 4067,
    "wind_offshore_mw": 1225,
    "solar_mw": 4068,
    "wind_onshore_forecast_mw": 123,
    "wind_offshore_forecast_mw": 3791,
    "solar_forecast_mw": 125,
}
_PRICE_WITH_AUSTRIA = 251


@dataclass(eq=False)
class Smard(Feed):
    name = "smard"
    subjects = ("day-ahead", "load", "load-forecast", "generation", "generation-forecast")
    rate = Rate(per_minute=300, burst=50)
    _indexes: dict[str, Floats] = field(default_factory=dict)

    def spans(self, subject: Subject, first: date, last: date) -> Iterable[tuple[date, date]]:
        days = days_between(first, last)
        return runs_of_days(days, (day for day in days if day.weekday() == 0))

    def read(self, subject: Subject, period: Period) -> list[Reading]:
        readings = []
        early = to_seconds(period.start) < AUSTRIA_APART_FROM
        for name in subject.series:
            number = _PRICE_WITH_AUSTRIA if early and subject.is_auction else _FILTERS[name]
            region = "DE" if early else "DE-LU"
            weeks = self._index(f"{number}/{region}")
            # The newest file may be next week's.
            wanted = (weeks > 1000 * to_seconds(period.start - 7 * DAY)) & (weeks < 1000 * to_seconds(period.end))
            for week in weeks[wanted]:
                content = self._request(f"{number}/{region}/{number}_{region}_quarterhour_{week:.0f}.json").body()
                readings += self._readings(content, period, ReadOptions(series=name))
        return readings

    def _index(self, folder: str) -> Floats:
        """When each weekly file begins, in milliseconds."""
        if folder not in self._indexes:
            if (content := self._request(f"{folder}/index_quarterhour.json").body()) is None:
                return np.empty(0)
            index = parse_json(content.decode("utf-8-sig", "replace"), self.name)
            stamps = index.get("timestamps") if isinstance(index, dict) else None
            self._indexes[folder] = numbers_in(stamps, self.name, "timestamps")
        return self._indexes[folder]
