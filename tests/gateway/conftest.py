"""One morning of trading, made once and copied for each test, and the server and browser that look at it."""

import shutil
from contextlib import contextmanager
from threading import Thread

import pytest
import uvicorn

from fleetbid.runtime.settings import Settings
from fleetbid_gateway.app import create_app
from fleetbid_platform.sockets import listen
from fleetbid_platform.wiring import open_platform, routers, services
from infra.daemon import wait_until
from tests.builders import Clock, lacking
from tests.gateway.morning import NOW, trade_a_morning


@pytest.fixture(scope="session")
def first_morning(tmp_path_factory, samples):
    folder = tmp_path_factory.mktemp("morning")
    with open_platform(Settings(home=folder), clock := Clock(), quiet=True) as platform:
        return folder, trade_a_morning(platform, clock, samples)


@pytest.fixture
def ids(first_morning):
    """Of what the organisation acme has, by the name of the parameter that takes each."""
    return first_morning[1]


@pytest.fixture
def morning(first_morning, home, clock, monkeypatch):
    for limit in ("READS", "WRITES"):
        monkeypatch.setenv(f"FLEETBID_{limit}_PER_MINUTE", "100000")
    shutil.copytree(first_morning[0], home)
    clock.now = NOW
    with open_platform(Settings(home=home), clock, quiet=True) as platform:
        yield platform


@pytest.fixture
def serving():
    """Serves a platform on loopback, on the test's clock, and gives the address."""

    @contextmanager
    def serve(platform):
        app = create_app(platform, routers(), services, lambda: server.should_exit)
        server = uvicorn.Server(uvicorn.Config(app, log_config=None, access_log=False, ws="none"))
        with listen("127.0.0.1", 0) as listener:
            (thread := Thread(target=server.run, args=[[listener]])).start()
            try:
                wait_until(lambda: server.started, "the server", 30)
                yield f"http://127.0.0.1:{listener.getsockname()[1]}"
            finally:
                server.should_exit = True
                thread.join()

    return serve


@pytest.fixture(scope="module")
def browser():
    if (program := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        lacking("Chromium is not on the PATH; make browser installs it on Debian")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield (
            chromium := playwright.chromium.launch(executable_path=program, args=["--disable-gpu", "--disable-quic"])
        )
        chromium.close()
