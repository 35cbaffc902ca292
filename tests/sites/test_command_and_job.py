import numpy as np
import pytest

from fleetbid.runtime.jobs import run_job
from fleetbid_market_data.core.series_file import write_series_file
from fleetbid_platform.jobs.running import tasks
from tests.api_client import client_of
from tests.builders import fleetbid, import_prices
from tests.sites.cases import rows

LOAD = (0.3 + np.random.default_rng(0).random(192) ** 8).round(4).tolist()


@pytest.fixture
def site(tmp_path):
    (tmp_path / "fleet.csv").write_text("id,power_mw,energy_mwh\n<b>bakery,0.5,1\n")

    def command(*options, start="2025-10-21T00:00"):
        (tmp_path / "load.csv").write_text(write_series_file([rows("site_load_mw", LOAD, start)]))
        return fleetbid("site", "--fleet", tmp_path / "fleet.csv", "--data", tmp_path / "load.csv", *options)

    return command


def test_a_load_file_alone_is_enough_and_what_is_assumed_is_said(site):
    result = site("--json").json()
    assert (result["uses"], result["revenue_eur"], result["foresight"]) == (["peak-shaving"], {}, False)
    assert result["profit_eur"] == result["gain_eur"]["peak-shaving"] > 0
    assert "A demand charge of 100 EUR per kW and year is assumed; give --demand-charge." in result["warnings"]


def test_prices_of_another_year_are_used_only_once_the_site_is_aligned_to_it(site, samples):
    def of_2019(*options):
        return site("--data", samples / "market.csv", "--json", "--foresight", *options, start="2019-10-22T00:00")

    assert of_2019().json()["revenue_eur"] == {}
    assert any("day-ahead is left out" in text and "--align-year" in text for text in of_2019().json()["warnings"])
    assert of_2019("--markets", "day-ahead").code == 2
    moved = of_2019("--markets", "day-ahead", "--align-year", "2025").json()
    same = site("--data", samples / "market.csv", "--json", "--foresight", "--markets", "day-ahead").json()
    assert (moved["from"], moved["profit_eur"]) == ("2025-10-21", same["profit_eur"])


def test_the_report_draws_load_threshold_charge_and_shares(site, samples, tmp_path):
    options = (
        "--data",
        samples / "market.csv",
        "--markets",
        "day-ahead,fcr",
        "--foresight",
        "--report",
        tmp_path / "r.html",
    )
    outcome = site(*options)
    page = (tmp_path / "r.html").read_text()
    assert (outcome.code, "<b>bakery" in page, "&lt;b&gt;bakery" in page) == (0, False, True)
    for name in ("with the battery", "threshold", "the site's charge", "share of power", "share of energy", "FCR"):
        assert f'"name":"{name}"' in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--uses heating", "--uses has 'heating'; choose from peak-shaving"),
        ("--uses shifting", "shifting is for a plant without a load"),
        ("--demand-charge -1", "--demand-charge is '-1'"),
        ("--energy-price cheap", "--energy-price is 'cheap'"),
        ("--energy-price spot+5", "the column day_ahead_eur_mwh is missing"),
        ("--markets fcr", "the column fcr_eur_mw is missing"),
        ("--switching-minutes 50", "the switching time is 50 minutes"),
        ("--reference-value 80", "also needs --commissioned, --technology, --capacity"),
        ("--from 2025-12-01", "load.csv row 193: 2025-12-01 lies outside the site's data"),
    ],
)
def test_bad_input_exits_2_with_its_cause(site, options, message):
    outcome = site(*options.split())
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


def test_a_site_as_a_job_gains_what_the_command_does(site, platform, samples):
    import_prices(platform, samples / "market.csv")
    trader = client_of(platform, "trader")
    body = {
        "battery": {"id": "bakery", "power_mw": 0.5, "energy_mwh": 1},
        "site": {"tariff": {"demand_charge_eur_kw_year": 150}},
        "markets": ["day-ahead"],
        "foresight": True,
        "meter": {"start": "2025-10-21T00:00:00+02:00", "load_mw": LOAD},
    }
    job_id = trader.post("/v1/site-runs", json=body).json()["id"]
    run_job(platform, tasks(), job_id)
    job = trader.get(f"/v1/site-runs/{job_id}").json()
    options = (
        "--data",
        samples / "market.csv",
        "--markets",
        "day-ahead",
        "--demand-charge",
        "150",
        "--foresight",
        "--json",
    )
    assert (job["result"], "meter" in job["choices"]) == (site(*options).json(), False), job["error"]
    refused = trader.post("/v1/site-runs", json=body | {"site": {"margin": 7}})
    assert (refused.status_code, "the safety margin is 7" in refused.text) == (422, True)
