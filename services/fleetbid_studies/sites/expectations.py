"""What a site expects of its next day, by what is known at a gate."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from fleetbid.forecasts import Forecast, ForecastChoice, ForecastModel
from fleetbid.intraday import DAY_AHEAD
from fleetbid.markets.calendar import Gate, gate_for
from fleetbid.markets.products import Market, Product, clearing_series
from fleetbid.markets.rules import Pricing
from fleetbid.pools import Pool
from fleetbid.series.history import MarketData
from fleetbid.series.values import Series, bounds
from fleetbid.sites.load import DayIndex, means
from fleetbid.time import DAY, QUARTER_HOUR_SECONDS, QUARTERS_A_DAY, Floats, Period, delivery_day, to_seconds
from fleetbid_forecasting.core.forecast import Forecaster
from fleetbid_studies.sites.case import GENERATION_FORECAST, Case
from fleetbid_studies.sites.premium import premium_eur_mwh

_LOAD_ANALOGS, _GENERATION_DAYS = 4, 7
_PREMIUM_DAYS = 30


@dataclass(frozen=True)
class Bid:
    """For one MW of a reserve, over the whole product."""

    product: Product
    expected_eur: float
    price: float | None
    """None takes the clearing price."""


@dataclass(frozen=True, eq=False)
class Outlook:
    net_load_mw: Floats
    least_load_mw: Floats
    most_load_mw: Floats
    """The net load's range on the analog days."""
    spot_eur_mwh: Floats
    """NaN where there is no forecast."""
    bids: tuple[Bid, ...]


class Expectations:
    def __init__(self, case: Case, day_index: DayIndex) -> None:
        self.case, self.day_index, rules = case, day_index, case.request.rules
        self.market, self.forecaster = MarketData(case.request.dataset.series.values(), rules), Forecaster(rules)
        self.load, self.generation = day_index.by_place(case.load_mw), day_index.by_place(case.generation_mw)
        self.counts: Counter[str] = Counter()

    def index(self, moment: datetime) -> int:
        return (to_seconds(moment) - int(self.case.edges[0])) // QUARTER_HOUR_SECONDS

    def outlook(self, gate: Gate, moment: datetime, window: slice, products: Iterable[Product]) -> Outlook:
        case, view, now = self.case, self.market.as_of(moment), self.index(moment)
        edges, loads = case.edges[window.start : window.stop + 1], self.day_index.scenarios(self.load, window, now)
        load_mw = np.concatenate([day[:_LOAD_ANALOGS].sum(axis=0) / max(len(day[:_LOAD_ANALOGS]), 1) for day in loads])
        most_mw, least_mw = (
            np.concatenate([extreme(day, axis=0) if len(day) else np.full(day.shape[1], unknown) for day in loads])
            for extreme, unknown in ((np.max, 0 if case.is_plant else np.inf), (np.min, 0))
        )
        today = self.day_index.places[max(now, 0)] // QUARTERS_A_DAY
        recent = self.generation.reshape(-1, QUARTERS_A_DAY)[max(today - _GENERATION_DAYS, 0) : today]
        clock = self.day_index.places[window] % QUARTERS_A_DAY
        recent = recent[:, clock] if len(recent) else np.zeros((1, len(clock)))
        given_mw = means(view.read(GENERATION_FORECAST, case.period(window)), edges)
        generation_mw = np.where(np.isnan(given_mw), recent.mean(axis=0), given_mw)

        forecast, spot = Forecast(moment, ()), np.full(len(load_mw), np.nan)
        if case.markets or case.site.tariff.follows_spot:
            day, choice = delivery_day(moment), ForecastChoice(ForecastModel.LINEAR)
            pool = Pool("site", (Market.DAY_AHEAD, *case.markets), moment, day, forecasting=choice, capacity_only=True)
            forecast = self.forecaster.forecast(gate, pool, view)
            if price := forecast.of(DAY_AHEAD):
                spot = means(Series(DAY_AHEAD, *bounds(price.periods), np.array(price.mean)), edges)
            self.counts.update(forecast.notes)
            if not price:
                self.counts["there were no earlier prices to forecast from"] += 1
        return Outlook(
            load_mw - generation_mw,
            least_mw - np.maximum(recent.max(axis=0), generation_mw),
            most_mw * (1 + case.site.margin) - np.minimum(recent.min(axis=0), generation_mw),
            spot,
            tuple(self._bids(forecast, products)),
        )

    def _bids(self, forecast: Forecast, products: Iterable[Product]) -> Iterator[Bid]:
        """Where a reserve is paid as bid, at the quantile with the most pay times chance."""
        for product in products:
            price = forecast.of(clearing_series(product.market, product.direction))
            if price is None or product.period not in price.periods:
                continue
            row, day = price.periods.index(product.period), delivery_day(product.period.start)
            if gate_for(self.case.request.rules, product.market, day).rules.pricing is Pricing.MARGINAL:
                yield Bid(product, price.mean[row] * product.paid_units, None)
            else:
                steps = zip(price.quantiles[row], price.levels, strict=True)
                expected, asked = max((quantile * (1 - level), quantile) for quantile, level in steps)
                yield Bid(product, expected * product.paid_units, asked)

    def premium_eur_mwh(self, moment: datetime, quarters: slice, spot_eur_mwh: Floats) -> Floats:
        """The market value is not known before its period ends, so the last month's mean price stands in."""
        if not (support := self.case.site.support):
            return np.zeros(len(spot_eur_mwh))
        past = self.market.as_of(moment).read(DAY_AHEAD, Period(moment - _PREMIUM_DAYS * DAY, moment))
        value = float(past.values.mean()) if len(past) else 0.0
        return premium_eur_mwh(support, self.case.starts[quarters], spot_eur_mwh, value)

    def notes(self) -> tuple[str, ...]:
        return tuple(f"At {count} of the site's gates, {note}." for note, count in self.counts.items())
