import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from fleetbid.runtime.settings import Settings
from fleetbid_platform.wiring import open_platform
from tests.builders import Clock, lacking, write_sample_inputs

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

REAL_DATA = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """No test sees the user's settings or home."""
    for name in [name for name in os.environ if name.startswith("FLEETBID_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("FLEETBID_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture(scope="session")
def real_data():
    if not REAL_DATA.is_dir():
        lacking("the real market data is not beside the project, in ../shared/data")
    return REAL_DATA


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def platform(home, clock):
    with open_platform(Settings(home=home), clock, quiet=True) as opened:
        yield opened


@pytest.fixture(scope="session")
def samples(tmp_path_factory):
    """A folder with fleet.csv and a simulated market.csv for 2025-10-14 to 2025-10-27."""
    return write_sample_inputs(tmp_path_factory.mktemp("samples"))


def pytest_configure():
    """At Python's own threshold, collecting garbage takes a tenth of the time."""
    gc.set_threshold(50_000)
