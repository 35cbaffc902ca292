"""Runs a valuation that was asked for through the API."""

from collections.abc import Callable

from fleetbid.runtime.jobs import JobRow
from fleetbid.runtime.service import Runtime
from fleetbid.time import DAY, day_period
from fleetbid_gateway.api.simulations import stored_series_file
from fleetbid_gateway.api.valuations import ValuationJob, ValuationResult
from fleetbid_market_data.core.merge import merge
from fleetbid_market_data.core.series_file import read_series_file
from fleetbid_platform.jobs.market_data import stored_dataset
from fleetbid_studies.config import Request
from fleetbid_studies.value.cases import value_revenues, value_trading
from fleetbid_studies.value.revenues import Revenues
from fleetbid_studies.value.trading import Operation


def run(runtime: Runtime, request: str, progress: Callable[[float], None]) -> str:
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
        dataset = stored_dataset(runtime, day_period(prices.first_day - DAY, prices.last_day))
    named_alike = prices.model_dump(include={"first_day", "last_day", "fee_eur_mwh", "capacity_only"})
    traded = Request(batteries, dataset, runtime.rules, markets=tuple(prices.markets or ()) or None, **named_alike)
    operation = Operation(traded, prices.trading, prices.minimum_spread_eur_mwh)
    cases = value_trading(operation, choices.assumptions, choices.sweep, progress=progress)
    return ValuationResult(cases=cases).model_dump_json()
