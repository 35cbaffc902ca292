"""Dispatch, bidding and the batteries together, under the hardest calls that the awards allow."""

from datetime import date
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from fleetbid.assets import Battery
from fleetbid.intraday import IntradayModel
from fleetbid.markets.orders import Fill, Position
from fleetbid.markets.products import Direction, Market, Product
from fleetbid.pools import Offer, Pool
from fleetbid.series.history import MarketData
from fleetbid.time import END_OF_TIME, QUARTER_HOUR, Period, day_period
from fleetbid_aggregator.core.activation import follow_activated
from fleetbid_aggregator.core.delivery import meter
from fleetbid_aggregator.core.fleet import Fleet
from fleetbid_aggregator.core.groups import form_groups, group_batteries
from fleetbid_bidding.core.quotes import quote
from fleetbid_dispatch.core.positions import Positions, with_fills
from fleetbid_dispatch.core.rolling import dispatch
from fleetbid_dispatch.core.schedule import plan_schedule
from fleetbid_execution.core.account import Account
from fleetbid_execution.core.blotter import Blotter
from fleetbid_execution.core.holdings import Holdings
from fleetbid_execution.core.quoting import place_quotes
from tests.builders import REFERENCE, RULES, paper_trading, series

DAY = date(2025, 6, 2)
QUARTERS = day_period(DAY).split(QUARTER_HOUR)
BLOCKS = [Period(QUARTERS[16 * n].start, QUARTERS[16 * n + 15].end) for n in range(3)]
RESERVES = (Market.FCR, Direction.BOTH), (Market.AFRR, Direction.UP), (Market.AFRR, Direction.DOWN)


class Run(NamedTuple):
    values: list
    called_mwh: list
    warnings: list


def run(batteries, awards_mw, activation_mw=0, hz=50, for_profit=True, seed=0, sold_mw=0, killed=None):
    """Half a day, whose blocks have these awards. None if the awards cannot be held."""
    fleet, markets = Fleet(batteries), (Market.FCR, Market.AFRR, *[Market.INTRADAY] * for_profit)
    pool, charge = Pool("pool", markets, QUARTERS[0].start, DAY, DAY), fleet.first_charge(QUARTERS[0].start)
    held = [
        (Product(*kind, block), mw)
        for block, of in zip(BLOCKS, awards_mw, strict=False)
        for kind, mw in zip(RESERVES, of, strict=True)
    ]
    held.append((Product(Market.DAY_AHEAD, Direction.BOTH, BLOCKS[0]), sold_mw))
    won = [Fill("", "", product, Decimal(mw), 0, 0, pool.starts_at, True) for product, mw in held if mw]
    position, holdings = Position.of(won), Holdings().after(won)
    grouping = form_groups(fleet, charge, lasting=True)
    schedule = plan_schedule(Offer(DAY, group_batteries(fleet, charge, grouping), 0), position, RULES)
    if schedule.shortfalls and not sold_mw:
        return None
    given_series = {
        "day_ahead_eur_mwh": np.random.default_rng(seed).normal(80, 60, 96).round(),
        "afrr_up_activated_mw": np.maximum(activation_mw, 0),
        "afrr_down_activated_mw": np.maximum(np.negative(activation_mw), 0),
        "frequency_hz": hz,
    }
    data = MarketData([series(name, QUARTERS, values) for name, values in given_series.items()], RULES)
    world, blotter, trades, steps, warned = data.as_of(END_OF_TIME), Blotter(), {}, [], []
    for quarter in QUARTERS[:48]:
        groups, now = group_batteries(fleet, charge, grouping), quarter.start
        plan = dispatch(pool, groups, Positions({DAY: schedule}, trades), IntradayModel(DAY), data.as_of(now), RULES)
        account = Account(pool, RULES, data.as_of(now), plan.flexibility.basis, holdings, killed=killed)
        placing = place_quotes(blotter, quote(pool, plan.flexibility, now, RULES), account)
        assert {refusal.code for refusal in placing.refusals} <= ({"kill-switch"} if killed else set())
        blotter, fills, _ = paper_trading(quarter.end, placing.blotter, pool, world)
        trades |= with_fills(trades, fills)
        holdings = holdings.after(fills)
        steps.append(step := follow_activated(fleet, charge, grouping, plan.set_point, fills, world, RULES))
        warned.append(plan.shortfall)
        sent, net = step.activated.churn_mwh + np.maximum(step.power_mw, 0) / 4, step.power_mw / 4
        charge, flow = step.after, (sent - net) * fleet.charge_efficiency - sent / fleet.discharge_efficiency
        assert np.allclose(charge.stored_mwh - step.before.stored_mwh, flow, atol=1e-9)
        assert (np.abs(step.power_mw) <= fleet.power_mw + 1e-9).all()
        assert (fleet.floor_mwh - 1e-9 <= charge.stored_mwh).all()
        assert (charge.stored_mwh <= fleet.ceiling_mwh + 1e-9).all()
    return Run(meter(fleet, grouping, steps, RULES), [step.activated.frr_mwh for step in steps], warned)


