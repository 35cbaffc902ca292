"""The Energy-Charts API."""

from dataclasses import replace
from datetime import timedelta

from fleetbid.tables import ReadOptions
from fleetbid.time import BERLIN, HOUR, Period, to_seconds
from fleetbid_market_data.core.layouts.energy_charts import NO_ZONE
from fleetbid_market_data.core.periods import AUSTRIA_APART_FROM
from fleetbid_market_data.core.readings import Reading
from fleetbid_market_data.core.subjects import Subject
from fleetbid_market_data.feeds.feed import Feed
from fleetbid_market_data.feeds.transport import Rate


class EnergyCharts(Feed):
    name = "energy-charts"
    subjects = ("day-ahead", "load", "load-forecast", "generation", "generation-forecast", "frequency")
    rate = Rate(per_minute=2, burst=4)

    def most_days(self, subject: Subject) -> int:
        # Frequency is limited to 72 hours, which three days and the hour before them exceed.
        return 2 if subject.name == "frequency" else 364

    def read(self, subject: Subject, period: Period) -> list[Reading]:
        if subject.name == "day-ahead":
            zone = "DE-AT-LU" if to_seconds(period.start) < AUSTRIA_APART_FROM else "DE-LU"
            return self._ask("price", period, bzn=zone)
        if subject.name == "frequency":
            return self._ask("v2/frequency", period, region="DE-Freiburg")
        if not subject.name.endswith("-forecast"):
            return [one for one in self._ask("public_power", period, country="de") if one.series.name in subject.series]
        readings = []
        for name in subject.series:
            kind = {"production_type": name.removesuffix("_forecast_mw"), "forecast_type": "day-ahead"}
            readings += self._ask("public_power_forecast", period, name, country="de", **kind)
        return readings

    def _ask(self, endpoint: str, period: Period, series: str | None = None, **query: str) -> list[Reading]:
        # A reply gives only starts, so a day's first value needs one before it to show its length. `end` is included.
        edges = {"start": period.start - HOUR, "end": period.end - timedelta(seconds=1)}
        query |= {edge: moment.astimezone(BERLIN).isoformat() for edge, moment in edges.items()}
        reply = self._request(endpoint, endpoint=endpoint, params=query)
        readings = self._readings(reply.body(), period, ReadOptions(series=series))
        # The reply does not name its zone, but the request did.
        return [replace(one, notes=tuple(note for note in one.notes if NO_ZONE not in note)) for one in readings]
