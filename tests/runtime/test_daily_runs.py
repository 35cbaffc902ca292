"""A live pool on a clock that the tests move."""

import json
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import pytest
from pydantic import SecretStr

from fleetbid.events import GateCleared, GateDue
from fleetbid.markets.products import Market
from fleetbid.runtime.alerts import AlertKind, active_alerts
from fleetbid.runtime.probes import Probes
from fleetbid.runtime.service import Service
from fleetbid.time import QUARTER_HOUR
from fleetbid_bidding.store import runs_of
from fleetbid_bidding.strategies import Strategy
from fleetbid_platform.daily import tick
from fleetbid_platform.daily_runs import DailyRuns
from fleetbid_platform.wiring import service_named
from fleetbid_settlement.store.ledger import meter_values_of, statement_of
from tests.builders import berlin, import_prices, order
from tests.desk import Desk

DAY = date(2025, 10, 26)


@pytest.fixture
def desk(platform, clock, samples):
    import_prices(platform, samples / "market.csv")
    return Desk(platform, clock)


def reasons(desk):
    with desk.platform.database.reading() as session:
        return {run.gate_id: run.reason for run in runs_of(session, "pool")}


def active(desk, kind):
    with desk.platform.database.reading() as session:
        return [alert.id for alert in active_alerts(session, kind, "pool")]


def test_down_at_half_past_seven_and_back_at_five_to_eight_the_fcr_bids_go_out(desk):
    desk.add()
    desk.tick("07:30", "07:55")
    assert (desk.runs(), desk.alerts()) == ({"fcr": "done"}, [])
    assert {(row.state, row.placed_at) for row in desk.orders()} == {("submitted", berlin("2025-10-25T07:55"))}


def test_back_at_five_past_eight_the_miss_is_reported_and_the_next_gate_runs(desk):
    desk.add()
    desk.tick("07:30", "08:05", "08:45")
    assert desk.runs() == {"fcr": "missed", "afrr": "done"}
    assert reasons(desk)["fcr-2025-10-26"].startswith("the platform was not running")
    assert {row.market for row in desk.orders()} == {"afrr"}
    assert desk.alerts() == ["missed-gate/pool/fcr-2025-10-26"]
    assert (
        b'fleetbid_alerts_raised{kind="missed-gate"} 1.0' in Probes(desk.platform.database, desk.clock).metrics().body
    )


def test_a_tick_that_runs_twice_places_one_set_of_orders(desk):
    desk.add()
    desk.tick("07:45")
    once = [row.id for row in desk.orders()]
    desk.tick("07:45", "07:46")
    assert [row.id for row in desk.orders()] == once != []


def test_all_100_quarter_hours_run_in_the_night_when_the_clocks_go_back(desk):
    desk.add(markets=(Market.FCR,))
    desk.tick("07:45", "23:45")
    while desk.clock.now < berlin("2025-10-27T00:00"):
        desk.clock.now += QUARTER_HOUR
        tick(desk.platform)
    with desk.platform.database.reading() as session:
        day = statement_of(session, "pool", DAY)
        assert len({value.period for value in meter_values_of(session, "pool", DAY)}) == 100
    assert (day.settled, day.undelivered_mwh, day.profit_eur > 0) == (True, 0, True)


def test_stale_prices_and_overdue_results_raise_alerts_and_a_later_gate_is_answered_with_the_true_reason(desk):
    desk.add(at="2025-10-28T07:30")
    desk.tick(*(f"2025-10-28T{time}" for time in ("07:45", "08:45", "09:01")))
    # The open FCR bids would take all of the battery's power.
    assert desk.runs() == {"fcr": "done", "afrr": "skipped"}
    assert reasons(desk)["afrr-2025-10-29"] == "no bid is safe beside the missing result of fcr-2025-10-29"
    assert {"stale-data/fcr_eur_mw/2025-10-28", "stale-data/pool/results/fcr-2025-10-29"} <= set(desk.alerts())


def test_a_pool_with_a_dead_letter_places_no_order_and_other_pools_go_on(desk, monkeypatch):
    handlers = service_named("dispatch").handlers

    def fail_for_one_pool(event, work, plan=handlers[GateCleared]):
        return 1 / 0 if event.pool_id == "pool" else plan(event, work)

    monkeypatch.setitem(handlers, GateCleared, fail_for_one_pool)
    desk.platform = replace(desk.platform, settings=desk.platform.settings.model_copy(update={"most_failures": 2}))
    for name in ("pool", "other"):
        desk.add(name)
    desk.tick("07:45", "08:30", "08:31", "08:45")
    assert (desk.runs(), desk.runs("other")) == ({"fcr": "done", "afrr": "missed"}, {"fcr": "done", "afrr": "done"})
    assert {row.life[-1].code for row in desk.orders() if row.market == "afrr"} == {"dead-letter"}


