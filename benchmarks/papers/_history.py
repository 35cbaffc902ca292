"""The prices of the years that the older studies used."""

from datetime import date
from functools import cache

from benchmarks import REAL_DATA
from fleetbid.assets import Battery
from fleetbid.markets.products import Market
from fleetbid.markets.rules import german_rules
from fleetbid_market_data.actions.files import load_dataset
from fleetbid_market_data.core.merge import Dataset
from fleetbid_studies.config import Request


@cache
def _dataset() -> Dataset:
    return load_dataset(
        REAL_DATA / "history" / name for name in ("day_ahead_2012_2018.csv", "afrr_weekly_2016_2017.csv")
    )


def day_ahead_year(battery: Battery, year: int) -> Request:
    return Request((battery,), _dataset(), german_rules(), date(year, 1, 1), date(year, 12, 31), (Market.DAY_AHEAD,))
