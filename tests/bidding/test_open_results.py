"""Bids beside an earlier gate whose result is missing."""

from dataclasses import replace
from datetime import date

import pytest

from fleetbid.markets.products import Market
from fleetbid.runtime.alerts import AlertKind, active_alerts
from fleetbid.time import day_period
from fleetbid_bidding.core.bid import bid
from fleetbid_bidding.core.open_results import OpenResult, allowing_for
from fleetbid_bidding.store import runs_of
from fleetbid_bidding.strategies import Strategy, find_strategy
from fleetbid_execution.store import orders_of
from fleetbid_market_data.core.series_file import write_series_file
from fleetbid_settlement.store.ledger import statement_of
from tests.bidding.situations import DAY, expecting, situation, sizes
from tests.builders import gate, ideal, import_prices, order, refusals_at, sample_prices
from tests.desk import Desk

FCR, AFRR, DAY_BEFORE = gate("fcr", DAY), gate("afrr", DAY), gate("day-ahead", "2025-06-01")
SALE, PURCHASE = -500, 4000
"""At any price."""


def limits_mwh(*orders, batteries=None, **pool):
    """Of 10 MW and 20 MWh, half full. The FCR bids are made at 07:45, and the open orders are for hours of that day."""
    known = situation(FCR, batteries or [ideal(power_mw=10, energy_mwh=20, soc=0.5)])
    known = replace(known, pool=replace(known.pool, **{"capacity_only": True} | pool))
    safe = allowing_for(known, [OpenResult(DAY_BEFORE, tuple(order(DAY_BEFORE, *one) for one in orders))])
    return safe and [(round(one.floor_mwh, 6), round(one.ceiling_mwh, 6)) for one in safe.offer.groups]


def test_open_reserve_bids_count_as_awarded():
    """4 MW of FCR keep 5 of the 10 MW."""
    known = situation(
        AFRR, [ideal(power_mw=10, energy_mwh=100, soc=0.5)], expecting("afrr_up_marginal_eur_mw_h", "afrr", 20)
    )
    safe = allowing_for(known, [OpenResult(FCR, tuple(order(FCR, block, 4, 0) for block in range(6)))])
    assert [sizes(bid(one, find_strategy("expected-profit"))) for one in (known, safe)] == [[10] * 6, [5] * 6]


@pytest.mark.parametrize(
    ("orders", "expected"),
    [
        ([(6, 5, SALE)], [(0, 20)]),
        ([(12, -5, PURCHASE), (19, 3, SALE)], [(3, 18)]),
        ([(12, -5, PURCHASE), (19, 3, 90)], [(3, 15)]),
        ([(7, 8, SALE)], [(2, 20)]),
        ([(18, 10, SALE), (19, 10, SALE)], [(10, 20)]),
        ([(12, -10, 20), (19, 10, 90)], None),
    ],
    ids=["past", "sure", "sale may fail", "last quarter of its hour", "no more than it holds", "nothing left"],
)
def test_open_trades_narrow_the_charge_by_what_the_rest_of_them_could_draw_or_add(orders, expected):
    assert limits_mwh(*orders) == expected


def test_the_next_days_orders_pass_the_check_from_either_end_of_the_uncertain_charge():
    """The day begins with 7 to 12 MWh, so 7 MWh can be sold in its dear first hour."""
    prices = expecting("day_ahead_eur_mwh", "day-ahead", [200] + [0] * 47)
    known = situation(gate("day-ahead", DAY), [battery := ideal(power_mw=10, energy_mwh=20, soc=0.5)], prices)
    orders = order(DAY_BEFORE, 13, -5, PURCHASE), order(DAY_BEFORE, 19, 3, SALE)
    bids = bid(allowing_for(known, [OpenResult(DAY_BEFORE, orders)]), find_strategy("expected-profit"))
    assert bids.orders[0].mw == 7
    for stored_mwh in (7, 12):
        assert refusals_at(known.gate, bids.orders, batteries=[battery.holding(stored_mwh)], open_orders=orders) == []


