import pytest

from fleetbid.runtime.jobs import run_job
from fleetbid_platform.jobs.running import tasks
from tests.api_client import client_of
from tests.builders import fleetbid, import_prices
from tests.desk import Desk

COSTS = {"assumptions": {"cost_eur_kwh": 200}}
DAYS = {"first_day": "2025-10-25", "last_day": "2025-10-26", "markets": ["day-ahead"]}


@pytest.fixture
def trader(platform, clock, samples):
    import_prices(platform, samples / "market.csv")
    Desk(platform, clock).add(markets=("day-ahead",))
    return client_of(platform, "trader")


@pytest.fixture
def done(trader, platform):
    def finish(path, body):
        reply = trader.post(f"/v1/{path}", json=body)
        assert reply.status_code == 202, reply.text
        run_job(platform, tasks(), reply.json()["id"])
        job = trader.get(f"/v1/{path}/{reply.json()['id']}").json()
        assert job["state"] == "done", job["error"]
        return job

    return finish


def test_given_figures_and_an_own_path(done):
    assumed = {"cost_eur_kwh": 1, "running_share": 0, "discount_rate": 0.1, "life_years": 2, "fade_effect": 0}
    battery = {"power_mw": 1, "energy_mwh": 1}
    for more in (
        {"revenue_eur": {"2030": 1100, "2031": 1210}, "assumptions": assumed},
        {
            "revenue_eur": 1000,
            "assumptions": assumed | {"commissioning": 2026, "price_path": {"2026": 1.1, "2027": 1.21}},
        },
    ):
        assert [case["npv_eur"] for case in done("valuations", battery | more)["result"]["cases"]] == [1000]


def test_a_sweep_on_the_stored_prices_and_a_run_give_what_the_command_does(done, samples):
    options = ["--fleet", samples / "reference.csv", "--data", samples / "market.csv", "--markets", "day-ahead"]
    options += ["--from", "2025-10-25", "--to", "2025-10-26", "--json"]
    printed = fleetbid("value", *options, "--cost-eur-kwh", "200", "--sweep", "duration=1,2").json()["cases"]
    job = done("valuations", {"pool_id": "pool", "prices": DAYS, "sweep": {"duration": [1, 2]}} | COSTS)
    assert job["result"]["cases"] == [case | {"years": []} for case in printed]
    job = done("valuations", {"pool_id": "pool", "run": fleetbid("optimize", *options).json()} | COSTS)
    assert job["result"]["cases"][0]["npv_eur"] == printed[1]["npv_eur"]


def test_a_backtest_is_valued_by_its_id_and_only_by_its_own_organisation(done, trader, platform):
    backtest = done("backtests", {"pool_id": "pool"} | DAYS)
    (case,) = done("valuations", body := {"backtest_id": backtest["id"]} | COSTS)["result"]["cases"]
    earned_eur = float(backtest["result"]["profit_eur"]) + float(backtest["result"]["wear_eur"])
    assert (case["revenue_eur"], case["foresight"]) == (pytest.approx(earned_eur * 365 / 2), False)
    assert client_of(platform, "trader", "rival").post("/v1/valuations", json=body).status_code == 404
    waiting = trader.post("/v1/backtests", json={"pool_id": "pool"} | DAYS).json()["id"]
    assert "has no result" in trader.post("/v1/valuations", json={"backtest_id": waiting} | COSTS).json()["detail"]


def test_a_simulated_market_is_valued_by_its_id_and_called_simulated(done, platform):
    days = {"first_day": "2030-06-01", "last_day": "2030-06-02"}
    prices = days | {"simulation_id": done("simulations", {"scenario": "2030"} | days)["id"], "trading": "daily"}
    body = {"power_mw": 1, "energy_mwh": 2, "prices": prices} | COSTS
    (case,) = done("valuations", body)["result"]["cases"]
    assert (case["price_year"], case["simulated_prices"], case["revenue_eur"] > 0) == (2030, True, True)
    assert case["basis"].endswith("2030-06-01 to 2030-06-02. They are simulated.")
    assert client_of(platform, "trader", "rival").post("/v1/valuations", json=body).status_code == 404


def test_what_cannot_be_valued_is_refused_at_once(trader):
    year = {"first_day": "2024-01-01", "last_day": "2024-12-31"}
    for body, message in (
        ({"pool_id": "pool"} | COSTS, "exactly one of backtest_id"),
        ({"revenue_eur": 1, "power_mw": 1} | COSTS, "exactly one of pool_id"),
        ({"pool_id": "pool", "revenue_eur": 1, "assumptions": {}}, "cost is missing"),
        ({"pool_id": "pool", "revenue_eur": 1, "assumptions": {"price_path": "path.csv"}}, "price_path"),
        ({"pool_id": "pool", "prices": year, "sweep": {"power": list(range(1, 18))}} | COSTS, "limit of 5,856 days"),
    ):
        reply = trader.post("/v1/valuations", json=body)
        assert (reply.status_code, message in reply.text) == (422, True), reply.text
