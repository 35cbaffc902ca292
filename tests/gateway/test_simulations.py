import pytest

from fleetbid.runtime.jobs import run_job
from fleetbid_platform.jobs.running import tasks
from tests.api_client import client_of
from tests.builders import fleetbid, import_prices

DAYS = {"first_day": "2030-06-01", "last_day": "2030-06-02"}
OPTIONS = ("--from", "2030-06-01", "--to", "2030-06-02")


@pytest.fixture
def trader(platform):
    return client_of(platform, "trader")


def finished(trader, platform, **choices):
    job_id = trader.post("/v1/simulations", json=DAYS | choices).json()["id"]
    assert trader.get(f"/v1/simulations/{job_id}/series").status_code == 409
    run_job(platform, tasks(), job_id)
    return trader.get(f"/v1/simulations/{job_id}").json()


def test_a_simulation_as_a_job_gives_what_the_command_does_and_stores_no_price(trader, platform, tmp_path):
    job, out = finished(trader, platform, scenario="2030", seed=3, batteries_mw=500), tmp_path / "market.csv"
    command = fleetbid("simulate", *OPTIONS, "--seed", 3, "--batteries", 500, "--out", out, "--json").json()
    assert [job["result"]] == command["runs"]
    assert trader.get(f"/v1/simulations/{job['id']}/series").text == out.read_text()
    assert trader.get("/v1/series").json()["items"] == []


def test_an_edited_scenario_runs_on_the_stored_weather(trader, platform, tmp_path):
    own = trader.get("/v1/scenarios").json()["items"][0]["scenario"] | {"co2_eur_t": 125}
    assert "no market data is stored" in finished(trader, platform, own_scenario=own, stored_weather=True)["error"]
    shipped = fleetbid("simulate", "--scenario", 2019, *OPTIONS, "--seed", 7, "--out", tmp_path / "grid.csv", "--json")
    import_prices(platform, tmp_path / "grid.csv")
    job = finished(trader, platform, own_scenario=own, stored_weather=True)
    assert job["result"]["day_ahead_eur_mwh"]["mean"] > shipped.json()["runs"][0]["day_ahead_eur_mwh"]["mean"] + 20

    def loads(text):
        header, *rows = (line.split(",") for line in text.splitlines())
        return [row[header.index("load_forecast_mw")] for row in rows]

    assert loads(trader.get(f"/v1/simulations/{job['id']}/series").text) == loads((tmp_path / "grid.csv").read_text())


@pytest.mark.parametrize(
    ("choices", "cause"),
    [
        ({}, "give either scenario or own_scenario"),
        ({"scenario": "../rules"}, "no scenario named '../rules' is shipped"),
        ({"scenario": "2030", "last_day": "2032-01-01"}, "1 to 366 days"),
        ({"own_scenario": {"year": 2030, "co2_eur_t": -1, "demand": {"yearly_twh": 500}}}, "co2_eur_t"),
    ],
)
def test_a_bad_simulation_is_refused_before_it_is_queued(trader, choices, cause):
    reply = trader.post("/v1/simulations", json=DAYS | choices)
    assert (reply.status_code, cause in reply.json()["detail"]) == (422, True), reply.text
