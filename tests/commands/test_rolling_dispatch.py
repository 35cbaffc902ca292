"""Whole days with intraday trading and activated reserves."""

from dataclasses import replace
from datetime import date
from decimal import Decimal

import numpy as np
import pytest

from fleetbid.ageing import Chemistry
from fleetbid.assets import Battery
from fleetbid.forecasts import ForecastChoice, ForecastModel
from fleetbid.markets.products import Market, Segment
from fleetbid.series.catalogue import published_at
from fleetbid.series.history import History, RevisedSeries
from fleetbid.series.values import Series
from fleetbid.time import QUARTER_HOUR, day_period, to_seconds
from fleetbid_execution.store import orders_of
from fleetbid_market_data.core.merge import merge
from fleetbid_market_data.core.series_file import read_series_file, write_series_file
from fleetbid_platform.replay import prepare_replay, replay
from fleetbid_settlement.core.ledger import balances
from fleetbid_studies.backtest import backtest
from fleetbid_studies.config import Request, configure_backtest
from tests.builders import REFERENCE, RULES, berlin, fleetbid, sample_prices

FIRST, DAY = date(2025, 10, 18), date(2025, 10, 26)
EDGES = day_period(FIRST, DAY).edges(QUARTER_HOUR)
ALL = (Market.DAY_AHEAD, Market.FCR, Market.AFRR, Market.INTRADAY)
ENDS = {"filled", "partly-filled", "unfilled", "changed", "cancelled"}
UNLIKE = (
    Battery("a", 4, 4.4, 0.93, 0.95, 8, 0.3, chemistry=Chemistry.NMC),
    Battery("b", 3, 9, 0.95, 0.9, 12, 0.8, cycles_per_day=1.5),
    *(Battery(f"c{n}", 0.5 + n / 10, 1.5, soc=0.2 + n / 10, self_discharge_per_day=0.002) for n in range(5)),
)


def by_quarter(name, values):
    return Series(name, EDGES[:-1], EDGES[1:], np.round(values, 2))