def test_a_gate_is_reported_as_missed_and_the_service_as_stalled_while_it_is_down(desk):
    desk.add()
    desk.tick_without("aggregator", "07:45")
    desk.tick("08:01")
    assert desk.runs() == {"fcr": "missed"}
    assert reasons(desk) == {"fcr-2025-10-26": "aggregator was not running, or was not receiving events"}
    assert desk.alerts() == ["missed-gate/pool/fcr-2025-10-26", "stalled-service/aggregator"]


def test_fills_that_came_after_the_charge_was_projected_cost_no_gate(desk, monkeypatch):
    monkeypatch.setitem(service_named("dispatch").handlers, GateCleared, lambda event, work: None)
    desk.add(markets=(Market.FCR,))
    desk.tick("07:45", "2025-10-26T07:45")
    # Dispatch never heard of the award, so the reserve was not held.
    assert (desk.runs(), desk.alerts()) == ({"fcr": "done"}, ["shortfall/pool/books/2025-10-26"])
    assert reasons(desk)["fcr-2025-10-27"] == "the bids allow for the late result of fcr-2025-10-26"


def test_a_missed_gate_names_what_its_bids_waited_for(desk, monkeypatch):
    monkeypatch.setitem(service_named("bidding").handlers, GateCleared, lambda event, work: None)
    desk.add()
    desk.tick("07:45", "08:45", "09:01")
    assert reasons(desk)["afrr-2025-10-26"] == "bidding was waiting for the results of fcr-2025-10-26"


def test_a_missed_gate_names_the_service_that_was_failing(desk, monkeypatch):
    monkeypatch.setitem(service_named("forecasting").handlers, GateDue, lambda event, work: 1 / 0)
    desk.add()
    desk.tick("07:45", "08:01")
    assert reasons(desk)["fcr-2025-10-26"] == (
        "forecasting was failing at GateDue/pool/fcr-2025-10-26: ZeroDivisionError: division by zero"
    )


def test_a_missed_gates_alert_ends_when_the_pool_next_answers_that_market(desk):
    desk.add()
    desk.tick("08:05", "08:45")
    assert active(desk, AlertKind.MISSED_GATE) == ["missed-gate/pool/fcr-2025-10-26"]
    desk.tick("2025-10-26T07:45")
    assert active(desk, AlertKind.MISSED_GATE) == []


def test_some_refused_orders_raise_an_alert_that_ends_at_the_markets_next_gate(desk, monkeypatch):
    def one_off_the_lot(self, situation):
        sizes = (1, 1.5) if situation.gate.day == DAY else (1,)
        return [order(situation.gate, index, mw, 0) for index, mw in enumerate(sizes)]

    monkeypatch.setattr(Strategy, "orders", one_off_the_lot)
    desk.add(markets=(Market.FCR,))
    desk.tick("07:45")
    assert (desk.runs(), reasons(desk)["fcr-2025-10-26"][:27]) == ({"fcr": "done"}, "1 of 2 orders were refused:")
    assert active(desk, AlertKind.REFUSED_ORDERS) == ["refused-orders/pool/fcr-2025-10-26"]
    desk.tick("2025-10-26T07:45")
    assert active(desk, AlertKind.REFUSED_ORDERS) == []


def test_a_chore_that_fails_raises_an_alert(desk):
    clumsy = Service("clumsy")
    clumsy.periodic(lambda runtime: 1 / 0)
    DailyRuns(desk.platform, [clumsy]).run_task("clumsy.<lambda>")
    assert desk.alerts() == ["failed-chore/clumsy.<lambda>"]


@contextmanager
def webhook(statuses):
    posted = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            posted.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(statuses.pop(0))
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/secret-path", posted
        finally:
            server.shutdown()


def test_an_alert_is_logged_and_posted_until_the_webhook_takes_it(desk, capsys):
    with webhook([500, 200]) as (url, posted):
        settings = desk.platform.settings.model_copy(update={"alert_webhook_url": SecretStr(url)})
        desk.platform = replace(desk.platform, settings=settings)
        desk.add()
        desk.tick("08:05", "08:06", "08:07")
    assert [alert["id"] for alert in posted] == ["missed-gate/pool/fcr-2025-10-26"] * 2
    logs = [json.loads(line) for line in capsys.readouterr().err.splitlines() if line.startswith("{")]
    assert [line["event"] for line in logs] == ["alert", "the alert webhook failed"]
    assert "secret-path" not in str(logs)
