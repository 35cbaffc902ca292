"""Routes for simulated markets. Their prices are handed back as a file, and never enter the platform's own series."""

import base64
import json
import zlib
from datetime import date
from typing import Any, Literal, Self

from fastapi import APIRouter, Response
from pydantic import BaseModel, Field, model_validator

from fleetbid.errors import ConflictError
from fleetbid.runtime.access import STAFF, allow
from fleetbid.runtime.web import Calling, Day, Page, Paging, Reading, Running, Writing, require_days, strict_body
from fleetbid.scenarios import MOST_MW, MOST_SEED, SHIPPED, Scenario, shipped_scenario
from fleetbid_gateway.api.jobs import JobKind, JobView

router = APIRouter(tags=["simulations"])

MOST_DAYS = 366
_EXAMPLE: dict[str, Any] = {"scenario": "2030", "first_day": "2030-06-03", "last_day": "2030-06-09"}


class SimulationChoices(BaseModel):
    """As the options of `fleetbid simulate`."""

    model_config = strict_body(_EXAMPLE)

    name: str = Field(default="", max_length=100)
    scenario: str | None = Field(default=None, max_length=20, description="A name from /v1/scenarios")
    own_scenario: Scenario | None = Field(default=None, description="In place of `scenario`")
    first_day: Day
    last_day: Day
    seed: int = Field(default=0, ge=0, le=MOST_SEED)
    batteries_mw: float | None = Field(default=None, ge=0, le=MOST_MW, description="Default: the scenario's")
    stored_weather: bool = Field(default=False, description="Take load and weather from the platform's series")

    @model_validator(mode="after")
    def _can_be_run(self) -> Self:
        require_days(self.first_day, self.last_day, MOST_DAYS)
        if (self.scenario is None) == (self.own_scenario is None):
            raise ValueError("give either scenario or own_scenario")
        self.system()
        return self

    def system(self) -> Scenario:
        scenario = self.own_scenario or shipped_scenario(self.scenario or "")
        return scenario if self.batteries_mw is None else scenario.with_batteries(self.batteries_mw)


class SimulatedStorage(BaseModel):
    power_mw: float
    margin_eur: float = Field(description="On the day-ahead market, after wear")
    margin_eur_mw: float
    full_cycles: float


class SimulationResult(BaseModel):
    simulated: Literal[True]
    first_day: date
    last_day: date
    day_ahead_eur_mwh: dict[Literal["mean", "deviation", "lowest", "highest"], float]
    reserve_eur_mw_h: dict[Literal["fcr", "afrr_up", "afrr_down"], float]
    negative_price_hours: float
    renewable_surplus_hours: float
    storage: dict[str, SimulatedStorage]
    warnings: tuple[str, ...]


class SimulationView(JobView[SimulationChoices, SimulationResult]):
    """All prices in its result are simulated."""


class ShippedScenario(BaseModel):
    name: str
    scenario: Scenario


SIMULATIONS = JobKind("simulation", SimulationView, router)


def stored_result(summary: dict[str, Any], series_file: str) -> str:
    """The file is packed, because each look at a job reads its whole result."""
    return json.dumps(summary | {"series_file": base64.b64encode(zlib.compress(series_file.encode())).decode()})


def stored_series_file(result: str) -> bytes:
    return zlib.decompress(base64.b64decode(json.loads(result)["series_file"]))


@router.get("/scenarios")
@allow(*STAFF)
def list_scenarios(paging: Paging) -> Page[ShippedScenario]:
    """Change one, and send it as `own_scenario`."""
    return paging.part_of([ShippedScenario(name=name, scenario=shipped_scenario(name)) for name in SHIPPED])


@SIMULATIONS.started_by
def start_simulation(choices: SimulationChoices, caller: Calling, session: Writing, runtime: Running) -> SimulationView:
    """Answers at once. The job runs in a process of its own at low priority, so it delays no gate."""
    return SIMULATIONS.submit(session, caller, choices, choices, runtime.clock())


@router.get(
    f"{SIMULATIONS.path}/{{simulation_id}}/series",
    response_class=Response,
    responses={200: {"content": {"text/csv": {}}}, 409: {"$ref": "#/components/responses/409"}},
)
@allow(*STAFF)
def download_simulated_series(simulation_id: str, caller: Calling, session: Reading) -> Response:
    """The series file, once the job is done."""
    job = SIMULATIONS.find(session, caller, simulation_id)
    if job.result is None:
        raise ConflictError(f"the simulation is {job.state}; only one that is done has series")
    headers = {"Content-Disposition": 'attachment; filename="simulated_market.csv"'}
    return Response(stored_series_file(job.result), headers=headers, media_type="text/csv")
