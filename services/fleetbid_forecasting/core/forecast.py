"""The forecast that a gate needs: which model answers for each auction, and what is said when another stands in."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain

import numpy as np
from cachetools import LRUCache

from fleetbid.forecasts import Forecast, ForecastChoice, ForecastModel, PriceForecast
from fleetbid.intraday import DAY_AHEAD
from fleetbid.markets.calendar import Gate, gate_for
from fleetbid.markets.products import AUCTIONS, Direction, Market, average_series, clearing_series
from fleetbid.markets.rules import RuleBook
from fleetbid.pools import Pool
from fleetbid.series.catalogue import is_own_input
from fleetbid.series.history import MarketView
from fleetbid.time import BERLIN, DAY, QUARTER_HOUR, Floats, Period, day_period, days_of, local_moment
from fleetbid_forecasting.core.baselines import BASELINES, naive_forecast, seasonal_forecast
from fleetbid_forecasting.core.learned import for_products, slot_quantiles
from fleetbid_forecasting.core.merit_order import merit_order_prices
from fleetbid_forecasting.core.own import own_columns, own_forecast
from fleetbid_forecasting.core.quantiles import LEVELS, MEDIAN, price_forecast, rounded
from fleetbid_forecasting.core.task import CALIBRATION_DAYS, MOST_AGE_DAYS, MOST_OWN_INPUTS, Recent, Task
from fleetbid_forecasting.core.training import FEWEST_DAYS, Trainer, features_of, training_day
from fleetbid_forecasting.core.versions import ModelsInMemory, ModelStore, Trained, Version

PUBLISHED = "published"
"""In place of a model's name, where the auctions are over and their prices known."""

_DAYS_OF_AVERAGES = 14
_MOST_ANSWERS = 64

_Answers = LRUCache[tuple[object, ...], Floats]
"""By model and inputs. Other pools ask the same, and so does the next gate about the day after."""


class Forecaster:
    """Makes the forecasts of any number of pools from one body of market data, and keeps the models that it trains."""

    def __init__(self, rules: RuleBook) -> None:
        self._rules, self._trainer, self._models = rules, Trainer(), ModelsInMemory()
        self._answers: _Answers = LRUCache(_MOST_ANSWERS)

    def forecast(self, gate: Gate, pool: Pool, market_data: MarketView, models: ModelStore | None = None) -> Forecast:
        """The clearing prices of all the pool's markets, on the gate's delivery days and on the day after them."""
        models = models or self._models
        run = _ForecastRun(gate, pool.forecasting, market_data, self._rules, self._trainer, models, self._answers)
        markets = [market for market in AUCTIONS if market in pool.markets]
        prices = [run.price(market, direction) for market in markets for direction in market.directions]
        return Forecast(market_data.moment, tuple(filter(None, prices)), run.notes())


