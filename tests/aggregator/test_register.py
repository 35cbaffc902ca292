from datetime import date

import pytest
from pytest import approx

from fleetbid.assets import Battery, Terms
from fleetbid.markets.products import Market
from fleetbid.pools import Commitment, Schedule, SetPoint
from fleetbid.time import QUARTER_HOUR, day_period
from fleetbid_aggregator.core.fleet_file import read_fleet_file, write_fleet_file
from fleetbid_aggregator.core.proposals import propose_pools
from fleetbid_aggregator.store.pools import DayRow, PoolRow, load_groupings
from fleetbid_studies.samples import owned_fleet
from tests.api_client import client_of
from tests.builders import RULES, berlin, fleetbid
from tests.desk import Desk

HEADER = "id,power_kw,energy_kwh,owner,control_area,prequalified,contract,owner_share,pool\n"
GOOD = (
    HEADER + "a,1000,2000,ann,TenneT,fcr afrr,share,80 %,\nb,1000,2000,bob,tennet,fcr,,,\nc,1000,2000,ann,amprion,,,,\n"
)


@pytest.fixture
def trader(platform, clock):
    clock.now = berlin("2025-10-25T11:40")
    client = client_of(platform, "trader")
    assert client.post("/v1/fleet-imports", content=GOOD).json()["outcome"]["added"] == 3
    return client


def add_pool(client, name, batteries, markets=("day-ahead",)):
    return client.post("/v1/pools", json={"id": name, "markets": markets, "batteries": batteries})


def test_an_import_lists_all_its_bad_rows_and_stores_none(trader):
    assert add_pool(trader, "north", ["a"], ["fcr", "afrr"]).status_code == 201
    rows = {
        "d,10,20,dan,tennet,,share,0.5,north": None,
        "e,-1,20,,,,,,": "power_kw is -1",
        "f,10,20,dan,tennet,,share,0.6,": "the owner 'dan' has another contract in upload row 2",
        "g,10,20,,mars,,,,": "control_area has 'mars'",
        "h,10,20,,amprion,,,,north": "a reserve pool stays inside one",
        "i,10,20,,tennet,fcr,,,north": "not prequalified for aFRR",
        "j,10,20,,tennet,,,,nowhere": "there is no pool named 'nowhere'",
        "k,10,20,kim,,,rent,,": "a rent contract needs eur_kw_month",
        "b,5,2000,bea,tennet,fcr,,,": "'b' is registered with another owner",
        "a,1000,2000,ann,tennet,fcr,,,": "it cannot stay in pool north",
    }
    reply = trader.post("/v1/fleet-imports", content=HEADER + "\n".join(rows) + "\n")
    first, *lines = reply.json()["detail"].splitlines()
    assert (reply.status_code, first) == (422, "9 problems:")
    for number, cause in enumerate(rows.values(), 2):
        assert [cause in line for line in lines if line.startswith(f"upload row {number}:")] == [True] * bool(cause)
    assert [one["battery"]["id"] for one in trader.get("/v1/batteries").json()["items"]] == ["a", "b", "c"]
    assert [one["id"] for one in trader.get("/v1/owners").json()["items"]] == ["ann", "bob"]
    again = trader.post("/v1/fleet-imports", content=GOOD).json()["outcome"]
    assert (again["added"], again["changed"], again["moved"]) == (0, 0, 0)


def test_a_register_is_its_organisations_and_an_owner_sees_their_own_part(trader, platform):
    other, ann = (
        client_of(platform, "trader", "other", trader.app),
        client_of(platform, "owner", app=trader.app, owner_id="ann"),
    )
    assert add_pool(trader, "north", ["a"]).status_code == 201
    assert (other.get("/v1/batteries").json()["items"], other.get("/v1/batteries/a").status_code) == ([], 404)
    own = {"batteries": [{"id": "a", "power_mw": 1, "energy_mwh": 1}]}
    assert "no pool named 'north'" in other.post("/v1/batteries", json=own | {"pool_id": "north"}).json()["detail"]
    assert other.post("/v1/batteries", json=own).json()["added"] == 1
    assert [one["battery"]["id"] for one in ann.get("/v1/batteries").json()["items"]] == ["a", "c"]
    assert ann.get("/v1/batteries/b").status_code == 404
    rent = {"contract": {"kind": "rent", "eur_kw_month": "2"}}
    assert trader.put("/v1/owners/ann/contract", json=rent | {"first_day": "2025-10-25"}).status_code == 422
    assert trader.put("/v1/owners/ann/contract", json=rent | {"first_day": "2025-11-01"}).status_code == 200
    (owner,) = ann.get("/v1/owners").json()["items"]
    agreed = [(one["first_day"], one["contract"]["kind"]) for one in owner["contracts"]]
    assert agreed == [("2025-10-26", "share"), ("2025-11-01", "rent")]
    proposed = {one["pool_id"]: one["batteries"] for one in trader.get("/v1/pool-proposals").json()["items"]}
    assert proposed == {"amprion-fcr-afrr": ["c"], "energy": ["b"], "tennet-fcr-afrr": ["a"]}


