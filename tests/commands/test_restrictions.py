"""Restrictions and limits by time, from their files to the ledger."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from pytest import approx

from fleetbid.assets import Battery, SitePart, Terms, without_site_part
from fleetbid.markets.products import Market
from fleetbid.restrictions import Availability, Restrictions
from fleetbid.sites.site import Sharing
from fleetbid.time import HOUR, Period
from fleetbid_aggregator.core.availability_file import with_availability
from fleetbid_market_data.core.series_file import write_series_file
from fleetbid_platform.replay import prepare_replay, replay
from fleetbid_studies.backtest import backtest
from fleetbid_studies.config import configure_foresight
from fleetbid_studies.limit import most_earnings
from tests.builders import REFERENCE, berlin, fleetbid, series
from tests.commands.test_rolling_dispatch import ALL, config_on, market
from tests.sites.cases import rows

LOSSLESS = "id,power_mw,energy_mwh,round_trip_efficiency,soc"
DAY_AHEAD, WITH_INTRADAY = (Market.DAY_AHEAD,), (Market.DAY_AHEAD, Market.INTRADAY)
THREE = tuple(Battery(f"b{mw}", mw, hours * mw, wear_eur_mwh=10) for mw, hours in ((20, 2), (10, 2), (8, 1)))


@pytest.fixture
def optimize(tmp_path):
    """Hourly prices from midnight UTC on 2 June 2025, and a free end."""

    def run(fleet, prices, limits=None, command="optimize"):
        rows = (f"2025-06-02T{h:02}:00Z,2025-06-02T{h + 1:02}:00Z,{price}\n" for h, price in enumerate(prices))
        (tmp_path / "prices.csv").write_text("start_utc,end_utc,day_ahead_eur_mwh\n" + "".join(rows))
        (tmp_path / "fleet.csv").write_text(fleet + "\n")
        (tmp_path / "limits.csv").write_text(f"{limits}\n")
        more = ["--availability", tmp_path / "limits.csv"] * bool(limits) + ["--end-soc", "free"] * (
            command == "optimize"
        )
        return fleetbid(command, "--fleet", tmp_path / "fleet.csv", "--data", tmp_path / "prices.csv", "--json", *more)

    return run


@pytest.mark.parametrize(
    ("columns", "rows", "prices", "profit_eur"),
    [
        ("charge_power_mw", "a,2,4,1,0,0.5", [0, 0, 100], 100),
        ("import_limit_mw", "a,2,4,1,0,0.5", [0, 0, 100], 100),
        ("export_limit_mw", "a,2,4,1,1,0.75", [100, 40], 105),
        ("discharge_power_mw", "a,2,4,1,1,0.75", [100, 40], 105),
        ("standby_kw", "a,2,4,1,1,100", [100, 40], 280 - 14),
        ("import_limit_mw,standby_kw", "a,2,4,1,0,0.5,100", [0, 0, 100], 80 - 10),
        ("wear_eur_mwh", "a,2,4,81 %,0,0", [0, 100], 162),
        ("export_limit_mw,connection", "a,2,4,1,1,3,gate\nb,2,4,1,1,3,gate", [100, 40], 420),
        ("export_limit_mw,connection", "a,2,4,1,1,2,gate\nb,2,4,1,0,,gate", [100, 90], 380),
    ],
)
def test_small_cases_worked_by_hand(optimize, columns, rows, prices, profit_eur):
    assert optimize(f"{LOSSLESS},{columns}\n{rows}", prices).json()["profit_eur"] == approx(profit_eur)


@pytest.mark.parametrize(
    ("limits", "profit_eur"),
    [
        ("id,start,end,max_export_mw\na,2025-06-02T02:00Z,2025-06-02T03:00Z,0.5", 50 + 160),
        ("id;start;end;max_export_kw\ngate;02.06.2025 04:00;02.06.2025 05:00;500", 50 + 160),
        ("id,start_utc,end_utc,max_energy_mwh\na,2025-06-02 00:00,2025-06-03 00:00,3", 200 + 80),
        ("id,start,end,max_import_mw,known\na,2025-06-02,2025-06-03,1,\na,2025-06-02,2025-06-03,0.5,2025-06-09", 100),
    ],
)
def test_limits_by_time_worked_by_hand(optimize, limits, profit_eur):
    result = optimize(f"{LOSSLESS},connection\na,2,4,1,0,gate", [0, 0, 100, 80], limits)
    assert result.json()["profit_eur"] == approx(profit_eur)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("b,2025-06-02,2025-06-03,1", "row 2: 'b' is neither a battery nor a connection"),
        ("a,2025-06-03,2025-06-02,1", "row 2: end must lie after start"),
        ("a,2025-06-02,2025-06-03,", "row 2: it sets no limit"),
        ("a,2025-06-02,2025-06-03,-1", "row 2: max_export_mw is -1"),
        ("a,2025-10-26 02:30,2025-10-27,1", "row 2: start lies in the hour in which the clocks change"),
    ],
)
def test_a_bad_limit_is_refused_with_its_row(optimize, row, words):
    result = optimize(f"{LOSSLESS}\na,2,4,1,0", [0, 100], f"id,start,end,max_export_mw\n{row}")
    assert (result.code, words in result.err) == (2, True), result.err


def test_the_report_lifts_each_restriction_alone_and_scales_its_cost_to_a_year(optimize):
    """Unrestricted it earns 200. The import limit leaves 100, and the export limit 150."""
    fleet = f"{LOSSLESS},import_limit_mw,export_limit_mw\na,2,4,1,0,0.5,1.5"
    costs = optimize(fleet, [0, 0, 100], command="restrictions").json()["restrictions"]
    assert [tuple(one.values()) for one in costs] == [
        ("a", "import_limit_mw", 50, 50 * 2920),
        ("a", "export_limit_mw", 0, 0),
        ("the fleet", "all together", 100, 100 * 2920),
    ]


def limit(name, start, hours, known=None, **limits):
    begin = berlin(f"2025-10-{start}")
    return Availability(name, Period(begin, begin + hours * HOUR), **limits, known=known and berlin(f"2025-10-{known}"))


def config_with(limits, batteries=(REFERENCE,), markets=ALL, **choices):
    batteries = with_availability(batteries, [("", one) for one in limits])
    return config_on(market(), batteries, markets, **{"first_day": date(2025, 10, 25)} | choices)


def traded(*arguments, **choices):
    return backtest(config := config_with(*arguments, **choices), config.pool("pool"))


def output_mw(record, during):
    return np.array([4 * value.net_mwh for value in record.meter_values if during.overlaps(value.period)])


BAN = limit("reference", "25T18:00", 1.5, max_export_mw=0)
OUTAGE = limit("reference", "25T04:00", 0.5, max_export_mw=0, max_import_mw=0)
DERATING = limit("reference", "25T10:00", 5, max_energy_mwh=8, max_import_mw=4)


@pytest.mark.parametrize("markets", [DAY_AHEAD, ALL])
def test_nothing_is_offered_inside_a_known_limit_and_all_is_delivered(markets):
    record = traded([BAN, OUTAGE, DERATING], markets=markets)
    assert (record.undelivered_mwh, record.gate_notes) == (0, [])
    for product, mw in (leg for one in record.submissions for leg in one.order.legs()):
        assert not mw or not (
            OUTAGE.period.overlaps(product.period) or (mw > 0 and BAN.period.overlaps(product.period))
        )
    assert max(value.stored_mwh for value in record.meter_values if DERATING.period.overlaps(value.period)) <= 8 + 1e-6
    assert record.statements[0].profit_eur > 0


def test_a_limit_that_is_not_yet_known_changes_no_earlier_order():
    late = [limit("reference", "26T17:00", hours, known="26T09:05", max_export_mw=mw) for hours, mw in ((4, 0), (2, 3))]
    records = [traded(limits, markets=WITH_INTRADAY) for limits in ([], late[:1], late[1:])]
    before = [[one for one in record.submissions if one.at <= late[0].known] for record in records]
    assert before[0] == before[1] == before[2] != []
    assert records[0].submissions != records[1].submissions != records[2].submissions


def test_a_sale_inside_a_late_ban_is_bought_back_or_else_booked_as_imbalance():
    ban = limit("reference", "25T16:00", 6, known="25T15:10", max_export_mw=0)
    sold_mwh = output_mw(traded([], markets=DAY_AHEAD), ban.period).clip(0).sum() / 4
    stuck, repaired = (traded([ban], markets=markets) for markets in (DAY_AHEAD, WITH_INTRADAY))
    assert (stuck.undelivered_mwh >= sold_mwh - 1e-6 > 5, stuck.statements[0].imbalance_eur > 0) == (True, True)
    assert repaired.undelivered_mwh == 0
    assert max(output_mw(record, ban.period).max() for record in (stuck, repaired)) <= 0


def test_the_others_take_over_from_a_battery_that_fails_after_trading():
    """Twelve alike batteries are one group, and the margin is more than one of them."""
    alike = tuple(replace(REFERENCE, id=name, energy_mwh=60) for name in "abcdefghijkl")
    outage = limit("a", "25T16:00", 6, known="25T15:10", max_export_mw=0, max_import_mw=0)
    with_margin, without = (traded([outage], alike, DAY_AHEAD, margin=margin) for margin in (0.02, 0))
    assert (with_margin.undelivered_mwh, without.undelivered_mwh > 1) == (0, True)


@pytest.mark.parametrize("markets", [DAY_AHEAD, WITH_INTRADAY])
def test_trades_keep_a_ramp_and_a_freeze(markets):
    """2 % a minute of 10 MW are 3 MW a quarter hour."""
    day = Period(berlin("2025-10-25T00:00"), berlin("2025-10-27T00:00"))
    record = traded([], (replace(REFERENCE, restrictions=Restrictions(ramp_pct_per_min=2)),), markets)
    mw = output_mw(record, day)
    assert (np.abs(np.diff(mw)).max() <= 3 + 1e-6, mw.max() > 5, record.undelivered_mwh) == (True, True, 0)
    record = traded([], (replace(REFERENCE, restrictions=Restrictions(freeze_hours=2)),), markets)
    assert min(one.order.product.period.start - one.at for one in record.submissions) >= 2 * HOUR


def test_batteries_behind_one_connection_keep_its_limits_and_pay_their_standby():
    own = Restrictions(import_limit_mw=12, export_limit_mw=15, connection="gate", standby_kw=100, reserve_share=0.5)
    record = traded([limit("gate", "26T17:00", 2, max_export_mw=6)], [replace(one, restrictions=own) for one in THREE])
    mw = np.array([4 * value.net_mwh for value in record.meter_values])
    assert (mw.min() >= -11.7 - 1e-6, mw.max() <= 15 + 1e-6, record.undelivered_mwh) == (True, True, 0)
    prices = next(one for one in market() if one.name == "day_ahead_eur_mwh").values[-196:]
    assert float(record.items_eur["day-ahead:standby"]) == approx(-0.3 * prices.sum() / 4, abs=0.01)


def test_a_yearly_budget_holds_and_is_mostly_spent():
    """146 cycles a year are two in five days."""
    battery = replace(REFERENCE, restrictions=Restrictions(cycles_per_year=146))
    free, held = (traded([], (one,), DAY_AHEAD, first_day=date(2025, 10, 22)) for one in (REFERENCE, battery))
    assert 1.6 < held.health.full_cycles <= 2 < free.health.full_cycles


def test_backing_costs_nothing_until_a_reserve_is_sold():
    prices = [replace(one, values=one.values * 0) if one.name.startswith("fcr") else one for one in market()]
    config = config_on(prices, THREE, (Market.DAY_AHEAD, Market.FCR), date(2025, 10, 25), capacity_only=True)
    # Their 38 MW would be 18 without the largest.
    assert max(4 * value.net_mwh for value in backtest(config, config.pool("pool")).meter_values) > 30
    assert traded([], THREE, DAY_AHEAD).ledger == traded([], THREE, DAY_AHEAD, backing=False).ledger


@pytest.mark.parametrize(
    "choices", [{"markets": ALL}, {"markets": ALL[:3], "capacity_only": True}], ids=["rolling", "daily"]
)
def test_a_backtest_and_a_replay_agree_under_late_limits(platform, choices):
    limits = [
        limit("b10", "26T08:00", 9, known="25T08:40", max_export_mw=4),
        limit("b20", "26T12:00", 3, known="26T09:00", max_import_mw=5, max_energy_mwh=30),
    ]
    owned = tuple(replace(one, terms=Terms("meier"), restrictions=Restrictions(cycles_per_year=300)) for one in THREE)
    config = config_with(limits, owned, first_day=date(2025, 10, 26), **choices)
    prepare_replay(platform, config, pool := config.pool("pool"))
    assert replay(platform, config, pool) == backtest(config, pool)


def daily(name, hours, value, days=9):
    """From 18 October on."""
    starts = [berlin(f"2025-10-{18 + day}T{hour:02}:00") for day in range(days) for hour in hours]
    return series(name, [Period(start, start + HOUR) for start in starts], value)


def test_a_battery_leaves_its_connection_to_the_plant_beside_it_in_a_replay_too(platform):
    """The plant gives 9 of the connection's 10 MW each evening, when the battery would sell."""
    battery = replace(REFERENCE, restrictions=Restrictions(export_limit_mw=10))
    plant = daily("site_generation_mw", range(17, 22), 9)
    config = config_on([*market(), plant], (battery,), DAY_AHEAD, date(2025, 10, 25))
    prepare_replay(platform, config, pool := config.pool("pool"))
    assert replay(platform, config, pool) == (record := backtest(config, pool))
    evening, day = (Period(berlin(f"2025-10-25T{hour}:00"), berlin("2025-10-25T22:00")) for hour in ("17", "00"))
    assert (output_mw(record, evening).max(), output_mw(record, day).max() > 5) == (approx(1), True)


