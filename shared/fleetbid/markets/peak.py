"""Peak (HT) and off-peak (NT) time of the weekly reserve auctions."""

from datetime import time
from functools import lru_cache
from itertools import pairwise

from fleetbid.time import Period, days_of, local_moment

_PEAK_FROM, _PEAK_UNTIL = time(8), time(20)


@lru_cache(maxsize=1024)
def peak_spans(period: Period) -> tuple[Period, ...]:
    """08:00 to 20:00 from Monday to Friday, except on nationwide public holidays. `period` is whole days."""
    import holidays  # takes longer to load than most commands take to run

    calendar = holidays.country_holidays("DE")
    return tuple(
        Period(local_moment(day, _PEAK_FROM), local_moment(day, _PEAK_UNTIL))
        for day in days_of(period)
        if calendar.is_working_day(day)
    )


def off_peak_spans(period: Period) -> tuple[Period, ...]:
    edges = [period.start, *(edge for span in peak_spans(period) for edge in (span.start, span.end)), period.end]
    return tuple(Period(start, end) for start, end in list(pairwise(edges))[::2])
