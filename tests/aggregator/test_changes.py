"""Batteries and pools that change while they trade."""

from datetime import date
from decimal import Decimal

import pytest
from pytest import approx

from fleetbid.markets.products import Market
from fleetbid.pools import Pool
from fleetbid_aggregator.core.pool_terms import changed
from fleetbid_aggregator.store.pools import PoolRow
from fleetbid_dispatch.store import DayRow
from fleetbid_execution.core.fills import new_fills
from fleetbid_execution.core.ports import Trade
from tests.aggregator.test_devices import Site
from tests.api_client import client_of
from tests.builders import berlin, fleetbid, gate, import_prices
from tests.desk import Desk, TradersDesk

SATURDAY, SUNDAY, MONDAY = (date(2025, 10, day) for day in (25, 26, 27))
HEADER = "id,power_mw,energy_mwh,prequalified,connection,pool,pool_markets\n"
NOON = berlin("2025-10-25T12:00")


@pytest.fixture
def trader(platform, clock):
    """With `a` and `b` in pool north, and `c` in south, a minute before they offer Sunday."""
    clock.now = berlin("2025-10-25T11:44")
    client = client_of(platform, "trader")
    client.load = lambda rows: client.post("/v1/fleet-imports", content=HEADER + rows)
    client.load("a,1,2,,,,\nb,1,2,none,,,\nc,1,2,,,,\n").raise_for_status()
    for name, batteries in ("north", ["a", "b"]), ("south", ["c"]):
        client.post("/v1/pools", json={"id": name, "markets": ["day-ahead"], "batteries": batteries}).raise_for_status()
    return client


def pool_of(markets, **choices):
    return Pool("pool", tuple(map(Market, markets.split())), berlin("2025-10-20T07:00"), date(2025, 10, 21), **choices)


def with_sunday_sold(pool, markets=None, **values):
    values |= {"markets": tuple(map(Market, markets.split()))} if markets else {}
    return changed(pool, values, NOON, SATURDAY, MONDAY, may_hurry=True)


def test_new_data_hold_from_the_first_day_that_is_not_promised_and_the_charge_is_cut_to_them(trader, platform, clock):
    Desk(platform, clock).tick("11:46")
    early = trader.patch("/v1/batteries/c", json={"energy_mwh": 0.8, "first_day": "2025-10-26"})
    assert "promised or at work before 2025-10-27" in early.json()["detail"]
    reply = trader.patch("/v1/batteries/c", json={"energy_mwh": 0.8, "export_limit_mw": 0.5}).json()
    assert (reply["first_day"], reply["battery"]["power_mw"]) == ("2025-10-27", 1)
    assert [(one["last_day"], one["battery"]["energy_mwh"]) for one in reply["earlier"]] == [("2025-10-26", 2)]
    trader.delete("/v1/pools/north").raise_for_status()

    Desk(platform, clock).tick("2025-10-26T11:46")
    with platform.database.reading() as session:
        (sunday,), (monday,) = (session.get_one(DayRow, ("south", day)).offer.groups for day in (SUNDAY, MONDAY))
    assert (sunday.energy_mwh, sunday.stored_mwh, sunday.envelope) == (2, 1, None)
    assert (monday.energy_mwh, monday.stored_mwh, set(monday.envelope.export_mw)) == (0.8, 0.8, {0.5})


def test_a_change_keeps_what_is_planned_for_a_later_day_and_null_clears_a_field(trader):
    def editions(**fields):
        view = trader.patch("/v1/batteries/a", json=fields).raise_for_status().json()
        return [
            (one.get("last_day"), one["battery"]["power_mw"], one["battery"]["cycles_per_day"])
            for one in (*view["earlier"], view)
        ]

    editions(power_mw=3, first_day="2025-12-01")
    assert editions(cycles_per_day=2) == [("2025-10-25", 1, None), ("2025-11-30", 1, 2), (None, 3, 2)]
    assert editions(cycles_per_day=None) == [("2025-11-30", 1, None), (None, 3, None)]
    view = trader.patch("/v1/batteries/a", json={"round_trip_efficiency": 0.81}).json()
    assert view["battery"]["charge_efficiency"] == approx(0.9)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"power_mw": None}, "power_mw"),
        ({"soc": 0.2}, "soc"),
        ({"soc_min": 0.9, "soc_max": 0.5}, "must be below soc_max"),
        ({"charge_power_mw": 2}, "cannot be above power_mw"),
        ({"connection": "b"}, "connection 'b': a battery has the same id"),
    ],
)
def test_a_bad_change_of_a_battery_is_refused_and_stores_nothing(trader, fields, cause):
    before = trader.get("/v1/batteries/a").json()
    reply = trader.patch("/v1/batteries/a", json={"wear_eur_mwh": 7} | fields)
    assert (reply.status_code, cause in reply.text, trader.get("/v1/batteries/a").json()) == (422, True, before)


