from datetime import timedelta
from functools import partial

import pytest

from fleetbid_cli import fetch
from fleetbid_market_data.feeds import transport
from fleetbid_platform.wiring import open_platform
from tests.builders import berlin
from tests.market_data.stand_ins import Publishers, serving


@pytest.fixture
def publishers(home, clock, monkeypatch):
    """Every feed's address is on loopback, and waiting only moves the clock."""

    def wait(seconds):
        clock.now += timedelta(seconds=seconds)

    clock.now = berlin("2025-12-02T12:00")
    monkeypatch.setattr(transport, "sleep", wait)
    monkeypatch.setattr(fetch, "open_platform", partial(open_platform, clock=clock))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with serving(publishers := Publishers(clock)) as settings:
        for name, value in settings.items():
            monkeypatch.setenv(f"FLEETBID_{name}", value)
        yield publishers
