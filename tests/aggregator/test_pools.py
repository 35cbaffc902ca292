from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from fleetbid.assets import Battery
from fleetbid.markets.orders import Position
from fleetbid.money import exact
from fleetbid.optimize import Energy, Problem, Reserve, solve
from fleetbid.pools import Commitment, SetPoint
from fleetbid.time import HOUR, QUARTER_HOUR, Period, day_period
from fleetbid_aggregator.core.delivery import follow, meter
from fleetbid_aggregator.core.fleet import Fleet
from fleetbid_aggregator.core.groups import form_groups, group_batteries
from fleetbid_aggregator.core.offer import make_offer
from fleetbid_aggregator.core.sharing import share_set_point
from fleetbid_dispatch.core.schedule import plan_schedule
from tests.builders import RULES, gate, ideal

DAY = day_period(date(2025, 6, 2))


def deliver(fleet, charge, grouping, set_point, rules):
    step = follow(fleet, charge, grouping, set_point, rules)
    return step.after, meter(fleet, grouping, [step], rules)[0]


def offer_of(batteries, market="fcr"):
    fleet = Fleet(batteries)
    return make_offer(gate(market, "2025-06-02"), fleet, fleet.first_charge(DAY.start), {}, {}, RULES)


def random_fleet(random, count):
    def battery(number):
        power_mw = random.uniform(0.05, 0.5)
        return Battery(
            f"b{number}",
            power_mw,
            power_mw * random.uniform(0.5, 4),
            *random.uniform(0.85, 1, 2),
            wear_eur_mwh=random.uniform(0, 20),
            soc=random.uniform(0.15, 0.9),
            soc_min=random.choice([0, 0.1]),
            soc_max=random.choice([0.9, 1]),
            cycles_per_day=random.choice([None, None, 1.5]),
            self_discharge_per_day=random.choice([0, 0.01]),
        )

    return [battery(number) for number in range(count)]


@pytest.mark.parametrize("most_groups", [1, 4])
def test_a_fast_and_a_slow_battery_hold_half_a_megawatt_for_an_hour(most_groups):
    fleet = Fleet([ideal(energy_mwh=0.25, soc=1), ideal(power_mw=0.25, soc=1)])
    charge = fleet.first_charge(DAY.start)
    groups = group_batteries(fleet, charge, form_groups(fleet, charge, most_groups))
    most_mw = solve(Problem(Period(DAY.start, DAY.start + HOUR).edges(HOUR), groups, Energy(100.0))).traded_mw[0]
    assert 0 < most_mw <= 0.5 + 1e-9
    assert most_groups == 1 or most_mw == approx(0.5)


def test_a_pool_too_small_for_fcr_says_by_how_much():
    offer, _ = offer_of([ideal(power_mw=0.01, energy_mwh=0.02, soc=0.5)] * 120)
    assert offer.too_small == "the pool can offer 0.96 MW of FCR, 0.04 MW short of the smallest bid of 1 MW"


@pytest.mark.parametrize(("day", "kwh"), [(date(2025, 3, 30), 23), (date(2025, 10, 26), 25)])
def test_a_kilowatt_all_day_follows_the_clock_change(day, kwh):
    fleet, sent_mwh = Fleet([ideal(soc=1)]), 0
    charge = fleet.first_charge(day_period(day).start)
    for period in day_period(day).split(QUARTER_HOUR):
        set_point = SetPoint(period, Commitment(0.001), (Commitment(0.001),))
        charge, metered = deliver(fleet, charge, form_groups(fleet, charge), set_point, RULES)
        sent_mwh += metered.net_mwh
    assert (sent_mwh * 1000, (1 - charge.stored_mwh[0]) * 1000) == approx((kwh, kwh))


