from itertools import product as combinations
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from benchmarks.arbitrage import profit_eur
from fleetbid.optimize import Energy, Problem, Reserve, solve
from fleetbid.time import HOUR
from tests.builders import REFERENCE, gate, ideal

LOSSY = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
FIRST_BLOCK = gate("fcr", "2025-06-02").periods()[0]
FCR, UP, DOWN = gate("fcr", "2025-06-02").products()[0], *gate("afrr", "2025-06-02").products()[::6]


def plan(battery, prices, minutes=60, lot_mw=0.0, fee=0.0, **options):
    edges = FIRST_BLOCK.edges(HOUR)[0] + 60 * minutes * np.arange(len(prices) + 1)
    problem = Problem(edges, (battery,), Energy(np.array(prices, float), lot_mw=lot_mw, fee_eur_mwh=fee), **options)
    found = solve(problem)
    return SimpleNamespace(**vars(found), power_mw=found.power_mw, profit_eur=profit_eur(problem, found))


def test_quarter_hours_are_not_averaged_into_hours():
    assert plan(ideal(), [0, 0, 100, 100], 15).profit_eur == approx(50)


def test_a_quarter_hour_at_full_power_is_a_quarter_of_a_megawatt_hour():
    charged = plan(ideal(), [100], 15, end_soc=(0.25,))
    assert (charged.stored_mwh[0, -1], charged.profit_eur) == approx((0.25, -25))


@pytest.mark.parametrize(
    ("hours", "simultaneous", "profit"), [(1, False, 0), (1, True, 19), (2, False, 19), (2, True, 38)]
)
def test_a_full_battery_cannot_burn_energy_at_negative_prices(hours, simultaneous, profit):
    assert plan(ideal(soc=1, **LOSSY), [-100] * hours, allow_simultaneous=simultaneous).profit_eur == approx(
        profit, abs=1e-6
    )


@pytest.mark.parametrize(("second_price", "profit"), [(120, 0), (130, 5.30)])
def test_a_spread_must_cover_the_losses(second_price, profit):
    assert plan(ideal(**LOSSY), [100, second_price]).profit_eur == approx(profit)


def test_power_is_measured_on_the_grid_side():
    sold = plan(ideal(energy_mwh=2, soc=1, discharge_efficiency=0.9), [100])
    assert (sold.traded_mw[0], 2 - sold.stored_mwh[0, -1]) == approx((1, 1 / 0.9))


def test_a_spread_below_the_wear_leaves_the_battery_idle():
    assert not plan(ideal(wear_eur_mwh=10), [50, 55]).power_mw.any()


@pytest.mark.parametrize(("fee", "profit"), [(2, 1), (3, 0)])
def test_the_fee_is_paid_on_buying_and_on_selling(fee, profit):
    assert plan(ideal(), [50, 55], fee=fee).profit_eur == approx(profit)


def test_a_charge_below_the_floor_is_led_back_and_reported():
    mended = plan(ideal(power_mw=0.001, energy_mwh=0.005, soc_min=0.3, soc=0.1), [100] * 4, 15)
    assert mended.stored_mwh[0] * 1000 == approx([0.5, 0.75, 1.0, 1.25, 1.5])
    assert (mended.shortfalls[0].kind, mended.shortfalls[0].mwh) == ("charge-limit", approx(0.001))


def test_a_goal_out_of_reach_gives_way_and_is_reported():
    tried = plan(ideal(energy_mwh=4), [100], end_soc=(0.5,))
    assert tried.charge_mw[0, 0] == approx(1)
    assert [(shortfall.kind, shortfall.mwh) for shortfall in tried.shortfalls] == [("end-goal", approx(1))]


def test_a_cycle_limit_holds_for_each_delivery_day():
    assert plan(ideal(cycles_per_day=1.5), [0, 100] * 24).profit_eur == approx(2 * 150)


def test_an_idle_battery_loses_its_daily_share_in_24_hours():
    assert plan(ideal(soc=1, self_discharge_per_day=0.1), [np.nan] * 24).stored_mwh[0, -1] == approx(0.9)


def test_upward_reserve_keeps_its_power_and_its_energy():
    battery = ideal(power_mw=10, energy_mwh=20, soc=1)
    sold = plan(battery, [400, 300, 200, 100], reserves=(Reserve(UP, held_mw=6, most_mw=0),))
    assert sold.traded_mw == approx([4, 4, 4, 2])


@pytest.mark.parametrize(
    ("battery", "product", "whole_mw"),
    [
        (REFERENCE, FCR, 8),  # 10 MW / 1.25
        (REFERENCE, UP, 9),  # 10 MWh * 0.95
        (REFERENCE, DOWN, 10),
        (ideal(power_mw=10, energy_mwh=3, soc=0.5), FCR, 4),  # 1.5 MWh / 20 minutes
    ],
)
def test_reserve_is_the_most_whole_megawatts_that_can_be_delivered(battery, product, whole_mw):
    assert plan(battery, [np.nan] * 4, reserves=(Reserve(product, 10),)).reserve_mw[0] == whole_mw


def test_both_directions_together_leave_power_to_recharge():
    assert plan(REFERENCE, [np.nan] * 4, reserves=(Reserve(UP, 10), Reserve(DOWN, 9))).reserve_mw.tolist() == [9, 1]


@pytest.mark.parametrize(("power_mw", "offered_mw"), [(4, 0), (6, 6)])
def test_a_bid_is_nothing_or_at_least_the_minimum(power_mw, offered_mw):
    battery = ideal(power_mw=power_mw, energy_mwh=20, soc=0.5)
    assert plan(battery, [np.nan] * 4, reserves=(Reserve(UP, 10, minimum_mw=5),)).reserve_mw[0] == offered_mw


@given(st.lists(st.integers(-200, 200), min_size=1, max_size=5), st.sampled_from([0, 0.5, 1]), st.sampled_from([0, 10]))
def test_plans_in_lots_are_feasible_and_no_schedule_beats_the_plan_in_any_size(prices, soc, wear):
    def profit(powers):
        stored = soc + np.cumsum([-mw / 0.9 if mw > 0 else -mw * 0.9 for mw in powers])
        feasible = (stored > -1e-6).all() and (stored < 1 + 1e-6).all()
        return np.dot(powers, prices) - wear * np.maximum(powers, 0).sum() if feasible else -np.inf

    battery = ideal(soc=soc, wear_eur_mwh=wear, **LOSSY)
    best_in_lots = max(map(profit, combinations([-1, -0.5, 0, 0.5, 1], repeat=len(prices))))
    any_size, in_lots = plan(battery, prices), plan(battery, prices, lot_mw=0.5)
    assert any_size.profit_eur == approx(profit(any_size.traded_mw), abs=1e-4)
    assert in_lots.profit_eur == approx(profit(in_lots.traded_mw), abs=1e-4)
    assert not (in_lots.traded_mw % 0.5).any()
    assert in_lots.profit_eur - 1e-4 <= best_in_lots <= any_size.profit_eur + 1e-4
