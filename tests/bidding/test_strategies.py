import os
from dataclasses import replace

import pytest

from fleetbid.errors import InputError
from fleetbid.pools import DEFAULT_STRATEGY
from fleetbid_aggregator.store.pools import PoolRow
from fleetbid_bidding.core.strategies import BUILT_IN
from fleetbid_bidding.strategies import allow, find_strategy, version_of
from fleetbid_cli import options
from fleetbid_cli.arguments import load_request, parse_markets
from fleetbid_platform.replay import pool_id_for
from fleetbid_studies.backtest import backtest
from fleetbid_studies.config import configure_backtest
from fleetbid_studies.runs import backtests, on_all_cores
from tests.builders import fleetbid, import_prices
from tests.desk import Desk

OWN = """
from fleetbid_bidding.strategies import Strategy

class Cheap(Strategy):
    def limit(self, product, expected):
        return 2.5

class Broken(Strategy):
    def orders(self, situation):
        return [1 / 0] if situation.gate.market == "fcr" else super().orders(situation)

class Sloppy(Strategy):
    def orders(self, situation):
        return ["sell"]
"""


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    return tmp_path / "own.py"


def one_day(samples, strategy, command="backtest"):
    files = "--fleet", samples / "reference.csv", "--data", samples / "market.csv"
    return fleetbid(command, *files, "--from", "2025-10-27", "--markets", "afrr", "--strategy", strategy, "--json")


def config_with(samples, strategy):
    request = load_request(samples / "reference.csv", [samples / "market.csv"], "2025-10-27", None, None, "0")
    return configure_backtest(replace(request, markets=parse_markets("afrr"), strategy=strategy))


def test_the_help_names_the_strategies_that_there_are():
    assert (options.STRATEGY_NAMES.split(", "), options.DEFAULT_STRATEGY) == (list(BUILT_IN), DEFAULT_STRATEGY)


def test_a_users_class_sets_the_price_in_a_backtest_and_in_a_replay(samples, own):
    for command in ("backtest", "replay"):
        # Half full, it holds 9 MW one way and 1 MW the other, or 10 MW downward.
        assert one_day(samples, f"{own}:Cheap", command).json()["profit_eur"] == 10 * 24 * 2.5


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ("greedy", "there is no strategy 'greedy'; choose from expected-profit"),
        ("{own}:Missing", "has no class Missing"),
        ("{own}.absent.py:Cheap", "cannot be loaded"),
        ("{own}:Sloppy", "must give Order values"),
    ],
)
def test_a_strategy_that_cannot_be_used_is_refused_with_the_cause(samples, own, choice, cause):
    outcome = one_day(samples, choice.format(own=own))
    assert (outcome.code, cause in outcome.err) == (2, True)


def test_a_pools_strategy_name_never_loads_code(own):
    with pytest.raises(InputError, match="there is no strategy"):
        find_strategy(f"{own}:Cheap")


def test_another_strategy_or_an_edited_class_is_another_replay(samples, own):
    assert len({pool_id_for(config_with(samples, name), "fleet") for name in ("cvar", "fleer-95")}) == 2
    own.with_name("edited.py").write_text(OWN.replace("2.5", "3"))
    assert version_of(allow(f"{own}:Cheap")) != version_of(allow(f"{own.with_name('edited.py')}:Cheap"))


def test_a_live_pool_keeps_its_strategy(platform, samples):
    add = "pools", "add", "north", "--fleet", samples / "reference.csv", "--strategy"
    assert (fleetbid(*add, "greedy").code, fleetbid(*add, "cvar").code) == (2, 0)
    with platform.database.reading() as session:
        assert session.get_one(PoolRow, "north").pool.strategy == "cvar"


def test_a_class_that_fails_misses_that_gate_and_not_the_next(platform, clock, samples, own, monkeypatch):
    monkeypatch.setenv("FLEETBID_STRATEGIES", f"{own}:Broken")
    import_prices(platform, samples / "market.csv")
    desk = Desk(platform, clock)
    desk.add(strategy="Broken")
    desk.tick("07:45", "08:45")
    assert (desk.runs(), desk.alerts()) == ({"fcr": "missed", "afrr": "done"}, ["missed-gate/pool/fcr-2025-10-26"])


def test_runs_on_all_cores_give_the_records_of_one_after_another(samples, own):
    configs = [config_with(samples, name) for name in ("cvar", allow(f"{own}:Cheap"))]
    runs = [(config, config.pool("pool")) for config in configs]
    assert backtests(runs) == [backtest(*run) for run in runs]


def test_a_single_run_needs_no_other_process():
    assert on_all_cores(lambda _: os.getpid(), [1]) == [os.getpid()]