def market(seed=0, more=()):
    random, auctions = np.random.default_rng(seed), sample_prices(FIRST, DAY)
    day_ahead = next(one for one in auctions if one.name == "day_ahead_eur_mwh").covering(EDGES[:-1], EDGES[1:])
    shape, noise = np.tile([-25, -8, 8, 25], len(day_ahead) // 4), random.normal(0, 1, (3, len(day_ahead)))
    made = [
        by_quarter("intraday_eur_mwh", day_ahead + shape + 30 * noise[0]),
        by_quarter("afrr_up_activated_mw", np.maximum(600 * noise[1], 0)),
        by_quarter("afrr_down_activated_mw", np.maximum(100 - 600 * noise[1], 0)),
        by_quarter("imbalance_eur_mwh", day_ahead + 100 * noise[2]),
        *(by_quarter(name, day_ahead + shape) for name in more),
    ]
    return [*auctions, *made]


def config_on(series, batteries=(REFERENCE,), markets=ALL, first_day=DAY, **choices):
    dataset = merge(read_series_file(write_series_file(series).encode(), "market.csv"))
    forecasting = ForecastChoice(ForecastModel.SEASONAL)
    return configure_backtest(
        Request(batteries, dataset, RULES, first_day, DAY, markets, forecasting=forecasting, **choices)
    )


def books(seed=0):
    """For the day's afternoon: a snapshot of the next six quarter hours every quarter hour, 1 MW deep a level."""
    random, index = np.random.default_rng(seed), market()[-4]
    rows = np.flatnonzero(index.starts >= to_seconds(berlin("2025-10-26T15:00")))[:24].repeat(6)
    known_at = index.starts[rows] - 900 * np.tile(np.arange(1, 7), 24) - 60
    middle, made = index.values[rows] + random.normal(0, 15, len(rows)).round(), []
    for side, sign in ("bid", -1), ("ask", 1):
        for level in 1, 2:
            for unit, values in ("eur_mwh", middle + sign * 3 * level), ("mw", np.ones(len(rows))):
                rows_of = Series(
                    f"intraday_{side}{level}_{unit}", index.starts[rows], index.ends[rows], values.round(1)
                )
                made.append(RevisedSeries.of(History.joined(rows_of.name, [History.of(rows_of, known_at).revisions])))
    return made


def test_a_backtest_and_a_replay_agree_with_auctions_books_activations_and_ageing(platform):
    series = [*market(more=("ida1_eur_mwh", "ida3_eur_mwh")), *books()]
    config = config_on(series, UNLIKE, fee_eur_mwh=Decimal("0.1"))
    pool = config.pool("pool")
    prepare_replay(platform, config, pool)
    replayed, tested = replay(platform, config, pool), backtest(config, pool)
    assert replayed == tested
    assert {"intraday", "intraday:ida1", "intraday:ida3", "afrr:energy", "fcr:imbalance"} <= set(tested.items_eur)
    assert sum(balances(tested.ledger).values()) == 0
    with platform.database.reading() as session:
        assert {row.state for row in orders_of(session, "pool")} == ENDS


def test_energy_is_conserved_and_the_batteries_stay_inside_their_limits():
    battery = replace(REFERENCE, soc_min=0.1, soc_max=0.9, charge_efficiency=0.9)
    config = config_on(market(1), (battery,), first_day=date(2025, 10, 24))
    record = backtest(config, config.pool("pool"))
    stored, sent, net = (
        np.array([getattr(v, name) for v in record.meter_values]) for name in ("stored_mwh", "sent_mwh", "net_mwh")
    )
    assert stored == pytest.approx(10 + np.cumsum(0.9 * (sent - net) - sent / 0.95), abs=1e-8)
    assert (stored.min() >= 2 - 1e-9, stored.max() <= 18 + 1e-9, np.abs(net).max() <= 2.5 + 1e-9) == (True,) * 3
    traded = sum(
        f.mw * (-1 if f.product.direction == "down" else 1) for f in record.fills if f.product.period.hours == 0.25
    )
    assert net.sum() == pytest.approx(float(traded) / 4 + sum(value.fcr_mwh for value in record.meter_values))
    assert record.undelivered_mwh == 0


@pytest.mark.parametrize("at", ["2025-10-25T14:45", "2025-10-26T06:15", "2025-10-26T16:00"])
def test_changing_what_was_not_yet_known_leaves_the_orders_alone(at):
    """The quarter hour in delivery has just closed, and the pool knows its own fills and activations at once."""
    moment, series = berlin(at), market(more=("ida1_eur_mwh", "ida2_eur_mwh"))

    def changed(one):
        is_real_time = one.name.startswith(("intraday", "afrr_up_act", "afrr_down_act"))
        unknown = one.starts > to_seconds(moment) if is_real_time else published_at(one, RULES) > to_seconds(moment)
        return replace(one, values=np.where(unknown, np.abs(150 - one.values), one.values))

    records = [backtest(config := config_on(one), config.pool("pool")) for one in (series, list(map(changed, series)))]
    first, second = ([s for s in record.submissions if s.at <= moment] for record in records)
    assert first == second != []
    assert records[0].submissions != records[1].submissions


def test_the_index_of_the_last_hour_is_not_used_before_it_is_published():
    moment, series = berlin("2025-10-26T12:00"), market()
    index, config = series[-4], config_on(series, markets=(Market.INTRADAY,))
    before = backtest(config, config.pool("pool")).submissions
    limits = {to_seconds(s.order.product.period.start) for s in before if not s.order.must_fill}
    unseen = (index.ends > to_seconds(moment) - 3600) & ~np.isin(index.starts, list(limits))
    assert unseen[index.starts < to_seconds(moment)].any()
    series[-4] = replace(index, values=index.values + 80 * unseen)
    after = backtest(config := config_on(series, markets=(Market.INTRADAY,)), config.pool("pool")).submissions
    assert [s for s in before if s.at <= moment] == [s for s in after if s.at <= moment]


def test_without_the_intraday_market_it_only_restores_the_charge_and_says_what_it_assumed(samples):
    days = "--from", "2025-10-25", "--to", "2025-10-26", "--forecast", "seasonal"
    result = fleetbid(
        "backtest", "--fleet", samples / "reference.csv", "--data", samples / "market.csv", *days, "--json"
    ).json()
    for words in (
        "for nothing else",
        "aFRR activation is missing",
        "stood in for the intraday",
        "simulated frequency",
        "provisional",
    ):
        assert any(words in warning for warning in result["warnings"]), words
    assert (result["undelivered_mwh"], result["full_cycles"] > 0, result["health"] < 1) == (0, True, True)
    assert result["profit_eur"] == pytest.approx(sum(result["revenue_eur"].values()) - result["wear_eur"])


def test_every_award_has_an_energy_bid_for_each_quarter_hour_made_before_its_gate():
    config = config_on(market())
    record = backtest(config, config.pool("pool"))
    awarded, offered = {}, {}
    for fill in (fill for fill in record.fills if fill.product.venue == "afrr"):
        for quarter in fill.product.period.split(QUARTER_HOUR):
            awarded[fill.product.direction, quarter] = awarded.get((fill.product.direction, quarter), 0) + fill.mw
    for submission in (one for one in record.submissions if one.order.product.segment is Segment.ENERGY):
        product = submission.order.product
        assert product.period.start - submission.at == 2 * QUARTER_HOUR
        offered[product.direction, product.period] = submission.order.mw
    assert offered == awarded != {}


def test_a_battery_that_names_its_chemistry_loses_usable_energy():
    tops = []
    for chemistry in None, Chemistry.LFP:
        battery = replace(REFERENCE, chemistry=chemistry, power_mw=20)
        config = config_on(market(), (battery,), (Market.DAY_AHEAD,), date(2025, 10, 20))
        record = backtest(config, config.pool("pool"))
        tops.append(max(value.stored_mwh for value in record.meter_values[-100:]))
    assert 20 * record.health.health - 0.03 < tops[1] < tops[0] - 0.05
    assert record.undelivered_mwh == 0


@pytest.mark.parametrize("limits", [{"soc": 1, "soc_max": 0.7}, {"soc": 0, "soc_min": 0.3}])
def test_no_reserve_is_sold_from_a_charge_that_is_still_outside_its_limits(limits):
    config = config_on(market(), (replace(REFERENCE, energy_mwh=100, **limits),), ALL[:3], capacity_only=True)
    record = backtest(config, config.pool("pool"))
    assert (record.undelivered_mwh, record.items_eur["afrr"] > 0) == (0, True)
