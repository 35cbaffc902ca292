"""The check's own rules. The markets' rules are tested with the paper venue."""

from dataclasses import replace
from decimal import Decimal
from itertools import product as mixes

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fleetbid.limits import Limits
from fleetbid.markets.orders import Fill, Order, Origin
from fleetbid.markets.products import Direction, Market, Product, Segment
from fleetbid.time import DAY, HOUR, QUARTER_HOUR, Period
from fleetbid_execution.core.blotter import Blotter
from fleetbid_execution.core.check import check_orders
from fleetbid_execution.core.deliverability import relying_on
from fleetbid_execution.core.holdings import Holdings
from fleetbid_execution.core.quoting import place_quotes
from tests.builders import REFERENCE, account, gate, ideal, order, refusals_at, utc

FCR, AFRR, DAY_AHEAD = (gate(market, "2025-06-02") for market in ("fcr", "afrr", "day-ahead"))
NOW = utc("2025-06-02T11:45")
NEXT = Product(Market.INTRADAY, Direction.BOTH, Period(NOW + QUARTER_HOUR, NOW + 2 * QUARTER_HOUR))
AWARD = Product(Market.AFRR, Direction.UP, Period(NOW - HOUR, NOW + 3 * HOUR))
ENERGY = replace(AWARD, period=Period(NOW + 2 * QUARTER_HOUR, NOW + 3 * QUARTER_HOUR), segment=Segment.ENERGY)


def by_hand(one):
    return replace(one, origin=Origin.HAND)


def quote(name, mw, price, origin=Origin.AUTOMATIC, product=NEXT):
    return Order(name, product, Decimal(mw), Decimal(price), must_fill=abs(price) == 9999, origin=origin)


def codes(at, orders, batteries=(REFERENCE,), **more):
    return [refusal.code for refusal in refusals_at(at, orders, batteries=batteries, **more)]


@pytest.mark.parametrize(
    ("limits", "passes", "fails", "code"),
    [
        (Limits(position_mw=3), order(DAY_AHEAD, 0, 3, 60), order(DAY_AHEAD, 0, 3.1, 60), "position-limit"),
        (Limits(order_value_eur=120), order(DAY_AHEAD, 0, -2, 60), order(DAY_AHEAD, 0, -2, 60.1), "order-value"),
        (Limits(order_value_eur=100), order(DAY_AHEAD, 0, 2, -500), order(DAY_AHEAD, 0, 2.1, -500), "order-value"),
        (Limits(daily_loss_eur=20), order(DAY_AHEAD, 0, 2, 40), order(DAY_AHEAD, 0, 2, 39.9), "daily-loss"),
        (Limits(price_gap=10), order(DAY_AHEAD, 0, 1, 900), order(DAY_AHEAD, 0, 1, 39.9), "far-from-forecast"),
        (Limits(), by_hand(order(DAY_AHEAD, 0, 1, 300)), by_hand(order(DAY_AHEAD, 0, 1, 301)), "far-from-forecast"),
        (Limits(), order(DAY_AHEAD, 0, -1, 4000), by_hand(order(DAY_AHEAD, 0, -1, 4000)), "far-from-forecast"),
    ],
)
def test_each_limit_lets_an_order_pass_up_to_its_value(limits, passes, fails, code):
    """The forecast is 50, and the periods are hours."""
    assert (codes(DAY_AHEAD, [passes], limits=limits), codes(DAY_AHEAD, [fails], limits=limits)) == ([], [code])


def test_a_days_realised_loss_stops_its_orders_and_charging_alone_is_no_loss():
    bought, sold = (Fill("", "", NEXT, Decimal(mw), Decimal(price), 0, NOW, True) for mw, price in ((-8, 200), (4, 90)))
    known = account(NOW, limits=Limits(daily_loss_eur=100))
    assert check_orders([quote("a", 1, 60)], replace(known, holdings=Holdings().after([bought]))) == []
    (refusal,) = check_orders([quote("a", 1, 60)], replace(known, holdings=Holdings().after([bought, sold])))
    assert (refusal.code, "EUR 110.00" in refusal.reason) == ("daily-loss", True)


