"""Runs a backtest that was asked for through the API, on the stored market data."""

from collections.abc import Callable

from threadpoolctl import threadpool_limits

from fleetbid.forecasts import ForecastChoice
from fleetbid.runtime.service import Runtime
from fleetbid.time import DAY, day_period
from fleetbid_gateway.api.backtests import BacktestJob, BacktestResult
from fleetbid_platform.jobs.market_data import stored_dataset
from fleetbid_studies.backtest import backtest
from fleetbid_studies.config import Request, configure_backtest


def run_backtest(runtime: Runtime, request: str, progress: Callable[[float], None]) -> str:
    job = BacktestJob.model_validate_json(request)
    choices = job.choices
    with runtime.database.reading() as session:
        dataset = stored_dataset(session, day_period(choices.first_day - DAY, choices.last_day))
    config = configure_backtest(
        Request(
            job.batteries,
            dataset,
            runtime.rules,
            choices.first_day,
            choices.last_day,
            tuple(choices.markets or ()) or None,
            choices.fee_eur_mwh,
            forecasting=ForecastChoice(choices.forecast),
            strategy=choices.strategy,
            capacity_only=choices.capacity_only,
            spread_eur_mwh=choices.spread_eur_mwh,
            backing=job.backing,
            margin=job.margin,
        )
    )
    with threadpool_limits(1):
        record = backtest(config, config.pool(choices.pool_id), progress)
    earnings = record.earnings(config)
    return BacktestResult(
        profit_eur=earnings.profit_eur,
        revenue_eur=earnings.revenue_eur,
        wear_eur=earnings.wear_eur,
        fees_eur=earnings.fees_eur,
        imbalance_eur=earnings.imbalance_eur,
        undelivered_mwh=record.undelivered_mwh,
        orders=len(record.submissions),
        **vars(record.health),
        simulated_prices=dataset.is_simulated(config.span),
        daily_profit_eur={day.day: day.profit_eur for day in record.statements},
        warnings=earnings.warnings,
    ).model_dump_json()