def test_a_grid_operator_s_order_is_heeded_and_expected_to_recur():
    def run(days):
        orders = daily("site_export_limit_mw", range(17, 22), 0).during(
            Period(berlin(f"2025-10-{days}T00:00"), berlin("2025-10-26T00:00"))
        )
        config = config_on([*market(), orders], markets=DAY_AHEAD, first_day=date(2025, 10, 25))
        assert any("site_export_limit_mw counts as ordered without notice" in one for one in config.warnings)
        return backtest(config, config.pool("pool")).undelivered_mwh

    assert (run(days=18), run(days=25) > 5) == (0, True)


def test_a_site_plans_around_a_cap_that_is_known_ahead(tmp_path):
    (tmp_path / "fleet.csv").write_text("id,power_mw,energy_mwh,export_limit_mw\nb,10,20,30\n")
    plant = daily("site_generation_mw", range(24), 1).during(
        Period(berlin("2025-10-18T00:00"), berlin("2025-10-26T00:00"))
    )
    (tmp_path / "data.csv").write_text(
        write_series_file([plant, next(one for one in market() if one.name.startswith("day_ahead"))])
    )
    (tmp_path / "caps.csv").write_text("id,start,end,max_export_mw,known\nb,2025-10-25 16:00,2025-10-26 00:00,1,\n")
    options = [
        "--fleet",
        tmp_path / "fleet.csv",
        "--data",
        tmp_path / "data.csv",
        "--from",
        "2025-10-25",
        "--to",
        "2025-10-25",
        "--markets",
        "day-ahead",
    ]

    def undelivered_mwh():
        return fleetbid("site", *options, "--availability", tmp_path / "caps.csv", "--json").json()["undelivered_mwh"]

    assert undelivered_mwh() == approx(0, abs=1e-6)
    (tmp_path / "caps.csv").write_text((tmp_path / "caps.csv").read_text().replace(",\n", ",2025-10-25 15:00\n"))
    assert undelivered_mwh() > 1


