"""Short ways to state a site and run it."""

from dataclasses import replace

import numpy as np

from fleetbid.markets.products import Market
from fleetbid.series.values import Series
from fleetbid.sites.site import Site
from fleetbid.time import to_seconds
from fleetbid_market_data.core.merge import merge
from fleetbid_market_data.core.readings import Reading
from fleetbid_studies.config import Request
from fleetbid_studies.sites.bills import run_site
from fleetbid_studies.sites.choices import site_case
from tests.builders import RULES, berlin

MONDAY = "2025-11-03T00:00"


def rows(name, values, start=MONDAY, minutes=15):
    starts = to_seconds(berlin(start)) + 60 * minutes * np.arange(len(values))
    return Series(name, starts, starts + 60 * minutes, np.array(values, float))


def hours(name, values, start=MONDAY):
    return rows(name, values, start, 60)


def request(battery, series, markets=()):
    dataset = merge(Reading(one, f"{one.name}.csv", np.arange(len(one)) + 2) for one in series)
    return Request((battery,), dataset, RULES, markets=markets and tuple(map(Market, markets)))


def run(battery, series, site=None, markets=(), foresight=True, **days):
    return run_site(site_case(replace(request(battery, series, markets), **days), site or Site(), foresight=foresight))


def gains(result):
    return result.summary()["gain_eur"]
