from dataclasses import replace
from decimal import Decimal

import pytest

from fleetbid.markets.orders import Limit, OrderKind
from fleetbid_bidding.core.commitments import deliverable_mw
from tests.bidding.situations import DAY, answer, expecting, situation, sizes
from tests.builders import gate, ideal

UP, DOWN, MFRR_UP = (f"{name}_marginal_eur_mw_h" for name in ("afrr_up", "afrr_down", "mfrr_up"))
LARGE = ideal(power_mw=10, energy_mwh=40, soc=0.5)


def first_block(bids):
    first = bids.orders[0].product
    return [(order.mw, float(order.price)) for order in bids.orders if order.product == first]


@pytest.mark.parametrize(("count", "mws"), [(120, []), (130, [1] * 6)])
def test_small_batteries_bid_for_fcr_once_they_reach_a_megawatt_together(count, mws):
    bids = answer("fcr", [ideal(power_mw=0.01, energy_mwh=0.02, soc=0.5)] * count, expecting("fcr_eur_mw", "fcr", 50))
    assert [order.mw for order in bids.orders] == mws
    assert ("0.96 MW" in (bids.skipped or "")) == (count == 120)


def test_a_free_last_hour_is_used_to_charge_for_a_dear_morning():
    prices = expecting("day_ahead_eur_mwh", "day-ahead", [50] * 23 + [0] + [200] * 24)
    orders = answer("day-ahead", [ideal(wear_eur_mwh=1)], prices).orders
    assert [(order.product, order.mw) for order in orders] == [(gate("day-ahead", DAY).products()[23], -1)]


def test_day_ahead_sales_leave_room_for_awarded_reserve():
    prices = expecting("day_ahead_eur_mwh", "day-ahead", [400, 300, 200, 100] + [0] * 44)
    awarded = ((gate("afrr", DAY).products()[0], Decimal(6)),)
    orders = answer(
        "day-ahead", [ideal(power_mw=10, energy_mwh=20, soc=1, wear_eur_mwh=1)], prices, holdings=awarded
    ).orders
    assert [order.mw for order in orders[:4]] == [4, 4, 4, 2]


def test_fcr_asks_what_its_power_would_earn_in_afrr():
    prices = expecting("fcr_eur_mw", "fcr", 50), expecting(UP, "afrr", 10)
    bids = answer("fcr", [LARGE], *prices, markets=["fcr", "afrr"])
    # 8 MW of FCR take 10 MW of aFRR, at 10 EUR for 4 hours and a chance of 99 %, which counts as 98.5 %.
    assert first_block(bids) == [(8, pytest.approx(50 * 0.985, abs=0.02))]


def test_each_further_megawatt_of_fcr_asks_what_trading_loses_by_it():
    spread = expecting("day_ahead_eur_mwh", "day-ahead", [100] * 4 + [0] * 44)
    # With f MW, 10 - f/3 MWh could be sold but for the power: 4 h * (5 - 1.25 f), in lots, is 14.8, 10, 4.8 and 0.
    half_full = ideal(power_mw=5, energy_mwh=20, soc=0.5)
    bids = answer(
        "fcr", [half_full], spread, expecting("fcr_eur_mw", "fcr", [50] + [0] * 11), markets=["fcr", "day-ahead"]
    )
    assert first_block(bids) == [(2, pytest.approx(33.34, abs=0.02)), (1, pytest.approx(453.34, abs=0.02)), (1, 480)]


def test_afrr_is_bid_beside_the_fcr_that_was_won():
    won = ((gate("fcr", DAY).products()[0], Decimal(4)),)
    bids = answer("afrr", [LARGE], expecting(UP, "afrr", 10), markets=["fcr", "afrr"], holdings=won)
    assert sizes(bids) == [5, 10, 10, 10, 10, 10]
    assert {order.why.binding for order in bids.orders} == {Limit.POWER}


def test_an_afrr_ladder_asks_more_for_the_megawatts_that_trading_wants():
    spread = expecting("day_ahead_eur_mwh", "day-ahead", [20] * 4 + [0] * 44)
    bids = answer(
        "afrr", [LARGE], spread, expecting(UP, "afrr", [20] + [-99] * 11, spread=8), markets=["afrr", "day-ahead"]
    )
    first = [order for order in bids.orders if order.product == gate("afrr", DAY).products()[0]]
    # Each MW keeps 1 MWh from a sale at 20, which is 5 for each of the block's hours. From the eighth on, each takes
    # the power for 4 MWh instead. The seventh does in part: 13 MWh are left, and 12 can be sold.
    assert [(order.mw, round(order.why.opportunity_cost)) for order in first] == [(6, 5), (1, 10), (3, 20)]
    assert first[0].price < first[1].price < first[2].price
    assert first[0].why.chance > first[1].why.chance > first[2].why.chance


