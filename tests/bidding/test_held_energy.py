"""Bids beside energy that was traded elsewhere."""

from decimal import Decimal

import numpy as np
import pytest

from fleetbid.assets import Battery
from fleetbid.markets.orders import Position
from fleetbid.markets.products import Direction, Market, Product, Segment
from fleetbid.time import QUARTER_HOUR, Period
from fleetbid_dispatch.core.schedule import plan_schedule
from tests.bidding.situations import DAY, answer, expecting, situation, sizes
from tests.builders import REFERENCE, RULES, berlin, gate

EMPTY = Battery("b", 2, 4, charge_efficiency=1, discharge_efficiency=1, wear_eur_mwh=1, soc=0)


def sold(mw, start, end, day=DAY):
    period = Period(berlin(f"{day}T{start}"), berlin(f"{day}T{end}"))
    return Product(Market.DAY_AHEAD, Direction.BOTH, period, segment=Segment.OTC), Decimal(mw)


def by_hour(bids):
    return {(order.product.period.start.hour + 2) % 24: order.mw for order in bids.orders}


def prices(**hours):
    """50 but for the hours named, and nothing to gain after midnight."""
    return expecting("day_ahead_eur_mwh", "day-ahead", [hours.get(f"h{hour}", 50) for hour in range(24)] + [0] * 24)


def test_the_auction_buys_the_charge_for_a_sale_and_buys_back_what_the_power_cannot_give():
    bids = answer("day-ahead", [EMPTY], prices(h3=10, h19=90), holdings=(sold(3, "19:00", "20:00"),))
    assert by_hour(bids) == {3: -2, 19: -1}


def test_an_hour_that_a_quarter_hourly_sale_splits_gets_no_order_and_its_charge_is_bought():
    """2 MW for half an hour take 1 MWh. The other of the cheap hour's 2 MWh is sold at 20:00."""
    bids = answer("day-ahead", [EMPTY], prices(h3=10, h19=60, h20=50.9), holdings=(sold(2, "19:15", "19:45"),))
    assert by_hour(bids) == {3: -2, 20: 1}


def test_fcr_gets_only_the_power_that_a_sale_leaves():
    """10 MW hold 8 MW of FCR, and the 4 MW beside a sale of 6 hold 3."""
    known = prices(), expecting("fcr_eur_mw", "fcr", 4000)
    bids = answer("fcr", [REFERENCE], *known, markets=["day-ahead", "fcr"], holdings=(sold(6, "17:15", "17:30"),))
    assert (sizes(bids)[0], sizes(bids)[4]) == (8, 3)


@pytest.mark.parametrize(("day", "seed"), [(DAY, 0), (DAY, 1), ("2025-10-20", 2), ("2025-10-20", 3)])
def test_unlike_batteries_can_deliver_odd_trades_with_no_optional_order_or_any_one_choice(day, seed):
    random, batteries = np.random.default_rng(seed), [REFERENCE, Battery("short", 3, 2, wear_eur_mwh=30)]
    at, first = gate("day-ahead", day), ("05:15" if seed % 2 else "05:00")
    holdings = sold("-1.234", first, "09:00", day), sold("4.05", "16:00", "23:00", day)
    known = expecting("day_ahead_eur_mwh", "day-ahead", random.uniform(0, 200, 2 * len(at.periods())).tolist(), 30, day)
    orders = answer("day-ahead", batteries, known, day=day, holdings=holdings).orders
    sure = [order for order in orders if order.price == at.rules.any_price(order.mw)]
    choices = {order.loop or order.id for order in orders if order not in sure}
    for choice in None, *sorted(choices)[:2]:
        filled = [*sure, *(order for order in orders if (order.loop or order.id) == choice)]
        position = Position((*holdings, *(leg for order in filled for leg in order.legs())))
        assert position.energy_mw(at.delivery.edges(QUARTER_HOUR)).any()
        assert plan_schedule(situation(at, batteries).offer, position, RULES).shortfalls == ()
