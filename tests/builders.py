"""Short ways to write the values that tests need, and to run the command."""

import contextlib
import io
import json
import os
import signal
import subprocess
import sys
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from decimal import Decimal
from unittest import mock

import httpx
import numpy as np
import pytest

from fleetbid.assets import Battery
from fleetbid.envelope import Envelope
from fleetbid.markets.calendar import gate_for
from fleetbid.markets.orders import Fill, Order, order_id
from fleetbid.markets.products import Market, clearing_series
from fleetbid.markets.rules import german_rules
from fleetbid.pools import Pool
from fleetbid.series.history import MarketData
from fleetbid.series.values import Series, bounds
from fleetbid.snapshot import Expected, Snapshot
from fleetbid.time import BERLIN, DAY, day_period, delivery_day, to_seconds
from fleetbid_cli.main import main
from fleetbid_execution.core.account import Account
from fleetbid_execution.core.check import check_orders
from fleetbid_execution.core.fills import collect_executions, new_fills
from fleetbid_execution.core.holdings import Holdings
from fleetbid_execution.venues.paper import PaperAuctions, paper_venues
from fleetbid_market_data.actions.files import load_dataset
from fleetbid_market_data.core.revisions import Arrival
from fleetbid_market_data.core.series_file import write_series_file
from fleetbid_market_data.store import store_arrival
from fleetbid_studies.samples import simulated_market

RULES = german_rules()
COMMAND = (sys.executable, "-m", "fleetbid_cli")
FLEET_HEADER = "id,power_mw,energy_mwh,charge_efficiency,discharge_efficiency,wear_eur_mwh,soc\n"
REFERENCE = Battery("reference", 10, 20, 0.95, 0.95, 10, 0.5)
REFERENCE_FLEET = FLEET_HEADER + "reference,10,20,0.95,0.95,10,0.5\n"


def lacking(reason):
    """Skips the test, except in CI, which must have everything."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def berlin(text):
    return datetime.fromisoformat(text).replace(tzinfo=BERLIN).astimezone(UTC)


class Clock:
    """Stands still until it is set."""

    now = utc("2026-01-01T12:00")

    def __call__(self):
        return self.now


def ideal(**changes):
    """1 MW and 1 MWh, empty, without losses or wear."""
    plain = {"id": "b", "power_mw": 1, "energy_mwh": 1, "charge_efficiency": 1, "discharge_efficiency": 1, "soc": 0}
    return Battery(**plain | changes)


def with_random_envelope(battery, edges, random):
    changes = np.unique(random.integers(edges[0], edges[-1], random.integers(0, 6)) // 900 * 900)
    sizes = np.array([[battery.power_mw], [battery.power_mw], [battery.usable_mwh]])
    return replace(
        battery, envelope=Envelope.of(changes, sizes * random.choice([0, 0.3, 0.8, 1, 1], (3, len(changes) + 1)))
    )


def gate(market, day):
    return gate_for(RULES, Market(market), date.fromisoformat(day))


def order(at_gate, product_index, mw, price, step=1):
    product = at_gate.products()[product_index]
    return Order(order_id("pool", at_gate, product, step), product, Decimal(str(mw)), Decimal(str(price)))


def account(now, batteries=(REFERENCE,), markets=tuple(Market), charged_at=None, held=(), expected=50.0, **more):
    """Every price was last published, and is forecast, at `expected`. `held` has pairs of a product and its MW."""
    first, last = now - 3 * DAY, now + 9 * DAY
    names = {clearing_series(market, way) for market in Market for way in market.directions}
    prices = tuple(Expected(name, (to_seconds(first), to_seconds(last)), (expected,)) for name in names)
    known = MarketData([series(name, [day_period(delivery_day(first))], expected) for name in names], RULES)
    pool = Pool("pool", tuple(map(Market, markets)), first, delivery_day(first), capacity_only=True)
    holdings = Holdings().after([Fill("", "", product, Decimal(mw), 0, 0, now, True) for product, mw in held])
    snapshot = Snapshot(now, charged_at or now, tuple(batteries), prices)
    return replace(Account(pool, RULES, known.as_of(now), snapshot, holdings), **more)


def refusals_at(at_gate, orders, now=None, batteries=None, **more):
    """By default of a pool that is large enough for anything."""
    batteries = batteries or [Battery("large", 10_000, 100_000)]
    known = account(now or at_gate.bids_at, batteries, [at_gate.market], at_gate.delivery.start, gate=at_gate, **more)
    return check_orders(orders, known)


def paper_fills(at_gate, orders, market, fee=0):
    """As of the market's moment. None while a result is missing."""
    pool = Pool("pool", (at_gate.market,), at_gate.bids_at, at_gate.day, fee_eur_mwh=Decimal(fee))
    executions = PaperAuctions(market).executions(pool.id, at_gate, orders, market.moment)
    return (
        tuple(new_fills(pool, executions.trades, {}, market.moment)) if len(executions.ended) == len(orders) else None
    )


def paper_trading(now, blotter, pool, hindsight):
    """The blotter at `now`, the new fills, and the ids of the orders that have ended."""
    executions = collect_executions(pool, blotter, paper_venues(hindsight, RULES), now)
    fills = new_fills(pool, executions.trades, {}, now)
    return blotter.after(fills, executions.ended, executions.taken, now), fills, executions.ended


def series(name, periods, values):
    return Series(name, *bounds(periods), np.broadcast_to(np.asarray(values, float), len(periods)).copy())


def sample_prices(first_day, last_day, seed=0):
    """The simulated market's auction results alone, which stand in for a publisher's."""
    market = simulated_market(first_day, last_day, RULES, seed)
    return [one for one in market if "_eur_" in one.name and "_energy_" not in one.name]


def write_sample_inputs(folder):
    market = sample_prices(date(2025, 10, 14), date(2025, 10, 27))
    (folder / "market.csv").write_text(write_series_file(market))
    rows = [
        f"b{n},{0.2 + 0.03 * n:.2f},{0.5 + 0.1 * (n % 5):.1f},0.9{n % 7},0.95,{5 + n},0.{2 + n % 7}\n" for n in range(9)
    ]
    (folder / "fleet.csv").write_text(FLEET_HEADER + "".join(rows))
    (folder / "reference.csv").write_text(REFERENCE_FLEET)
    return folder


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


def fleetbid(*arguments):
    """Runs the command in this process."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["fleetbid", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as stop,
    ):
        main()
    return Outcome(stop.value.code or 0, out.getvalue(), err.getvalue())


def import_prices(platform, path):
    with platform.database.transaction() as session:
        store_arrival(session, load_dataset([path]), platform.rules, Arrival(platform.clock()))


@contextlib.contextmanager
def served(*options):
    """A client of a real server, and what the server printed as it started."""
    with subprocess.Popen([*COMMAND, "serve", "--port", "0", *options], stdout=subprocess.PIPE, text=True) as server:
        try:
            printed = ""
            while "http://" not in printed:
                printed += (line := server.stdout.readline())
                assert line, "the server did not start"
            with httpx.Client(base_url=printed.split()[-1], timeout=60, trust_env=False) as client:
                yield client, printed
        finally:
            server.send_signal(signal.SIGTERM)
