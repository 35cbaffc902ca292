"""What a model is asked: one series on one day, from the inputs that are at hand."""

from dataclasses import dataclass
from datetime import date, time

import numpy as np

from fleetbid.markets.calendar import Gate
from fleetbid.markets.products import AUCTIONS, Market, average_series, clearing_series
from fleetbid.series.catalogue import is_own_input
from fleetbid.series.history import MarketView
from fleetbid.time import BERLIN, DAY, Floats, day_period, delivery_day
from fleetbid_forecasting.core.days import FCR, PAST_DAYS, hour_table

MOST_AGE_DAYS = 3
LEAD_IN_DAYS = PAST_DAYS + MOST_AGE_DAYS
"""The rows that a table needs before the first day that is forecast from it."""
CALIBRATION_DAYS = 21
MOST_OWN_INPUTS = 12
_MOST_MISSING_HOURS = 5
"""Of a day that still counts as known."""
_RECENT_DAYS = LEAD_IN_DAYS + CALIBRATION_DAYS + 2

LOAD = "load_forecast_mw"
SOLAR = "solar_forecast_mw"
WIND = ("wind_onshore_forecast_mw", "wind_offshore_forecast_mw")
CLEARING_PRICES = tuple(clearing_series(market, way) for market in AUCTIONS for way in market.directions)
AVERAGE_PRICES = tuple(
    average_series(market, way) for market in (Market.AFRR, Market.MFRR) for way in market.directions
)
RESERVE_SIGNALS = (FCR, *AVERAGE_PRICES)
"""The reserve prices that tell most about the day-ahead price."""
PUBLISHED_INPUTS = (*CLEARING_PRICES, *AVERAGE_PRICES, LOAD, SOLAR, *WIND)


@dataclass(frozen=True)
class Task:
    """Each set of inputs has a model of its own, so none is ever asked to do without an input that it relies on."""

    market: Market
    series: str
    slots: int
    """The equal parts of the day that are forecast."""
    ages: tuple[tuple[str, int], ...]
    """Each input, the series itself included, and by how many days its newest values precede the day forecast."""
    asked_at: tuple[int, time] | None
    """Days before the day forecast and Berlin's time, if there are inputs of the user's, which may be revised."""


class Recent:
    """The last weeks of each input as known at a gate, up to the day after the gate's delivery day."""

    def __init__(self, gate: Gate, market_data: MarketView, names: list[str]) -> None:
        """`names` are the series that `market_data` holds."""
        self.moment, self.last_day = market_data.moment, gate.day + DAY
        first_day, own = gate.day - (_RECENT_DAYS - 2) * DAY, list(filter(is_own_input, names))[:MOST_OWN_INPUTS]
        span, wanted = day_period(first_day, self.last_day), [name for name in PUBLISHED_INPUTS if name in names] + own
        read = {name: market_data.read(name, span) for name in wanted}
        self.tables = {name: hour_table(one, first_day, _RECENT_DAYS) for name, one in read.items() if len(one)}
        missing = {name: np.isnan(table[::-1]).sum(axis=1) for name, table in self.tables.items()}
        self.whole = {name: (hours <= _MOST_MISSING_HOURS).tolist() for name, hours in missing.items()}
        """Whether most of a day's hours are known, from `last_day` backward."""

    def task(self, series: str, auction: Gate) -> Task | None:
        """None if the series' newest prices are too old for the trained models."""
        ages = {name: age for name in self.tables if (age := self.age(name, auction.day)) is not None}
        if not ages.get(series):
            return None
        ages = {name: age for name, age in ages.items() if self._tells(name, age, series, ages[series], auction)}
        rules = auction.rules
        in_blocks = rules.products == "day" or (rules.products == "block" and rules.block_hours % 4 == 0)
        asked_at = (auction.day - delivery_day(self.moment)).days, self.moment.astimezone(BERLIN).time()
        return Task(
            auction.market,
            series,
            slots=6 if in_blocks and auction.market.is_reserve else 24,
            ages=tuple(ages.items()),
            asked_at=asked_at if any(map(is_own_input, ages)) else None,
        )

    def _tells(self, name: str, age: int, series: str, series_age: int, auction: Gate) -> bool:
        """Whether an input is worth its time."""
        if name in (series, series.replace("_marginal_", "_average_")):
            return True
        if auction.market.is_reserve:
            # The reserves of the day after only set the terminal value.
            return auction.day < self.last_day and name not in AVERAGE_PRICES
        return age < series_age if name in RESERVE_SIGNALS else name not in CLEARING_PRICES

    def age(self, name: str, day: date) -> int | None:
        back = (self.last_day - day).days
        whole = self.whole[name][back : back + MOST_AGE_DAYS + 1] if back >= 0 else []
        return whole.index(True) if True in whole else None

    def inputs(self, task: Task, day: date, days_before: int) -> dict[str, Floats]:
        """The task's tables for the features of `day` and of `days_before` it."""
        end = _RECENT_DAYS - (self.last_day - day).days
        return {name: self.tables[name][end - LEAD_IN_DAYS - days_before - 1 : end] for name, _ in task.ages}
