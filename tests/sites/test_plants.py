from datetime import date

import numpy as np
import pytest

from fleetbid.sites.site import Price, Site, Support, Tariff, Technology, Use
from fleetbid_studies.sites.premium import lapses, market_values, premium_eur_mwh
from tests.builders import ideal
from tests.sites.cases import gains, hours, rows, run


def plant(built, mw=5.0, technology=Technology.WIND_ONSHORE, **more):
    return Support(100, date.fromisoformat(built), technology, mw, **more)


def lapsed_hours(support, prices, year=2025):
    series = rows("price", prices, f"{year}-11-03T00:00")
    return lapses(support, series.starts, series.values).sum() / 4


def negative_for(count):
    return [10] * 4 + [-1] * (4 * count) + [0] * 4


@pytest.mark.parametrize(
    ("built", "year", "needed"),
    [
        ("2016-01-01", 2027, 6),
        ("2020-12-31", 2025, 6),
        ("2021-01-01", 2025, 4),
        ("2022-12-31", 2027, 4),
        ("2023-01-01", 2023, 4),
        ("2023-01-01", 2024, 3),
        ("2025-02-24", 2025, 3),
        ("2025-02-24", 2026, 2),
        ("2023-06-01", 2027, 1),
    ],
)
def test_a_run_of_negative_hours_loses_all_of_its_premium_once_it_is_long_enough(built, year, needed):
    runs = (negative_for(count) for count in (needed - 1, needed, needed + 2))
    assert [lapsed_hours(plant(built), prices, year) for prices in runs] == [0, needed, needed + 2]


def test_a_plant_from_before_2016_keeps_its_premium_and_a_price_of_zero_ends_a_run():
    assert lapsed_hours(plant("2015-12-31"), negative_for(20)) == 0
    assert lapsed_hours(plant("2021-01-01"), [-1] * 12 + [0] * 4 + [-1] * 12) == 0


@pytest.mark.parametrize(
    ("built", "technology", "mw"),
    [
        ("2018-01-01", Technology.WIND_ONSHORE, 3),
        ("2018-01-01", Technology.SOLAR, 0.5),
        ("2021-01-01", Technology.WIND_ONSHORE, 0.5),
        ("2024-01-01", Technology.SOLAR, 0.4),
        ("2025-02-25", Technology.SOLAR, 0.1),
    ],
)
def test_small_plants_are_exempt(built, technology, mw):
    assert [lapsed_hours(plant(built, size, technology), negative_for(6)) for size in (mw - 0.001, mw)] == [0, 6]


def test_a_small_new_plant_is_exempt_until_the_end_of_its_smart_meters_year_and_a_tiny_one_always():
    small, tiny = (plant("2025-03-01", mw, smart_meter_year=2025) for mw in (0.002, 0.0019))
    assert [lapsed_hours(small, negative_for(1), year) for year in (2025, 2026)] == [0, 1]
    assert lapsed_hours(tiny, negative_for(1), 2026) == 0


def test_the_newest_rule_counts_quarter_hours_and_the_older_ones_each_hours_mean():
    prices = [-9, 1, 1, 1, -1, -1, -1, 9]
    assert lapsed_hours(plant("2025-02-25"), prices, 2027) == 4 / 4
    assert (
        lapses(plant("2024-01-01"), rows("", prices, "2027-01-04T00:00").starts, np.array(prices)).tolist()
        == [True] * 4 + [False] * 4
    )


def test_an_older_plant_that_opts_in_gets_six_euros_more_and_loses_each_negative_quarter_hour():
    prices = rows("price", [50, -1])
    assert premium_eur_mwh(plant("2014-01-01", opted_in=True), prices.starts, prices.values, 60).tolist() == [46, 0]
    assert premium_eur_mwh(plant("2014-01-01"), prices.starts, prices.values, 130).tolist() == [0, 0]


def test_the_market_value_is_weighted_by_output_and_monthly_only_for_plants_from_before_2023():
    prices, output = rows("price", [20, 60, 100], "2025-10-31T23:30"), np.array([3.0, 1, 1])
    values = [
        market_values(plant(built), prices.starts, prices.values, output) for built in ("2022-12-31", "2023-01-01")
    ]
    assert values == [pytest.approx([30, 30, 100]), pytest.approx([44] * 3)]


def test_output_of_a_negative_hour_is_stored_and_earns_price_and_premium_later():
    """Germany's wind blows in the second hour only, so the market value is 40 and the premium 60."""
    series = [
        hours("site_generation_mw", [1, 0, 0]),
        hours("day_ahead_eur_mwh", [-5, 40, 90]),
        hours("wind_onshore_mw", [0, 9, 0]),
    ]
    result = run(ideal(), series, Site(support=plant("2025-03-01")))
    assert gains(result) == {"shifting": 0, "curtailment": 90 + 60}
    assert (result.without.curtailed_mw.sum() / 4, result.bill.items_eur["premium"]) == (1, -60)


def test_neither_energy_from_the_grid_nor_the_first_charge_earns_the_premium():
    series = [hours("site_generation_mw", [0, 0]), hours("day_ahead_eur_mwh", [10, 50])]
    result = run(ideal(power_mw=2, energy_mwh=2, soc=0.5), series, Site(support=plant("2025-03-01")), ["day-ahead"])
    assert result.case.premium_eur_mwh.min() == pytest.approx(70)
    assert (result.bill.items_eur["premium"], gains(result)["shifting"], result.profit_eur) == (0, 50, 50 + 40)


def test_output_is_shifted_to_the_dear_hour():
    series = [hours("site_generation_mw", [2, 0]), hours("day_ahead_eur_mwh", [20, 100])]
    assert gains(run(ideal(discharge_efficiency=0.9), series)) == {"shifting": 90 - 20, "curtailment": 0}


@pytest.mark.parametrize("by_order", [False, True])
def test_energy_above_the_connection_or_an_order_is_saved(by_order):
    series = [hours("site_generation_mw", [3.5, 0]), *[hours("site_export_limit_mw", [3])] * by_order]
    site = Site((Use.CURTAILMENT,), Tariff(feed_in=Price(80)), export_limit_mw=None if by_order else 3)
    result = run(ideal(), series, site)
    assert (gains(result), result.bill.export_mw.max()) == ({"curtailment": 40}, pytest.approx(3))


def test_forecast_errors_are_evened_out_as_far_as_the_charge_reaches():
    """Short by 0.2 MWh at a reBAP of 300, then by 0.4 with 0.3 left, and long by 0.1 at -50. The spot price is 100."""
    series = [
        hours("site_generation_mw", [0.8, 0.6, 1.1]),
        hours("site_generation_forecast_mw", [1, 1, 1]),
        hours("day_ahead_eur_mwh", [100] * 3),
        hours("imbalance_eur_mwh", [300, 300, -50]),
    ]
    result = run(ideal(soc=0.5), series, Site((Use.IMBALANCE,)), foresight=False)
    assert result.without.items_eur["imbalance"] == 0.6 * 200 + 0.1 * 150
    assert float(result.bill.items_eur["imbalance"]) == pytest.approx(0.1 * 200, abs=0.5)
