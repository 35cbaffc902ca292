"""What a wind or solar plant leaves of the connection that it shares with batteries."""

from collections.abc import Container, Iterator, Sequence
from datetime import date, datetime

import numpy as np

from fleetbid.restrictions import Availability
from fleetbid.series.catalogue import site_series
from fleetbid.series.history import MarketView
from fleetbid.sites.load import means
from fleetbid.time import DAY, HOUR, QUARTER_HOUR, Floats, Period, day_period, delivery_day
from fleetbid_aggregator.core.fleet import Fleet

UNNAMED = "site"
"""A connection of this name reads the series of the site that has none."""
_TYPICAL_DAYS = 7


def plant_series(connection: str, kind: str) -> str:
    return site_series("" if connection == UNNAMED else connection.lower(), kind)


def is_due(fleet: Fleet, now: datetime, starts_at: datetime) -> bool:
    """The plants are forecast every hour."""
    return bool(fleet.narrowing and fleet.narrowing.export_limits_mw and (now.minute == 0 or now == starts_at))


def left_by_plants(
    fleet: Fleet, before: Sequence[Availability], view: MarketView, promised: Container[date]
) -> tuple[Availability, ...]:
    """By the hour, for today and tomorrow. On a day that is `promised`, a newer forecast can only free more."""
    today, held = delivery_day(view.moment), {(limit.id, limit.period): limit.max_export_mw for limit in before}

    def limits(connection: str, most_mw: float, day: date) -> Iterator[Availability]:
        for hour, mw in zip(day_period(day).split(HOUR), _expected_mw(connection, day, view).tolist(), strict=True):
            left_mw = round(max(most_mw - mw, 0), 6)
            if day in promised:
                left_mw = max(left_mw, most_mw if (old_mw := held.get((connection, hour))) is None else old_mw)
            if left_mw < most_mw:
                yield Availability(connection, hour, max_export_mw=left_mw)

    connections = fleet.narrowing.export_limits_mw.items() if fleet.narrowing else ()
    return tuple(limit for one in connections for day in (today, today + DAY) for limit in limits(*one, day))


def _expected_mw(connection: str, day: date, view: MarketView) -> Floats:
    """Each hour's highest quarter of the forecast. Until there is one, that of the seven days before."""

    def read(kind: str, span: Period) -> Floats:
        return means(view.read(plant_series(connection, kind), span), span.edges(QUARTER_HOUR))

    span = day_period(day)
    mw = read("generation_forecast", span)
    if np.isnan(mw).any():
        days = (Period(span.start - back * DAY, span.end - back * DAY) for back in range(1, _TYPICAL_DAYS + 1))
        mw = np.where(np.isnan(mw), np.fmax.reduce([read("generation", one) for one in days]), mw)
    return np.asarray(np.nan_to_num(mw).reshape(-1, 4).max(axis=1))
