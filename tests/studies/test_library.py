import re
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from fleetbid_studies.library import Assumptions, Battery, InputError, backtest, optimize, read_series, value
from tests.builders import REFERENCE, fleetbid, ideal


def hours(*prices):
    starts = pd.date_range("2024-06-01 10:00", periods=len(prices), freq="h", tz="UTC")
    return pd.DataFrame({"start_utc": starts, "end_utc": starts + pd.Timedelta(hours=1), "day_ahead_eur_mwh": prices})


def test_the_manuals_example_runs(tmp_path, monkeypatch, capsys):
    manual = (Path(__file__).parents[2] / "docs" / "library.md").read_text()
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", manual, flags=re.S)[1], {})
    assert capsys.readouterr().out.count("duration") == 3
    assert "simulated" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_table_of_prices_is_traded_like_a_file():
    prices = hours(10.125, 110.125)
    for table in (prices, prices.set_index("start_utc")):
        assert optimize(ideal(), table, end_soc="free", fee=0.5)["profit_eur"] == 99


def test_markets_may_be_named_as_in_the_command():
    prices = hours(10, 110).assign(intraday_eur_mwh=[10, 210])
    both = optimize(ideal(), prices, markets=["day-ahead", "intraday"])
    assert (
        optimize(ideal(), prices, markets="Day-Ahead, intraday")
        == both
        != optimize(ideal(), prices, markets="day-ahead")
    )


def test_the_functions_give_what_the_commands_print(samples):
    options = "--fleet", samples / "reference.csv", "--data", samples / "market.csv", "--from", "2025-10-27", "--json"
    table = read_series(samples / "market.csv")
    assert optimize(samples / "reference.csv", table, first_day="2025-10-27") == fleetbid("optimize", *options).json()
    run = backtest([REFERENCE], table, first_day="2025-10-27", capacity_only=True, forecast="seasonal")
    printed = fleetbid("backtest", *options, "--capacity-only", "--forecast", "seasonal").json()
    assert run.summary == printed | {"pool_id": "fleet"}
    assert (run.months["profit"].sum(), len(run.orders)) == (approx(printed["profit_eur"]), printed["orders"])
    assert (len(run.quarter_hours), run.bids["orders"].sum(), len(run.scores)) == (96, printed["orders"], 4)


def test_a_battery_is_worth_its_undiscounted_revenues_less_its_cost():
    costs = Assumptions(investment_eur=1000, running_share=0, discount_rate=0, life_years=10, fade_effect=0)
    assert value(Battery("b", 1, 1), costs, revenue=300)[0].npv_eur == 2000


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: optimize(ideal(), hours(1, 2), markets=["gas"]), "markets: Input should be 'day-ahead'"),
        (lambda: optimize(ideal(), hours(1, 2), markets="day-ahead,otc"), "markets: Input should be 'day-ahead'"),
        (lambda: optimize(ideal(), hours(1, 2), first_day="soon"), "first_day: "),
        (lambda: optimize([], hours(1, 2)), "fleet: "),
        (lambda: optimize([ideal(), ideal()], hours(1, 2)), "an id is used twice"),
        (lambda: optimize(ideal(), pd.concat([hours(1), hours(2)])), "data row 3"),
        (lambda: value(ideal(), Assumptions(cost_eur_kwh=200)), "exactly one way"),
        (lambda: value(ideal(), Assumptions(cost_eur_kwh=200), revenue=1, fee=1), "only with data"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
