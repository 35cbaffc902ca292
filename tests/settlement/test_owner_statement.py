import csv
import io
import json
import lzma
import re
from dataclasses import fields, replace
from datetime import UTC, date, datetime
from decimal import Decimal

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import TypeAdapter
from pytest import approx
from sqlmodel import select

from fleetbid.assets import Battery, Terms
from fleetbid.contracts import BatteryContribution, Contract, Contribution
from fleetbid.errors import InputError
from fleetbid.events import OwnersMetered
from fleetbid.pools import SetPoint
from fleetbid.restrictions import Availability, Restrictions
from fleetbid.runtime.access import PoolOrganisationRow
from fleetbid.runtime.settings import Settings
from fleetbid.time import HOUR, Period, local_moment
from fleetbid_aggregator.core.contributions import battery_contributions, by_place, tally_after
from fleetbid_aggregator.core.delivery import Step
from fleetbid_aggregator.core.fleet import Fleet
from fleetbid_aggregator.core.fleet_file import read_fleet_file, write_fleet_file
from fleetbid_aggregator.core.reliability import Reliability
from fleetbid_platform.wiring import open_platform
from fleetbid_settlement.core.battery_lines import BatteryDay, BatteryLine, OwnedDay, Rates, payout_line
from fleetbid_settlement.core.ledger import Entry
from fleetbid_settlement.core.payouts import Result, Share, share_out
from fleetbid_settlement.store.ledger import append, day_of
from fleetbid_settlement.store.payouts import (
    SharedDayRow,
    keep_contributions,
    payouts_of,
    share_result,
    statement_for,
)
from tests.api_client import client_of
from tests.builders import fleetbid
from tests.release.store_home import HOMES
from tests.settlement.test_payouts import CONTRACTS, FLOOR_SHARE, JUNE, SHARE, TOLLING

NOW, PATH = datetime(2026, 7, 1, tzinfo=UTC), "/v1/owners/ann/statements/2026-06"
BATTERIES = (
    BatteryContribution("ann", "big", 20, 40, 60, 200, 0, 6, 1, 1.5),
    BatteryContribution("ann", "small", 10, 20, 0, 100, 0, 0, 0.5),
    BatteryContribution("bob", "other", 10, 20, 20, 100),
)
BOOKED_EUR = {
    "revenue:day-ahead": 8400,
    "revenue:day-ahead:standby": -400,
    "revenue:otc": 800,
    "expense:imbalance": -400,
    "revenue:afrr": 1700,
    "revenue:afrr:cuts": -100,
    "revenue:afrr:energy": 400,
    "expense:wear": -400,
}


def settle(platform, day, contract, booked_eur=BOOKED_EUR, **marks):
    owners = Contribution("ann", contract, 30, 60, 60, 300), Contribution("bob", SHARE, 10, 20, 20, 100)
    told = {"contributions": owners, "unavailable_mw": (6, 0), "batteries": BATTERIES}
    entries = [
        Entry(f"{day}.{name}", day, *("receivable:x", name)[:: 1 if eur > 0 else -1], Decimal(abs(eur)))
        for name, eur in booked_eur.items()
    ]
    with platform.database.transaction() as session:
        session.merge(PoolOrganisationRow(pool_id="north", organisation="operator"))
        day_of(session, "north", day).sqlmodel_update({"simulated": False} | marks)
        append(session, "north", entries, NOW)
        event = OwnersMetered(pool_id="north", moment=NOW, day=day, replayed=False, part=0, parts=1, **told)
        keep_contributions(session, event)
        share_result(session, "north", day, NOW)


def test_each_battery_s_line_leads_from_its_markets_to_its_part_of_the_amount_due(platform):
    """Ann has 3/4 of all. Her day's floor is 3,000, and 2,500 at 80 % where 96 % are guaranteed.

    She gets that and 80 % of the 5,000 above it, or 100 less than with the whole floor. `big` bears those.
    Uncut, `big` has 80 % of 5,400 and 400 of the floor, and `small` has 80 % of 2,100 and 200.
    """
    settle(platform, JUNE[0], FLOOR_SHARE)
    statement = client_of(platform, "owner", owner_id="ann").get(PATH).json()
    (line,) = statement["lines"]
    expected = {
        "total_revenue_eur": (7800, 5600, 2200),
        "revenue_eur_mw": (260, 280, 220),
        "availability": (0.8, 0.7, 1),
        "wear_eur": (300, 200, 100),
        "availability_cut_eur": (100, 100, 0),
        "payout_eur": (6500, 4620, 1880),
        "fee_eur": (1000, 780, 220),
        "vat_eur": (1292, 915.8, 376.2),
        "amount_due_eur": (8092, 5735.8, 2356.2),
    }
    rows = line, *line["batteries"]
    assert {name: tuple(float(row[name]) for row in rows) for name in expected} == expected
    assert {market: tuple(float(row["revenue_eur"][market]) for row in rows) for market in line["revenue_eur"]} == {
        "day-ahead": (6000, 4000, 2000),
        "afrr": (1500, 1400, 100),
        "otc": (600, 400, 200),
        "imbalance": (-300, -200, -100),
    }
    assert [(one["cycles"], one["warranty_cycles"]) for one in line["batteries"]] == [(1, 1.5), (0.5, None)]
    assert (statement["amount_due_eur"], statement["simulated"], statement["provisional"]) == ("8092.00", False, False)


