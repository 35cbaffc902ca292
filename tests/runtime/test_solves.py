"""Solves and users' strategies hold up no writer and no other pool."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from threading import Event as Flag

import pytest
from sqlmodel import select

from fleetbid.markets.products import Market
from fleetbid.optimize import program
from fleetbid.runtime.inbox import InboxRow
from fleetbid.runtime.solves import TimeLimitError
from fleetbid_forecasting.core.forecast import Forecaster
from infra.daemon import wait_until
from tests.builders import import_prices
from tests.desk import TradersDesk

STRATEGIES = """
import os
import pathlib
import sys
import time
from dataclasses import replace

from fleetbid_bidding.strategies import Strategy


class AtFcr(Strategy):
    def orders(self, situation):
        orders = super().orders(situation)
        return self.spoil(orders) if situation.gate.market == "fcr" else orders


class Sleeper(AtFcr):
    def spoil(self, orders):
        pathlib.Path(__file__).with_name("asleep").touch()
        time.sleep(60)


class Spinner(AtFcr):
    def spoil(self, orders):
        while True:
            pass


class Quitter(AtFcr):
    def spoil(self, orders):
        sys.exit(3)


class Crasher(AtFcr):
    def spoil(self, orders):
        os._exit(3)


class Muddler(AtFcr):
    def spoil(self, orders):
        return [replace(order, reason=None) for order in orders]
"""


@pytest.fixture
def desk(platform, clock, samples, tmp_path, monkeypatch):
    (tmp_path / "own.py").write_text(STRATEGIES)
    names = "Sleeper", "Spinner", "Quitter", "Crasher", "Muddler"
    monkeypatch.setenv("FLEETBID_STRATEGIES", ",".join(f"{tmp_path / 'own.py'}:{name}" for name in names))
    import_prices(platform, samples / "market.csv")
    return TradersDesk(platform, clock)


def test_while_a_strategy_sleeps_the_kill_switch_answers_and_other_pools_meet_their_gate(desk, tmp_path, monkeypatch):
    monkeypatch.setenv("FLEETBID_STRATEGY_SECONDS", "30")
    desk.add("a-sleeper", [Market.FCR], "2025-10-25T07:30", strategy="Sleeper")
    api = desk.start([Market.FCR])
    with ThreadPoolExecutor() as threads:
        ticking = threads.submit(desk.tick, "07:45")
        wait_until(lambda: (tmp_path / "asleep").exists() and desk.orders(), "the other pool's orders")
        assert api.put("/v1/kill-switch", json={"on": True}).json()["cancelled"] == len(desk.orders())
        assert (desk.runs("a-sleeper"), desk.runs(), ticking.done()) == ({"fcr": "due"}, {"fcr": "done"}, False)
    (alert,) = api.get("/v1/alerts").json()["items"]
    assert (alert["id"], "gave no orders within 30 s" in alert["message"]) == (
        "missed-gate/a-sleeper/fcr-2025-10-26",
        True,
    )


@pytest.mark.parametrize("strategy", ["Spinner", "Quitter", "Crasher", "Muddler"])
def test_a_strategy_that_goes_wrong_costs_its_pool_one_gate_and_raises_an_alert(desk, monkeypatch, strategy):
    desk.add(strategy=strategy)
    with monkeypatch.context() as patch:
        patch.setenv("FLEETBID_STRATEGY_SECONDS", "2" if strategy in ("Spinner", "Crasher") else "120")
        desk.tick("07:45")
    desk.tick("08:45")
    assert (desk.runs(), desk.alerts()) == ({"fcr": "missed", "afrr": "done"}, ["missed-gate/pool/fcr-2025-10-26"])


def test_another_writer_gets_in_during_each_solve_and_forecast(desk, monkeypatch):
    """If the solve were inside a write transaction, the writer would time out."""
    entered = []

    def beside_a_writer(name, function):
        def run(*arguments, **options):
            with desk.platform.database.engine.connect() as connection:
                connection.connection.execute("PRAGMA busy_timeout = 20000")
                connection.connection.execute("BEGIN IMMEDIATE").execute("ROLLBACK")
            entered.append(name)
            return function(*arguments, **options)

        return run

    monkeypatch.setattr(program.Program, "solve", beside_a_writer("solve", program.Program.solve))
    monkeypatch.setattr(Forecaster, "forecast", beside_a_writer("forecast", Forecaster.forecast))
    desk.start([Market.FCR, Market.DAY_AHEAD], mode="approval", if_unanswered="send")
    assert (desk.enter(1, 10, "00:00", "fcr").status_code, "solve" in entered) == (201, True)
    desk.tick("07:45", "07:57", "08:30")
    desk.tick("11:45", "11:57", "13:00")
    assert (set(entered), desk.runs()) == ({"solve", "forecast"}, {"fcr": "done", "day-ahead": "done"})
    with desk.platform.database.reading() as session:
        assert set(session.exec(select(InboxRow.state))) == {"handled"}


def test_work_begins_again_with_new_inputs_and_a_solve_past_its_limit_is_an_error(platform):
    inputs, solved, never = [1, 2, 2, 2], [], Flag()

    def action(work):
        number = inputs.pop(0)
        return work.solve(number, lambda: solved.append(number) or 10 * number)

    assert (platform.transact(action), solved) == (20, [1, 2])
    hasty = replace(platform, settings=platform.settings.model_copy(update={"solve_seconds": 0.05}))
    with pytest.raises(TimeLimitError, match=r"0\.05 s"):
        hasty.transact(lambda work: work.solve("slow", never.wait))
    never.set()
