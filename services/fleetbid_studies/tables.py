"""The results of a backtest or a replay as pandas tables. Amounts are floats here; the ledger holds them exactly."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, fields
from datetime import date
from functools import cached_property
from itertools import chain

import numpy as np
import pandas as pd

from fleetbid.forecasts import Forecast, ForecastModel
from fleetbid.intraday import DAY_AHEAD
from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Fill, Position, Reasons, periods_inside
from fleetbid.markets.products import Direction, Market, Segment, clearing_series
from fleetbid.pools import Pool
from fleetbid.series.history import MarketData
from fleetbid.series.values import Series, bounds
from fleetbid.time import END_OF_TIME, QUARTER_HOUR, delivery_day
from fleetbid_forecasting.core.baselines import BASELINES
from fleetbid_forecasting.core.scores import Score, earnings_by_series, score, totals
from fleetbid_studies.config import BacktestConfig
from fleetbid_studies.results import Earnings, Record

_ORDER_COLUMNS = ("id", "submitted", "product", "series", "kind", "start", "end", "mw", "price", "won", "won_mw")
_REASON_COLUMNS = tuple(field.name for field in fields(Reasons))


class Tables:
    def __init__(self, config: BacktestConfig, pool: Pool, record: Record, limit: Earnings | None = None) -> None:
        """Without a `limit`, the tables have no columns on it."""
        self.config, self.pool, self.record, self.limit = config, pool, record, limit
        self.name = f"{pool.strategy} / {pool.forecasting.model}"
        self.reserves = [(market, way) for market in pool.markets if market.is_reserve for way in market.directions]
        self.markets = [m for m in Market if m in pool.markets or (m is Market.INTRADAY and pool.has_rolling_dispatch)]
        """With the intraday market if it only restored the charge."""

    @cached_property
    def days(self) -> pd.DataFrame:
        """EUR by delivery day. A cycle delivers all that the full fleet could."""
        rows = {
            day.day: {market.value: day.revenue_eur.get(market, 0) for market in self.markets}
            | {"wear": day.wear_eur, "fees": day.fees_eur, "imbalance": day.imbalance_eur, "profit": day.profit_eur}
            | {"undelivered_mwh": day.undelivered_mwh}
            for day in self.record.statements
        }
        table = pd.DataFrame.from_dict(rows, orient="index").astype(float)
        sent_mwh: dict[date, float] = defaultdict(float)
        for value in self.record.meter_values:
            sent_mwh[delivery_day(value.period.start)] += value.sent_mwh
        batteries = self.config.request.batteries
        table["cycles"] = pd.Series(sent_mwh) / sum(one.energy_mwh * one.discharge_efficiency for one in batteries)
        if self.limit:
            table["limit"] = pd.Series(self.limit.daily_profit_eur)
        return table.set_axis(pd.DatetimeIndex(table.index, name="day"))

    @cached_property
    def months(self) -> pd.DataFrame:
        months = pd.DatetimeIndex(self.days.index).to_period("M").rename("month")
        return _with_share(self.days.groupby(months).sum())

    @cached_property
    def total(self) -> pd.DataFrame:
        """One row, named for the strategy and the forecast model."""
        return _with_share(self.days.sum().to_frame(self.name).T)

    @cached_property
    def quarter_hours(self) -> pd.DataFrame:
        """The day-ahead price and its forecast, the net output, each reserve held, and the charge at the end."""
        edges, values = self.config.span.edges(QUARTER_HOUR), self.record.meter_values
        starts = pd.to_datetime(edges[:-1], unit="s", utc=True).tz_convert("Europe/Berlin")
        table = pd.DataFrame(index=starts.rename("start"))
        if prices := self.config.request.dataset.series.get(DAY_AHEAD):
            table[DAY_AHEAD] = prices.covering(edges[:-1], edges[1:])
        if Market.DAY_AHEAD in self.pool.markets:
            expected = np.full(len(table), np.nan)
            for gate, forecast in self.record.forecasts:
                if gate.market is Market.DAY_AHEAD and (price := forecast.of(DAY_AHEAD)):
                    rows = periods_inside(edges, gate.delivery)
                    means = Series(DAY_AHEAD, *bounds(price.periods), np.array(price.mean))
                    expected[rows] = means.covering(edges[:-1][rows], edges[1:][rows])
            table["forecast_eur_mwh"] = expected
        table["net_mw"] = [value.net_mwh / value.period.hours for value in values]
        held_mw = {reserve: np.zeros(len(table)) for reserve in self.reserves}
        main_fills = (fill for fill in self.record.fills if fill.product.segment is Segment.MAIN)
        reserve_fills = (fill for fill in main_fills if fill.product.market.is_reserve)
        for product, mw in Position.of(reserve_fills).reserves(self.config.span).items():
            held_mw[product.market, product.direction][periods_inside(edges, product.period)] += mw
        for (market, way), column in held_mw.items():
            table[reserve_column(market, way)] = column
        table["stored_mwh"] = [value.stored_mwh for value in values]
        return table

    @cached_property
    def orders(self) -> pd.DataFrame:
        """Each order as submitted, with its reasons and its outcome. A block's `won_mw` is its largest fill."""
        fills, rows = self._fills_by(lambda fill: fill.order_id), []
        for submission in self.record.submissions:
            order, product, filled = submission.order, submission.order.product, fills[submission.order.id]
            rows.append(
                (
                    *(order.id, submission.at, product.label, clearing_series(product.market, product.direction)),
                    *(str(order.kind), product.period.start, product.period.end, float(order.mw), float(order.price)),
                    *(bool(filled), float(max((fill.mw for fill in filled), key=abs, default=0))),
                    float(sum(earnings_by_series(filled).values())),
                    *(getattr(order.why, name, None) for name in _REASON_COLUMNS),
                )
            )
        table = pd.DataFrame(rows, columns=[*_ORDER_COLUMNS, "revenue_eur", *_REASON_COLUMNS])
        numbers = ("mw", "price", "won_mw", "revenue_eur", "forecast", "chance", "opportunity_cost")
        return table.astype(dict.fromkeys(numbers, float) | {"won": bool}).set_index("id")

    @cached_property
    def bids(self) -> pd.DataFrame:
        """Orders won and lost, by product and kind, beside the share that the strategy expected to win."""
        groups = self.orders.groupby(["product", "kind"])
        table = pd.DataFrame({"orders": groups.size(), "won": groups["won"].sum()})
        table["lost"], table["share_won"] = table["orders"] - table["won"], table["won"] / table["orders"]
        table["share_expected"], table["revenue_eur"] = groups["chance"].mean(), groups["revenue_eur"].sum()
        return table

    @cached_property
    def scores(self) -> pd.DataFrame:
        """Each gate's forecast of its own auction, by series and by the model that made it."""
        fills, known = self._fills_by(lambda fill: fill.order_id.split(".")[1]), self._market.as_of(END_OF_TIME)
        scores = (score(gate, one, earnings_by_series(fills[gate.id]), known) for gate, one in self.record.forecasts)
        return _score_table(list(chain.from_iterable(scores)))

    @cached_property
    def baseline_scores(self) -> pd.DataFrame:
        """What the simple models would have scored at the same gates."""
        known = self._market.as_of(END_OF_TIME)
        scores = [one for model in BASELINES for pair in self._baseline(model) for one in score(*pair, {}, known)]
        return _score_table(scores).drop(columns="earned_eur")

    def _fills_by(self, key: Callable[[Fill], str]) -> dict[str, list[Fill]]:
        fills: dict[str, list[Fill]] = defaultdict(list)
        for fill in self.record.fills:
            fills[key(fill)].append(fill)
        return fills

    def _baseline(self, model: ForecastModel) -> Iterator[tuple[Gate, Forecast]]:
        for gate, _ in self.record.forecasts:
            known, ways = self._market.as_of(gate.bids_at), gate.market.directions
            prices = (BASELINES[model](clearing_series(gate.market, way), gate, known) for way in ways)
            yield gate, Forecast(gate.bids_at, tuple(filter(None, prices)))

    @cached_property
    def _market(self) -> MarketData:
        request = self.config.request
        names = {clearing_series(market, way) for market in self.pool.markets for way in market.directions}
        return MarketData((one for name, one in request.dataset.series.items() if name in names), request.rules)


def side_by_side(runs: Sequence[Tables]) -> pd.DataFrame:
    """A row for each run: its totals, its worst day, and the share of its orders that won."""
    rows = [run.total.assign(worst_day=run.days["profit"].min(), share_won=run.orders["won"].mean()) for run in runs]
    return pd.concat(rows).rename_axis("run")


def reserve_column(market: Market, direction: Direction) -> str:
    return f"{market}_mw" if direction is Direction.BOTH else f"{market}_{direction}_mw"


def _with_share(table: pd.DataFrame) -> pd.DataFrame:
    if "limit" not in table:
        return table
    return table.assign(share_of_limit=table["profit"] / table["limit"].where(table["limit"] > 0))


def _score_table(scores: Sequence[Score]) -> pd.DataFrame:
    table = pd.DataFrame(list(map(asdict, totals(scores))), columns=[field.name for field in fields(Score)])
    return table.astype({"earned_eur": float}).set_index(["series", "model"])