@pytest.mark.parametrize("marked", [False, True], ids=["real and final", "on paper and provisional"])
def test_the_screen_and_every_file_have_the_same_figures_signs_and_marks(platform, tmp_path, marked):
    settle(platform, JUNE[0], FLOOR_SHARE, simulated=marked, provisional=(NOW,) if marked else ())

    def written(name, *options):
        outcome = fleetbid("payouts", "statement", "ann", "2026-06", "--out", tmp_path / name, *options)
        assert outcome.code == 0, outcome.err
        return outcome.out, (tmp_path / name).read_bytes()

    screen, content = written("a.json")
    (line,), number = json.loads(content)["lines"], json.loads(content)["number"]
    (row,) = csv.DictReader(written("a.csv")[1].decode().splitlines())
    batteries = list(csv.DictReader(written("b.csv", "--by-battery")[1].decode().splitlines()))
    book = openpyxl.load_workbook(io.BytesIO(written("a.xlsx")[1]))
    cells = dict(zip(*book["payouts"].values, strict=True))
    words = {row[0]: row[1] for row in book["statement"].values}
    note = " ".join(re.sub(r"<small.*?</small>|<.*?>", " ", written("a.html")[1].decode()).split())
    for name, english, german, eur in (
        ("fee_eur", "Less the aggregator's fee", "Abzüglich Entgelt 1.000,00", 1000),
        ("wear_eur", "Less wear", "Abzüglich Verschleiß 300,00", 300),
        ("revenue_imbalance_eur", "Imbalance", "Ausgleichsenergie -300,00", -300),
        ("amount_due_eur", "Amount due", "Brutto 8.092,00", 8092),
    ):
        in_json = line.get(name, line["revenue_eur"]["imbalance"])
        found = in_json, row[name], sum(Decimal(one[name]) for one in batteries), cells[name], words[english]
        assert list(map(float, found)) == [eur] * 5
        assert (bool(re.search(rf"{english} +{eur:,}\.00", screen)), german in note) == (True, True)
    assert ("01.06.2026 01.06.2026 6.800,00 19 1.292,00 8.092,00" in note, "_" in screen) == (True, False)
    assert (row["number"], f"Nummer {number}" in note, row["guaranteed_availability"]) == (number, True, "0.96")
    for name, english, german in (
        ("simulated", "Paper money", "Simulation:"),
        ("provisional", "Provisional", "Vorläufig"),
    ):
        in_files = line[name], row[name] == "true", batteries[0][name] == "true", cells[name], english in str(words)
        assert (*in_files, english in screen, german in note) == (marked,) * 7


def test_a_new_contract_has_a_line_with_its_dates_and_a_new_amount_has_a_new_number(platform):
    viewer, numbers = client_of(platform, "viewer"), []
    assert "No day is settled" in viewer.get(PATH, params={"format": "html"}).text
    for day, contract in zip(JUNE, (SHARE, SHARE, TOLLING), strict=False):
        settle(platform, day, contract)
        numbers += [viewer.get(PATH).json()["number"] for _ in range(2)]
    lines = viewer.get(PATH).json()["lines"]
    assert [(one["contract"]["kind"], one["first_day"], one["last_day"], one["payout_eur"]) for one in lines] == [
        ("share", "2026-06-01", "2026-06-02", "12000.00"),
        ("tolling", "2026-06-03", "2026-06-03", "2500.00"),
    ]
    assert len(set(numbers)) == 3


cents = st.integers(-(10**9), 10**9) | st.integers(-3, 3)
results = st.builds(
    Result, *(st.dictionaries(st.sampled_from(names), cents) for names in (["otc", "afrr"], ["fcr", "afrr"])), cents
)
amounts = st.integers(0, 10**7).map(lambda whole: whole / 1000) | st.just(0.0)
batteries = st.dictionaries(
    st.sampled_from("abcde"),
    st.tuples(st.sampled_from([0.005, 1, 20]), amounts, amounts, amounts, amounts, st.sampled_from([0, 0.001, 0.005])),
    min_size=1,
)


