"""Runs a site that was sent to the API, on the stored prices."""

import json
from collections.abc import Callable

import numpy as np

from fleetbid.markets.products import Market
from fleetbid.money import exact
from fleetbid.runtime.service import Runtime
from fleetbid.series.values import Series
from fleetbid.time import QUARTER_HOUR, QUARTER_HOUR_SECONDS, Period, to_seconds
from fleetbid_gateway.api.site_runs import SiteJob
from fleetbid_market_data.core.merge import Dataset
from fleetbid_market_data.core.readings import Reading
from fleetbid_platform.jobs.market_data import stored_readings
from fleetbid_studies.config import Request
from fleetbid_studies.sites.bills import run_site
from fleetbid_studies.sites.choices import site_case


def run(runtime: Runtime, request: str, progress: Callable[[float], None]) -> str:
    job = SiteJob.model_validate_json(request)
    stored = stored_readings(runtime, Period(job.meter.start, job.meter.start + QUARTER_HOUR))
    readings = [reading for reading in stored if not reading.series.name.startswith("site_")]
    for name, given in job.meter.model_dump(exclude={"start"}, exclude_none=True).items():
        values = np.array(given, float)
        if len(rows := np.flatnonzero(~np.isnan(values))):
            starts = to_seconds(job.meter.start) + QUARTER_HOUR_SECONDS * rows
            series = Series(f"site_{name}", starts, starts + QUARTER_HOUR_SECONDS, values[rows])
            readings.append(Reading(series, f"meter.{name}", rows + 1, "value"))
    dataset = Dataset(tuple(readings), {reading.series.name: reading.series for reading in readings})
    markets = None if job.markets is None else tuple(market for market in Market if market in job.markets)
    asked = Request(
        (job.battery.battery(),), dataset, runtime.rules, job.first_day, job.last_day, markets, exact(job.fee_eur_mwh)
    )
    case = site_case(asked, job.site, foresight=job.foresight, align_year=job.align_year)
    return json.dumps(run_site(case, progress).summary())
