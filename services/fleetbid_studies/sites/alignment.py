"""Moves a site's series to another year, so that it meets that year's prices."""

from datetime import date

import numpy as np
import pandas as pd

from fleetbid.series.values import Series
from fleetbid.sites.load import means, wall_quarters
from fleetbid.time import QUARTER_HOUR, QUARTERS_A_DAY, day_period


def aligned(series: Series, days: tuple[date, date], year: int) -> Series:
    """Each day of `year` takes, of the last 366 `days`, the one of its weekday that is nearest in season."""
    sources = pd.date_range(end=days[1], periods=min((days[1] - days[0]).days + 1, 366))
    edges = day_period(date(year, 1, 1), date(year, 12, 31)).edges(QUARTER_HOUR)
    day_of, clock = np.divmod(wall_quarters(edges[:-1]), QUARTERS_A_DAY)
    targets = pd.date_range(date(year, 1, 1), date(year, 12, 31))
    apart = np.abs(targets.day_of_year.to_numpy()[:, None] - sources.day_of_year.to_numpy())
    same_weekday = targets.day_of_week.to_numpy()[:, None] == sources.day_of_week.to_numpy()
    distance = np.where(same_weekday, apart, 999)
    # The last days of a year need not hold each weekday.
    found = distance.min(axis=1) <= (7 if len(sources) >= 360 else 3)

    source_edges = day_period(sources[0].date(), days[1]).edges(QUARTER_HOUR)
    source_wall, firsts = np.unique(wall_quarters(source_edges[:-1]), return_index=True)
    day_of -= day_of[0]
    wanted = source_wall[0] + distance.argmin(axis=1)[day_of] * QUARTERS_A_DAY + clock
    values = means(series, source_edges)[firsts[np.searchsorted(source_wall, wanted)]]
    return Series(series.name, edges[:-1], edges[1:], values).select(found[day_of] & ~np.isnan(values))
