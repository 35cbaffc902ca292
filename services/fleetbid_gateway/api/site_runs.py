"""Routes for runs of one site."""

from typing import Annotated, Any, Self

from fastapi import APIRouter
from pydantic import BaseModel, ConfigDict, Field, model_validator

from fleetbid.markets.products import Market
from fleetbid.runtime.web import Calling, Day, Running, Time, Writing
from fleetbid.sites.site import MOST_MW, Site
from fleetbid.time import QUARTER_HOUR_SECONDS, QUARTERS_A_DAY
from fleetbid_aggregator.api.register import BatteryData
from fleetbid_gateway.api.backtests import MOST_DAYS
from fleetbid_gateway.api.jobs import JobKind, JobView

router = APIRouter(tags=["sites"])

_EXAMPLE: dict[str, Any] = {
    "battery": {"id": "bakery", "power_mw": 0.1, "energy_mwh": 0.1},
    "site": {"uses": ["peak-shaving"], "tariff": {"demand_charge_eur_kw_year": 150}},
    "markets": [],
    "meter": {"start": "2026-06-01T08:00:00+02:00", "load_mw": [0.1, 0.1, 0.25, 0.1]},
}
_Mw = Annotated[float, Field(ge=-MOST_MW, le=MOST_MW)]
_Values = Annotated[list[_Mw | None] | None, Field(min_length=1, max_length=QUARTERS_A_DAY * MOST_DAYS)]


class Meter(BaseModel):
    """The site's series, each with one value for each quarter hour from `start`. Null is a missing value."""

    model_config = ConfigDict(extra="forbid")

    start: Time
    load_mw: _Values = None
    generation_mw: _Values = None
    generation_forecast_mw: _Values = None
    export_limit_mw: _Values = None

    @model_validator(mode="after")
    def _is_a_site(self) -> Self:
        if self.start.timestamp() % QUARTER_HOUR_SECONDS:
            raise ValueError("start must begin a quarter hour")
        if all(value is None for value in (*(self.load_mw or ()), *(self.generation_mw or ()))):
            raise ValueError("give load_mw, generation_mw or both")
        return self


class SiteChoices(BaseModel):
    """As the options of `fleetbid site`. The prices are those that the platform has stored."""

    model_config = ConfigDict(extra="forbid")

    name: str = Field(default="", max_length=100)
    battery: BatteryData
    site: Site = Site()
    first_day: Day | None = None
    last_day: Day | None = None
    markets: list[Market] | None = Field(default=None, max_length=10, description="Default: those that have prices")
    foresight: bool = False
    align_year: int | None = Field(default=None, ge=1990, le=2099)
    fee_eur_mwh: float = Field(default=0, ge=0, le=1000)


class SiteJob(SiteChoices):
    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    meter: Meter


class SiteResult(BaseModel):
    """What `fleetbid site --json` prints."""

    model_config = ConfigDict(extra="allow")

    profit_eur: float
    gain_eur: dict[str, float]
    revenue_eur: dict[Market, float]
    peak_mw: float
    peak_without_battery_mw: float
    warnings: tuple[str, ...]


class SiteRunView(JobView[SiteChoices, SiteResult]):
    """The battery and its fills are simulated. The meter's values are not shown again."""


SITE_RUNS = JobKind("site_run", SiteRunView, router)


@SITE_RUNS.started_by
def start_site_run(job: SiteJob, caller: Calling, session: Writing, runtime: Running) -> SiteRunView:
    """Answers at once. The meter's values stay with the job, where no other organisation sees them."""
    job.battery.battery()  # Refuses an impossible battery now, and not in the job.
    choices = SiteChoices(**{name: getattr(job, name) for name in SiteChoices.model_fields})
    return SITE_RUNS.submit(session, caller, choices, job, runtime.clock())
