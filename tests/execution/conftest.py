import pytest

from fleetbid.forecasts import ForecastChoice, ForecastModel
from fleetbid_execution.courier import visit_venues
from fleetbid_execution.nominations import nominate_schedules
from tests.api_client import client_of
from tests.builders import berlin, import_prices
from tests.desk import Desk


class TradersDesk(Desk):
    def start(self, markets, at="07:30", capacity_only=True, **controls):
        self.api, forecasting = client_of(self.platform), ForecastChoice(ForecastModel.SEASONAL)
        self.add(markets=markets, at=f"2025-10-25T{at}", forecasting=forecasting, capacity_only=capacity_only)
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


@pytest.fixture
def desk(platform, clock, samples):
    import_prices(platform, samples / "market.csv")
    return TradersDesk(platform, clock)


@pytest.fixture
def venues(tmp_path, monkeypatch):
    """The operator's file."""
    monkeypatch.setenv("FLEETBID_VENUES_FILE", str(tmp_path / "venues.toml"))
    return tmp_path / "venues.toml"
