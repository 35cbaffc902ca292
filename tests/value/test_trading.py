from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from pytest import approx

from fleetbid.investment.assumptions import Assumptions
from fleetbid.investment.sweeps import Sweep, Trading
from fleetbid.time import HOUR, day_period
from fleetbid_bidding.core.bid import bid
from fleetbid_bidding.strategies import find_strategy
from fleetbid_market_data.core.merge import merge
from fleetbid_market_data.core.readings import Reading
from fleetbid_studies.config import Request
from fleetbid_studies.runs import on_all_cores
from fleetbid_studies.value.cases import value_trading
from fleetbid_studies.value.trading import Operation
from tests.bidding.situations import DAY, expecting, situation, sizes
from tests.builders import RULES, gate, ideal, series

MONDAY = date(2025, 6, 2)
HALF_FREE = replace(RULES, reserves=tuple(one.model_copy(update={"frr_power_share": 0.5}) for one in RULES.reserves))


def request(battery, prices, **reserves):
    """Hourly prices from Monday on. Each reserve has one price throughout."""
    span = day_period(MONDAY, MONDAY + (len(prices) - 1) * HOUR)
    found = [series("day_ahead_eur_mwh", span.split(HOUR), prices)]
    found += [series(name, span.split(4 * HOUR), price) for name, price in reserves.items()]
    return Request((battery,), merge(Reading(one, "prices", np.arange(len(one))) for one in found), RULES)


def revenue(*arguments):
    return {market.value: float(eur) for market, eur in Operation(*arguments).earnings().revenue_eur.items()}


def test_a_day_at_a_time_carries_nothing_over_midnight():
    cheap_then_dear = request(ideal(), [10] * 24 + [50] * 24)
    assert revenue(cheap_then_dear) == {"day-ahead": 40}
    assert revenue(cheap_then_dear, Trading.DAILY) == {"day-ahead": 0}


@pytest.mark.parametrize(("dear", "eur"), [(42.0, 0), (44.0, 44 * 0.72**0.5 - 18.4 / 0.72**0.5)])
def test_a_cycle_must_earn_the_minimum_spread_after_losses(dear, eur):
    # Klempp's 6 July 2014: from 18.4 to 42.0 leaves 14.0, which is less than 15.
    battery = ideal(power_mw=2, charge_efficiency=0.72**0.5, discharge_efficiency=0.72**0.5)
    assert revenue(request(battery, [18.4] * 12 + [dear] * 12), Trading.DAILY, 15)["day-ahead"] == approx(eur, abs=0.01)


@pytest.mark.parametrize(
    ("trading", "day_ahead", "afrr"),
    [("peak-up", 70 - 30, 2), ("peak-down", 30 - 10, 3), ("off-peak-up", 30 + 200 - 30, 2), ("off-peak-down", 200, 3)],
)
def test_a_weekly_product_leaves_only_its_other_hours_for_arbitrage(trading, day_ahead, afrr):
    # A twelfth of a MW for twelve hours is paid one hour's price.
    prices = [10] + [30] * 7 + [30, 0, 200] + [30] * 9 + [70, 30, 30, 30]
    known = request(ideal(), prices, afrr_up_marginal_eur_mw_h=2, afrr_down_marginal_eur_mw_h=3)
    assert revenue(known, Trading(f"afrr-{trading}")) == {"day-ahead": day_ahead, "afrr": afrr}


def test_a_leaking_battery_pays_to_stand_full():
    known = request(ideal(self_discharge_per_day=0.15), [0] * 8 + [100] * 12 + [0] * 4, afrr_up_marginal_eur_mw_h=0)
    assert revenue(known, Trading.PEAK_UP)["day-ahead"] == approx(100 * np.log(0.85) / 2, abs=0.01)
    assert Operation(known, Trading.PEAK_UP).revenues().load_factor <= 0.5


def test_with_half_of_the_power_kept_free_a_pool_offers_80_50_and_50_per_cent():
    battery = ideal(power_mw=10, energy_mwh=40, soc=0.5)
    for market, name, mw in (
        ("fcr", "fcr_eur_mw", 8),
        ("afrr", "afrr_up_marginal_eur_mw_h", 5),
        ("mfrr", "mfrr_up_marginal_eur_mw_h", 5),
    ):
        at_gate = replace(situation(gate(market, DAY), [battery], expecting(name, market, 20)), rules=HALF_FREE)
        assert sizes(bid(at_gate, find_strategy("expected-profit"))) == [mw] * 6
    known = request(battery, [0] * 24, afrr_up_average_eur_mw_h=1, afrr_down_average_eur_mw_h=0)
    assert [revenue(replace(known, rules=rules))["afrr"] for rules in (RULES, HALF_FREE)] == [240, 120]


def test_a_sweep_trades_each_battery_once_and_finds_each_ones_revenue_and_load_factor():
    known, traded = request(ideal(), [0] * 2 + [50] * 20 + [100] * 2), []

    def watched(function, operations):
        traded.extend(operations)
        return list(map(function, operations))

    cases = value_trading(
        Operation(known), Assumptions(), Sweep(duration=(1, 2), efficiency=(1,), cost=(1, 3)), watched
    )
    assert len(traded) == 2
    assert [(one.revenue_eur / 365, one.investment_eur) for one in cases] == [
        (100, 1000),
        (100, 3000),
        (200, 2000),
        (200, 6000),
    ]
    assert (cases[-1].load_factor, cases[-1].cycles_per_year) == approx((4 / 24, 365), abs=1e-4)


def test_a_sweep_of_power_keeps_the_energy_and_gives_the_same_on_all_cores():
    known = request(ideal(), [0] + [50] * 22 + [100])
    arguments = Operation(known), Assumptions(cost_eur_kwh=1, cost_eur_kw=2), Sweep(power=(0.5, 2))
    cases = value_trading(*arguments, on_all_cores)
    assert [(one.revenue_eur / 365, one.investment_eur) for one in cases] == [(50, 2000), (100, 5000)]
    assert cases == value_trading(*arguments)


def test_intraday_is_left_out_of_the_limit_unless_it_is_named():
    known = request(ideal(), [50] * 24, intraday_eur_mwh=500)
    assert revenue(known) == {"day-ahead": 0}
    assert "Intraday is left out" in Operation(known).revenues().warnings[0]