@st.composite
def pools_with_awards(draw):
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    count = draw(st.sampled_from([1, 1, 2, 7]))
    batteries = [
        Battery(f"b{n}", mw, mw * random.uniform(1, 3), *random.uniform(0.88, 1, 2), 10, random.uniform(0.4, 0.6))
        for n, mw in enumerate(random.uniform(8, 12, count) / count)
    ]
    awards = [
        (random.multinomial(random.integers(5, 10), random.dirichlet([0.5] * 3)) / [1.25, 1, 1]).astype(int)
        for _ in BLOCKS
    ]
    return batteries, [of_block.tolist() for of_block in awards]


@given(pools_with_awards(), st.sampled_from([1, -1]), st.booleans(), st.integers(0, 99))
@example(([REFERENCE], [(0, 0, 0), (0, 9, 1), (8, 0, 0)]), 1, True, 0)
def test_a_call_of_the_full_afrr_award_for_a_whole_block_is_delivered(pool, way, for_profit, seed):
    done = run(*pool, way * np.repeat([0, 2000, 0, 0, 0, 0], 16), 50, for_profit, seed)
    assume(done)
    assert sum(done.called_mwh) == 4 * way * pool[1][1][way]
    assert sum(value.undelivered_mwh for value in done.values) == 0


@given(pools_with_awards(), st.sampled_from([49.8, 50.2]), st.integers(0, 47), st.booleans())
def test_fifteen_minutes_of_full_fcr_are_delivered(pool, hz, quarter, for_profit):
    done = run(*pool, 0, np.where(np.arange(96) == quarter, hz, 50), for_profit, quarter)
    assume(done)
    values = done.values
    assert sum(value.missing_energy_mwh for value in values) == 0
    assert np.isclose(values[quarter].fcr_mwh, np.sign(50 - hz) * pool[1][quarter // 16][0] / 4)


def test_after_a_call_the_rules_energy_is_restored_within_the_hour():
    values = run([REFERENCE], [(0, 9, 0)] * 3, np.where(np.arange(96) < 24, 2000, 0), for_profit=False).values
    assert min(value.stored_mwh for value in values) < 9 / 0.95 - 2
    assert min(value.stored_mwh for value in values[27:]) >= 9 / 0.95 - 1e-6


def test_a_position_that_is_too_large_is_traded_back_and_only_what_was_closed_is_reported():
    nearly_empty = Battery("b", 10, 20, 1, 1, soc=0.05)
    values, _, warnings = run([nearly_empty], [], sold_mw=8)
    assert [round(value.undelivered_mwh, 6) for value in values] == [1] + [0] * 47
    assert ("missed by 4 MW" in warnings[0], any(warnings[1:])) == (True, False)


@settings(max_examples=15)
@given(pools_with_awards(), st.sampled_from([1, -1]), st.integers(0, 99))
@example(([REFERENCE], [(0, 0, 0), (0, 9, 1), (8, 0, 0)]), 1, 0)
def test_with_the_kill_switch_on_a_call_for_a_whole_block_is_still_delivered(pool, way, seed):
    done = run(*pool, way * np.repeat([0, 2000, 0, 0, 0, 0], 16), seed=seed, killed="a drill")
    assume(done)
    assert sum(done.called_mwh) == 4 * way * pool[1][1][way]
    assert sum(value.undelivered_mwh for value in done.values) == 0
