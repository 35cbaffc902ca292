"""Runs a simulation that was asked for through the API."""

from collections.abc import Callable

from fleetbid.runtime.service import Runtime
from fleetbid.time import day_period
from fleetbid_gateway.api.simulations import SimulationChoices, stored_result
from fleetbid_platform.jobs.market_data import stored_dataset
from fleetbid_studies.simulation import simulate


def run(runtime: Runtime, request: str, progress: Callable[[float], None]) -> str:
    choices = SimulationChoices.model_validate_json(request)
    days = choices.first_day, choices.last_day
    data = stored_dataset(runtime, day_period(*days)) if choices.stored_weather else None
    result = simulate(choices.system(), *days, data=data, seed=choices.seed, rules=runtime.rules, progress=progress)
    return stored_result(result.summary(), result.series_file())
