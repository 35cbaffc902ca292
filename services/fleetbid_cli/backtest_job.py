"""Runs a backtest that was asked for through the API, on the stored market data."""

from collections.abc import Callable

import numpy as np
from sqlmodel import Session
from threadpoolctl import threadpool_limits

from fleetbid.errors import InputError
from fleetbid.forecasts import ForecastChoice
from fleetbid.runtime.service import Runtime
from fleetbid.runtime.stored_series import stored_history
from fleetbid.series.history import RevisedSeries
from fleetbid.time import DAY, Period, day_period
from fleetbid_gateway.backtests import BacktestJob, BacktestResult
from fleetbid_market_data.core.merge import Dataset
from fleetbid_market_data.core.readings import Reading
from fleetbid_market_data.store import stored_spans
from fleetbid_studies.backtest import backtest
from fleetbid_studies.trial import Request, trial_of_trading


def run_backtest(runtime: Runtime, request: str, progress: Callable[[float], None]) -> str:
    job = BacktestJob.model_validate_json(request)
    choices = job.choices
    with runtime.database.reading() as session:
        dataset = stored_dataset(session, day_period(choices.first_day - DAY, choices.last_day))
    trial = trial_of_trading(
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
        record = backtest(trial, trial.pool(choices.pool_id), progress)
    earnings = record.earnings(trial)
    return BacktestResult(
        profit_eur=earnings.profit_eur,
        revenue_eur=earnings.revenue_eur,
        wear_eur=earnings.wear_eur,
        fees_eur=earnings.fees_eur,
        imbalance_eur=earnings.imbalance_eur,
        undelivered_mwh=record.undelivered_mwh,
        orders=len(record.submissions),
        **vars(record.health),
        simulated_prices=dataset.is_simulated(trial.span),
        daily_profit_eur={day.day: day.profit_eur for day in record.statements},
        warnings=earnings.warnings,
    ).model_dump_json()


def stored_readings(session: Session, traded: Period) -> list[Reading]:
    """Every revision, so that each gate sees what was known then. The frequency is large, and trains no model."""
    readings = []
    for name, span in stored_spans(session).items():
        history = stored_history(session, name, traded if name == "frequency_hz" else span)
        if len(series := RevisedSeries.of(history)):
            readings.append(Reading(series, "the stored market data", np.arange(1, len(series) + 1), "value"))
    return readings


def stored_dataset(session: Session, traded: Period) -> Dataset:
    if not (readings := stored_readings(session, traded)):
        raise InputError("no market data is stored; send files to /v1/series, or use fleetbid import")
    return Dataset(tuple(readings), {reading.series.name: reading.series for reading in readings})
