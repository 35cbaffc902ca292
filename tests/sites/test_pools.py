import json
from dataclasses import replace
from datetime import date, time

import numpy as np
import pytest

from fleetbid.errors import InputError
from fleetbid.pools import Pool
from fleetbid.series.history import MarketData
from fleetbid.time import DAY, HOUR, Period, days_between, local_moment
from fleetbid_aggregator.core.fleet import Fleet
from fleetbid_aggregator.core.fleet_file import read_fleet_file, write_fleet_file
from fleetbid_aggregator.core.sites import loans_of, serve_sites
from fleetbid_market_data.core.series_file import write_series_file
from tests.api_client import client_of
from tests.builders import RULES, fleetbid
from tests.sites.cases import rows

HEADER = "id,power_mw,energy_mwh,wear_eur_mwh,owner,site,inverters,"
HEADER += "site_power_mw,site_energy_mwh,site_threshold_mw,demand_charge_eur_kw_year\n"
FLEET = HEADER + "a,2.5,4,10,meier,mill,5,0.4,1,1,146\nb,2.5,4,10,huber,dairy,5,1,2,2,146\n"


def load(site, base_mw, peak_mw):
    """One half hour stands out on 2025-10-21."""
    values = np.full(96 * 3, base_mw)
    values[96 + 40 : 96 + 42] = peak_mw
    return rows(f"site_{site}_load_mw", values, "2025-10-20T00:00")


def test_a_pool_gets_only_the_inverters_and_cells_that_the_site_leaves():
    batteries, _ = read_fleet_file(FLEET.encode(), "fleet.csv")
    assert [(one.power_mw, one.energy_mwh, one.terms.site.power_mw) for one in batteries] == [(2, 3, 0.5), (1.5, 2, 1)]
    assert read_fleet_file(write_fleet_file(batteries), "again.csv")[0] == batteries
    for wrong, message in (("dairy,5,2.1", "row 3: .* leaves nothing"), ("mill,5,1", "row 3: row 2 has the same site")):
        with pytest.raises(InputError, match=message):
            read_fleet_file(FLEET.replace("dairy,5,1", wrong).encode(), "fleet.csv")


def test_a_replay_keeps_the_peaks_and_the_reserves_and_agrees_with_a_backtest_to_the_cent(samples, tmp_path):
    (tmp_path / "fleet.csv").write_text(FLEET)
    (tmp_path / "loads.csv").write_text(write_series_file([load("mill", 0.5, 1.4), load("dairy", 1.0, 2.8)]))
    options = ["--fleet", tmp_path / "fleet.csv", "--data", samples / "market.csv", "--markets", "day-ahead,fcr"]
    options += [
        "--from",
        "2025-10-21",
        "--to",
        "2025-10-21",
        "--capacity-only",
        "--no-backing",
        "--forecast",
        "seasonal",
    ]
    assert "site_mill_load_mw is missing" in fleetbid("backtest", *options).err
    options += ["--data", tmp_path / "loads.csv", "--json"]
    replayed, tested = (fleetbid(one, *options, "--payouts", tmp_path / one).json() for one in ("replay", "backtest"))
    assert replayed == tested
    assert (tmp_path / "replay").read_text() == (tmp_path / "backtest").read_text()
    assert (replayed["undelivered_mwh"], replayed["revenue_eur"]["fcr"] > 0) == (0, True)
    # A MW of peak costs EUR 400 a day, and half an hour of it wears EUR 5.
    assert replayed["sites"] == {
        "a": {"peak_mw": 1, "peak_without_battery_mw": 1.4, "saving_eur": 0.4 * 395},
        "b": {"peak_mw": 2, "peak_without_battery_mw": 2.8, "saving_eur": 0.8 * 395},
    }
    printed = fleetbid("payouts", "statement", "meier", "2025-10", "--replays", "--out", tmp_path / "meier.json").out
    statement = json.loads((tmp_path / "meier.json").read_text())
    assert (statement["site_eur"], float(statement["payout_eur"]) > 0, "saved EUR 158.00" in printed) == (
        "158.00",
        True,
        True,
    )


def test_a_load_that_arrives_a_day_late_saves_the_same():
    fleet, day = Fleet(read_fleet_file(FLEET.encode(), "fleet.csv")[0]), date(2025, 10, 21)
    pool, data = Pool("pool", (), local_moment(day), day), MarketData([load("mill", 0.5, 1.4)], RULES)

    def saved_eur(*known_until):
        states, saved = (), []
        for today, until in zip((day, day + DAY), known_until, strict=True):
            states, eur = serve_sites(pool, fleet, states, today, data.as_of(local_moment(day + until * DAY)))
            saved.append(eur[0])
        return saved

    assert (saved_eur(1, 2), saved_eur(0, 2)) == (pytest.approx([158, 160]), pytest.approx([0, 318]))


def test_the_register_keeps_a_batterys_site(platform):
    trader = client_of(platform, "trader")
    site = {"power_mw": 0.5, "energy_mwh": 1, "name": "mill", "demand_charge_eur_kw_year": 146}
    body = {"batteries": [{"id": "a", "power_mw": 2.5, "energy_mwh": 4, "site": site}]}
    assert trader.post("/v1/batteries", json=body).is_success
    battery = trader.get("/v1/batteries/a").json()["battery"]
    assert (battery["power_mw"], battery["terms"]["site"].items() >= site.items()) == (2, True)


def test_a_site_lends_its_part_at_night_and_still_keeps_its_peak():
    """The load is 1 MW, and 2.5 MW for half an hour each noon. The threshold is 2 MW."""
    values, first = np.tile(np.where(np.isin(np.arange(96), [48, 49]), 2.5, 1.0), 33), date(2025, 6, 1)
    data, pool = (
        MarketData([rows("site_dairy_load_mw", values, "2025-06-01T00:00")], RULES),
        Pool("pool", (), local_moment(first), first),
    )
    file = HEADER.replace("\n", ",sharing\n") + "b,2.5,4,10,huber,dairy,5,1,2,2,146,dynamic\n"
    batteries = read_fleet_file(file.encode(), "fleet.csv")[0]
    assert read_fleet_file(write_fleet_file(batteries), "again.csv")[0] == batteries
    fleet, states, lent = Fleet(batteries), (), []
    for day in days_between(first, date(2025, 7, 3)):
        states, _ = serve_sites(pool, fleet, states, day, data.as_of(local_moment(day + DAY)))
        lent.append(bool(states[0].loans))
    assert (lent.index(True), states[0].peak_mw) == (27, pytest.approx(2))

    fleet, noon = Fleet(replace(fleet.roster, loans=loans_of(states))), local_moment(date(2025, 7, 4), time(12))
    for start, power_mw, energy_mwh in (noon, 1.5, 2), (noon + 12 * HOUR, 2.5, 4), (noon + 5 * DAY + 12 * HOUR, 1.5, 2):
        then = fleet.during(Period(start, start + HOUR))
        assert (
            *then.export_mw,
            *then.ceiling_mwh,
            *fleet.available_share(Period(start, start + HOUR)),
        ) == pytest.approx((power_mw, energy_mwh, 1))
