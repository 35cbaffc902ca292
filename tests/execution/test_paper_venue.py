from dataclasses import replace
from decimal import Decimal

import pytest

from fleetbid.markets.rules import Pricing
from fleetbid.series.history import MarketData
from fleetbid.time import Period
from tests.builders import RULES, gate, order, paper_fills, refusals_at, series

FCR, AFRR, DAY_AHEAD = (gate(market, "2025-06-02") for market in ("fcr", "afrr", "day-ahead"))


def fills(at, name, result, orders, moment=None, fee=0):
    market = MarketData([series(name, at.periods(), result)], RULES).as_of(moment or at.results_at)
    return paper_fills(at, orders, market, Decimal(fee))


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
    assert [refusal.code for refusal in refusals_at(at, [placed])] == [code]


def test_an_order_passes_until_the_gate_closes():
    assert refusals_at(FCR, [order(FCR, 0, 1, 8)]) == []
    assert refusals_at(FCR, [order(FCR, 0, 1, 8)], FCR.closes_at)[0].code == "gate-closed"


def test_in_2021_less_than_five_megawatts_of_afrr_pass_only_as_a_sole_bid():
    at = gate("afrr", "2021-06-02")
    assert refusals_at(at, [order(at, 0, 2, 8)]) == []
    assert [r.code for r in refusals_at(at, [order(at, 0, 2, 8), order(at, 0, 5, 9, 2)])] == ["minimum"]


def block(first, profile, price, step=1, **links):
    periods = DAY_AHEAD.periods()
    plain = order(DAY_AHEAD, first, max(profile, key=abs), price, step)
    product = replace(plain.product, period=Period(periods[first].start, periods[first + len(profile) - 1].end))
    return replace(plain, product=product, profile=tuple(map(Decimal, profile)), **links)


def filled_mw(orders, *prices):
    result = [*prices, *[0] * (24 - len(prices))]
    assert refusals_at(DAY_AHEAD, orders) == []
    return [(fill.mw, fill.price) for fill in fills(DAY_AHEAD, "day_ahead_eur_mwh", result, orders)]


@pytest.mark.parametrize(("price", "mw"), [(39, None), (45, "0.5"), (45.9, "0.5"), (70, "2")])
def test_a_curve_is_read_at_the_clearing_price_and_cut_to_lots(price, mw):
    curve = replace(order(DAY_AHEAD, 0, 2, 40), full_price=Decimal(60))
    assert [filled for filled, _ in filled_mw([curve], price)] == ([Decimal(mw)] if mw else [])


@pytest.mark.parametrize(("limit", "expected"), [(70, [(1, 10), (3, 90)]), (70.1, [])])
def test_a_block_is_filled_whole_on_the_average_price_of_its_volume(limit, expected):
    assert filled_mw([block(0, [1, 0, 3], limit)], 10, 500, 90) == expected


@pytest.mark.parametrize(("prices", "expected"), [((60, 90), [(-1, 60), (1, 90)]), ((10, 39), [])])
def test_a_loop_is_filled_on_its_spread_even_if_one_block_is_out_of_the_money(prices, expected):
    assert filled_mw([block(0, [-1], 20, loop="a"), block(1, [1], 50, loop="a")], *prices) == expected


@pytest.mark.parametrize(("prices", "expected"), [((100, 90), [(2, 90)]), ((140, 90), [(1, 140)]), ((9, 9), [])])
def test_of_an_exclusive_group_only_the_block_with_the_greatest_surplus_is_filled(prices, expected):
    assert (
        filled_mw([block(0, [1], 50, exclusive_group="g"), block(1, [2], 50, exclusive_group="g")], *prices) == expected
    )


@pytest.mark.parametrize(
    ("orders", "reason"),
    [
        ([block(0, [1, -1], 50)], "either buys or sells"),
        ([block(0, [1], 50, loop="a"), block(1, [1], 50, loop="a")], "one block that buys and one that sells"),
        ([block(0, [-1], 50.05, loop="a"), block(1, [1], 50, loop="a")], "other block of its loop"),
        ([block(n, [(-1) ** n], 50, loop=str(n // 2)) for n in range(8)], "at most 3 loops"),
        ([block(0, [1], n, n, exclusive_group="g") for n in range(25)], "at most 24 members"),
        ([block(0, [1], n, n) for n in range(41)], "at most 40 blocks"),
        ([block(n, [(-1) ** n], 50, loop="a", exclusive_group="g") for n in (0, 1)], "no loops in exclusive groups"),
        ([replace(order(DAY_AHEAD, 0, 2, 40), full_price=Decimal(30))], "as the price rises"),
    ],
)
def test_curves_and_blocks_that_the_auction_does_not_take_are_refused(orders, reason):
    assert reason in refusals_at(DAY_AHEAD, orders)[-1].reason
