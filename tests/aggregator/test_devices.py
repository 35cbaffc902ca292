"""A live pool of devices, on a clock that the test moves."""

from datetime import date, timedelta
from decimal import Decimal

import httpx
import numpy as np
import pytest
from pytest import approx

from examples.device import Device, Inverter
from fleetbid.assets import Battery
from fleetbid.events import GateCleared
from fleetbid.markets.orders import Fill
from fleetbid.markets.products import Market
from fleetbid.pools import Commitment, Offer, Pool, Schedule, SetPoint
from fleetbid.runtime.outbox import publish
from fleetbid.runtime.service import Work
from fleetbid.time import QUARTER_HOUR, day_period, quarter_hour_at
from fleetbid_aggregator.actions.register import Register
from fleetbid_aggregator.core.device_schedules import shared_out
from fleetbid_aggregator.core.entries import Entry
from fleetbid_aggregator.core.groups import form_groups
from fleetbid_aggregator.devices.latest import latest_of
from fleetbid_aggregator.devices.rounds import DeviceSettings, run_round
from fleetbid_aggregator.store.pools import PoolRow, add_grouping, load_fleet
from fleetbid_dispatch.store import DayRow as DispatchDayRow
from fleetbid_platform.daily import tick
from fleetbid_settlement.handlers import book_gate
from fleetbid_settlement.store.ledger import meter_values_of
from fleetbid_studies.devices import Faults, SimulatedDevices
from tests.api_client import client_of
from tests.builders import berlin, fleetbid, gate

SUNDAY, PERFECT = date(2025, 10, 26), Faults(0, 1e9, 0, 0, 0)
QUARTERS = day_period(SUNDAY).split(QUARTER_HOUR)


