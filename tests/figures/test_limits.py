"""`fleetbid optimize` against figures from separate calculations on the same prices."""

import pytest

from tests.builders import FLEET_HEADER, fleetbid


def profit(fleet, files, first_day, last_day, *options):
    data = [argument for file in files for argument in ("--data", file)]
    return fleetbid(
        "optimize", "--fleet", fleet, *data, "--from", first_day, "--to", last_day, "--json", *options
    ).json()["profit_eur"]


@pytest.mark.parametrize(("options", "eur"), [(["--allow-simultaneous"], 120_119.76), ([], 119_938.43)])
def test_klausens_battery_in_2013(real_data, tmp_path, options, eur):
    (fleet := tmp_path / "klausen.csv").write_text(FLEET_HEADER + "klausen,5,10,0.8,1,0,0\n")
    files = [real_data / "history/day_ahead_2012_2018.csv"]
    assert profit(fleet, files, "2013-01-01", "2013-12-31", "--end-soc", "free", *options) == pytest.approx(eur, abs=1)


@pytest.mark.parametrize(("year", "eur"), [(2023, 603_538.11), (2024, 708_169.93), (2025, 831_069.00)])
def test_the_reference_batterys_day_ahead_year(real_data, samples, year, eur):
    files = [real_data / "market/day_ahead.csv"]
    assert profit(samples / "reference.csv", files, f"{year}-01-01", f"{year}-12-31") == pytest.approx(eur, abs=1)


@pytest.mark.parametrize(
    ("day", "day_ahead_eur", "with_reserves_eur"),
    [
        ("2024-03-31", 1_771.00, 3_496.00),
        ("2024-05-12", 4_114.77, 6_746.60),
        ("2024-10-27", 1_451.99, 3_283.43),
        ("2024-12-12", 17_479.89, 20_827.29),
        ("2025-11-04", 2_960.71, 6_000.92),
    ],
)
def test_the_reference_batterys_single_days(real_data, samples, day, day_ahead_eur, with_reserves_eur):
    files = [real_data / "market" / name for name in ("day_ahead.csv", "fcr.csv", "afrr.csv")]
    found = [
        profit(samples / "reference.csv", files, day, day, *options) for options in (["--markets", "day-ahead"], [])
    ]
    assert found == pytest.approx([day_ahead_eur, with_reserves_eur], abs=1)
