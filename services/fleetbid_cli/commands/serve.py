"""Commands that keep running: the embedded platform, or one process of the distributed one."""

from enum import StrEnum
from typing import Annotated

import typer

from fleetbid.errors import InputError

Port = Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")]


class Process(StrEnum):
    SCHEDULER = "scheduler"
    MARKET_DATA = "market-data"
    FORECASTING = "forecasting"
    AGGREGATOR = "aggregator"
    BIDDING = "bidding"
    EXECUTION = "execution"
    DISPATCH = "dispatch"
    SETTLEMENT = "settlement"
    GATEWAY = "gateway"
    BEAT = "beat"
    WORKER = "worker"
    JOBS = "jobs"


def serve(port: Port = 8000) -> None:
    """Run the console, the API and the daily runs in this process, on loopback. State lives in FLEETBID_HOME.

    Example: fleetbid serve --port 8000
    """
    from fleetbid.runtime.settings import Settings
    from fleetbid_platform.daily import running_daily
    from fleetbid_platform.server import serve_api, show_first_key
    from fleetbid_platform.sockets import listen
    from fleetbid_platform.wiring import open_platform

    settings = Settings.load()
    _check_feeds()
    if settings.kafka_servers:
        raise InputError("FLEETBID_KAFKA_SERVERS is set, so the services run apart; use fleetbid run gateway")
    with listen("127.0.0.1", port) as listener, open_platform(settings, process="serve") as platform:
        show_first_key(platform)
        with running_daily(platform):
            serve_api(platform, listener)


def run(
    service: Process,
    port: Port = 0,
    host: Annotated[str, typer.Option(help="The address on which to listen.")] = "127.0.0.1",
) -> None:
    """Run one process of the distributed platform. Its port answers /healthz, /readyz and /metrics.

    Example: fleetbid run bidding --port 8104
    """
    from fleetbid.runtime.settings import Settings
    from fleetbid_platform.sockets import listen
    from fleetbid_platform.wiring import open_platform

    settings = Settings.load()
    if service is Process.WORKER:
        _check_feeds()
    if not settings.kafka_servers:
        raise InputError("FLEETBID_KAFKA_SERVERS is not set; without Kafka, fleetbid serve runs all services in one")
    with listen(host, port) as listener, open_platform(settings, process=service) as platform:
        if service is Process.GATEWAY:
            from fleetbid_platform.server import serve_api

            serve_api(platform, listener)
        elif service in (Process.BEAT, Process.WORKER, Process.JOBS):
            from fleetbid_platform.workers import run_celery

            run_celery(platform, service, listener)
        else:
            from fleetbid_platform.replica import run_replica

            run_replica(platform, service.replace("-", "_"), listener)


def _check_feeds() -> None:
    """A wrong setting stops the start, not each poll."""
    from fleetbid_market_data.feeds import choose
    from fleetbid_market_data.feeds.settings import FeedSettings

    choose(FeedSettings.load())


def register(app: typer.Typer) -> None:
    app.command()(serve)
    app.command()(run)
