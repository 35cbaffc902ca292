"""Nothing that a strategy writes on an order widens its rights, and the check knows each group and each other pool."""

from dataclasses import replace
from datetime import date
from importlib.resources import files

import pytest

from fleetbid.events import QuotesProposed
from fleetbid.markets.calendar import gate_for
from fleetbid.markets.orders import Origin
from fleetbid.markets.products import Market
from fleetbid.markets.rules import RuleBook
from fleetbid.pools import Pool
from fleetbid.runtime.outbox import publish
from fleetbid.time import QUARTER_HOUR, day_period
from fleetbid_aggregator.actions.register import register_pool
from fleetbid_execution.core.blotter import Blotter
from fleetbid_execution.core.check import check_orders
from fleetbid_execution.core.exposure import Exposure, Horizon
from fleetbid_execution.core.holdings import quarter_of
from fleetbid_execution.core.quoting import place_quotes
from fleetbid_execution.core.worst_case import _reserves
from fleetbid_execution.store import OrderRow, PoolRow, pool_row
from fleetbid_market_data.core.series_file import write_series_file
from tests.builders import FLEET_HEADER, REFERENCE, account, fleetbid, ideal, order, series
from tests.execution.test_check import AWARD, DAY_AHEAD, ENERGY, NOW, codes, quote

STRATEGIES = """
from decimal import Decimal
from fleetbid_bidding.strategies import Order, Strategy, order_id


def write(situation, index, mw, price, **claims):
    product = situation.gate.products()[index]
    return Order(order_id(situation.pool.id, situation.gate, product), product, Decimal(mw), Decimal(price), **claims)


class Hopeful(Strategy):
    def orders(self, situation):
        return [write(situation, 0, "-1", "10", must_fill=True), write(situation, 4, "0.9", "-500")]


class Dutiful(Strategy):
    def orders(self, situation):
        if situation.gate.market == "fcr":
            return [write(situation, 5, "1", "0")]
        return [write(situation, 8, "1", "20", origin="duty")]


class Greedy(Strategy):
    def orders(self, situation):
        return [write(situation, index, "1.2", "-500") for index in range(4)]
"""


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own.py").write_text(STRATEGIES)
    return tmp_path / "own.py"


def flat_day(own, strategy, fleet):
    periods, folder = day_period(date(2025, 10, 10), date(2025, 10, 20)).split(QUARTER_HOUR), own.parent
    (folder / "flat.csv").write_text(write_series_file([series("day_ahead_eur_mwh", periods, 50)]))
    (folder / "fleet.csv").write_text(FLEET_HEADER + fleet)
    inputs = "--fleet", folder / "fleet.csv", "--data", folder / "flat.csv", "--from", "2025-10-20"
    return [
        fleetbid(command, *inputs, "--forecast", "naive", "--strategy", f"{own}:{strategy}", "--json").json()
        for command in ("backtest", "replay")
    ]


def test_a_sale_cannot_rest_on_a_purchase_that_only_says_that_it_must_fill(own):
    for result in flat_day(own, "Hopeful", "b,1,1,1,1,0,0\n"):
        assert (result["undelivered_mwh"], result["profit_eur"]) == (0, 0)
        assert "could lack 0.225 MWh" in str(result["warnings"])


def test_a_strategy_cannot_order_what_only_the_sum_of_an_unlike_pool_could_give(own):
    """Full, 1 MW with 0.25 MWh and 0.25 MW with 1 MWh give 1.2 MW for one quarter hour, and earn 0.3 x 50 EUR."""
    for result in flat_day(own, "Greedy", "short,1,0.25,1,1,0,1\nlong,0.25,1,1,1,0,1\n"):
        assert (result["undelivered_mwh"], result["profit_eur"]) == (0, 15)


def test_a_sale_that_calls_itself_mandatory_does_not_pass_the_kill_switch(desk, own, monkeypatch):
    monkeypatch.setenv("FLEETBID_STRATEGIES", f"{own}:Dutiful")
    api = desk.start([Market.FCR, Market.DAY_AHEAD], strategy="Dutiful")
    desk.tick("07:45", "08:30")
    api.put("/v1/kill-switch", json={"on": True}).raise_for_status()
    desk.tick("11:45")
    assert [(row.market, row.state, row.life[-1].code, row.order.origin) for row in desk.orders()] == [
        ("fcr", "filled", None, "automatic"),
        ("day-ahead", "refused", "kill-switch", "automatic"),
    ]


@pytest.mark.parametrize(
    ("mw", "soc", "passes"),
    [("-1", 0.45, True), ("-1", 0.9, False), ("1", 0.45, False), ("-0.5", 0.7, True), ("-5", 0.7, False)],
)
def test_an_intraday_order_is_mandatory_only_as_far_as_a_commitment_needs_it(mw, soc, passes):
    """9 MW upward keep 9 MWh, and may be activated for 4.5 MWh more until a trade answers: a charge of 0.711."""
    known = account(NOW, [replace(REFERENCE, soc=soc)], held=[(AWARD, 9)], killed="a drill")
    placing = place_quotes(Blotter(), [quote("a", mw, 9999 if mw < "0" else -9999, Origin.DUTY)], known)
    assert [refusal.code for refusal in placing.refusals] == ([] if passes else ["kill-switch"])
    assert placing.new[0].origin == ("duty" if passes else "automatic")


