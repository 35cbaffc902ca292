from decimal import Decimal

import pytest

from fleetbid.forecasts import Forecast, PriceForecast
from fleetbid.markets.orders import Position
from fleetbid.markets.products import Market
from fleetbid.pools import Pool
from fleetbid_aggregator.core.fleet import Fleet
from fleetbid_aggregator.core.offer import make_offer
from fleetbid_bidding.core.bid import bid
from fleetbid_bidding.core.prices import best_ask
from tests.builders import RULES, gate, ideal

DAY, NEXT_DAY = "2025-06-02", "2025-06-03"


def expecting(name, market, prices):
    periods = (*gate(market, DAY).periods(), *gate(market, NEXT_DAY).periods())
    prices = prices if isinstance(prices, list) else [prices] * len(periods)
    return PriceForecast(name, "given", periods, tuple(prices), (0.1, 0.5, 0.9), tuple((p, p, p) for p in prices))


def answer(market, batteries, *prices, markets=None, holdings=()):
    at, fleet = gate(market, DAY), Fleet(batteries)
    pool = Pool("pool", tuple(map(Market, markets or [market])), at.bids_at, at.day)
    offer, _ = make_offer(at, fleet, fleet.first_charge(at.bids_at), {}, {}, RULES)
    return bid(at, pool, Forecast(at.bids_at, prices), offer, Position(holdings), RULES)


@pytest.mark.parametrize(("count", "sizes"), [(120, []), (130, [1] * 6)])
def test_small_batteries_bid_for_fcr_once_they_reach_a_megawatt_together(count, sizes):
    bids = answer("fcr", [ideal(power_mw=0.01, energy_mwh=0.02, soc=0.5)] * count, expecting("fcr_eur_mw", "fcr", 50))
    assert [order.mw for order in bids.orders] == sizes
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


@pytest.mark.parametrize(("afrr_price", "fcr_sizes"), [(1, [8] * 6), (100, [])])
def test_fcr_gives_way_to_an_afrr_that_is_expected_to_pay_more(afrr_price, fcr_sizes):
    prices = expecting("fcr_eur_mw", "fcr", 50), expecting("afrr_up_marginal_eur_mw_h", "afrr", afrr_price)
    bids = answer("fcr", [ideal(power_mw=10, energy_mwh=20, soc=0.5)], *prices, markets=["fcr", "afrr"])
    assert [order.mw for order in bids.orders] == fcr_sizes
    # 10 MW of aFRR at 1 EUR for 4 hours and a chance of 90 %, given up for 8 MW of FCR.
    assert all(order.price == Decimal("4.50") for order in bids.orders)


def test_afrr_is_bid_beside_the_fcr_that_was_won():
    won = ((gate("fcr", DAY).products()[0], Decimal(4)),)
    prices = expecting("afrr_up_marginal_eur_mw_h", "afrr", 10)
    orders = answer(
        "afrr", [ideal(power_mw=10, energy_mwh=40, soc=0.5)], prices, markets=["fcr", "afrr"], holdings=won
    ).orders
    assert [order.mw for order in orders] == [5, 10, 10, 10, 10, 10]


@pytest.mark.parametrize(("cost", "ask"), [(0, (20, 0.5)), (19, (40, pytest.approx(0.1)))])
def test_a_pay_as_bid_price_weighs_the_gain_against_the_chance(cost, ask):
    product = gate("afrr", DAY).products()[0]
    expected = PriceForecast("afrr", "given", (product.period,), (20,), (0.1, 0.5, 0.9), ((10, 20, 40),))
    assert best_ask(expected, product, cost) == ask


def test_a_gate_without_a_forecast_is_skipped_with_the_reason():
    assert "no recent FCR prices" in answer("fcr", [ideal(power_mw=5, energy_mwh=5, soc=0.5)]).skipped