def test_the_batteries_of_one_connection_stay_in_one_pool(trader):
    split = "from 2025-10-26, 'a' would be in pool north and 'c' in pool south"
    assert trader.patch("/v1/batteries/a", json={"connection": "west"}).status_code == 200
    assert split in trader.patch("/v1/batteries/c", json={"connection": "west"}).json()["detail"]
    assert trader.load("c,1,2,,west,north,\n").status_code == 201
    assert split in trader.post("/v1/moves", json={"batteries": ["c"], "pool_id": "south"}).json()["detail"]
    assert "a battery has the same id" in trader.load("west,1,2,,,,\n").json()["detail"]


def test_a_file_that_is_imported_again_changes_data_and_markets_or_says_why_not(trader):
    unfit = trader.load("a,1,2,,,north,day-ahead fcr\n").json()["detail"]
    assert unfit == "pool north: the battery 'b' cannot trade the new markets: it is not prequalified for FCR"
    torn = trader.load("a,1,2,,,north,fcr\nb,1,2,fcr,,north,day-ahead\n").json()["detail"]
    assert "row 3: the pool 'north' has other pool_markets in upload row 2" in torn
    assert trader.get("/v1/pools/north").json()["markets"] == ["day-ahead"]

    rows = "a,1,3,,,north,day-ahead fcr\nb,1,2,fcr,,north,\n"
    first, again = (trader.load(rows).json()["outcome"] for _ in range(2))
    assert (first["changed"], first["changed_from"], first["changed_pools"]) == (
        2,
        "2025-10-26",
        {"north": "2025-10-26"},
    )
    assert (again["changed"], again["changed_pools"]) == (0, {})
    north = trader.get("/v1/pools/north").json()
    assert (set(north["markets"]), north["energy_mwh"]) == ({"day-ahead", "fcr"}, 5)


def test_a_device_that_grows_may_report_its_new_power(platform, clock):
    site = Site(platform, clock, 1)
    site.run(20)
    assert site.client.patch("/v1/batteries/b0", json={"power_mw": 0.04}).status_code == 200

    def taken(power_kw):
        reading = {"id": "b0", "at": clock.now.isoformat(), "soc": 0.5, "power_kw": power_kw, "meter_kwh": 0}
        return site.client.post("/v1/telemetry", json={"readings": [reading]}).json()["refused"] == 0

    assert [taken(40), taken(51)] == [True, False]


def test_markets_change_at_once_only_if_the_days_that_are_sold_are_delivered_the_same_way():
    pool = pool_of("day-ahead fcr afrr", capacity_only=True)
    assert with_sunday_sold(pool, "day-ahead fcr").terms_from == SATURDAY
    for values in {"markets": "fcr"}, {"markets": "day-ahead"}, {"margin": 0.1}, {"capacity_only": False}:
        new = with_sunday_sold(with_sunday_sold(pool, **values), fee_eur_mwh=Decimal(1))
        sunday, monday = new.on(SUNDAY), new.on(MONDAY)
        assert (sunday.markets, sunday.margin, sunday.capacity_only, sunday.fee_eur_mwh) == (pool.markets, 0, True, 1)
        assert (new.terms_from, monday.markets, monday.margin) == (MONDAY, new.markets, new.margin)
        assert sunday.on(MONDAY) == monday


def test_a_pool_that_leaves_intraday_keeps_its_rolling_dispatch():
    monday = with_sunday_sold(pool_of("day-ahead intraday"), "day-ahead").on(MONDAY)
    assert (monday.markets, monday.has_rolling_dispatch) == ((Market.DAY_AHEAD,), True)


