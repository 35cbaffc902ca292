"""Runs the studies that were asked for through the API, on the stored market data. Each has a task `run_KIND`."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fleetbid.errors import InputError
from fleetbid.forecasts import ForecastChoice
from fleetbid.markets.products import Market
from fleetbid.money import exact
from fleetbid.runtime.jobs import JobRow
from fleetbid.runtime.service import Runtime
from fleetbid.runtime.stored_series import stored_history
from fleetbid.series.history import RevisedSeries
from fleetbid.series.values import Series
from fleetbid.time import DAY, END_OF_TIME, QUARTER_HOUR, QUARTER_HOUR_SECONDS, Period, day_period, to_seconds
from fleetbid_gateway.api.backtest_files import TableName, keep_files
from fleetbid_gateway.api.backtests import BacktestJob, BacktestResult
from fleetbid_gateway.api.simulations import SimulationChoices, stored_result, stored_series_file
from fleetbid_gateway.api.site_runs import SiteJob
from fleetbid_gateway.api.valuations import ValuationJob, ValuationResult
from fleetbid_market_data.core.merge import Dataset, merge
from fleetbid_market_data.core.readings import Reading
from fleetbid_market_data.core.series_file import read_series_file
from fleetbid_market_data.store import stored_spans
from fleetbid_settlement.core.owner_files import payout_rows
from fleetbid_studies.backtest import backtest
from fleetbid_studies.config import Request, configure_backtest
from fleetbid_studies.orders_file import order_rows
from fleetbid_studies.report import against_the_limit, write_report
from fleetbid_studies.simulation import simulate
from fleetbid_studies.sites.bills import run_site
from fleetbid_studies.sites.choices import site_case
from fleetbid_studies.tables import Tables
from fleetbid_studies.value.cases import value_revenues, value_trading
from fleetbid_studies.value.revenues import Revenues
from fleetbid_studies.value.trading import Operation

_NAMED_ALIKE = {
    "first_day",
    "last_day",
    "strategy",
    "capacity_only",
    "fee_eur_mwh",
    "spread_eur_mwh",
    "backing_mw",
    "silent_share",
}


def run_backtest(runtime: Runtime, request: str, progress: Callable[[float], None]) -> str:
    job = BacktestJob.model_validate_json(request)
    choices = job.choices
    dataset = _stored_dataset(runtime, day_period(choices.first_day - DAY, choices.last_day), sites=job.reads_sites)
    asked = Request(
        job.batteries,
        dataset,
        runtime.rules,
        markets=tuple(choices.markets or ()) or None,
        warnings=job.warnings,
        forecasting=ForecastChoice(choices.forecast, job.plants, choices.fcr_demand_mw or 0.0),
        backing=job.backing,
        margin=job.margin,
        **choices.model_dump(include=_NAMED_ALIKE, exclude_none=True),
    )
    config, share = configure_backtest(asked), 0.5 if choices.with_limit else 1
    record = backtest(config, pool := config.pool(choices.pool_id or "fleet"), lambda done: progress(share * done))
    run = Tables(config, pool, record)
    if choices.with_limit:
        (run,) = against_the_limit(config, [(pool, record)], lambda done: progress(share + (1 - share) * done))
    tables: dict[TableName, Sequence[Sequence[object]]] = {
        "orders": order_rows(record.submissions),
        "outcomes": _rows(run.orders),
        "quarter-hours": _rows(run.quarter_hours),
        "payouts": payout_rows(record.payouts),
    }
    report, earnings = write_report([run]), record.earnings(config)
    with runtime.database.transaction() as session:
        keep_files(session, job.folder, tables, report)
    figures = {
        "profit_eur": earnings.profit_eur,
        "daily_profit_eur": {day.day: day.profit_eur for day in record.statements},
        "undelivered_mwh": record.undelivered_mwh,
        "orders": len(record.submissions),
        "simulated_prices": pool.simulated_prices,
        "summary": record.summary(config, pool),
    }
    result = BacktestResult.model_validate(vars(earnings) | vars(record.health) | figures)
    return json.dumps(json.loads(result.model_dump_json()) | {"folder": job.folder})


def _rows(table: pd.DataFrame) -> list[list[object]]:
    """With the header and the index. A missing value is None."""
    table = table.reset_index()
    return [list(table.columns), *table.astype(object).where(table.notna(), None).to_numpy().tolist()]


def run_site_run(runtime: Runtime, request: str, progress: Callable[[float], None]) -> str:
    job = SiteJob.model_validate_json(request)
    readings = _stored_readings(runtime, Period(job.meter.start, job.meter.start + QUARTER_HOUR), sites=False)
    for name, given in job.meter.model_dump(exclude={"start"}, exclude_none=True).items():
        values = np.array(given, float)
        if len(rows := np.flatnonzero(~np.isnan(values))):
            starts = to_seconds(job.meter.start) + QUARTER_HOUR_SECONDS * rows
            series = Series(f"site_{name}", starts, starts + QUARTER_HOUR_SECONDS, values[rows])
            readings.append(Reading(series, f"meter.{name}", rows + 1, "value"))
    dataset = Dataset(tuple(readings), {reading.series.name: reading.series for reading in readings})
    markets = None if job.markets is None else tuple(market for market in Market if market in job.markets)
    choices = job.first_day, job.last_day, markets, exact(job.fee_eur_mwh)
    asked = Request((job.battery.battery(),), dataset, runtime.rules, *choices)
    case = site_case(asked, job.site, foresight=job.foresight, align_year=job.align_year)
    return json.dumps(run_site(case, progress).summary())


def run_valuation(runtime: Runtime, request: str, progress: Callable[[float], None]) -> str:
    job = ValuationJob.model_validate_json(request)
    choices, batteries = job.choices, job.batteries
    if (prices := choices.prices) is None:
        given = choices.revenue_eur or 0.0
        revenues = Revenues.of_run(job.run, batteries) if job.run else Revenues.given(given, job.present_year)
        cases = value_revenues(batteries, revenues, choices.assumptions, choices.sweep)
        return ValuationResult(cases=cases).model_dump_json()
    if prices.simulation_id:
        with runtime.database.reading() as session:
            content = stored_series_file(session.get_one(JobRow, prices.simulation_id).result or "")
        dataset = merge(read_series_file(content, "the simulated market"))
    else:
        dataset = _stored_dataset(runtime, day_period(prices.first_day - DAY, prices.last_day))
    named_alike = prices.model_dump(include={"first_day", "last_day", "fee_eur_mwh", "capacity_only"})
    traded = Request(batteries, dataset, runtime.rules, markets=tuple(prices.markets or ()) or None, **named_alike)
    operation = Operation(traded, prices.trading, prices.minimum_spread_eur_mwh)
    cases = value_trading(operation, choices.assumptions, choices.sweep, progress=progress)
    return ValuationResult(cases=cases).model_dump_json()


def run_simulation(runtime: Runtime, request: str, progress: Callable[[float], None]) -> str:
    choices = SimulationChoices.model_validate_json(request)
    days = choices.first_day, choices.last_day
    data = _stored_dataset(runtime, day_period(*days)) if choices.stored_weather else None
    result = simulate(choices.system(), *days, data=data, seed=choices.seed, rules=runtime.rules, progress=progress)
    return stored_result(result.summary(), result.series_file())


def _stored_readings(runtime: Runtime, traded: Period, *, sites: bool) -> list[Reading]:
    """Every revision, so that each gate sees what was known then. The frequency is large, and trains no model."""
    readings, now = [], runtime.clock() if runtime.is_rehearsal else END_OF_TIME
    with runtime.database.reading() as session:
        for name, span in stored_spans(session).items():
            if name.startswith("site_") and not sites:
                continue
            history = stored_history(session, name, traded if name == "frequency_hz" else span)
            known = history.revisions[history.revisions["known_at"] <= to_seconds(now)]
            if len(series := RevisedSeries.of(replace(history, revisions=known))):
                readings.append(Reading.counted(series, "the stored market data"))
    return readings


def _stored_dataset(runtime: Runtime, traded: Period, *, sites: bool = True) -> Dataset:
    if not (readings := _stored_readings(runtime, traded, sites=sites)):
        raise InputError("no market data is stored; send files to /v1/series, or use fleetbid import")
    return Dataset(tuple(readings), {reading.series.name: reading.series for reading in readings})