@settings(max_examples=60)
@given(st.sampled_from(CONTRACTS), st.lists(st.tuples(results, results, batteries, cents), min_size=1, max_size=4))
def test_batteries_add_up_to_their_owner_to_the_cent_in_every_column(contract, days):
    owned = []
    for day, (result, first, rows, corrections) in zip(JUNE, days, strict=False):
        *sums, unavailable_mw = np.sum(list(rows.values()), axis=0).tolist()
        given = [Contribution("ann", contract, *sums), Contribution("bob", SHARE, 1, 1, 0, 0)]
        share = Share(day, given[0], share_out(result.parts, given)[0], corrections, unavailable_mw)
        own = [BatteryDay(BatteryContribution("ann", name, *row)) for name, row in rows.items()]
        owned.append(OwnedDay(share, Rates.of(result, given), Rates.of(first, given), own))
    line = payout_line("pool", owned)
    for name in (one.name for one in fields(BatteryLine) if one.name.endswith("_eur") and one.type is Decimal):
        assert sum(getattr(one, name) for one in line.batteries) == getattr(line, name), name
    for one in line, *line.batteries:
        assert sum(one.revenue_eur.values()) - one.fee_eur + one.vat_eur == one.amount_due_eur


def test_deratings_and_silence_lower_the_availability_and_the_grid_s_limits_do_not():
    """For six hours, `half` has half its power, `silent` does not answer, and `capped` may not export."""
    day, terms = date(2026, 6, 1), Terms("ann")
    period = Period(local_moment(day), local_moment(day) + 6 * HOUR)
    derated = replace(terms, availability=(Availability("half", period, 1, 1),))
    banned = replace(terms, availability=(Availability("grid", period, 0),))
    fleet = Fleet(
        [
            Battery("half", 2, 4, 1, 1, terms=derated, restrictions=Restrictions(cycles_per_year=730)),
            Battery("silent", 2, 4, cycles_per_day=1.5, terms=terms),
            Battery("capped", 2, 4, terms=banned, restrictions=Restrictions(connection="grid")),
        ]
    )
    charge, silent = fleet.first_charge(period.start), Reliability.none(fleet).after(None, np.array([0, 1, 0], bool))
    step = Step(SetPoint(period), np.array([0.25, 0, 0]), charge, charge)
    tally = tally_after(fleet, np.zeros((3, 3)), step, silent)  # As release 0.1.0 left it
    found = battery_contributions(fleet, day, by_place(fleet, day, tally, np.zeros(3)))
    assert [(one.unavailable_mw, one.cycles, one.warranty_cycles) for one in found] == [
        (0.25, 0.375, 2),
        (0.5, 0, approx(1.5)),
        (0, 0, None),
    ]


def test_a_fleet_file_gives_the_guarantee_and_vat_and_other_contracts_stay_as_release_0_1_0_wrote_them():
    text = (
        "id,power_mw,energy_mwh,owner,contract,eur_kw_month,guaranteed_availability,vat_rate\na,1,2,ann,{},3,96 %,0\n"
    )
    (battery,), _ = read_fleet_file(text.format("Tolling").encode(), "fleet.csv")
    assert battery.terms.contract == replace(TOLLING, vat_rate=Decimal(0))
    assert read_fleet_file(write_fleet_file([battery]), "again.csv")[0] == (battery,)
    with pytest.raises(InputError, match="row 2: a rent contract takes no guaranteed_availability"):
        read_fleet_file(text.format("rent").encode(), "fleet.csv")
    assert {"guaranteed_availability", "vat_rate"}.isdisjoint(TypeAdapter(Contract).dump_python(SHARE))


def test_a_month_that_release_0_1_0_settled_has_its_markets_and_one_line_for_all_batteries(home, clock):
    home.mkdir()
    (home / "fleetbid.db").write_bytes(lzma.decompress((HOMES / "0.1.0.db.xz").read_bytes()))
    with open_platform(Settings(home=home), clock, quiet=True) as platform, platform.database.reading() as session:
        day = session.exec(select(SharedDayRow)).one()
        paid = payouts_of(session, day.pool_id, month := f"{day.day:%Y-%m}")[0]
        (line,) = statement_for(session, "operator", paid.owner, month, replays=True).lines
    (whole,) = line.batteries
    assert (whole.battery, whole.availability, whole.payout_eur, line.simulated) == (None, None, paid.payout_eur, True)
    assert sum(whole.revenue_eur.values()) == paid.energy_eur + paid.reserve_eur != 0