def test_any_group_may_be_given_the_open_trades_as_far_as_its_power_goes():
    batteries = [ideal(id="a", power_mw=2, energy_mwh=20, soc=0.5), ideal(id="b", power_mw=10, energy_mwh=20, soc=0.5)]
    known = situation(FCR, batteries)
    known = replace(known, pool=replace(known.pool, capacity_only=True))
    orders = order(DAY_BEFORE, 12, -5, PURCHASE), order(DAY_BEFORE, 19, 3, SALE)
    groups = allowing_for(known, [OpenResult(DAY_BEFORE, orders)]).offer.groups
    assert {one.id: (one.floor_mwh, one.ceiling_mwh) for one in groups} == {"a": (2, 18), "b": (3, 15)}


def test_rolling_dispatch_makes_up_for_open_trades():
    assert limits_mwh((12, -10, 20), (19, 10, 90), capacity_only=False) == [(0, 20)]


def test_a_gate_with_no_safe_bid_is_skipped_with_the_true_reason_and_an_alert(platform, clock, tmp_path, monkeypatch):
    """The open orders could leave the battery full or empty."""
    known = day_period(date(2025, 10, 14), date(2025, 10, 25))
    prices = [one.during(known) for one in sample_prices(date(2025, 10, 14), date(2025, 10, 27))]
    (tmp_path / "market.csv").write_text(write_series_file(prices))
    import_prices(platform, tmp_path / "market.csv")
    monkeypatch.setattr("tests.desk.REFERENCE", ideal(power_mw=4, energy_mwh=2, soc=0.5))
    monkeypatch.setattr(
        Strategy, "orders", lambda self, known: [order(known.gate, 60, -4, 20), order(known.gate, 80, 4, 200)]
    )
    desk = Desk(platform, clock)
    desk.add(markets=(Market.DAY_AHEAD,), at="2025-10-25T11:30")
    desk.tick("11:45", "2025-10-26T11:45")
    with platform.database.reading() as session:
        run = runs_of(session, "pool")[-1]
    reason = "no bid is safe beside the missing result of day-ahead-2025-10-26"
    assert (run.state, run.reason) == ("skipped", reason)
    assert "missed-gate/pool/day-ahead-2025-10-27" in desk.alerts()


def test_a_result_that_comes_while_a_skipped_gate_is_open_is_bid_on_at_once(
    platform, clock, samples, tmp_path, monkeypatch
):
    """8 MW of FCR take all of the battery's 10 MW."""
    known = day_period(date(2025, 10, 14), date(2025, 10, 25))
    prices = [one.during(known) for one in sample_prices(date(2025, 10, 14), date(2025, 10, 27))]
    (tmp_path / "market.csv").write_text(write_series_file(prices))
    import_prices(platform, tmp_path / "market.csv")
    own = Strategy.orders

    def orders(self, known):
        return (
            [order(known.gate, block, 8, 9000) for block in range(6)]
            if known.gate.market is Market.FCR
            else own(self, known)
        )

    monkeypatch.setattr(Strategy, "orders", orders)
    desk = Desk(platform, clock)
    desk.add(markets=(Market.DAY_AHEAD, Market.FCR))
    desk.tick("07:45", "11:45")

    def missing():
        with platform.database.reading() as session:
            return statement_of(session, "pool", date(2025, 10, 26)).missing_results

    assert (desk.runs(), missing()) == ({"fcr": "done", "day-ahead": "skipped"}, ("fcr-2025-10-26",))
    desk.tick("11:47")
    import_prices(platform, samples / "market.csv")
    desk.tick("11:48")
    with platform.database.reading() as session:
        assert any(row.order.product.market is Market.DAY_AHEAD for row in orders_of(session, "pool"))
        assert active_alerts(session, AlertKind.MISSED_GATE, "pool") == []
    assert (desk.runs(), missing()) == ({"fcr": "done", "day-ahead": "done"}, ())
