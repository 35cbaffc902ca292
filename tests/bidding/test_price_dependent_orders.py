from collections import defaultdict
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fleetbid.markets.orders import OrderKind, Position
from fleetbid.series.history import MarketData
from fleetbid_bidding.core.bid import bid
from fleetbid_bidding.strategies import find_strategy
from fleetbid_dispatch.core.schedule import plan_schedule
from fleetbid_execution.core.check import check_orders
from tests.aggregator.test_pools import random_fleet
from tests.bidding.situations import DAY, expecting, situation
from tests.builders import REFERENCE, RULES, account, gate, ideal, paper_fills, series

TWO_PEAKS = [70, 62, 60, 59, 61, 70, 110, 125, 120, 80, 50, 35, 30, 31, 40, 60, 90, 130, 150, 148, 135, 105, 90, 80]


def orders_for(batteries, day=DAY, holdings=(), **rules):
    at = gate("day-ahead", day)
    at = replace(at, rules=at.rules.model_copy(update=rules))
    prices = np.repeat(TWO_PEAKS * 2, len(at.periods()) // 24).tolist()
    seen = situation(at, batteries, expecting("day_ahead_eur_mwh", "day-ahead", prices, 30, day), holdings=holdings)
    orders = bid(seen, find_strategy("expected-profit")).orders
    known = account(at.bids_at, markets=[at.market], held=holdings, snapshot=seen.snapshot, gate=at)
    assert check_orders(orders, known) == []
    return seen, orders


def any_outcome(orders, random):
    """What is ordered at any price, and any mix of the rest that the order types allow, whatever its price."""
    choices, volumes = defaultdict(lambda: defaultdict(list)), defaultdict(Decimal)
    for order in orders:
        choices[order.exclusive_group or order.loop or order.id][order.loop or order.id].append(order)
    for members in choices.values():
        filled = [*members.values(), []]
        for order in filled[0 if filled[0][0].kind is OrderKind.LIMIT else random.integers(len(filled))]:
            for product, mw in order.legs():
                volumes[product] += mw
    return tuple(volumes.items())


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.sampled_from([DAY, "2025-11-04"]), st.booleans(), st.booleans())
def test_whichever_orders_are_filled_the_pool_delivers_them_and_holds_its_reserve(seed, day, alone, looped_group):
    random = np.random.default_rng(seed)
    single = replace(REFERENCE, soc=random.uniform(0.3, 0.7), cycles_per_day=random.choice([None, 1.2]))
    held = tuple((gate("afrr", day).products()[index], Decimal(1)) for index in sorted(random.permutation(12)[:2]))
    batteries = [single] if alone else random_fleet(random, 30)
    seen, orders = orders_for(batteries, day, held, loops_in_exclusive_group=looped_group)
    for _ in range(5):
        schedule = plan_schedule(seen.offer, Position(held + any_outcome(orders, random)), RULES)
        assert not [shortfall for shortfall in schedule.shortfalls if "outside its limits" not in shortfall]
    assert orders


def test_the_auction_may_move_the_morning_by_loops_and_chooses_the_evenings_hours_from_a_group():
    _, orders = orders_for([REFERENCE])
    assert {order.kind for order in orders} >= {OrderKind.LIMIT, OrderKind.LOOP, OrderKind.EXCLUSIVE}
    assert sum(order.why.chance for order in orders if order.exclusive_group) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("dear_hour", [17, 18, 19, 20])
def test_the_last_sale_lands_in_the_hour_that_turns_out_dearest(dear_hour):
    seen, orders = orders_for([ideal(wear_eur_mwh=5)])
    prices = np.array(TWO_PEAKS, float)
    prices[dear_hour] = 400
    market = MarketData([series("day_ahead_eur_mwh", seen.gate.periods(), prices)], RULES).as_of(seen.gate.results_at)
    sold = Position.of(paper_fills(seen.gate, orders, market, Decimal(0))).energy_mw(
        seen.gate.delivery.edges(seen.gate.periods()[0].end - seen.gate.periods()[0].start)
    )
    assert sold[16:].tolist() == [float(hour == dear_hour) for hour in range(16, 24)]


def test_an_auction_without_blocks_gets_curves_and_plain_orders_only():
    prices = expecting("day_ahead_eur_mwh", "day-ahead", [50] * 23 + [58] + [50] * 24, 30)
    at = gate("day-ahead", DAY)
    at = replace(at, rules=at.rules.model_copy(update={"most_blocks": 0}))
    orders = bid(situation(at, [ideal(soc=1, wear_eur_mwh=40)], prices), find_strategy("expected-profit")).orders
    assert OrderKind.CURVE in {order.kind for order in orders} <= {OrderKind.LIMIT, OrderKind.CURVE}
