"""Imbalance, cuts, corrections, and the statements that show them."""

import io
import json
from dataclasses import replace
from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import load_workbook

from fleetbid.events import DeliveryMetered, GateCleared
from fleetbid.markets.orders import Fill
from fleetbid.pools import MeterValue
from fleetbid.runtime.access import OPERATOR, assign_pool
from fleetbid.runtime.service import Work
from fleetbid.series.history import MarketData
from fleetbid.time import END_OF_TIME, QUARTER_HOUR, day_period
from fleetbid_market_data.core.series_file import write_series_file
from fleetbid_settlement.core.delivery import due_for_day, still_to_book
from fleetbid_settlement.core.files import read_their_statement
from fleetbid_settlement.core.ledger import balances
from fleetbid_settlement.handlers import book_delivery, book_final_prices, book_gate
from fleetbid_settlement.store.ledger import entries_of, statement_of
from tests.builders import RULES, fleetbid, gate, import_prices, series, served

DAY = date(2025, 6, 2)
QUARTERS = day_period(DAY).split(QUARTER_HOUR)
AFRR = gate("afrr", "2025-06-02")
AWARDS = tuple(
    Fill(
        f"o{price}.fill",
        f"=o{price}",
        AFRR.products()[0],
        Decimal(2),
        Decimal(price),
        Decimal(0),
        AFRR.results_at,
        True,
    )
    for price in (8, 12)
)
DAY_AHEAD = gate("day-ahead", "2025-06-02")
FIRST_QUARTER = replace(DAY_AHEAD.products()[0], period=QUARTERS[0])
SALE = Fill("sale.fill", "sale", FIRST_QUARTER, Decimal(4), Decimal(0), Decimal(0), DAY_AHEAD.results_at, True)


def metered(first_net_mwh=0.5):
    """The first quarter hour gave 0.5 of 1 MWh and lacked 3 MW of reserve. In the second, FCR drew 0.2 MWh."""
    first = MeterValue(QUARTERS[0], first_net_mwh, 5, 0, 0.5, missing_up_mw=3, owed_mwh=1)
    return [
        first,
        MeterValue(QUARTERS[1], -0.2, 0, 0, 0, fcr_mwh=-0.2),
        *(MeterValue(q, 0, 0, 0, 0) for q in QUARTERS[2:]),
    ]


@pytest.fixture
def settled(platform, tmp_path):
    def load(name, price):
        (tmp_path / "prices.csv").write_text(write_series_file([series(name, QUARTERS, price)]))
        import_prices(platform, tmp_path / "prices.csv")

    load("day_ahead_eur_mwh", 100)
    with platform.database.transaction() as session:
        assign_pool(session, "pool", OPERATOR)
        work = Work(platform, session, QUARTERS[-1].end, platform.clock())
        book_gate(GateCleared(pool_id="pool", moment=AFRR.results_at, gate=AFRR, fills=AWARDS), work)
        book_gate(GateCleared(pool_id="pool", moment=DAY_AHEAD.results_at, gate=DAY_AHEAD, fills=(SALE,)), work)
        for value in metered():
            book_delivery(DeliveryMetered(pool_id="pool", moment=value.period.end, meter_value=value), work)
    return load


def read(platform, what):
    with platform.database.reading() as session:
        return what(session, "pool", DAY)


def test_imbalance_is_provisional_until_its_price_comes_and_is_then_corrected(platform, settled):
    before, booked = read(platform, statement_of), read(platform, entries_of)
    # The cut takes 2 MW at 12 and 1 MW at 8, for a quarter hour.
    assert before.items_eur == {"afrr": 160, "afrr:cuts": -8, "fcr:imbalance": -20, "imbalance": -50, "wear": -5}
    assert (before.provisional, before.profit_eur) == ((QUARTERS[0].start, QUARTERS[1].start), 77)
    settled("imbalance_eur_mwh", -300)
    for _ in range(2):
        book_final_prices(platform)
    after, entries = read(platform, statement_of), read(platform, entries_of)
    assert (after.provisional, after.imbalance_eur, after.revenue_eur["fcr"]) == ((), -150, 60)
    assert (set(booked) < set(entries), len(entries)) == (True, len(booked) + 2)


def test_an_imbalance_price_that_the_same_file_revises_is_corrected_again(platform, settled):
    """The pool was 0.5 MWh short."""
    for price, cost_eur in (300, 150), (400, 200):
        settled("imbalance_eur_mwh", price)
        book_final_prices(platform)
        assert read(platform, statement_of).imbalance_eur == cost_eur