@pytest.mark.parametrize(
    ("commitment", "missing_energy_mwh", "missing_reserve_mwh"),
    [
        (Commitment(power_mw=1), 0.15, 0),  # 0.25 MWh asked of 0.1
        (Commitment(up_mw=1), 0, 0.225),  # 0.1 MWh backs a tenth of 1 MW
        (Commitment(power_mw=-0.2, down_mw=1), 0, 0.05),  # 0.8 MW are left for charging
        (Commitment(fcr_mw=0.3), 0, 0),
    ],
)
def test_the_meter_counts_what_could_not_be_given(commitment, missing_energy_mwh, missing_reserve_mwh):
    fleet = Fleet([ideal(soc=0.1)])
    charge = fleet.first_charge(DAY.start)
    _, metered = deliver(
        fleet,
        charge,
        form_groups(fleet, charge),
        SetPoint(DAY.split(QUARTER_HOUR)[0], commitment, (commitment,)),
        RULES,
    )
    assert (metered.missing_energy_mwh, metered.missing_reserve_mwh) == approx(
        (missing_energy_mwh, missing_reserve_mwh)
    )


def test_working_brings_unlike_charges_together():
    fleet = Fleet([ideal(soc=soc) for soc in (0.2, 0.5, 0.8)])
    charge = fleet.first_charge(DAY.start)
    grouping = form_groups(fleet, charge, most_groups=1)
    for period, mw in zip(DAY.split(QUARTER_HOUR), [1, -1] * 4, strict=False):
        charge, _ = deliver(fleet, charge, grouping, SetPoint(period, Commitment(mw), (Commitment(mw),)), RULES)
    assert np.ptp(charge.stored_mwh) < 0.06  # a tenth of what it was


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.sampled_from([3, 12, 60]))
def test_whatever_the_offer_allows_the_batteries_can_do(seed, count):
    random = np.random.default_rng(seed)
    batteries = random_fleet(random, count)
    offer, grouping = offer_of(batteries)
    products = [*gate("fcr", "2025-06-02").products(), *gate("afrr", "2025-06-02").products()]
    reserves = tuple(Reserve(product, random.uniform(0, 200), lot_mw=0) for product in products)
    plan = solve(Problem(DAY.edges(HOUR), offer.groups, Energy(random.uniform(0, 200, 24)), reserves))
    sold = zip(
        [*products, *gate("day-ahead", "2025-06-02").products()], [*plan.reserve_mw, *plan.traded_mw], strict=True
    )
    schedule = plan_schedule(offer, Position(tuple((product, exact(mw)) for product, mw in sold)), RULES)

    def each(name):
        return np.array([getattr(battery, name) for battery in batteries], float)

    fleet, drawn_mwh = Fleet(batteries), 0
    charge = fleet.first_charge(DAY.start)
    for set_point in schedule.set_points:
        power_mw = share_set_point(fleet, charge, grouping, set_point, RULES.reserve(offer.day))
        before = charge.stored_mwh
        charge, metered = deliver(fleet, charge, grouping, set_point, RULES)
        out_mwh = np.maximum(power_mw, 0) / 4 / each("discharge_efficiency")
        in_mwh = np.maximum(-power_mw, 0) / 4 * each("charge_efficiency")
        drawn_mwh += out_mwh
        assert power_mw.sum() == approx(set_point.promised.power_mw, abs=1e-5)
        assert (np.abs(power_mw) <= each("power_mw") + 1e-9).all()
        assert charge.stored_mwh == approx(before + in_mwh - out_mwh, abs=3e-4)  # less self-discharge
        assert (charge.stored_mwh >= each("floor_mwh") - 1e-6).all()
        assert (charge.stored_mwh <= each("ceiling_mwh") + 1e-9).all()
        assert (metered.missing_energy_mwh, metered.missing_reserve_mwh) == (0, 0)
    assert not (drawn_mwh > each("cycles_per_day") * each("usable_mwh") + 1e-9).any()
    assert plan.reserve_mw.sum() > 0


def test_alike_batteries_are_offered_whole():
    (group,) = offer_of([replace(ideal(soc=0.5), id=f"b{n}") for n in range(50)])[0].groups
    assert (group.power_mw, group.usable_mwh, group.soc) == approx((50, 50, 0.5))
