"""Bids within the pool's own limits. The check judges them."""

from dataclasses import replace
from decimal import Decimal

import pytest

from fleetbid.limits import Limits
from fleetbid.markets.products import Direction, Market, clearing_series
from fleetbid_bidding.core.bid import bid
from fleetbid_bidding.strategies import find_strategy
from fleetbid_execution.core.check import check_orders
from tests.bidding.situations import DAY, expecting, situation, sizes
from tests.builders import account, gate, ideal, import_prices
from tests.desk import TradersDesk

LARGE = ideal(power_mw=10, energy_mwh=100, soc=0.5)
FRR = [expecting(clearing_series(Market.AFRR, way), "afrr", 10) for way in (Direction.UP, Direction.DOWN)]
PEAK = expecting("day_ahead_eur_mwh", "day-ahead", [200] * 2 + [0] * 46)


def checked(market, limits, batteries, *prices, strategy="expected-profit", holdings=(), **more):
    known = replace(situation(gate(market, DAY), batteries, *prices, holdings=holdings, **more), limits=limits)
    bids = bid(known, find_strategy(strategy))
    own = account(known.gate.bids_at, markets=known.pool.markets, held=holdings, gate=known.gate, limits=limits)
    assert check_orders(bids.orders, replace(own, snapshot=bids.snapshot)) == []
    return bids


def fcr_of(mw):
    return tuple((product, Decimal(mw)) for product in gate("fcr", DAY).products())


def test_reserves_are_offered_both_ways_up_to_what_the_position_limit_leaves():
    limits = Limits(position_mw=3)
    assert sizes(checked("fcr", limits, [LARGE], expecting("fcr_eur_mw", "fcr", 50))) == [3] * 6
    assert sizes(checked("afrr", limits, [LARGE], *FRR)) == [3] * 12
    assert sizes(checked("afrr", limits, [LARGE], *FRR, holdings=fcr_of(1), markets=["fcr", "afrr"])) == [2] * 12


@pytest.mark.parametrize("batteries", [[LARGE], [LARGE, ideal(id="c", power_mw=4, energy_mwh=12, soc=0.9)]])
@pytest.mark.parametrize(
    ("limits", "fcr_mw", "sold_mw"),
    [(Limits(position_mw=3), 0, "3"), (Limits(position_mw=3.25), 1, "2.2"), (Limits(order_value_eur=500), 0, "2.5")],
)
def test_the_two_dear_hours_sell_all_that_the_limits_leave(batteries, limits, fcr_mw, sold_mw):
    held = fcr_of(fcr_mw) if fcr_mw else ()
    bids = checked("day-ahead", limits, batteries, PEAK, holdings=held, markets=["fcr", "day-ahead"])
    assert sizes(bids)[:2] == [Decimal(sold_mw)] * 2


def test_a_reserve_order_is_cut_to_the_limit_on_its_value():
    """Each MW asks 10 EUR for each of 4 hours."""
    assert sizes(checked("afrr", Limits(order_value_eur=130), [LARGE], FRR[0])) == [3] * 6


def test_a_reserve_bid_asks_no_less_than_the_price_gap_allows():
    """It would ask its cost of nothing. The gap is 5 EUR for each of 4 hours."""
    bids = checked("fcr", Limits(price_gap=5), [LARGE], expecting("fcr_eur_mw", "fcr", 50.005))
    assert {order.price for order in bids.orders} == {Decimal("30.01")}


@pytest.mark.parametrize("limits", [Limits(daily_loss_eur=20), Limits(price_gap=3), Limits(order_value_eur=300)])
def test_no_curve_or_block_passes_a_limit(limits):
    prices = expecting("day_ahead_eur_mwh", "day-ahead", ([60] * 6 + [30] * 10 + [110] * 8) * 2, spread=40)
    assert checked("day-ahead", limits, [ideal(power_mw=10, energy_mwh=20, soc=0.5)], prices).orders


def test_a_live_pool_bids_within_the_limit_that_was_set_and_no_order_is_refused(platform, clock, samples):
    import_prices(platform, samples / "market.csv")
    desk = TradersDesk(platform, clock)
    desk.start([Market.FCR, Market.AFRR, Market.DAY_AHEAD], limits={"position_mw": 3})
    desk.tick("07:45", "08:45", "11:45")
    assert (desk.runs(), desk.alerts()) == ({"fcr": "done", "afrr": "done", "day-ahead": "done"}, [])
    assert {row.market for row in desk.orders()} == {"fcr", "afrr", "day-ahead"}
    assert "refused" not in {row.state for row in desk.orders()}