class Site:
    def __init__(self, platform, clock, count, at="2025-10-25T23:45", faults=PERFECT, markets=(Market.DAY_AHEAD,)):
        """`count` batteries of 10 kW, or those in a list."""
        self.platform, self.clock, clock.now = platform, clock, berlin(at)
        batteries = [Battery(f"b{n}", 0.01, 0.02) for n in range(count)] if isinstance(count, int) else count
        pool = Pool("pool", markets, clock.now, SUNDAY, devices=True)
        with platform.database.transaction() as session:
            Register(session, "operator", clock.now).enter(
                [Entry("", one, "pool") for one in batteries], None, lambda _: pool
            )
        self.client, self.devices = client_of(platform, "trader"), SimulatedDevices(batteries, clock.now, faults)
        tick(platform)

    def run(self, seconds, step=20):
        for _ in range(seconds // step):
            self.clock.now += timedelta(seconds=step)
            self.devices.report(self.client, self.clock.now)
            self.round()
            if self.clock.now.timestamp() % 900 == 0:
                tick(self.platform)
            self.devices.listen(self.client, "pool")

    def round(self):
        run_round(self.platform, "pool", DeviceSettings())

    def sell_from_midnight(self, commitment, quarters=1, price=0):
        """In place of the gates and dispatch's plan. FCR is held for four hours."""
        with self.platform.database.transaction() as session:
            row = session.get_one(PoolRow, "pool")
            add_grouping(
                session, "pool", SUNDAY, grouping := form_groups(fleet := load_fleet(session, row), row.charge())
            )
            parts = [shared_out(SetPoint(period, commitment), fleet, grouping) for period in QUARTERS]
            held = 16 if commitment.fcr_mw else quarters
            set_points = (
                *parts[:held],
                *(SetPoint(period, groups=(Commitment(),) * grouping.count) for period in QUARTERS[held:]),
            )
            schedule = Schedule(SUNDAY, set_points, (0,) * 100)
            session.add(DispatchDayRow(pool_id="pool", day=SUNDAY, offer=Offer(SUNDAY, (), 0), schedule=schedule))
            for market, mw, count in ("day-ahead", commitment.power_mw, quarters), ("fcr", commitment.fcr_mw, 1):
                at = gate(market, str(SUNDAY))
                terms = Decimal(str(mw)), Decimal(price), Decimal(0), self.clock.now, True
                fills = tuple(Fill(f"{market}{n}", market, one, *terms) for n, one in enumerate(at.products()[:count]))
                cleared = GateCleared(pool_id="pool", moment=self.clock.now, gate=at, fills=fills)
                book_gate(cleared, Work(self.platform, session, self.clock.now, self.clock.now))
        self.run(840, 420), self.run(60)
        self.round()
        self.devices.listen(self.client, "pool")

    def told(self, field="power_kw"):
        return [one[field] for one in self.client.get("/v1/pools/pool/set-points").json()["items"]]

    def named(self, state):
        return [
            one["id"] for one in self.client.get("/v1/pools/pool/batteries", params={"state": state}).json()["items"]
        ]

    def alerts(self):
        return [one["message"] for one in self.client.get("/v1/alerts").json()["items"] if "dropped" in one["kind"]]


def test_of_two_batteries_one_silent_for_longer_than_the_limit_only_the_other_is_offered(platform, clock):
    site = Site(platform, clock, 2, "2025-10-25T07:30", markets=(Market.FCR,))
    site.run(780, 390)
    site.devices.offline[1] = True
    site.run(120, 60)
    with platform.database.reading() as session:
        offer = session.get_one(DispatchDayRow, ("pool", SUNDAY)).offer
    assert ([(group.id, group.power_mw) for group in offer.groups], offer.dropped) == ([("b0", 0.01)], "b1")
    assert site.named("silent") == ["b1"]


def test_a_gate_that_is_skipped_because_all_devices_are_silent_raises_an_alert(platform, clock):
    site = Site(platform, clock, 2, "2025-10-25T07:30", markets=(Market.FCR,))
    site.devices.offline[:] = True
    site.run(900, 450)
    (alert,) = site.client.get("/v1/alerts", params={"kind": "missed-gate"}).json()["items"]
    assert "none of the pool's batteries is available" in alert["message"]


def test_late_repeated_and_impossible_readings_do_no_harm(platform, clock):
    site = Site(platform, clock, 2)

    def send(*changes, client=site.client):
        plain = {"id": "b0", "at": clock.now.isoformat(), "soc": 0.25, "power_kw": 1, "meter_kwh": 0}
        return client.post("/v1/telemetry", json={"readings": [plain | change for change in changes]}).json()

    late, ahead = ({"at": (clock.now + timedelta(seconds=s)).isoformat(), "soc": 0.9} for s in (-5, 3600))
    receipt = send(late, {}, late, ahead, {"soc": 25}, {"power_kw": 100}, {"soc": "NaN"}, {"id": "stranger"})
    assert (receipt["taken"], receipt["stale"], receipt["refused"]) == (1, 2, 5)
    assert receipt["causes"]["stranger"] == "there is no such battery"
    assert (send({"soc": 0.7})["stale"], send(late)["stale"]) == (1, 1)
    device = client_of(platform, "device", app=site.client.app, pool_id="pool", battery_id="b0")
    assert (send({"id": "b1"}, client=device)["refused"], device.get("/v1/batteries/b1/set-point").status_code) == (
        1,
        404,
    )
    assert latest_of(platform).readings(np.array([1, 2]))["soc"].tolist() == [0.25, 0]


def test_the_others_take_the_share_of_one_that_goes_silent_or_does_not_follow_and_the_meter_shows_it(platform, clock):
    site = Site(platform, clock, 4)
    site.sell_from_midnight(Commitment(0.012, 0, 0.004))
    assert (site.told(), site.told("up_kw")) == ([3] * 4, [1] * 4)
    site.run(300)
    site.devices.offline[0] = True
    site.run(40)
    assert site.told() == [3] * 4
    site.run(20)
    assert (site.told(), site.named("silent")) == ([0, 4, 4, 4], ["b0"])
    assert site.alerts() == ["pool pool dropped batteries that are silent: b0"]
    site.devices.fleet.power_mw[1] = 0
    site.run(80)
    assert (site.told(), site.told("up_kw"), site.named("not-following")) == ([0, 0, 6, 6], [0, 0, 2, 2], ["b1"])
    health = site.client.get("/v1/pools/pool/health").json()
    assert (health["working"], health["silent"], health["not_following"], health["working_power_mw"]) == (2, 1, 1, 0.02)
    site.run(460)
    with platform.database.reading() as session:
        (value,) = meter_values_of(session, "pool", SUNDAY)
    # The silent one worked until its set point expired. Only the other's 4 kW are missing, for 80 seconds.
    assert (value.missing_energy_mwh, value.missing_up_mw) == (approx(0.004 * 80 / 3600, rel=1e-3), 0)
    assert site.client.get("/v1/batteries/b0/meter-values/2025-10-26").json()[0]["net_kwh"] == approx(0.3)


def test_a_fleet_with_outages_delays_and_noise_delivers_and_is_metered_as_it_really_ran(platform, clock):
    site = Site(platform, clock, 60, faults=Faults(offline_share=0.1, delay_seconds=5))
    site.sell_from_midnight(Commitment(0.3))
    site.run(900)
    with platform.database.reading() as session:
        (value,) = meter_values_of(session, "pool", SUNDAY)
    assert site.named("silent")
    assert (value.net_mwh, site.devices.meter_mwh.sum()) == approx((0.075, 0.075), rel=0.02)


@pytest.mark.parametrize(("follow_simulated", "powers_kw"), [(True, [-4, -4, -4, 0]), (False, [0, 0, 0, 0])])
def test_the_example_device_follows_paper_fills_only_if_told_and_its_schedule_without_a_link(
    platform, clock, follow_simulated, powers_kw
):
    def no_answer(request):
        raise httpx.ConnectError("the link is lost")

    site = Site(platform, clock, 1)
    site.sell_from_midnight(Commitment(-0.004))
    link = client_of(platform, "device", app=site.client.app, pool_id="pool", battery_id="b0")
    lost = httpx.Client(base_url=str(link.base_url), transport=httpx.MockTransport(no_answer))
    device, powers = Device("b0", Inverter(clock.now), follow_simulated), []
    # The set point expires after 60 seconds, and the sale ends after 900.
    for client, seconds in (link, 10), (lost, 49), (lost, 840), (lost, 1):
        clock.now += timedelta(seconds=seconds)
        device.exchange(client, clock.now)
        powers.append(device.inverter.power_kw)
    assert powers == powers_kw


def test_a_pools_key_speaks_only_for_the_batteries_that_are_in_that_pool_or_will_join_it(platform, clock):
    site = Site(platform, clock, 1)
    with platform.database.transaction() as session:
        other = Pool("other", (Market.DAY_AHEAD,), clock.now, SUNDAY, devices=True)
        entry = Entry("", Battery("neighbour", 0.01, 0.02), "other")
        Register(session, "operator", clock.now).enter([entry], None, lambda _: other)
    device = client_of(platform, "device", app=site.client.app, pool_id="pool")
    reading = {"at": clock.now.isoformat(), "soc": 0.25, "power_kw": 1, "meter_kwh": 0}
    readings = [reading | {"id": name} for name in ("b0", "neighbour")]
    receipt = device.post("/v1/telemetry", json={"readings": readings}).json()
    assert (receipt["taken"], receipt["causes"].get("neighbour")) == (1, "there is no such battery")
    assert device.get("/v1/batteries/b0/set-point").status_code == 200
    assert device.get("/v1/batteries/neighbour/set-point").status_code == 404


def test_a_device_gets_its_part_of_the_next_quarter_hours_which_hold_while_dispatch_is_late(platform, clock):
    """Each of the four has 9.5 kWh to give, so 10 kW last for three quarter hours and most of a fourth."""
    site = Site(platform, clock, 4)
    site.sell_from_midnight(Commitment(0.04))
    with platform.database.transaction() as session:
        later = (quarter_hour_at(clock.now + timedelta(minutes=15 * count)) for count in range(1, 9))
        session.get_one(PoolRow, "pool").ahead = tuple(SetPoint(period, Commitment(0.04)) for period in later)
    site.round()
    told = site.client.get("/v1/batteries/b0/set-point").json()
    assert [(one["start"][11:16], one["power_kw"]) for one in told["schedule"]] == [
        ("22:00", 10), ("22:15", 10), ("22:30", 10), ("22:45", 8), ("23:00", 0)
    ]  # fmt: skip
    site.run(880, 40)
    clock.now += timedelta(seconds=25)
    site.round()
    told = site.client.get("/v1/batteries/b0/set-point").json()
    assert (told["power_kw"], told["schedule"][0]["start"][11:16], len(told["schedule"])) == (10, "22:15", 5)


@pytest.mark.parametrize("on_paper", [True, False])
def test_a_set_point_that_rests_on_paper_fills_says_so(platform, clock, on_paper):
    site, at = Site(platform, clock, 4, "2025-10-25T11:30"), gate("day-ahead", str(SUNDAY))
    site.run(900, 450)
    sold = Fill("sold", "", at.products()[0], Decimal("0.02"), Decimal(50), Decimal(0), clock.now, on_paper)
    with platform.database.transaction() as session:
        publish(
            session, [GateCleared(pool_id="pool", moment=clock.now, gate=at, fills=(sold,))], clock.now, replayed=False
        )
    site.run(49 * 900, 900)
    site.round()
    told = site.client.get("/v1/batteries/b0/set-point").json()
    assert (told["power_kw"], told["simulated"]) == (5, on_paper)


@pytest.mark.parametrize("devices", [True, False])
def test_making_a_pool_of_devices_on_paper_brings_a_warning(platform, tmp_path, devices):
    api = client_of(platform)
    api.post("/v1/batteries", json={"batteries": [{"id": "b", "power_mw": 1, "energy_mwh": 2}]}).raise_for_status()
    made = api.post("/v1/pools", json={"id": "a", "markets": ["day-ahead"], "batteries": ["b"], "devices": devices})
    (tmp_path / "fleet.csv").write_text("id,power_mw,energy_mwh,pool\nc,1,2,other\n")
    imported = fleetbid("fleet", "import", tmp_path / "fleet.csv", "--markets", "fcr", *["--devices"] * devices)
    assert ["marked simulated" in text for text in (str(made.json()["warnings"]), imported.err)] == [devices] * 2
