from decimal import Decimal

import pytest
from sqlalchemy import text
from sqlalchemy.exc import DBAPIError

from fleetbid.markets.orders import Fill
from fleetbid.markets.products import Market
from fleetbid.pools import MeterValue
from fleetbid.series.history import MarketData
from fleetbid.time import END_OF_TIME, QUARTER_HOUR
from fleetbid_settlement.core.delivery import due_for_day
from fleetbid_settlement.core.ledger import balances, book_fills
from fleetbid_settlement.core.statement import statement
from fleetbid_settlement.store.ledger import append
from tests.builders import RULES, gate

FCR, AFRR, ENERGY = (gate(market, "2025-10-26") for market in ("fcr", "afrr", "day-ahead"))


def fill(at, mw, price, fee="0"):
    return Fill(
        f"{at.id}{mw}", "order", at.products()[0], Decimal(mw), Decimal(price), Decimal(fee), at.results_at, True
    )


@pytest.mark.parametrize(
    ("filled", "eur"),
    [
        (fill(AFRR, "2", "10"), "100"),
        (fill(FCR, "2", "40"), "80"),
        (fill(ENERGY, "-1", "100"), "-25"),
        (fill(ENERGY, "-1", "-100"), "25"),
        (fill(ENERGY, "0.1", "0.60"), "0.02"),  # 1.5 cents go to the even cent
    ],
)
def test_a_fill_in_the_long_night_is_booked_on_both_sides(filled, eur):
    market = filled.product.market
    assert balances(book_fills([filled])) == {f"receivable:{market}": Decimal(eur), f"revenue:{market}": -Decimal(eur)}


def test_a_statement_adds_up_revenue_wear_and_fees():
    metered = [MeterValue(period, 0, 0.1, 0, 0, 0.04) for period in FCR.delivery.split(QUARTER_HOUR)]
    entries = [
        *book_fills([fill(FCR, "2", "40"), fill(ENERGY, "-1", "100", "0.50")]),
        *due_for_day("pool", FCR.day, metered, [], MarketData([], RULES).as_of(END_OF_TIME)).lines,
    ]
    day = statement("pool", [FCR.day], entries, metered)
    assert (day.revenue_eur, day.wear_eur, day.profit_eur) == (
        {Market.DAY_AHEAD: -25, Market.FCR: 80},
        10,
        Decimal("44.50"),
    )
    assert (day.settled, day.undelivered_mwh) == (True, 1)
    assert not statement("pool", [FCR.day], entries, metered[:96]).settled


@pytest.mark.parametrize("change", ["UPDATE settlement_entries SET amount_eur = 1", "DELETE FROM settlement_entries"])
def test_the_database_refuses_to_change_a_booking(platform, change):
    with platform.database.transaction() as session:
        append(session, "pool", book_fills([fill(FCR, "2", "40")]), platform.clock())
    with pytest.raises(DBAPIError, match="only appended to"), platform.database.transaction() as session:
        session.exec(text(change))
