"""A simulated market long enough to train on, and short ways to forecast from it."""

from dataclasses import replace
from datetime import date, time
from functools import cache

import numpy as np

from fleetbid.forecasts import ForecastChoice, ForecastModel
from fleetbid.markets.products import Market
from fleetbid.pools import Pool
from fleetbid.series.history import History, MarketData, RevisedSeries
from fleetbid.series.values import Series
from fleetbid.time import DAY, delivery_day, from_seconds, local_moment, to_seconds
from fleetbid_forecasting.core.forecast import Forecaster
from tests.builders import RULES, gate, sample_prices

DAY_AHEAD = "day_ahead_eur_mwh"


@cache
def _simulated(first_day):
    return sample_prices(date.fromisoformat(first_day), date(2025, 10, 27))


def market(first_day="2025-03-20"):
    """By name, until 2025-10-27. Day-ahead changes to quarter hours on 2025-10-01."""
    return {one.name: one for one in _simulated(first_day)}


def own(name, like, values, at=time(7)):
    """A user's series over the periods of `like`, known at a time of the day before delivery."""
    known_at = [to_seconds(local_moment(delivery_day(from_seconds(start)) - DAY, at)) for start in like.starts]
    values = np.broadcast_to(np.asarray(values, float), len(like))
    return RevisedSeries.of(History.of(Series(name, like.starts, like.ends, values), np.array(known_at)))


def until(series, day):
    return series.select(series.starts < to_seconds(local_moment(date.fromisoformat(day))))


def changed(series, values):
    return replace(series, values=values)


def issue(at_market, day, series, model="ensemble", markets=None, forecaster=None, **choice):
    at = gate(at_market, day)
    forecasting = ForecastChoice(ForecastModel(model), **choice)
    pool = Pool("pool", tuple(map(Market, markets or [at_market])), at.bids_at, at.day, forecasting=forecasting)
    data = series if isinstance(series, MarketData) else MarketData(series, RULES)
    return (forecaster or Forecaster(RULES)).forecast(at, pool, data.as_of(at.bids_at))