def test_a_late_meter_value_posts_a_correction_and_a_bad_file_changes_nothing(platform, settled, tmp_path):
    rows = "start_utc;net_mwh\n2025-06-01T22:00Z;0,9\n"
    (file := tmp_path / "meter.csv").write_text(rows + "2025-06-05T22:00Z;1\n")
    assert (fleetbid("statements", "correct", "pool", file).code, read(platform, statement_of).imbalance_eur) == (2, 50)
    file.write_text(rows)
    assert [fleetbid("statements", "correct", "pool", file).out[0] for _ in range(2)] == ["1", "0"]
    day = read(platform, statement_of)
    assert (day.imbalance_eur, day.undelivered_mwh) == (10, pytest.approx(0.1 + 0.75))


@given(st.lists(st.tuples(st.floats(-5, 5), st.integers(-500, 500)), min_size=1, max_size=6))
def test_after_any_corrections_the_ledger_balances_and_equals_a_fresh_settlement(revisions):
    booked = []
    for net_mwh, price in revisions:
        prices = MarketData([series("imbalance_eur_mwh", QUARTERS, price)], RULES).as_of(END_OF_TIME)
        due = due_for_day("pool", DAY, metered(net_mwh), AWARDS, prices).lines
        booked += list(still_to_book(due, booked))
    totals = balances(booked)
    assert (sum(totals.values()), len({entry.id for entry in booked})) == (0, len(booked))
    assert {name: eur for name, eur in totals.items() if eur} == {
        name: eur for name, eur in balances(due).items() if eur
    }


def test_a_month_comes_as_json_csv_and_xlsx_and_each_line_leads_back(settled, tmp_path):
    for kind in "json", "csv", "xlsx":
        assert (
            "Provisional: 2"
            in fleetbid("statements", "show", "pool", "2025-06", "--out", tmp_path / f"june.{kind}").out
        )
    lines = json.loads((tmp_path / "june.json").read_text())["lines"]
    assert sum(Decimal(line["amount_eur"]) for line in lines) == 77
    assert all(line["order_id"] or line["metered_mwh"] for line in lines if line["item"] != "wear")
    assert [line["item"] for line in lines if line["provisional"]] == ["imbalance", "fcr:imbalance"]
    assert ",96.00,false,'=o12," in (tmp_path / "june.csv").read_text()
    sheet = load_workbook(io.BytesIO((tmp_path / "june.xlsx").read_bytes()))["lines"]
    assert (sheet["F2"].value, sheet["F2"].data_type, sheet["D2"].value) == ("=o12", "s", 96)
    assert "no statement" in fleetbid("statements", "show", "pool", "2025-07").err


def test_a_counterpartys_statement_is_compared_line_by_line(platform, settled, tmp_path):
    rows = "start_utc,item,amount_eur\n2025-06-01T22:00Z,aFRR,160\n"
    rows += "2025-06-01T22:00Z,imbalance,-51.5\n2025-06-02T02:00Z,afrr,7\n"
    (file := tmp_path / "tso.csv").write_text(rows)
    result = fleetbid("statements", "compare", "pool", file)
    assert (result.code, result.out.splitlines()[-1]) == (1, "1 lines agree and 3 differ.")
    with served() as (api, _):
        api.headers["X-API-Key"] = fleetbid("keys", "create").out.strip()
        found = api.post("/v1/pools/pool/statement-comparisons", files={"file": rows}).json()["differences"]
        late = [{"start": "2025-06-01T22:00Z", "net_mwh": 0.485}]
        assert api.post("/v1/pools/pool/meter-values", json=late).json() == {"changed": 1}
        assert "-1.50" in api.get("/v1/pools/pool/statements/2025-06-02", params={"format": "csv"}).text
    assert [(one["ours_eur"], one["theirs_eur"]) for one in found] == [
        ("-50.00", "-51.50"),
        ("-20.00", None),
        (None, "7.00"),
    ]


@pytest.mark.parametrize("amount", ["(1.160,25)", "1.160,25-", "-1.160,25 €", "€-1160,25"])
def test_a_statements_amounts_are_read_as_accountants_write_them(amount):
    (line,) = read_their_statement(
        f"start_utc;item;amount_eur\n2025-06-01T22:00Z;fees;{amount}\n".encode(), "theirs.csv"
    )
    assert line.amount_eur == Decimal("-1160.25")
