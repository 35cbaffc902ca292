"""Runs a backtest that was asked for through the API, on the stored market data."""

from collections.abc import Callable
from dataclasses import replace

from fleetbid.forecasts import ForecastChoice
from fleetbid.runtime.service import Runtime
from fleetbid.time import DAY, day_period
from fleetbid_gateway.api.backtests import BacktestJob, BacktestResult
from fleetbid_platform.jobs.market_data import stored_dataset
from fleetbid_studies.backtest import backtest
from fleetbid_studies.config import Request, configure_backtest


def run(runtime: Runtime, request: str, progress: Callable[[float], None]) -> str:
    job = BacktestJob.model_validate_json(request)
    choices = job.choices
    dataset = stored_dataset(runtime, day_period(choices.first_day - DAY, choices.last_day))
    named_alike = choices.model_dump(exclude={"name", "pool_id", "markets", "forecast"})
    asked = Request(job.batteries, dataset, runtime.rules, backing=job.backing, margin=job.margin, **named_alike)
    markets, forecasting = tuple(choices.markets or ()) or None, ForecastChoice(choices.forecast)
    config = configure_backtest(replace(asked, markets=markets, forecasting=forecasting))
    record = backtest(config, pool := config.pool(choices.pool_id), progress)
    earnings = record.earnings(config)
    figures = {
        "profit_eur": earnings.profit_eur,
        "daily_profit_eur": {day.day: day.profit_eur for day in record.statements},
        "undelivered_mwh": record.undelivered_mwh,
        "orders": len(record.submissions),
        "simulated_prices": pool.simulated_prices,
    }
    return BacktestResult.model_validate(vars(earnings) | vars(record.health) | figures).model_dump_json()
