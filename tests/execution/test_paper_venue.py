from dataclasses import replace
from decimal import Decimal

import pytest

from fleetbid.markets.rules import Pricing
from fleetbid.series.history import MarketData
from fleetbid_execution.core.check import check_orders
from fleetbid_execution.core.paper import clear
from tests.builders import RULES, gate, order, series

FCR, AFRR, DAY_AHEAD = (gate(market, "2025-06-02") for market in ("fcr", "afrr", "day-ahead"))


def fills(at, name, result, orders, moment=None, fee=0):
    market = MarketData([series(name, at.periods(), result)], RULES).as_of(moment or at.results_at)
    return clear(at, orders, market, Decimal(fee))


def test_afrr_bids_up_to_the_marginal_price_win_and_are_paid_as_bid():
    orders = [order(AFRR, 0, 1, price, step) for step, price in enumerate((8, 12, 30))]
    assert [fill.price for fill in fills(AFRR, "afrr_up_marginal_eur_mw_h", 20, orders)] == [8, 12]


@pytest.mark.parametrize(("pricing", "paid"), [(Pricing.MARGINAL, 20), (Pricing.PAY_AS_BID, 8)])
def test_fcr_is_paid_by_its_pricing_rule(pricing, paid):
    at = replace(FCR, rules=FCR.rules.model_copy(update={"pricing": pricing}))
    assert [fill.price for fill in fills(at, "fcr_eur_mw", 20, [order(at, 0, 1, 8)])] == [paid]


def test_day_ahead_orders_in_the_money_are_filled_at_the_clearing_price():
    orders = [order(DAY_AHEAD, n, mw, limit) for n, (mw, limit) in enumerate([(1, 40), (2, 60), (-3, 40), (-4, 60)])]
    filled = fills(DAY_AHEAD, "day_ahead_eur_mwh", 50.01, orders, fee="0.05")
    assert [(fill.mw, str(fill.price), str(fill.fee_eur)) for fill in filled] == [
        (1, "50.01", "0.05"),
        (-4, "50.01", "0.20"),
    ]


def test_the_venue_does_not_answer_before_the_results_are_published():
    assert fills(FCR, "fcr_eur_mw", 20, [order(FCR, 0, 1, 8)], moment=FCR.closes_at) is None


@pytest.mark.parametrize(
    ("at", "placed", "code"),
    [
        (FCR, order(FCR, 0, 1.5, 8), "lot"),
        (FCR, order(FCR, 0, -1, 8), "minimum"),
        (FCR, order(FCR, 0, 1, 8.001), "tick"),
        (FCR, order(AFRR, 0, 1, 8), "product"),
        (DAY_AHEAD, order(DAY_AHEAD, 0, -0.1, 4000.1), "price-limit"),
    ],
)
def test_an_order_that_breaks_a_rule_is_refused_with_its_code(at, placed, code):
    assert [refusal.code for refusal in check_orders(at, [placed], at.bids_at)] == [code]


def test_an_order_passes_until_the_gate_closes():
    assert check_orders(FCR, [order(FCR, 0, 1, 8)], FCR.bids_at) == []
    assert check_orders(FCR, [order(FCR, 0, 1, 8)], FCR.closes_at)[0].code == "gate-closed"


def test_in_2021_less_than_five_megawatts_of_afrr_pass_only_as_a_sole_bid():
    at = gate("afrr", "2021-06-02")
    assert check_orders(at, [order(at, 0, 2, 8)], at.bids_at) == []
    assert [r.code for r in check_orders(at, [order(at, 0, 2, 8), order(at, 0, 5, 9, 2)], at.bids_at)] == ["minimum"]