@dataclass
class _ForecastRun:
    """One forecast in the making."""

    gate: Gate
    choice: ForecastChoice
    data: MarketView
    rules: RuleBook
    trainer: Trainer
    models: ModelStore
    answers: _Answers
    _notes: dict[str, dict[str, None]] = field(default_factory=lambda: defaultdict(dict))

    @cached_property
    def names(self) -> list[str]:
        return self.data.names()

    @cached_property
    def recent(self) -> Recent:
        return Recent(self.gate, self.data, self.names)

    def note(self, subject: str, text: str) -> None:
        self._notes[text][subject] = None

    def notes(self) -> tuple[str, ...]:
        return tuple(f"{', '.join(subjects)}: {text}" for text, subjects in self._notes.items())

    def price(self, market: Market, direction: Direction) -> PriceForecast | None:
        series, days = clearing_series(market, direction), days_of(self.gate.delivery)
        parts = []
        for auction in dict.fromkeys(gate_for(self.rules, market, day) for day in (*days, days[-1] + DAY)):
            if (part := self._published(series, auction) or self._chosen(series, auction)) is None:
                break
            if auction == self.gate and not part.average and average_series(market, direction) != series:
                part = self._with_average(part, average_series(market, direction))
            parts.append(part)
        return _joined(parts) if parts else None

    def _published(self, series: str, auction: Gate) -> PriceForecast | None:
        known = self.data.read(series, auction.delivery)
        if not len(known) or np.isnan(prices := known.at(periods := auction.periods())).any():
            return None
        return price_forecast(series, PUBLISHED, periods, prices, np.repeat(prices[:, None], len(LEVELS), axis=1))

    def _chosen(self, series: str, auction: Gate) -> PriceForecast | None:
        model, label, at_gate = self.choice.model, auction.market.label, auction == self.gate
        columns = own_columns(series, self.names)
        if columns and at_gate and model != ForecastModel.OWN:
            self.note(label, "the data holds forecasts of your own, which count only with the forecast model 'own'")
        if model in BASELINES:
            return BASELINES[model](series, auction, self.data)
        if model == ForecastModel.OWN:
            notes = {text: dict(subjects) for text, subjects in self._notes.items()}
            ours = self._learned(series, auction, ForecastModel.ENSEMBLE)
            if own := own_forecast(series, auction, columns, self.data, ours):
                self._notes = defaultdict(dict, notes)
                return own
            if at_gate:
                self.note(label, "no forecast of your own covered the auction at its gate, so fleetbid's stood in")
            return ours
        if model == ForecastModel.MERIT_ORDER:
            ours = self._learned(series, auction, ForecastModel.ENSEMBLE)
            return self._merit_order(auction, ours) if ours and auction.market is Market.FCR else ours
        return self._learned(series, auction, model)

    def _learned(self, series: str, auction: Gate, model: ForecastModel) -> PriceForecast | None:
        """Trees and calibration are kept for the gate's own auction. The others only inform its bids."""
        label, at_gate = auction.market.label, auction == self.gate
        if auction.rules.is_weekly:
            if at_gate and self.choice.model != ForecastModel.MERIT_ORDER:
                self.note(label, "the naive model stood in, because weekly auctions have no trained model")
            return naive_forecast(series, auction, self.data)
        task = self.recent.task(series, auction)
        if task is None:
            return self._seasonal(series, auction, f"the newest prices were over {MOST_AGE_DAYS} days before delivery")
        linear = self._model(ForecastModel.LINEAR, task, monthly=at_gate)
        if linear is None:
            return self._seasonal(series, auction, _too_few_days(ForecastModel.LINEAR))
        trees = None
        if at_gate:
            self._note_missing_inputs(task, linear[1])
            if model != ForecastModel.LINEAR and not (trees := self._model(ForecastModel.TREES, task)):
                self.note(label, f"the linear model stood in, because {_too_few_days(ForecastModel.TREES)}")
        version = "+".join(one[0].id for one in (linear, trees) if one)
        tables = self.recent.inputs(task, auction.day, CALIBRATION_DAYS if at_gate else 0)
        question = model, version, auction.day, *(table.tobytes() for table in tables.values())
        if (by_slot := self.answers.get(question)) is None:
            features = features_of(task, tables, auction.day)
            by_slot = slot_quantiles(model, task, features, linear[1], trees and trees[1])
            self.answers[question] = by_slot
        if not np.isfinite(by_slot).all():
            return self._seasonal(series, auction, "some time of day had no recent price")
        return for_products(series, auction, by_slot, self.data, model if trees else ForecastModel.LINEAR, version)

    def _model(self, kind: ForecastModel, task: Task, *, monthly: bool = False) -> tuple[Version, Trained] | None:
        """Trained before the quarter unless `monthly`. A young series need not wait for the next quarter."""
        month, quarter = training_day(self.data.moment), training_day(self.data.moment, 3)
        for day in [month] if monthly else [quarter, month]:
            if found := self.trainer.model(kind, task, day, self.data, self.models):
                return found
        return None

    def _seasonal(self, series: str, auction: Gate, reason: str) -> PriceForecast | None:
        price = seasonal_forecast(series, auction, self.data)
        if price and auction.day <= self.gate.day:
            self.note(auction.market.label, f"the seasonal model stood in, because {reason}")
        return price

    def _note_missing_inputs(self, task: Task, linear: Trained) -> None:
        ages, own = dict(task.ages), list(filter(is_own_input, self.names))
        for name in own[MOST_OWN_INPUTS:]:
            self.note(name, f"not used, because the models take only the first {MOST_OWN_INPUTS} inputs of your own")
        for name in own[:MOST_OWN_INPUTS]:
            if name not in self.recent.tables:
                self.note(name, "not used, because none of its values of the last weeks were known at the gate")
            elif name in ages and not any(feature.split()[0] == name for feature in linear.features):
                self.note(name, "not used yet, because too few days of it were known at the last training")
        for name in self.recent.tables:
            age = self.recent.age(name, self.gate.day)
            if age is None or (age and self._is_overdue(name, age)):
                self.note(name, "the newest values were missing at the gate, so a model without them was used")

    def _is_overdue(self, name: str, age: int) -> bool:
        """Whether the input reached a day further at the same time a week ago."""
        now = self.data.moment.astimezone(BERLIN)
        then = self.data.earlier(local_moment(now.date() - 7 * DAY, now.time()))
        day = day_period(self.gate.day - (7 + age - 1) * DAY)
        known = then.read(name, day)
        return bool(len(known)) and not known.gaps(day)

    def _with_average(self, marginal: PriceForecast, series: str) -> PriceForecast:
        """The average accepted bid is expected to be the share of the dearest that it lately was."""
        past = Period(self.gate.delivery.start - _DAYS_OF_AVERAGES * DAY, self.gate.delivery.start)
        averages = self.data.read(series, past)
        dearest = self.data.read(marginal.series, past).covering(averages.starts, averages.ends)
        if not (usable := dearest > 0).any():
            return marginal
        share = np.median(averages.values[usable] / dearest[usable])
        return replace(marginal, average=rounded(share * np.array(marginal.quantiles)[:, MEDIAN]))

    def _merit_order(self, auction: Gate, ours: PriceForecast) -> PriceForecast:
        """The merit order gives one price. The spread around it is that of `ours`, in proportion."""
        last = naive_forecast(ours.series, auction, self.data)
        days = [gate_for(self.rules, Market.DAY_AHEAD, day) for day in days_of(auction.delivery)]
        energy = [
            seasonal_forecast(DAY_AHEAD, day, self.data)
            if auction.rules.is_weekly
            else self._published(DAY_AHEAD, day) or self._learned(DAY_AHEAD, day, ForecastModel.LINEAR)
            for day in days
        ]
        if last is None or None in energy:
            self.note(auction.market.label, f"the {ours.model} model stood in for the merit order, which lacked prices")
            return ours
        day_ahead = _joined(list(filter(None, energy)))
        dearest, average = np.array(
            [
                merit_order_prices(self.choice, day_ahead.mean_at(period.split(QUARTER_HOUR)), last_price)
                for period, last_price in zip(ours.periods, last.mean, strict=True)
            ]
        ).T
        spread = np.array(ours.quantiles) + 1e-3
        quantiles = dearest[:, None] * spread / spread[:, MEDIAN, None]
        price = price_forecast(ours.series, ForecastModel.MERIT_ORDER, ours.periods, dearest, quantiles)
        return replace(price, average=rounded(average))


def _too_few_days(kind: ForecastModel) -> str:
    return f"fewer than {FEWEST_DAYS[kind]} days of prices were known at the monthly training"


def _joined(parts: Sequence[PriceForecast]) -> PriceForecast:
    """It bears the model and version of the first auction that is still open."""
    averages = tuple(price for part in parts for price in part.average or part.mean)
    return replace(
        next((part for part in parts if part.model != PUBLISHED), parts[0]),
        periods=tuple(chain.from_iterable(part.periods for part in parts)),
        mean=tuple(chain.from_iterable(part.mean for part in parts)),
        quantiles=tuple(chain.from_iterable(part.quantiles for part in parts)),
        average=averages if any(part.average for part in parts) else None,
    )
