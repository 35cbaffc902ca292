import json
import re
import shlex
from pathlib import Path
from shutil import copy

import pytest
from pytest import approx

from fleetbid.investment.technologies import TECHNOLOGIES
from fleetbid.time import QUARTER_HOUR
from tests.builders import FLEET_HEADER, berlin, fleetbid

MANUAL = (Path(__file__).parents[2] / "docs" / "value.md").read_text()
ONE = "--power-mw 1 --energy-mwh 1"
GIVEN = f"{ONE} --revenue 605 --cost-eur-kwh 1"


@pytest.fixture(autouse=True)
def folder(tmp_path, samples, monkeypatch):
    copy(samples / "reference.csv", tmp_path / "fleet.csv")
    copy(samples / "market.csv", tmp_path / "market.csv")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("fleetbid_studies.runs.on_all_cores", lambda function, items: list(map(function, items)))


def value(options):
    return fleetbid("value", *shlex.split(options))


def test_the_manual_runs_as_it_is_written():
    for line in re.findall(r"^fleetbid (.*)", MANUAL, re.M):
        command, _, target = line.partition(" > ")
        outcome = fleetbid(*shlex.split(command))
        assert outcome.code == 0, (line, outcome.err)
        if target:
            Path(target).write_text(outcome.out)
    assert "trading without foresight" in Path("value.html").read_text()
    assert re.search(r'rest on perfect foresight.*"type":"heatmap"', Path("sweep.html").read_text()[-50_000:], re.S)
    assert [name for name in TECHNOLOGIES if f"`{name}`" not in MANUAL] == []


@pytest.mark.parametrize(("command", "foresight"), [("optimize", True), ("backtest", False)])
def test_a_saved_run_is_worth_what_the_same_trading_on_the_data_is(command, foresight):
    days = "--data market.csv --from 2025-10-26 --markets day-ahead"
    run = fleetbid(command, *shlex.split(f"--fleet fleet.csv {days} --json")).json()
    Path("run.json").write_text(json.dumps(run), encoding="utf-16")
    saved, traded = (
        value(f"--fleet fleet.csv --cost-eur-kwh 200 --json {source}").json()
        for source in ("--run run.json", f"{days} --trading {command}")
    )
    assert saved == traded
    assert saved["revenue_eur"] == approx((run["profit_eur"] + run["wear_eur"]) * 365 / 2, abs=0.01)
    assert (saved["foresight"], "rest on perfect foresight" in saved["basis"]) == (foresight, foresight)
    assert 0.1 < saved["load_factor"] < 0.6
    assert "the run traded 10 MW" in value(f"{ONE} --cost-eur-kwh 200 --run run.json").err


def test_a_site_runs_shaved_peak_is_worth_a_years_demand_charge():
    # 100 kW less at 150 EUR a year. The day's share of that is scaled back to the year.
    edges = [f"{berlin('2025-06-02T00:00') + n * QUARTER_HOUR:%Y-%m-%dT%H:%MZ}" for n in range(97)]
    rows = (f"{edges[n]},{edges[n + 1]},{2 if n == 48 else 1}\n" for n in range(96))
    Path("load.csv").write_text("start_utc,end_utc,site_load_mw\n" + "".join(rows))
    Path("small.csv").write_text(FLEET_HEADER + "small,0.1,0.2,1,1,10,0.5\n")
    run = fleetbid(
        *shlex.split(
            "site --fleet small.csv --data load.csv --uses peak-shaving --demand-charge 150 --foresight --json"
        )
    )
    Path("run.json").write_text(run.out)
    one = value("--fleet small.csv --run run.json --cost-eur-kwh 300 --json").json()
    assert (one["revenue_eur"], one["foresight"]) == (approx(15_000, abs=4), True)
    assert any("multiplied by 365" in warning for warning in one["warnings"])
    assert "the run traded 0.1 MW" in value("--fleet fleet.csv --run run.json --cost-eur-kwh 300").err


def test_own_tables_are_read_as_a_german_spreadsheet_saves_them():
    Path("path.csv").write_bytes("Jahrespfad\r\nYear;Factor\r\n2030;110 %\r\n2031;1,21\r\n".encode("utf-8-sig"))
    Path("revenue.csv").write_text("year;revenue_eur\n2030;1.100,00\n2031;1.210,00\n")
    plain = f"{ONE} --cost-eur-kwh 1 --running-share 0 --discount-rate 10% --life-years 2 --fade-effect 0 --json"
    for source in ("--revenue revenue.csv", "--revenue 1000 --price-path path.csv --commissioning 2030"):
        assert value(f"{plain} {source}").json()["npv_eur"] == 1000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (f"{ONE} --cost-eur-kwh 1", "exactly one way"),
        ("--revenue 5 --cost-eur-kwh 1 --power-mw 1", "both --power-mw and --energy-mwh"),
        (f"{ONE} --revenue 5", "give --cost-eur-kwh, --investment-eur or --technology"),
        (f"{GIVEN} --investment-eur 5", "--investment-eur is the whole system"),
        (f"{GIVEN} --discount-rate 6", "--discount-rate is '6'; it must be less than or equal to 0.5"),
        (f"{GIVEN} --life-years nan", "--life-years is 'nan'"),
        (f"{GIVEN} --technology gold", "choose from lead-acid-2013"),
        (f"{GIVEN} --price-path fleer", "or one of constant, fleer-jump"),
        (f"{GIVEN} --price-path twice.csv", "twice.csv row 3: the year 2030 appears twice"),
        (f"{GIVEN} --cost-path free.csv", "free.csv row 2: factor is '0'"),
        (f"{GIVEN} --trading daily", "--trading counts only with --data"),
        (f"{GIVEN} --sweep duration=1,2", "needs prices to trade on"),
        (f"{GIVEN} --sweep size=1", "choose from power, duration"),
        (f"{GIVEN} --sweep life=1..100 --sweep cost=1..11", "1,100 cases, past the limit"),
        (f"{ONE} --data market.csv --investment-eur 5 --sweep duration=1,2", "does not follow a sweep"),
        (f"{ONE} --cost-eur-kwh 1 --run fleet.csv", "fleet.csv: Invalid JSON"),
        (f"{ONE} --cost-eur-kwh 1 --run part.json", "part.json: from: Field required"),
        (f"{ONE} --cost-eur-kwh 1 --revenue 1.200.000", "write an amount like 150000"),
        (f"{ONE} --cost-eur-kwh 1 --revenue 150.000", "write an amount like 150000"),
    ],
)
def test_bad_input_exits_2_with_one_message(options, message):
    Path("twice.csv").write_text("year,factor\n2030,1\n2030,2\n")
    Path("free.csv").write_text("year,factor\n2030,0\n")
    Path("part.json").write_text('{"profit_eur": 1}')
    outcome = value(options)
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert message in outcome.err
