"""What a pool holds back, and what happens when batteries fail."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from fleetbid.assets import Battery, Terms
from fleetbid.markets.orders import Position
from fleetbid.markets.products import Market
from fleetbid.money import exact
from fleetbid.optimize import Energy, Problem, Reserve, solve
from fleetbid.pools import Commitment, Pool, SetPoint
from fleetbid.time import HOUR, QUARTER_HOUR, Period
from fleetbid_aggregator.core.delivery import follow, meter
from fleetbid_aggregator.core.fleet import Fleet
from fleetbid_aggregator.core.margins import notes_on_backing
from fleetbid_aggregator.core.offer import make_offer
from fleetbid_aggregator.core.reliability import Reliability, reassigned, without_absent
from fleetbid_aggregator.core.sharing import reserve_shares
from fleetbid_dispatch.core.schedule import plan_schedule
from tests.aggregator.test_pools import DAY, random_fleet
from tests.builders import RULES, fleetbid, gate, ideal

FCR, QUARTERS = gate("fcr", "2025-06-02"), DAY.split(QUARTER_HOUR)
HOME = Battery("home", 0.01, 0.02)


def offer_of(batteries, reliability=None, markets=(Market.DAY_AHEAD, Market.FCR), **choices):
    fleet, pool = Fleet(batteries), Pool("pool", markets, DAY.start, FCR.day, capacity_only=True, **choices)
    return make_offer(FCR, fleet, fleet.first_charge(DAY.start), {}, {}, RULES, pool, None, reliability)


def power_mw(batteries, *arguments, **choices):
    return sum(group.power_mw for group in offer_of(batteries, *arguments, **choices)[0].groups)


def random_schedule(offer, random, trades=True):
    products = [*FCR.products(), *gate("afrr", "2025-06-02").products()]
    reserves = tuple(Reserve(product, random.uniform(0, 200), lot_mw=0) for product in products)
    plan = solve(
        Problem(DAY.edges(HOUR), offer.groups, Energy(random.uniform(0, 200, 24) if trades else np.nan), reserves)
    )
    sold = zip(
        [*products, *gate("day-ahead", "2025-06-02").products()], [*plan.reserve_mw, *plan.traded_mw], strict=True
    )
    return plan_schedule(offer, Position(tuple((product, exact(mw)) for product, mw in sold)), RULES)


def test_a_pool_of_few_batteries_is_told_what_backing_holds_back():
    pool = Pool("pool", (Market.DAY_AHEAD, Market.FCR), DAY.start, FCR.day)
    two = Battery("south", 2.5, 5), Battery("north", 10, 20)
    (note,) = notes_on_backing(pool, two)
    assert ("At most 20% of the pool" in note, "'north'" in note) == (True, True)
    assert offer_of(two)[0].most_mw == approx(2.5 / 1.25)
    assert notes_on_backing(replace(pool, backing=False), two) == []
    assert notes_on_backing(replace(pool, markets=(Market.DAY_AHEAD,)), two) == []
    assert notes_on_backing(pool, two[:1]) == notes_on_backing(pool, [HOME] * 6) == []


def test_with_backing_120_small_batteries_cannot_bid_fcr_and_130_bid_one_megawatt(samples, tmp_path):
    assert offer_of([HOME] * 120)[0].too_small == (
        "the pool can offer 0.96 MW of FCR, 0.04 MW short of the smallest bid of 1 MW, "
        "and 0.952 MW after its margin and backing"
    )
    assert offer_of([HOME] * 125)[0].too_small.endswith("without its margin and backing it would be 1 MW")
    (fleet := tmp_path / "fleet.csv").write_text(
        "id,power_kw,energy_kwh\n" + "".join(f"b{n},10,20\n" for n in range(130))
    )
    day = "--from", "2025-10-26", "--to", "2025-10-26", "--markets", "fcr", "--forecast", "naive", "--capacity-only"
    orders = tmp_path / "orders.csv"
    assert fleetbid("backtest", "--fleet", fleet, "--data", samples / "market.csv", *day, "--orders", orders).code == 0
    assert [float(line.split(",")[4]) for line in orders.read_text().splitlines()[1:]] == [1] * 6


def test_backing_holds_back_the_largest_battery_but_only_from_reserves_and_not_of_a_lone_one():
    batteries = [ideal(power_mw=mw, energy_mwh=2 * mw, soc=0.5) for mw in (1, 2, 3)]
    choices = {}, {"backing_mw": 1}, {"backing": False}
    assert [offer_of(batteries, **one)[0].most_mw for one in choices] == approx([2.4, 3.4, 4.8])
    assert power_mw(batteries) == approx(6)
    assert offer_of(batteries[:1], margin=0.2)[0].groups == (batteries[0],)


def test_the_margin_follows_each_batterys_record():
    batteries = [replace(HOME, terms=Terms(failure_rate=0.1))] * 100
    # A mean of 10 failures, and 3 standard deviations of 3.
    assert power_mw(batteries, backing=False) == power_mw([HOME] * 100, backing=False, margin=0.1) == approx(0.81)
    record, grouping = Reliability.none(Fleet(batteries)), offer_of(batteries)[1]
    for _ in range(96 * 7):
        record = record.after(grouping, np.arange(100) == 0)
    assert record.failure_rates(Fleet(batteries))[:2] == approx([0.55, 0.05], abs=0.01)
    assert power_mw(batteries, record.after(grouping, np.zeros(100, bool)), backing=False) == approx(0.88, abs=0.005)


def test_an_owner_keeps_their_share_and_a_battery_is_offered_around_its_outage():
    away = Terms(outages=(Period(DAY.start + HOUR, DAY.start + 2 * HOUR),))
    kept, out = sorted(
        offer_of([ideal(soc=1, terms=Terms(kept_share=0.3)), ideal(id="out", terms=away)])[0].groups,
        key=lambda one: one.id,
    )
    assert (kept.usable_mwh, out.bounds(DAY.edges(HOUR)).export_mw[:4].tolist()) == (approx(0.7), [1, 0, 1, 1])


def test_of_many_batteries_with_unlike_outages_the_four_largest_are_set_apart_and_the_others_left_out():
    def away(hour):
        return Terms(outages=(Period(DAY.start + hour * HOUR, DAY.start + (hour + 1) * HOUR),))

    failing = [ideal(id=f"out{n}", power_mw=n, energy_mwh=n, terms=away(n)) for n in range(1, 7)]
    groups = offer_of([ideal(power_mw=100, energy_mwh=100), *failing], backing=False)[0].groups
    assert [group.power_mw for group in groups] == approx([100, 6, 5, 4, 3])


@settings(max_examples=6)
@given(st.integers(0, 2**32), st.sampled_from([3, 12, 60]))
def test_any_activation_of_an_accepted_schedules_reserves_keeps_each_battery_within_its_limits(seed, count):
    """Output and charge rise with the activation, so the two full ones bound all others."""
    random = np.random.default_rng(seed)
    fleet = Fleet(batteries := random_fleet(random, count))
    offer, grouping = offer_of(batteries, backing=bool(seed % 2))
    charge, held_mw = fleet.first_charge(DAY.start), 0
    for set_point in random_schedule(offer, random).set_points:
        set_point = reassigned(fleet, grouping, grouping, set_point)
        step = follow(fleet, charge, grouping, set_point, RULES)
        fcr, up, down = shares = reserve_shares(fleet, grouping, set_point)
        promised = list(vars(set_point.promised).values())
        assert [step.power_mw.sum(), *shares.sum(axis=1)] == approx(promised, abs=1e-5)
        for called_mw in step.power_mw + fcr + up, step.power_mw - fcr - down:
            assert (np.abs(called_mw) <= fleet.power_mw + 1e-6).all()
            stored_mwh = fleet.run(charge, called_mw, set_point.period).stored_mwh
            assert (np.clip(stored_mwh, fleet.floor_mwh, fleet.ceiling_mwh) - stored_mwh) == approx(0, abs=1e-6)
        charge, held_mw = step.after, held_mw + shares.sum()
    assert held_mw > 0


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.integers(0, 95), st.booleans())
def test_with_backing_the_reserves_outlast_the_largest_battery_and_without_it_not(seed, quarter, backing):
    random = np.random.default_rng(seed)
    batteries = [Battery(f"b{n}", mw, 2 * mw) for n, mw in enumerate(sorted(random.uniform(0.5, 3, 6)))]
    fleet, (offer, grouping) = Fleet(batteries), offer_of(batteries, backing=backing)
    charge, missing_mwh = fleet.first_charge(DAY.start), 0
    for index, set_point in enumerate(random_schedule(offer, random, trades=False).set_points):
        now = without_absent(fleet, charge, grouping, None, (np.arange(6) == 5) & (index >= min(quarter, 80)))
        step = follow(fleet, charge, now, reassigned(fleet, grouping, now, set_point), RULES)
        charge, missing_mwh = step.after, missing_mwh + meter(fleet, now, [step], RULES)[0].undelivered_mwh
    assert (missing_mwh == 0) == backing


def test_when_a_whole_group_fails_the_others_take_its_power_and_its_reserve():
    batteries = [ideal(energy_mwh=hours, soc=0.5) for hours in (2, 3, 4)]
    fleet, grouping = Fleet(batteries), offer_of(batteries)[1]
    charge = fleet.first_charge(DAY.start)
    now = without_absent(fleet, charge, grouping, None, np.array([True, False, False]))
    set_point = reassigned(
        fleet, grouping, now, SetPoint(QUARTERS[0], Commitment(0.6, 0, 0.9), (Commitment(0.2, 0, 0.3),) * 3)
    )
    step = follow(fleet, charge, now, set_point, RULES)
    assert (step.power_mw, reserve_shares(fleet, now, set_point)[1]) == (approx([0, 0.3, 0.3]), approx([0, 0.45, 0.45]))
    assert meter(fleet, now, [step], RULES)[0].undelivered_mwh == 0


def test_a_battery_that_comes_back_full_does_not_shrink_its_group_and_catches_up():
    batteries = [ideal(energy_mwh=2, soc=0.5)] * 10
    fleet, grouping, first = Fleet(batteries), offer_of(batteries, backing=False)[1], np.arange(10) == 0
    charge = replace(fleet.first_charge(DAY.start), stored_mwh=1.0 + first)
    record = Reliability.none(fleet).after(grouping, first).after(grouping, np.zeros(10, bool))
    (group,) = make_offer(FCR, fleet, charge, {FCR.day: grouping}, {}, RULES, None, None, record)[0].groups
    assert (group.power_mw, group.usable_mwh) == approx((9, 18))
    for period, mw in zip(QUARTERS, [2, -2] * 5, strict=False):
        step = follow(
            fleet,
            charge,
            without_absent(fleet, charge, grouping, record),
            SetPoint(period, Commitment(mw), (Commitment(mw),)),
            RULES,
        )
        charge = step.after
    assert np.ptp(charge.stored_mwh) < 0.05


@pytest.mark.parametrize(("worse", "way"), [({"wear_eur_mwh": 30}, 1), ({"charge_efficiency": 0.8}, -1)])
def test_the_split_prefers_the_cheap_and_efficient_batteries(worse, way):
    better = ideal(energy_mwh=2, soc=0.5, wear_eur_mwh=5)
    batteries = [better, replace(better, **worse)] * 5
    fleet, (offer, grouping) = Fleet(batteries), offer_of(batteries, backing=False)
    sold = Position(((gate("day-ahead", "2025-06-02").products()[0], exact(4 * way)),))
    set_point = plan_schedule(offer, sold, RULES).set_points[0]
    assert follow(fleet, fleet.first_charge(DAY.start), grouping, set_point, RULES).power_mw == approx(
        [0.8 * way, 0] * 5
    )
