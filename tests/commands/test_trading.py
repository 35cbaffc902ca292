import sqlite3
import subprocess
import time
from contextlib import closing
from dataclasses import replace
from datetime import date
from decimal import Decimal

import numpy as np
import pytest

from fleetbid.time import QUARTER_HOUR, day_period
from fleetbid_cli.arguments import load_request
from fleetbid_market_data.core.series_file import write_series_file
from fleetbid_platform.replay import pool_id_for, prepare_replay, replay
from fleetbid_studies.backtest import backtest
from fleetbid_studies.config import configure_backtest
from tests.builders import COMMAND, FLEET_HEADER, fleetbid, series


def config_of(samples, fleet="fleet.csv", first_day="2025-10-25", last_day="2025-10-26", fee="0"):
    request = load_request(samples / fleet, [samples / "market.csv"], first_day, last_day, None, fee)
    return configure_backtest(replace(request, capacity_only=True))


def options(samples, fleet="reference.csv"):
    return "--fleet", samples / fleet, "--data", samples / "market.csv"


def ledger_in(home):
    with closing(sqlite3.connect(f"file:{home / 'fleetbid.db'}?mode=ro", uri=True)) as database:
        return database.execute("SELECT id, debit, credit, amount_eur FROM settlement_entries ORDER BY id").fetchall()


def test_a_backtest_and_a_replay_book_the_same_ledger(platform, samples):
    config = config_of(samples, fee="0.05")
    pool = config.pool("pool")
    prepare_replay(platform, config, pool)
    replayed, tested = replay(platform, config, pool), backtest(config, pool)
    assert replayed == tested
    assert all(day.settled and day.fees_eur > 0 and day.profit_eur > 0 for day in replayed.statements)
    assert (replayed.undelivered_mwh, len(replayed.meter_values)) == (0, 196)


def test_a_replay_that_is_killed_and_started_again_ends_with_the_same_ledger(samples, home):
    command = [*COMMAND, "replay", *options(samples), "--from", "2025-10-25", "--to", "2025-10-26", "--capacity-only"]
    config = config_of(samples, "reference.csv")
    whole = backtest(config, config.pool(pool_id_for(config, "reference"))).ledger

    def booked():
        try:
            return len(ledger_in(home))
        except sqlite3.OperationalError:
            return 0

    for entries in (1, len(whole) // 2):
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            while booked() < entries and process.poll() is None:
                time.sleep(0.01)
            process.kill()
        assert entries <= booked() < len(whole)
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    assert ledger_in(home) == sorted((e.id, e.debit, e.credit, int(e.amount_eur * 100)) for e in whole)


def test_the_charge_carries_over_midnight(samples):
    config = config_of(samples, "reference.csv")
    values = backtest(config, config.pool("pool")).meter_values
    changes_mwh = [-value.net_mwh / 0.95 if value.net_mwh > 0 else -value.net_mwh * 0.95 for value in values]
    assert [value.stored_mwh for value in values] == pytest.approx(10 + np.cumsum(changes_mwh), abs=1e-6)
    assert values[95].stored_mwh != pytest.approx(10)


def test_orders_are_written_as_submitted_with_purchases_and_downward_reserve_negative(samples, tmp_path):
    days = "--from", "2025-10-26", "--to", "2025-10-26", "--capacity-only"
    result = fleetbid("backtest", *options(samples), *days, "--orders", tmp_path / "orders.csv", "--json").json()
    header, *rows = (line.split(",") for line in (tmp_path / "orders.csv").read_text().splitlines())
    assert header == ["submitted_utc", "market", "start_utc", "end_utc", "mw", "price"]
    assert {(row[0], row[1]) for row in rows} == {
        ("2025-10-25T05:45:00Z", "fcr"),
        ("2025-10-25T06:45:00Z", "afrr"),
        ("2025-10-25T09:45:00Z", "day-ahead"),
    }
    assert {row[1] for row in rows if Decimal(row[4]) < 0} == {"afrr", "day-ahead"}
    assert result["profit_eur"] == pytest.approx(sum(result["revenue_eur"].values()) - result["wear_eur"])


def test_the_first_day_of_the_data_is_skipped_with_a_warning(samples, tmp_path):
    quarters = day_period(date(2025, 10, 14), date(2025, 10, 15)).split(QUARTER_HOUR)
    prices = series("day_ahead_eur_mwh", quarters, np.tile(np.repeat([80, 20, 150, 80], 24), 2))
    (tmp_path / "prices.csv").write_text(write_series_file([prices]))
    result = fleetbid(
        "backtest", "--fleet", samples / "reference.csv", "--data", tmp_path / "prices.csv", "--json"
    ).json()
    skipped, stood_in = result["warnings"]
    assert skipped == "day-ahead-2025-10-14: no recent day-ahead prices are known to forecast from"
    assert stood_in.startswith("day-ahead-2025-10-15: day-ahead: the seasonal model stood in")
    assert result["profit_eur"] > 0


def test_a_pool_too_small_to_bid_says_so(samples, tmp_path):
    (tmp_path / "small.csv").write_text("id,power_kw,energy_kwh\n" + "".join(f"b{n},10,20\n" for n in range(120)))
    arguments = (
        "--fleet",
        tmp_path / "small.csv",
        "--data",
        samples / "market.csv",
        "--from",
        "2025-10-26",
        "--markets",
        "fcr",
    )
    assert "0.04 MW short" in fleetbid("backtest", *arguments).err


def test_optimize_takes_part_of_a_day(tmp_path):
    (tmp_path / "fleet.csv").write_text(
        "id,power_mw,energy_mwh,charge_efficiency,discharge_efficiency,soc\nb,1,1,1,1,0\n"
    )
    times = [f"2024-06-02T{time}:00Z" for time in ("10:00", "10:15", "10:30", "10:45", "11:00")]
    rows = [f"{start},{end},{price}\n" for start, end, price in zip(times, times[1:], (0, 0, 100, 100), strict=False)]
    (tmp_path / "prices.csv").write_text("start_utc,end_utc,day_ahead_eur_mwh\n" + "".join(rows))
    result = fleetbid("optimize", "--fleet", tmp_path / "fleet.csv", "--data", tmp_path / "prices.csv", "--json").json()
    assert (result["profit_eur"], result["revenue_eur"]) == (50, {"day-ahead": 50})


def test_carrying_the_charge_over_midnight_earns_at_least_the_sum_of_single_days(samples):
    def profit(first, last):
        days = "--from", date(2025, 10, first), "--to", date(2025, 10, last)
        return fleetbid("optimize", *options(samples), *days, "--json").json()["profit_eur"]

    assert profit(24, 27) >= sum(profit(day, day) for day in range(24, 28))


@pytest.mark.parametrize(
    "row",
    ["short,10,5,1,0.95,0,0.5", "lossless,5,5,1,1,0,0", "small,1.3,2.6,0.95,0.95,10,1"],
    ids=lambda row: row.split(",")[0],
)
def test_reserves_that_leave_little_room_are_still_held_with_trades_in_whole_lots(samples, tmp_path, row):
    (tmp_path / "fleet.csv").write_text(FLEET_HEADER + row)
    arguments = "--fleet", tmp_path / "fleet.csv", "--data", samples / "market.csv", "--from", "2025-10-25"
    result = fleetbid("backtest", *arguments, "--json").json()
    assert result["undelivered_mwh"] == 0
    assert result["revenue_eur"]["fcr"] + result["revenue_eur"]["afrr"] > 0