def test_a_battery_moves_only_after_the_days_that_are_promised_and_takes_its_charge_along(trader, platform, clock):
    add_pool(trader, "north", ["a", "b"]), add_pool(trader, "south", ["c"])
    desk, move, sunday = Desk(platform, clock), {"batteries": ["b"], "pool_id": "south"}, date(2025, 10, 26)
    desk.tick("11:46")
    refused = trader.post("/v1/moves", json=move | {"first_day": "2025-10-26"})
    assert "pool north: its members are promised or at work before 2025-10-27" in refused.json()["detail"]
    assert trader.post("/v1/moves", json=move).json()["first_day"] == "2025-10-27"
    assert trader.get("/v1/batteries/b").json()["pools"] == [
        {"pool_id": "north", "first_day": "2025-10-26", "last_day": "2025-10-26"},
        {"pool_id": "south", "first_day": "2025-10-27", "last_day": None},
    ]
    outage = {"start": "2025-10-27T10:00:00Z", "end": "2025-10-27T11:00:00Z"}
    assert trader.post("/v1/batteries/c/outages", json=outage).status_code == 201

    # On Sunday evening, north's two batteries are to give 0.38 MWh, which takes 0.2 MWh out of each.
    quarters = day_period(sunday).split(QUARTER_HOUR)
    commitments = [Commitment(1.52 * (index == 90)) for index in range(100)]
    schedule = Schedule(sunday, tuple(SetPoint(q, d, (d,)) for q, d in zip(quarters, commitments, strict=True)), ())
    with platform.database.transaction() as session:
        session.get_one(DayRow, ("north", sunday)).schedule = schedule
    desk.tick("2025-10-26T11:46")
    with platform.database.reading() as session:
        north, south = (session.get_one(PoolRow, name) for name in ("north", "south"))
        shares = [
            [day.share.tolist() for day in load_groupings(session, row, sunday).values()] for row in (north, south)
        ]
        # The battery with the outage is a group of its own.
        assert shares == [[[0.5, 0.5], [1, 0]], [[1, 0], [1, 1]]]
        assert south.stored_mwh == approx([1, 0.8])
    assert trader.post("/v1/moves", json={"batteries": ["a"], "pool_id": None}).json()["first_day"] == "2025-10-28"
    assert trader.get("/v1/batteries/a").json()["pools"][0]["last_day"] == "2025-10-27"


def test_pools_are_proposed_by_control_area_with_the_megawatts_that_lots_leave_unsold():
    def homes(count, area, *markets):
        terms = Terms(control_area=area, prequalified=markets)
        return [Battery(f"{area}{markets}{n}", 0.01, 0.04, terms=terms) for n in range(count)]

    fcr, afrr = Market.FCR, Market.AFRR
    batteries = [*homes(200, "tennet", fcr), *homes(51, "tennet", fcr, afrr), *homes(151, "amprion", afrr)]
    batteries += [*homes(20, "50hertz", fcr), *homes(5, None)]
    proposals = propose_pools(batteries, (Market.DAY_AHEAD, fcr, afrr), date(2025, 10, 26), RULES)
    assert [
        (one.pool_id, len(one.batteries), one.sizes[-1].sellable_mw, one.sizes[-1].unsold_mw) for one in proposals
    ] == [
        ("amprion-afrr", 151, 1, 0.5),
        ("energy", 25, 0.2, 0.05),
        ("tennet-fcr", 251, 2, 0),
    ]


def test_a_fleet_file_reads_back_as_it_was_written():
    text = "id,power_kw,energy_kwh,kept_share,outages\na,5,10,20 %,2026-06-01T08:00+02:00/2026-06-01T12:00+02:00\n"
    batteries = (*owned_fleet(8, all_differ=True), *read_fleet_file(text.encode(), "fleet.csv")[0])
    assert read_fleet_file(write_fleet_file(batteries), "fleet.csv") == (batteries, [])
    assert (batteries[-1].soc_min, batteries[-1].terms.outages[0].start) == (0.2, berlin("2026-06-01T08:00"))


def test_a_study_refuses_reserves_across_control_areas(samples, tmp_path):
    (tmp_path / "fleet.csv").write_text(GOOD)
    outcome = fleetbid(
        "optimize", "--fleet", tmp_path / "fleet.csv", "--data", samples / "market.csv", "--markets", "fcr"
    )
    assert (outcome.code, "'c' cannot be in this pool: its control area is amprion" in outcome.err) == (2, True)
