import json
from dataclasses import replace
from decimal import Decimal

import pytest

from fleetbid.errors import InputError
from fleetbid.markets.products import Market
from fleetbid_execution.venues import nord_pool
from fleetbid_execution.venues.nord_pool_orders import blocks, curves, shares_of
from fleetbid_execution.venues.settings import configured_venues
from fleetbid_platform.wiring import open_platform
from tests.builders import gate, order
from tests.execution.stand_in import Exchange, running

GATE = gate("day-ahead", "2025-10-26")
CONTRACTS = {period: f"c{number}" for number, period in enumerate(GATE.periods())}
SETTINGS = """
[exchange]
kind = "nord-pool"
url = "{0}/api/v1"
token_url = "{0}/connect/token"
client_id = "client"
client_secret = "secret"
username = "trader"
password = "open"
area = "TTG"
pools = {{ pool = "North" }}
"""


@pytest.fixture
def exchange(desk, venues):
    with running(found := Exchange(GATE)) as url:
        venues.write_text(SETTINGS.format(url))
        desk.start([Market.DAY_AHEAD], "11:30", venues={"day-ahead": "exchange"})
        yield found


@pytest.mark.parametrize("end", [None, "20:00"], ids=["curve", "block"])
def test_a_venue_that_accepts_an_order_and_drops_the_connection_ends_with_exactly_one_order(desk, exchange, end):
    exchange.faults = ["drop"]
    assert desk.enter(2, end=end).json()["state"] == "queued"
    assert desk.visit("11:31") == ["unknown"]
    exchange.is_down = True
    assert desk.visit("11:40") == ["unknown"]
    exchange.is_down = False
    with open_platform(desk.platform.settings, desk.clock, quiet=True) as restarted:
        assert type(desk)(restarted, desk.clock).visit("11:41") == ["submitted"]
    assert (desk.visit("11:50"), len(exchange.writes), len(exchange.orders)) == (["submitted"], 1, 1)
    assert desk.alerts() == ["venue/pool/day-ahead-2025-10-26/unknown"]


def test_an_order_that_was_lost_or_cut_off_by_a_crash_is_sent_again_only_once_that_is_sure(desk, exchange, monkeypatch):
    desk.enter(2)
    with monkeypatch.context() as crashing:
        crashing.setattr(nord_pool.NordPool, "send", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            desk.visit("11:31")
    exchange.faults = ["lose"]
    assert (desk.visit("11:32"), exchange.faults) == (["unknown"], ["lose"])
    assert (desk.visit("11:33"), desk.visit("11:34"), exchange.faults, exchange.orders) == (
        ["unknown"],
        ["unknown"],
        [],
        {},
    )
    assert (desk.visit("11:35"), len(exchange.orders)) == (["submitted"], 1)


def test_the_kill_switch_takes_back_an_order_whose_fate_was_unknown_and_a_refusal_is_reported(desk, exchange):
    desk.enter(2)
    desk.enter(1, end="20:00")
    exchange.faults = [None, "drop"]
    desk.visit("11:31")
    desk.api.put("/v1/kill-switch", json={"on": True})
    assert [row.state for row in desk.orders()] == ["cancelling"] * 2
    assert desk.visit("11:32") == ["cancelled"] * 2
    assert exchange.standing("curves") == exchange.standing("blocks") == []
    desk.api.put("/v1/kill-switch", json={"on": False})
    exchange.faults = ["refuse"]
    desk.enter(2)
    assert (desk.visit("11:33")[-1], "portfolio's limit" in desk.orders()[-1].life[-1].reason) == ("rejected", True)
    exchange.is_down = True
    desk.enter(2)
    assert (desk.visit("11:59")[-1], desk.visit("12:00")[-1]) == ("queued", "rejected")


def test_the_strategys_bids_go_out_in_the_published_shapes_and_the_exchanges_trades_are_booked(
    desk, exchange, real_data
):
    desk.tick("11:45")
    assert set(desk.visit("11:46")) == {"submitted"}
    for kind, name in ("curves", "CurveOrder"), ("blocks", "BlockOrder"):
        published = json.loads((real_data / "schemas" / "nordpool" / f"{name}_submit.json").read_text())
        sent = exchange.standing(kind)[0]
        assert (published.keys() <= sent.keys(), published[kind][0].keys() <= sent[kind][0].keys()) == (True, True)
    assert set(desk.visit("12:30")) == {"submitted"}
    exchange.price = 87.65
    desk.visit("12:50")
    desk.platform.bus().flush()
    fills = [fill for row in desk.orders() for fill in row.fills]
    trades = [trade for result in exchange.read("auctions/CWE_QH_DA_1-20251025/trades") for trade in result["trades"]]
    sold = sum(trade["volume"] for trade in trades if trade["side"] == "Sell")
    assert float(sum(fill.mw for fill in fills if fill.mw > 0)) == pytest.approx(sold)
    assert ({(fill.price, fill.simulated) for fill in fills}, sold > 0) == ({(Decimal("87.65"), False)}, True)
    assert all(fill.mw * row.order.mw > 0 for row in desk.orders() for fill in row.fills)
    assert desk.api.get("/v1/positions").json()["items"][0]["holdings"]


def test_a_periods_orders_become_one_curve_in_which_a_positive_volume_buys():
    orders = [
        order(GATE, 0, -3, 4000),
        order(GATE, 0, 2, 100, 2),
        replace(order(GATE, 0, -1, 20, 3), full_price=Decimal(10)),
    ]
    (curve,) = curves(orders, CONTRACTS, GATE.rules)
    points = [(point["price"], point["volume"]) for point in curve["curvePoints"]]
    assert points == [(-500, 4), (10, 4), (20, 3), (100, 3), (100.01, 1), (4000, 1)]
    assert [(one.id[-1], mw) for one, mw in shares_of(Decimal("-3.5"), orders)] == [("1", -3), ("3", Decimal("-0.5"))]


def test_a_loop_becomes_a_linked_pair_of_spread_blocks():
    pair = [replace(order(GATE, n, mw, 50), profile=(Decimal(mw),), loop="a") for n, mw in enumerate((-1, 2))]
    buys, sells = blocks(pair, CONTRACTS)
    assert (buys["periods"], sells["periods"]) == (
        [{"contractId": "c0", "volume": 1}],
        [{"contractId": "c1", "volume": -2}],
    )
    assert (buys["linkedTo"], sells["linkedTo"], sells["isSpreadBlock"]) == (None, buys["name"], True)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("area", "arena", "exchange.area"),
        ('pool = "North"', 'a = "N", b = "N"', "same name"),
        ("[exchange]", "[paper]", "taken"),
    ],
)
def test_a_wrong_venues_file_names_its_field(platform, venues, old, new, words):
    venues.write_text(SETTINGS.format("http://127.0.0.1").replace(old, new))
    with pytest.raises(InputError, match=words):
        configured_venues(platform)
