"""Devices' meters through restarts, gaps and lies. Two batteries of 4 MW each sell 4 MW from midnight on."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from fleetbid.assets import Battery, Terms
from fleetbid.markets.products import Market
from fleetbid.pools import Commitment
from fleetbid.runtime.alerts import AlertKind, active_alerts
from fleetbid.runtime.clock import RehearsalClock
from fleetbid_aggregator.core.fleet import Fleet
from fleetbid_aggregator.core.metering import ANCHOR, COUNTER, counted_on, read_counters
from fleetbid_aggregator.core.telemetry import LATEST
from fleetbid_aggregator.devices import latest
from fleetbid_aggregator.store.pools import last_meter_row
from fleetbid_platform.daily import tick
from fleetbid_platform.rehearsal import Rehearsal
from fleetbid_settlement.store.ledger import meter_values_of, statement_of
from fleetbid_settlement.store.payouts import payouts_of
from tests.aggregator.test_devices import SUNDAY, Site
from tests.builders import berlin

END = 1_761_476_400
ONE = Fleet([Battery("b", 0.01, 0.02)])


def metered_kwh(readings, quarters=1):
    """Readings are seconds from the first quarter hour's start, the counter and the power. A round follows each."""
    counters, anchors, kwh = np.zeros(1, COUNTER), np.zeros(1, ANCHOR), np.zeros(quarters + 1)
    for number in range(quarters + 1):
        end = END + 900 * number
        while readings and readings[0][0] <= 900 * number + (len(readings[0]) > 3 and readings[0][3]):
            (second, meter_kwh, kw, *_), *readings = readings
            reading = np.array([(END + second, 0.5, kw / 1000, meter_kwh / 1000)], LATEST)
            counters = counted_on(ONE, counters, reading, END + second, 60)
        read = read_counters(ONE, counters, anchors, end, 60, lambda _: np.zeros(1, bool))
        anchors = read.anchors
        for at, mwh in read.added_mwh.items():
            kwh[(at - END) // 900] += 1000 * mwh[0]
    return kwh[1:].tolist()


@pytest.mark.parametrize(
    ("readings", "kwh"),
    [
        ([(870, 100.95, 6)], [1]),
        ([(930, 101.05, 6, 30)], [1]),
        ([(1200, 101.5, 6), (1800, 102.5, 6)], [1, 1.5]),
        ([(30, 100 + 1 / 30, 4), (2700, 103, 4)], [1, 1, 1]),
        ([(900, 5, 6), (1800, 6.5, 6)], [1.5, 1.5]),
        ([(895, 100, 0), (900, 102, 0), (905, 100, 0), (1800, 100, 0)], [0, 0]),
    ],
    ids=["read before the end", "read after it", "read late", "after a gap", "a new meter", "a swing"],
)
def test_a_counter_is_carried_to_the_end_of_the_quarter_hour(readings, kwh):
    assert metered_kwh([(0, 100, 0), *readings], len(kwh)) == approx(kwh)


@given(st.lists(st.tuples(st.integers(1, 4000), st.floats(-10, 10)), min_size=1, max_size=20))
def test_no_energy_is_lost_whenever_the_readings_come(stretches):
    readings = [(0, 100.0, 0.0)]
    for seconds, kw in stretches:
        readings.append((readings[-1][0] + seconds, readings[-1][1] + kw * seconds / 3600, kw))
    quarters = readings[-1][0] // 900 + 1
    kwh = metered_kwh([*readings, (900 * quarters, readings[-1][1], 0.0)], quarters)
    assert sum(kwh) == approx(readings[-1][1] - 100, abs=1e-6)


@pytest.fixture
def site(platform, clock):
    batteries = [Battery(f"b{n}", 4, 16, terms=Terms(owner)) for n, owner in enumerate(["ann", "bob"])]
    (site := Site(platform, clock, batteries)).sell_from_midnight(Commitment(8), quarters=2, price=100)
    return site


def net_mwh(platform):
    with platform.database.reading() as session:
        return [value.net_mwh for value in meter_values_of(session, "pool", SUNDAY)]


def test_a_restart_across_a_quarter_hour_s_end_loses_no_energy_and_work_goes_on(site, platform, clock):
    site.run(880)
    clock.now += timedelta(seconds=25)
    del latest._opened[platform.database]
    site.round(), tick(platform)
    assert (net_mwh(platform), site.told()) == ([], [4000, 4000])
    site.run(10, 10), tick(platform), site.round()
    assert (net_mwh(platform), site.told(), site.alerts()) == ([approx(2)], [4000, 4000], [])


def test_counters_that_release_0_1_0_kept_are_carried_on(site, platform):
    with platform.database.transaction() as session:
        last = last_meter_row(session, "pool")
        last.counter_mwh, last.counters, last.anchors = np.zeros(2), None, None
    del latest._opened[platform.database]
    site.run(900, 30)
    assert net_mwh(platform) == [approx(2)]


def test_a_silent_device_s_output_is_an_estimate_until_it_reports_and_is_then_corrected(site, platform):
    """Ann's battery goes on after its set point has expired, as one with a schedule does."""
    site.run(300)
    site.devices.offline[0], site.devices._valid_until[0] = True, site.clock.now.timestamp() + 600
    site.run(600)

    def estimated():
        with platform.database.reading() as session:
            return statement_of(session, "pool", SUNDAY).estimated

    assert (net_mwh(platform), estimated()) == ([approx(1.4)], (berlin("2025-10-26T00:00"),))
    assert site.client.get("/v1/batteries/b0/meter-values/2025-10-26").json()[0]["estimated"]
    site.devices.offline[0] = False
    site.run(900)
    assert (net_mwh(platform)[0], estimated()) == (approx(2), ())


def paid_eur(site):
    with site.platform.database.reading() as session:
        return [float(line.payout_eur) for line in payouts_of(session, "pool", "2025-10")]


def test_a_counter_that_swings_earns_its_owner_nothing_more_and_is_told(site, clock):
    site.run(1800)
    for swing_mwh in 0.5, -0.5, 0.5, -0.5:
        site.run(880, 440)
        site.devices.meter_mwh[0] += swing_mwh
        site.run(20)
    (alert,) = site.client.get("/v1/alerts", params={"kind": "meter", "active": True}).json()["items"]
    site.run(94 * 900, 900)
    assert ("past the ratings of b0" in alert["message"], paid_eur(site)) == (True, [200, 200])
    assert site.client.get("/v1/alerts", params={"kind": "meter", "active": True}).json()["items"] == []


def test_a_battery_s_late_value_corrects_the_result_and_each_owner_s_part(site, platform):
    """Ann's gave nothing in the first quarter hour. No price is stored, so that costs no imbalance."""
    site.run(1800), site.run(98 * 900, 900)
    assert paid_eur(site) == [200, 200]

    def send(*values):
        late = [{"start": f"2025-10-26T{at}+02:00", "net_kwh": kwh} for at, kwh in values]
        return site.client.post("/v1/batteries/b0/meter-values", json=late)

    for bad, cause in (("00:15", 1300), "more than battery b0"), (("00:20", 0), "no metered"), (("00:00", 1), "two"):
        assert cause in send(("00:00", 0), bad).json()["detail"]
    assert (send(("00:00", 0)).json(), send(("00:00", 0)).json()) == ({"changed": 1}, {"changed": 0})
    tick(platform)
    assert (net_mwh(platform)[0], paid_eur(site)) == (approx(1), [133.33, 266.67])


def test_a_late_value_corrects_the_battery_that_it_belongs_to(platform, clock):
    """Both are Ann's. Of EUR 400, b0 had 2 of 4 MWh, and now has 1 of 3. It delivers 15.2 MWh in a cycle."""
    site = Site(platform, clock, [Battery(f"b{n}", 4, 16, terms=Terms("ann")) for n in range(2)])
    site.sell_from_midnight(Commitment(8), quarters=2, price=100)
    site.run(1800), site.run(98 * 900, 900)
    late = [{"start": "2025-10-26T00:00+02:00", "net_kwh": 0}]
    site.client.post("/v1/batteries/b0/meter-values", json=late).raise_for_status()
    tick(platform)
    (line,) = site.client.get("/v1/owners/ann/statements/2025-10").json()["lines"]
    assert (line["payout_eur"], line["corrections_eur"], line["provisional"]) == ("400.00", "0.00", True)
    assert [(one["payout_eur"], one["corrections_eur"], one["cycles"]) for one in line["batteries"]] == [
        ("133.33", "-66.67", 0.07),
        ("266.67", "66.67", 0.13),
    ]


@pytest.fixture
def homes(platform, clock):
    """300 of 5 to 10 kW, whose energy does not follow their power, hold 1 MW of FCR."""
    batteries = [Battery(f"b{n}", (5 + n % 6) / 1000, (10 + n % 7) / 1000) for n in range(300)]
    (site := Site(platform, clock, batteries, markets=(Market.FCR,))).sell_from_midnight(Commitment(0, 1))
    return site


@pytest.mark.parametrize(("silent", "given_kw"), [(100, 1000), (200, 754)])
def test_no_home_is_asked_for_more_than_its_rating_and_a_shortfall_is_told_at_once(homes, silent, given_kw):
    homes.devices.offline[:silent] = True
    homes.run(60, 30)
    told = homes.client.get("/v1/pools/pool/set-points").json()["items"]
    for number, one in enumerate(told):
        assert max(part["fcr_kw"] + abs(part["power_kw"]) for part in (one, *one["schedule"])) <= 5.001 + number % 6
    assert sum(one["fcr_kw"] for one in told) == approx(given_kw, abs=0.1)
    alerts = homes.client.get("/v1/alerts", params={"kind": "shortfall"}).json()["items"]
    assert ["lacks 0.246 MW of FCR" in alert["message"] for alert in alerts] == [True] * (silent == 200)
    homes.run(840, 60)
    with homes.platform.database.reading() as session:
        (value,) = meter_values_of(session, "pool", SUNDAY)
    assert value.missing_fcr_mw == approx(1 - given_kw / 1000, abs=1e-4)


def test_devices_that_answer_again_work_at_once_if_the_pool_falls_short_without_them(site):
    site.devices.offline[:] = True
    site.run(900, 450), site.run(60)
    site.devices.offline[:] = False
    site.run(20)
    assert site.told() == [4000, 4000]


def test_reserve_is_cut_once_the_devices_schedules_have_run_out_in_an_outage(homes, platform, clock):
    clock.now += timedelta(hours=2)
    del latest._opened[platform.database]
    homes.devices.report(homes.client, clock.now)
    homes.round(), tick(platform)
    with platform.database.reading() as session:
        assert [value.missing_fcr_mw for value in meter_values_of(session, "pool", SUNDAY)] == [0] * 5 + [1] * 3


def test_a_rehearsal_that_is_served_again_minutes_later_waits_for_its_devices_too(site, platform, clock):
    site.run(880)
    del latest._opened[platform.database]
    site.platform = rehearsed = replace(platform, clock=RehearsalClock(clock.now))
    clock.now += timedelta(minutes=3)
    (rehearsal := Rehearsal(rehearsed, clock.now)).move_to(clock.now)
    assert net_mwh(platform) == []
    site.devices._valid_until[:] = clock.now.timestamp()
    site.devices.report(site.client, clock.now)
    rehearsal.move_to(clock.now)
    assert (net_mwh(platform), site.alerts()) == ([approx(2, abs=0.01)], [])


def test_a_shortfall_of_silent_devices_stays_open_through_an_idle_quarter_hour(site, platform):
    site.devices.offline[:], site.devices.faults = True, replace(site.devices.faults, outage_seconds=1e12)
    site.run(3 * 900, 60)
    with platform.database.reading() as session:
        open_now = {row.subject for row in active_alerts(session, AlertKind.SHORTFALL, "pool")}
    assert open_now >= {"delivery", "devices"}
