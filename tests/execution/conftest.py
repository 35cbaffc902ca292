import pytest

from tests.builders import import_prices
from tests.desk import TradersDesk


@pytest.fixture
def desk(platform, clock, samples):
    import_prices(platform, samples / "market.csv")
    return TradersDesk(platform, clock)


@pytest.fixture
def venues(tmp_path, monkeypatch):
    """The operator's file."""
    monkeypatch.setenv("FLEETBID_VENUES_FILE", str(tmp_path / "venues.toml"))
    return tmp_path / "venues.toml"
