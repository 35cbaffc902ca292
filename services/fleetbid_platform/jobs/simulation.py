"""Runs a simulation that was asked for through the API."""

from collections.abc import Callable

from fleetbid.runtime.service import Runtime
from fleetbid.time import day_period
from fleetbid_gateway.api.simulations import SimulationChoices, stored_result
from fleetbid_platform.jobs.market_data import stored_dataset
from fleetbid_studies.simulation import simulate


def run_simulation(runtime: Runtime, request: str, progress: Callable[[float], None]) -> str:
    choices, data = SimulationChoices.model_validate_json(request), None
    if choices.stored_weather:
        with runtime.database.reading() as session:
            data = stored_dataset(session, day_period(choices.first_day, choices.last_day))
    days = choices.first_day, choices.last_day
    result = simulate(choices.system(), *days, data=data, seed=choices.seed, rules=runtime.rules, progress=progress)
    return stored_result(result.summary(), result.series_file())