def test_the_limit_keeps_a_yearly_budget_when_it_plans_reserves_day_by_day():
    """36.5 cycles a year are 0.3 in three days."""
    battery = replace(REFERENCE, wear_eur_mwh=0, restrictions=Restrictions(cycles_per_year=36.5))
    averages = [one for one in market() if one.name.startswith(("day_ahead", "fcr"))]
    request = config_on(averages, (battery,), (Market.DAY_AHEAD, Market.FCR), date(2025, 10, 23)).request
    limit = most_earnings(configure_foresight(replace(request, last_day=date(2025, 10, 25))), end_soc="free")
    assert 0 < limit.use.full_cycles <= 0.3 + 1e-4


def test_a_plant_under_a_misspelt_connection_is_named_in_a_warning():
    battery = replace(REFERENCE, restrictions=Restrictions(export_limit_mw=10, connection="park"))
    plants = [daily(f"site_{name}_generation_mw", [12], 9) for name in ("park", "prak")]
    warnings = config_on([*market(), *plants], (battery,), DAY_AHEAD).warnings
    assert [one.partition(":")[0] for one in warnings if "site_" in one] == ["site_prak_generation_mw is not used"]


def test_a_pool_trades_with_a_site_s_lent_inverters_and_a_replay_agrees(platform):
    """The site keeps 5 of the 10 MW, and needs them only for half an hour at noon."""
    load = rows("site_load_mw", np.tile(np.where(np.isin(np.arange(96), [48, 49]), 2.5, 1.0), 42), "2025-09-16T00:00")
    part = SitePart(5, 2, threshold_mw=2, demand_charge_eur_kw_year=146, sharing=Sharing.DYNAMIC)
    battery = without_site_part(replace(REFERENCE, terms=Terms(site=part)))
    config = config_on([*market(), load], (battery,), DAY_AHEAD, date(2025, 10, 23))
    prepare_replay(platform, config, pool := config.pool("pool"))
    record = backtest(config, pool)
    assert replay(platform, config, pool) == record
    most_mw = max(abs(4 * value.net_mwh) for value in record.meter_values)
    assert (record.undelivered_mwh, most_mw, record.sites[0].peak_mw) == (0, approx(10), approx(2))