def test_afrr_asks_more_where_mfrr_offers_a_second_chance():
    prices = expecting(UP, "afrr", 20, spread=8), expecting(MFRR_UP, "mfrr", 15)
    alone, before_mfrr = (answer("afrr", [LARGE], *prices, markets=markets) for markets in (["afrr"], ["afrr", "mfrr"]))
    assert before_mfrr.orders[0].why.opportunity_cost == pytest.approx(15 * 0.985, abs=0.01)
    assert before_mfrr.orders[0].price > alone.orders[0].price


def test_the_power_goes_to_the_direction_that_pays_more():
    bids = answer("afrr", [LARGE], expecting(UP, "afrr", 5), expecting(DOWN, "afrr", 30))
    assert {(order.product.direction, order.mw) for order in bids.orders} == {("down", 10)}


@pytest.mark.parametrize(("up", "down", "offered"), [(100, 10, "up"), (10, 100, "down")])
def test_of_two_blocks_that_need_opposite_charges_the_dearer_gets_the_battery(up, down, offered):
    # Upward reserve keeps it full until 04:00, and downward reserve needs it empty by then.
    prices = expecting(UP, "afrr", [up] + [0] * 11), expecting(DOWN, "afrr", [0, down] + [0] * 10)
    flat, full = expecting("day_ahead_eur_mwh", "day-ahead", 0), ideal(power_mw=10, energy_mwh=10.5, soc=1)
    orders = answer("afrr", [full], flat, *prices, markets=["afrr", "day-ahead"]).orders
    assert sum(order.mw for order in orders if order.product.direction == offered) == 10


def test_under_a_five_megawatt_minimum_a_small_pool_makes_one_bid_for_each_product():
    day = "2021-06-02"
    bids = answer("afrr", [ideal(power_mw=4, energy_mwh=16, soc=0.5)], expecting(UP, "afrr", 20, 8, day), day=day)
    assert sizes(bids) == [order.mw for order in bids.orders] == [4] * 6


def test_a_pool_offers_only_what_its_groups_can_hold_and_not_their_sum():
    fast, slow = ideal(power_mw=4, energy_mwh=1, soc=1), ideal(power_mw=1, energy_mwh=4, soc=1)
    assert sizes(answer("afrr", [fast, slow], expecting(UP, "afrr", 10))) == [2] * 6


@pytest.mark.parametrize(
    ("strategy", "price"),
    [("fleer-95", 15.2), ("fleer-100", 16), ("fleer-105", 16.8), ("klempp-median", 16), ("klempp-top", 20)],
)
def test_the_studies_strategies_ask_their_fixed_prices(strategy, price):
    bids = answer("afrr", [LARGE], expecting(UP, "afrr", 20, spread=8, average=16), strategy=strategy)
    assert first_block(bids) == [(10, price)]


def test_a_cautious_pool_asks_less_for_a_better_chance():
    prices = expecting(UP, "afrr", 20, spread=10)
    bold, cautious = (answer("afrr", [LARGE], prices, strategy=name).orders[0] for name in ("expected-profit", "cvar"))
    assert cautious.price < bold.price
    assert cautious.why.chance > bold.why.chance


def test_a_cautious_pool_leaves_a_small_and_uncertain_spread_alone():
    prices = expecting("day_ahead_eur_mwh", "day-ahead", [50] + [51] * 11 + [54] + [51] * 35, spread=60)
    bold, cautious = (answer("day-ahead", [ideal()], prices, strategy=name) for name in ("expected-profit", "cvar"))
    assert [order.mw for order in bold.orders if order.kind is OrderKind.LIMIT][:1] == [-1]
    assert not [order for order in cautious.orders if order.kind is OrderKind.LIMIT]


def test_leaking_batteries_are_not_sold_to_the_last_kilowatt_hour_of_a_days_first_block():
    # 3 MW of FCR leave 2 kWh to either side, and topping up what leaks takes a lot of 100 kWh.
    battery = ideal(power_mw=5, energy_mwh=2.004, soc=0.5, self_discharge_per_day=0.2)
    prices = expecting("fcr_eur_mw", "fcr", [500] + [0] * 11), expecting("day_ahead_eur_mwh", "day-ahead", 50)
    seen = situation(gate("fcr", DAY), [battery], *prices, markets=["fcr", "day-ahead"])
    seen = replace(seen, offer=replace(seen.offer, groups=(battery,)))
    first = seen.gate.products()[0]
    assert deliverable_mw(seen, {first: (3, 500)}) == {first: 2}


def test_a_gate_without_a_forecast_is_skipped_with_the_reason():
    assert "no recent FCR prices" in answer("fcr", [ideal(power_mw=5, energy_mwh=5, soc=0.5)]).skipped
