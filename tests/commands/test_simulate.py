import pytest

from fleetbid.scenarios import shipped_text
from fleetbid_market_data.core.merge import SIMULATED_PRICES
from tests.api_client import client_of
from tests.builders import REFERENCE_FLEET, berlin, fleetbid
from tests.desk import Desk

DAYS = ("--from", "2030-06-01", "--to", "2030-06-03")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fleet.csv").write_text(REFERENCE_FLEET)


def test_the_other_commands_take_the_output_and_call_it_simulated(tmp_path):
    assert "A simulated market" in fleetbid("simulate", *DAYS, "--out", "market.csv").out
    converted = fleetbid("convert", "market.csv")
    assert SIMULATED_PRICES in converted.err
    (tmp_path / "copy.csv").write_text(converted.out)
    options = ("--fleet", "fleet.csv", "--data", "copy.csv", "--from", "2030-06-03")
    limit = fleetbid("optimize", *options, "--json").json()
    assert (list(limit["revenue_eur"]), limit["warnings"]) == (["day-ahead", "fcr", "afrr"], [SIMULATED_PRICES])
    backtest = fleetbid("backtest", *options, "--forecast", "seasonal", "--report", "report.html")
    assert "simulated prices and fills" in backtest.out
    assert "and so are the prices" in (tmp_path / "report.html").read_text()


def test_a_live_pool_is_marked_once_simulated_prices_are_imported(platform, clock):
    clock.now = berlin("2030-06-01T07:00")
    Desk(platform, clock).add()
    client = client_of(platform)
    assert client.get("/v1/pools/pool").json()["simulated_prices"] is False
    fleetbid("simulate", *DAYS, "--out", "market.csv")
    assert fleetbid("import", "market.csv", "--json").json()["warnings"] == [SIMULATED_PRICES]
    assert client.get("/v1/pools/pool").json()["simulated_prices"] is True


def test_a_printed_scenario_can_be_edited_and_saved_by_any_editor(tmp_path):
    def mean(*options):
        return fleetbid("simulate", *DAYS, *options, "--json").json()["runs"][0]["day_ahead_eur_mwh"]["mean"]

    text = fleetbid("simulate", "--print-scenario").out
    (tmp_path / "same.toml").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    (tmp_path / "dear.toml").write_text(text.replace("co2_eur_t = 35", "co2_eur_t = 135"))
    assert mean("--scenario", "dear.toml") > mean("--scenario", "same.toml") == mean()


def test_sizes_of_batteries_are_shown_side_by_side():
    (row,) = [
        line
        for line in fleetbid("simulate", *DAYS, "--batteries", "0,1,9000").out.split("\n")
        if "batteries, MW" in line
    ]
    assert row.split()[2:] == ["1.0", "9,000.0"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("co2_eur_t = 35", "co2_eur = 35", "co2_eur: this key is unknown here; did you mean co2_eur_t?"),
        ("availability = 0.98", "availability = 98", "plants.lignite.availability: Input should be less than or"),
        ("fuel_eur_mwh = 27.0", "fuel_eur_mwh = nan", "plants.gas.fuel_eur_mwh: Input should be"),
        ("capacity_mw = 53000", 'capacity_mw = "53 GW"', "plants.gas.capacity_mw: Input should be a valid number"),
        ("[0.276, 0.612]", "[0.612, 0.276]", "plants.gas.efficiency: the lower number must come first"),
        ("[plants.gas]", "[plants.Gas]", "plants.Gas: write the name in lower case"),
    ],
)
def test_a_bad_scenario_is_refused_with_its_row(tmp_path, old, new, cause):
    before, _, after = shipped_text("2030").partition(old)
    (tmp_path / "own.toml").write_text(before + new + after)
    outcome, row = fleetbid("simulate", "--scenario", "own.toml", "--out", "market.csv"), before.count("\n") + 1
    assert outcome.code == 2
    assert outcome.err.startswith(f"fleetbid: own.toml row {row}: {cause}")
    assert not (tmp_path / "market.csv").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--scenario 2040", "the shipped ones are 2019, 2025, 2030"),
        ("--scenario fleet.csv", "(at line 1, column 3); a scenario is TOML"),
        ("--from 2030-02-01 --to 2030-01-01", "they must be in order"),
        ("--from 2030-01-01 --to 2050-01-01", "at most 3,660"),
        ("--from 2005-01-01", "there are no rules for day-ahead on 2005-01-01"),
        ("--seed -1", "the seed is -1"),
        ("--batteries 5,000", "write 5000 and not 5,000"),
        ("--batteries many", "--batteries is 'many'"),
        ("--batteries 1,2 --out market.csv", "--out holds one market"),
        ("--data prices.csv", "prices.csv: there is no load or weather"),
        ("--data prices.csv --out prices.csv", "also an input"),
    ],
)
def test_a_bad_choice_is_refused_with_the_cause(tmp_path, options, cause):
    (tmp_path / "prices.csv").write_text("start_utc,end_utc,day_ahead_eur_mwh\n2024-01-01T00:00Z,2024-01-01T01:00Z,5\n")
    outcome = fleetbid("simulate", *options.split())
    assert (outcome.code, outcome.out) == (2, "")
    assert cause in outcome.err