def test_a_trade_that_is_taken_back_after_a_change_of_fee_gets_back_the_fee_that_it_paid():
    pool = with_sunday_sold(pool_of("day-ahead", fee_eur_mwh=Decimal(1)), fee_eur_mwh=Decimal(3))
    terms = "t", "order", gate("day-ahead", "2025-10-26").products()[0], Decimal(8), Decimal(50), True
    later, (old,) = berlin("2025-10-25T13:00"), new_fills(pool, [Trade(*terms)], {}, NOON)
    (undone,) = new_fills(pool, [Trade(*terms, taken_back=True)], {"order": [old]}, later)
    (new,) = new_fills(pool, [Trade(*terms)], {}, later)
    assert [fill.fee_eur for fill in (old, undone, new)] == [2, -2, 6]


def test_an_ended_pool_bids_at_no_later_gate_of_the_day_that_it_has_sold(platform, clock, samples):
    desk = TradersDesk(platform, clock)
    import_prices(platform, samples / "market.csv")
    api = desk.start(["fcr", "afrr"])
    desk.tick("07:45", "08:30")
    assert [api.delete("/v1/pools/pool").json()["last_day"] for _ in range(2)] == ["2025-10-26"] * 2
    assert api.patch("/v1/pools/pool", json={"margin": 0.1}).status_code == 409
    desk.tick("08:45", "09:30")
    assert (desk.runs(), {row.market for row in desk.orders()}) == ({"fcr": "done", "afrr": "skipped"}, {"fcr"})


def test_an_order_by_hand_holds_a_pool_to_its_day_and_its_market(platform, clock, samples):
    desk = TradersDesk(platform, clock)
    import_prices(platform, samples / "market.csv")
    api = desk.start(["day-ahead"])
    assert desk.enter(0.5).status_code == 201
    assert api.patch("/v1/pools/pool", json={"markets": ["intraday"]}).json()["terms_from"] == "2025-10-27"
    assert api.delete("/v1/pools/pool").json()["last_day"] == "2025-10-26"


def test_the_commands_give_a_pool_of_the_register_every_option_and_change_and_end_it(platform, tmp_path):
    def stored():
        with platform.database.reading() as session:
            pool = session.get_one(PoolRow, "north").pool
        return pool.fee_eur_mwh, pool.spread_eur_mwh, pool.strategy, pool.forecasting.model, pool.backing_mw

    (file := tmp_path / "fleet.csv").write_text(HEADER + "a,1,2,,,north,day-ahead\n")
    options = "--fee", "0.05", "--spread", "2", "--strategy", "cvar", "--forecast", "own", "--backing-mw", "3"
    assert fleetbid("fleet", "import", file, "--devices", *options).code == 0
    assert fleetbid("pools", "change", "north", "--spread", "6").code == 0
    assert stored() == (Decimal("0.05"), 6, "cvar", "own", 3)
    refused = fleetbid("pools", "change", "north", "--markets", "afrr")
    assert (refused.code, "as capacity only" in refused.err) == (2, True)
    file.write_text(HEADER + "a,1,2,,,north,day-ahead fcr\n")
    assert "Pool north trades its new markets for delivery from" in fleetbid("fleet", "import", file).out
    assert "bids no more" in fleetbid("pools", "end", "north").out
    assert "was ended" in fleetbid("pools", "change", "north", "--fee", "1").err
    assert [fleetbid("pools", *words).code for words in (("end", "south"), ("change", "north"))] == [2, 2]


def test_the_api_gives_a_new_pool_every_option(trader):
    plants = [{"name": "coal", "variable_cost_eur_mwh": 40, "minimum_mw": 100, "fcr_mw": 20}]
    new = {"id": "east", "markets": ["fcr"], "batteries": ["c"], "plants": plants, "fcr_demand_mw": 10}
    assert "only beside the forecast merit-order" in trader.post("/v1/pools", json=new).text
    chosen = {"forecast": "merit-order", "fee_eur_mwh": "0.05", "spread_eur_mwh": "2", "backing_mw": 3}
    assert trader.post("/v1/pools", json=new | chosen).json().items() >= chosen.items()
    assert trader.patch("/v1/pools/east", json={"strategy": "cvar"}).json().items() >= chosen.items()
