"""Live pools on a clock that the test moves."""

from sqlmodel import select

from fleetbid.forecasts import ForecastChoice, ForecastModel
from fleetbid.markets.products import Market
from fleetbid.pools import Pool
from fleetbid.runtime.alerts import AlertRow
from fleetbid.runtime.inbox import Inbox
from fleetbid.time import DAY, delivery_day
from fleetbid_aggregator.actions.register import register_pool
from fleetbid_bidding.store import runs_of
from fleetbid_execution.actions.connector import visit_venues
from fleetbid_execution.actions.nominations import nominate_schedules
from fleetbid_execution.store import orders_of
from fleetbid_platform.daily import tick
from fleetbid_platform.daily_runs import DailyRuns
from fleetbid_platform.local_bus import LocalBus
from fleetbid_platform.wiring import services
from tests.api_client import client_of
from tests.builders import REFERENCE, berlin


class Desk:
    def __init__(self, platform, clock):
        self.platform, self.clock = platform, clock

    def add(self, name="pool", markets=(Market.FCR, Market.AFRR), at="2025-10-25T07:00", **choices):
        self.clock.now = berlin(at)
        self.register(name, markets, self.clock.now, **choices)

    def register(self, name, markets, starts_at, **choices):
        choices = {"capacity_only": True} | choices
        pool = Pool(name, tuple(map(Market, markets)), starts_at, delivery_day(starts_at) + DAY, **choices)
        with self.platform.database.transaction() as session:
            register_pool(session, pool, [REFERENCE], self.platform.clock())

    def tick(self, *times):
        for time in times:
            self.clock.now = berlin(time if "T" in time else f"2025-10-25T{time}")
            tick(self.platform)

    def tick_without(self, name, time):
        """As if that service's process were down: it never receives what is told."""
        self.clock.now = berlin(f"2025-10-25T{time}")
        inboxes = [Inbox(service, self.platform) for service in services() if service.name != name]
        running = [inbox.service for inbox in inboxes]
        DailyRuns(self.platform, running).advance(LocalBus(self.platform.database, inboxes, self.clock))

    def runs(self, name="pool"):
        with self.platform.database.reading() as session:
            return {run.gate.market.value: run.state for run in runs_of(session, name)}

    def orders(self, name="pool"):
        with self.platform.database.reading() as session:
            return orders_of(session, name)

    def alerts(self):
        with self.platform.database.reading() as session:
            return sorted(session.exec(select(AlertRow.id)))


class TradersDesk(Desk):
    def start(self, markets, at="07:30", capacity_only=True, strategy="expected-profit", **controls):
        self.api, forecasting = client_of(self.platform), ForecastChoice(ForecastModel.SEASONAL)
        self.add(
            markets=markets,
            at=f"2025-10-25T{at}",
            forecasting=forecasting,
            capacity_only=capacity_only,
            strategy=strategy,
        )
        self.tick(at)
        reply = self.api.put("/v1/pools/pool/controls", json=controls)
        assert reply.status_code == 200, reply.text
        return self.api

    def enter(self, mw, price=100, start="19:00", market="day-ahead", end=None, **more):
        """For delivery on 26 October."""
        times = {
            name: berlin(f"2025-10-26T{at}").isoformat() for name, at in {"start": start, "end": end}.items() if at
        }
        return self.api.post(
            "/v1/orders", json={"pool_id": "pool", "market": market, "mw": mw, "price": price} | times | more
        )

    def visit(self, time):
        """Only the outside venues' chores. Returns the states of the pool's orders."""
        self.clock.now = berlin(f"2025-10-25T{time}")
        visit_venues(self.platform)
        nominate_schedules(self.platform)
        return [row.state for row in self.orders()]