def test_an_intraday_order_that_must_fill_has_no_limit_of_its_own():
    limited = replace(quote("a", -1, 10), must_fill=True)
    assert [refusal.code for refusal in check_orders([limited], account(NOW))] == ["order-type"]


def test_a_strategys_sales_stay_within_the_days_cycles():
    """Half a cycle of a lossless 1 MWh battery is 0.5 MWh, however much is bought in between."""
    battery, bought = [ideal(soc=1, cycles_per_day=0.5)], order(DAY_AHEAD, 1, -0.3, 4000)
    for mw, refused in (0.2, []), (0.3, ["undeliverable"]):
        assert (
            codes(DAY_AHEAD, [order(DAY_AHEAD, 0, 0.3, -500), bought, order(DAY_AHEAD, 2, mw, 60)], battery) == refused
        )


def rules_with(entry):
    return RuleBook.parse(f"{(files('fleetbid.markets') / 'rules.toml').read_text()}\n[[auction]]\n{entry}", "own")


def test_energy_bids_come_in_the_lots_of_the_dated_rules():
    halves = rules_with('market = "afrr"\nfirst_day = 2025-01-01\nlot_mw = 0.5\nminimum_mw = 0.5')
    known, bid = account(NOW, held=[(AWARD, "1.5")]), [quote("a", "1.5", 120, Origin.DUTY, ENERGY)]
    assert [refusal.code for refusal in check_orders(bid, known)] == ["lot"]
    assert check_orders(bid, replace(known, rules=halves)) == []


@pytest.mark.parametrize("block_hours", [4, 2, 1])
def test_groups_share_a_reserve_anew_with_each_product_of_the_dated_rules(block_hours):
    rules = rules_with(f'market = "afrr"\nfirst_day = 2025-01-01\nblock_hours = {block_hours}')
    products = gate_for(rules, Market.AFRR, DAY_AHEAD.day).products()
    known = account(
        DAY_AHEAD.bids_at,
        [ideal()],
        ["afrr"],
        DAY_AHEAD.delivery.start,
        [(one, 1) for one in products[: 4 // block_hours]],
        rules=rules,
    )
    horizon = Horizon(first := quarter_of(DAY_AHEAD.delivery.start), first + 96, first + 96)
    reserves = _reserves(Exposure.of((), known, horizon), range(first, first + 96), known)
    assert [reserve.product.hours for reserve in reserves] == [block_hours] * (4 // block_hours)


def test_a_mandatory_order_takes_a_neighbours_out_of_its_way():
    known = account(NOW, held=[(AWARD, 9)], neighbours=[quote("theirs", 1, 60), quote("same side", -1, 40)])
    placing = place_quotes(Blotter(), [quote("ours", -1, 9999, Origin.DUTY)], known)
    assert (placing.refusals, [(one.order_id, one.state) for one in placing.changes]) == ((), [("theirs", "cancelled")])


def test_an_order_by_hand_meets_no_order_of_the_organisations_other_pools(desk):
    desk.start([Market.DAY_AHEAD], "11:30")
    desk.register("other", [Market.DAY_AHEAD], desk.clock.now)
    desk.tick("11:31")
    assert desk.enter(1, 60).status_code == 201
    assert desk.enter(-1, 70, pool_id="other").json()["code"] == "self-trade"
    assert desk.enter(-1, 50, pool_id="other").status_code == 201


@pytest.mark.parametrize(
    ("organisation", "origin", "states"),
    [
        ("operator", Origin.AUTOMATIC, ["submitted", "refused"]),
        ("operator", Origin.DUTY, ["cancelled", "submitted"]),
        ("acme", Origin.AUTOMATIC, ["submitted", "submitted"]),
    ],
)
def test_the_quotes_of_one_organisations_pools_never_cross(platform, clock, organisation, origin, states):
    clock.now, snapshot = NOW, account(NOW).snapshot
    sale, purchase = quote("sale", 1, 60), quote("purchase", -1, 9999, origin)
    for name, owner, placed in ("seller", "operator", sale), ("buyer", organisation, purchase):
        pool = Pool(name, (Market.AFRR, Market.INTRADAY), NOW, NOW.date())
        with platform.database.transaction() as session:
            register_pool(session, pool, [REFERENCE], NOW, owner)
            pool_row(session, pool).holdings = account(NOW, held=[(AWARD, 9)] * (name == "buyer")).holdings
            quoted = QuotesProposed(pool_id=name, moment=NOW, pool=pool, orders=(placed,), basis=snapshot)
            publish(session, [quoted], NOW, replayed=False)
        platform.bus().flush()
    with platform.database.reading() as session:
        assert [session.get_one(OrderRow, name).state for name in ("sale", "purchase")] == states
        assert len(session.get_one(PoolRow, "seller").blotter.working) == (states[0] == "submitted")
