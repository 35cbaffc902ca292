"""Backtests in which the real activation calls the reserves."""

import pytest

from tests.builders import FLEET_HEADER, fleetbid

WEEKLY = "history/day_ahead_2012_2018", "history/afrr_weekly_2016_2017", "history/afrr_activation_2016_2017"
PRICED = "market/day_ahead", "market/fcr", "market/afrr", "market/afrr_activation_2021_2022"


@pytest.mark.parametrize(
    ("rows", "files", "first", "last", "priced"),
    [
        ("a,8,12,.95,.95,10,.5\nb,7,30,.95,.95,10,.5\n", WEEKLY, "2017-09-11", "2017-09-17", False),
        ("short,10,10,.95,.95,10,.5\n", PRICED, "2022-03-24", "2022-03-28", True),
    ],
    ids=["two groups that sold a week", "one hour of energy"],
)
def test_all_that_is_called_is_delivered(real_data, tmp_path, rows, files, first, last, priced):
    (tmp_path / "fleet.csv").write_text(FLEET_HEADER + rows)
    options = [f"--data={real_data / name}.csv" for name in files] + ["--from", first, "--to", last]
    result = fleetbid(
        "backtest",
        "--fleet",
        tmp_path / "fleet.csv",
        *options,
        "--forecast=seasonal",
        "--markets=day-ahead,afrr",
        "--no-backing",
        "--json",
    ).json()
    assert (result["undelivered_mwh"], result["items_eur"]["afrr:energy"] != 0) == (0, True)
    assert any("no margin" in warning for warning in result["warnings"]) != priced