def test_an_old_charge_old_results_or_no_price_at_all_are_stale_data():
    known, bid = account(NOW), [order(FCR, 0, 1, 8)]
    old, blind = replace(known.snapshot, known_at=NOW - HOUR), replace(known.snapshot, prices=())
    assert [one.code for one in check_orders([quote("a", 1, 60)], replace(known, snapshot=old))] == ["stale-data"]
    unseen = replace(known, snapshot=blind, limits=Limits(price_age_days=1))
    assert [one.code for one in check_orders([quote("a", 1, 60)], unseen)] == ["stale-data"]
    assert (codes(FCR, bid), codes(FCR, bid, limits=Limits(price_age_days=1))) == ([], ["stale-data"])


def test_reserves_keep_their_power_and_their_energy():
    held = [(AFRR.products()[0], 6)]
    full = [replace(REFERENCE, soc=1)]
    assert codes(DAY_AHEAD, [order(DAY_AHEAD, 0, 4, 60)], full, held=held) == []
    assert codes(DAY_AHEAD, [order(DAY_AHEAD, 0, 4.1, 60)], full, held=held) == ["undeliverable"]
    assert codes(DAY_AHEAD, [order(DAY_AHEAD, 0, 3.6, 60)], held=held) == ["undeliverable"]
    assert (codes(FCR, [order(FCR, 0, 8, 9)]), codes(FCR, [order(FCR, 0, 9, 9)])) == ([], ["undeliverable"])


def test_an_unlike_pool_is_not_taken_for_its_sum():
    """Full batteries of 1 MW, 0.25 MWh and of 0.25 MW, 1 MWh hold 0.5 MW for an hour."""
    pool = [ideal(energy_mwh=0.25, soc=1), ideal(id="c", power_mw=0.25, soc=1)]
    assert [codes(DAY_AHEAD, [by_hand(order(DAY_AHEAD, 0, mw, 60))], pool) for mw in (0.5, 0.6)] == [
        [],
        ["undeliverable"],
    ]


def test_a_sale_may_rely_only_on_a_purchase_that_is_sure_and_that_purchase_stays():
    sale, sure, unsure = order(DAY_AHEAD, 1, 1, 60), order(DAY_AHEAD, 0, -1, 4000), order(DAY_AHEAD, 0, -1, 60)
    assert codes(DAY_AHEAD, [sure, sale], [ideal()]) == []
    assert [one.order_id for one in refusals_at(DAY_AHEAD, [unsure, sale], batteries=[ideal()])] == [sale.id]
    known = account(
        DAY_AHEAD.bids_at, [ideal()], ["day-ahead"], DAY_AHEAD.delivery.start, gate=DAY_AHEAD, open_orders=[sure, sale]
    )
    assert (relying_on(sure, known), relying_on(sale, known)) == ([sale.id], [])


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(-12, 12).filter(bool), st.booleans()), min_size=1, max_size=7))
def test_what_passes_can_be_delivered_in_every_mix_of_fills_and_what_can_passes_whole(drawn):
    battery = replace(REFERENCE, charge_efficiency=0.9)
    limits = [(-500 if mw > 0 else 4000) if sure else 50 for _, mw, sure in drawn]
    orders = [order(DAY_AHEAD, hour, mw, limits[n], n) for n, (hour, mw, _) in enumerate(drawn)]

    def always_holds(some):
        for filled in mixes(*([1] if one.price != 50 else [0, 1] for one in some)):
            stored = 10
            for hour in DAY_AHEAD.products()[:4]:
                mw = sum(float(one.mw) * on for one, on in zip(some, filled, strict=True) if one.product == hour)
                stored -= mw / 0.95 if mw > 0 else mw * 0.9
                if abs(mw) > 10 or not -0.002 <= stored <= 20.002:
                    return False
        return True

    refused = {refusal.order_id for refusal in refusals_at(DAY_AHEAD, orders, batteries=[battery])}
    assert always_holds([one for one in orders if one.id not in refused])
    assert always_holds(orders) == (not refused)


def test_an_order_by_hand_may_not_meet_the_pools_own_at_an_auction_or_a_neighbours():
    buys, sells = order(DAY_AHEAD, 0, -1, 70), order(DAY_AHEAD, 0, 1, 60, 2)
    assert (codes(DAY_AHEAD, [buys, sells]), codes(DAY_AHEAD, [by_hand(sells)], open_orders=[buys])) == (
        [],
        ["self-trade"],
    )
    (refusal,) = check_orders([quote("a", 1, 60, Origin.HAND)], account(NOW, neighbours=[quote("b", -1, 60)]))
    assert refusal.code == "self-trade"


