"""A site, its battery and its data by the quarter hour, checked to fit together."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np

from fleetbid.assets import Battery
from fleetbid.envelope import or_unlimited
from fleetbid.intraday import DAY_AHEAD, INDEX
from fleetbid.markets.orders import periods_inside
from fleetbid.markets.products import Direction, Market, Product
from fleetbid.restrictions import Availability
from fleetbid.sites.load import means
from fleetbid.sites.site import Price, Site, Use
from fleetbid.time import (
    DAY,
    QUARTER_HOUR,
    Floats,
    Period,
    Seconds,
    day_period,
    delivery_day,
    from_seconds,
    quarter_hour_at,
)
from fleetbid_studies.config import Request
from fleetbid_studies.grid_orders import ordered_limits
from fleetbid_studies.sites.premium import market_values, premium_eur_mwh

LOAD, GENERATION = "site_load_mw", "site_generation_mw"
GENERATION_FORECAST, EXPORT_ORDER = "site_generation_forecast_mw", "site_export_limit_mw"
REBAP = "imbalance_eur_mwh"


@dataclass(frozen=True, eq=False)
class Case:
    """Arrays are by quarter hour. Those before `first` are the load's history, from which only forecasts learn."""

    request: Request
    site: Site
    """With its uses and its tariff filled in."""
    battery: Battery
    markets: tuple[Market, ...]
    foresight: bool
    edges: Seconds
    first: int
    load_mw: Floats
    generation_mw: Floats
    warnings: tuple[str, ...] = ()
    caps: tuple[Availability, ...] = ()
    """The connection's limits on export by time."""

    @property
    def starts(self) -> Seconds:
        return self.edges[:-1]

    @property
    def run(self) -> slice:
        return slice(self.first, len(self.starts))

    @property
    def span(self) -> Period:
        return self.period(self.run)

    @property
    def uses(self) -> tuple[Use, ...]:
        return self.site.uses or ()

    @property
    def is_plant(self) -> bool:
        return LOAD not in self.request.dataset.series

    @cached_property
    def net_load_mw(self) -> Floats:
        return self.load_mw - self.generation_mw

    def period(self, quarters: slice) -> Period:
        return Period.of_seconds(self.edges[quarters.start], self.edges[quarters.stop])

    def values(self, name: str) -> Floats:
        """NaN where they are missing."""
        return means(self.request.series(name), self.edges)

    def price_of(self, reserve: Product, series_of: Callable[[Market, Direction], str]) -> float:
        return float(self.request.series(series_of(reserve.market, reserve.direction)).at(reserve.spans)[0])

    @cached_property
    def day_ahead_eur_mwh(self) -> Floats:
        return self.values(DAY_AHEAD)

    @cached_property
    def traded_eur_mwh(self) -> Floats:
        """The price at which the market's side trades."""
        return self.values(INDEX) if Market.INTRADAY in self.markets else self.day_ahead_eur_mwh

    @property
    def connection_mw(self) -> tuple[float, float]:
        """The limits on export and on import."""
        export_mw, import_mw = self.site.export_limit_mw, self.site.import_limit_mw
        return np.inf if export_mw is None else export_mw, np.inf if import_mw is None else import_mw

    @cached_property
    def export_limit_mw(self) -> Floats:
        """The connection's, or the grid operator's order."""
        ordered_mw = np.fmin(np.maximum(self.values(EXPORT_ORDER), 0), self.connection_mw[0])
        return np.minimum(ordered_mw, self._capped_mw(self.caps, slice(0, len(self.starts))))

    def expected_export_limit_mw(self, quarters: slice, moment: datetime) -> Floats:
        """By what is known at that moment."""
        during = self.period(quarters)
        orders = self.request.series(EXPORT_ORDER).during(Period(during.start - 3 * DAY, during.end))
        limits = (*self.caps, *ordered_limits(EXPORT_ORDER, orders, foresight=False))
        known = [one for one in limits if one.known is None or one.known <= moment]
        return np.minimum(self._capped_mw(known, quarters), self.connection_mw[0])

    def _capped_mw(self, limits: Iterable[Availability], quarters: slice) -> Floats:
        edges = self.edges[quarters.start : quarters.stop + 1]
        most_mw = np.full(len(edges) - 1, np.inf)
        for limit in limits:
            during = periods_inside(edges, Period(quarter_hour_at(limit.period.start).start, limit.period.end))
            most_mw[during] = np.minimum(most_mw[during], or_unlimited(limit.max_export_mw))
        return most_mw

    def tariff_eur_mwh(self, spot_eur_mwh: Floats) -> tuple[Floats, Floats]:
        """What an import costs and an export earns, without any premium."""
        bought, fed = (price or Price() for price in (self.site.tariff.energy, self.site.tariff.feed_in))
        spot = np.nan_to_num(spot_eur_mwh)
        return bought.eur_mwh + spot * bought.spot, fed.eur_mwh + spot * fed.spot

    @cached_property
    def premium_eur_mwh(self) -> Floats:
        """As it is paid. The market value rests on whole calendar years, as far as the prices cover them."""
        if not (support := self.site.support):
            return np.zeros(len(self.starts))
        first, last = (delivery_day(from_seconds(start)) for start in self.starts[[0, -1]])
        years = day_period(first.replace(month=1, day=1) - DAY, last.replace(month=12, day=31) + DAY)
        edges = years.edges(QUARTER_HOUR)
        price, output_mw = (means(self.request.series(name), edges) for name in (DAY_AHEAD, self.weighting))
        premium = premium_eur_mwh(support, edges[:-1], price, market_values(support, edges[:-1], price, output_mw))
        return premium[np.searchsorted(edges, self.starts)]

    @property
    def national_output(self) -> str:
        return f"{self.site.support.technology.replace('-', '_')}_mw" if self.site.support else GENERATION

    @property
    def weighting(self) -> str:
        """The series by which the market value weighs prices: Germany's output, or else the plant's own."""
        missing_hours = sum(gap.hours for gap in self.request.series(self.national_output).gaps(self.span))
        return self.national_output if missing_hours <= 0.1 * self.span.hours else GENERATION