def test_only_duties_pass_the_kill_switch_and_only_while_there_is_a_promise():
    orders = [
        quote("bid", 9, 120, Origin.DUTY, ENERGY),
        quote("restores", -1, 9999, Origin.DUTY),
        quote("profit", -1, 40),
    ]
    killed = account(NOW, held=[(AWARD, 9)], killed="a drill", limits=Limits(position_mw=0, order_value_eur=0))
    assert [(one.order_id, one.code) for one in check_orders(orders, killed)] == [("profit", "kill-switch")]
    unawarded = check_orders(orders, replace(killed, holdings=Holdings()))
    assert [one.code for one in unawarded] == ["undeliverable", "kill-switch", "kill-switch"]


def test_energy_is_set_aside_for_an_order_by_hand_which_gives_way_only_to_a_promise():
    later = replace(NEXT, period=Period(NOW + HOUR, NOW + HOUR + QUARTER_HOUR))
    blotter = Blotter().adding([quote("hand", 1, 60, Origin.HAND, later)], NOW - DAY / 24)
    placing = place_quotes(blotter, [quote("auto", 1, 60)], account(NOW, [ideal(soc=0.3)], ["intraday"]))
    assert ([one.code for one in placing.refusals], placing.blotter) == (["undeliverable"], blotter)

    blotter = Blotter().adding([quote("hand", 1, 60, Origin.HAND)], NOW - HOUR)
    for quotes, known, words in (
        ([quote("duty", -1, 9999, Origin.DUTY)], account(NOW, held=[(AWARD, 9)]), "commitments need"),
        ([], account(NOW, [ideal(soc=0.2)]), "no longer be delivered"),
    ):
        (change,) = place_quotes(blotter, quotes, known).changes
        assert (change.order_id, change.state, words in change.reason) == ("hand", "cancelled", True)


@pytest.mark.parametrize(
    ("limits", "placed"),
    [
        (Limits(position_mw=3), [("2", "40")]),
        (Limits(position_mw=6.5), [("4", "40"), ("1.5", "80")]),
        (Limits(order_value_eur=30), [("3", "40"), ("1.5", "80")]),
        (Limits(daily_loss_eur=5), [("2", "40"), ("4", "80")]),
        (Limits(price_gap=4.005), [("4", "46"), ("4", "80")]),
    ],
)
def test_quotes_are_cut_to_what_the_limits_leave(limits, placed):
    """The forecast is 50, and the pool holds 1 MW of upward reserve."""
    known = account(NOW, held=[(AWARD, 1)], limits=limits)
    placing = place_quotes(Blotter(), [quote("a", 4, 40), quote("b", 4, 80)], known)
    assert placing.refusals == ()
    assert [(one.mw, one.price) for one in placing.new] == [(Decimal(mw), Decimal(price)) for mw, price in placed]


@pytest.mark.parametrize(("soc", "sign", "product"), [(1, 1, 7), (0, -1, 1)], ids=["full", "empty"])
@pytest.mark.parametrize("count", [1, 2])
def test_a_charge_outside_its_limits_has_no_room_until_it_is_back(soc, sign, product, count):
    """The limits are 8 and 12 of 20 MWh. Led back by 9 MWh in the first hour, the charge lies 1 MWh inside."""
    shape = {"power_mw": 10 / count, "energy_mwh": 20 / count, "soc": soc, "soc_min": 0.4, "soc_max": 0.6}
    batteries = [ideal(id=str(number), **shape) for number in range(count)]
    back = order(DAY_AHEAD, 0, 9 * sign, DAY_AHEAD.rules.any_price(sign))
    assert codes(DAY_AHEAD, [back, order(DAY_AHEAD, 1, -sign, 50)], batteries) == []
    assert codes(DAY_AHEAD, [back, order(DAY_AHEAD, 1, -1.1 * sign, 50)], batteries) == ["undeliverable"]
    held = [(back.product, back.mw)]
    assert codes(AFRR, [order(AFRR, product, 1, 50)], batteries, held=held) == []
    assert codes(AFRR, [order(AFRR, product, 2, 50)], batteries, held=held) == ["undeliverable"]
