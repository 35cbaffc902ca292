"""Commands that keep running: the embedded platform, or one process of the distributed one."""

from enum import StrEnum
from typing import Annotated

import typer

from fleetbid.errors import InputError
from fleetbid_cli.options import Text, option

_MOST_SPEED = 100_000

Port = Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="0 takes any free port.")]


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


def serve(
    port: Port = 8000,
    clock: Annotated[Text, option("TIME", "Rehearse from this ISO time on. Without an offset it is Berlin's.")] = None,
    speed: Annotated[Text, option("N", "Let N seconds pass in each real one. Default: the clock stands still.")] = None,
) -> None:
    """Run the console, the API and the daily runs in this process, on loopback. State lives in FLEETBID_HOME.

    Examples: fleetbid serve --port 8000, or fleetbid serve --clock 2025-11-03T07:00
    """
    from fleetbid.runtime.settings import Settings
    from fleetbid_cli.arguments import parse_number, parse_time
    from fleetbid_cli.terminal import show_warnings
    from fleetbid_platform.daily import running_daily, running_jobs
    from fleetbid_platform.rehearsal import Rehearsal, claim_home, notes_on
    from fleetbid_platform.server import serve_api, show_first_key
    from fleetbid_platform.sockets import listen
    from fleetbid_platform.sole_server import sole_server
    from fleetbid_platform.wiring import open_platform

    settings, first = Settings.load(), None if clock is None else parse_time("--clock", clock)
    pace = float(parse_number("--speed", speed or "0", _MOST_SPEED))
    _check_feeds()
    if speed is not None and first is None:
        raise InputError("--speed counts only with --clock")
    if settings.kafka_servers:
        raise InputError("FLEETBID_KAFKA_SERVERS is set, so the services run apart; use fleetbid run gateway")
    with (
        sole_server(settings, port) as sole,
        listen("127.0.0.1", port) as listener,
        open_platform(settings, process="serve") as opened,
        sole.serving(listener.getsockname()[1], opened.loops),
    ):
        platform = claim_home(opened, first)
        show_first_key(platform)
        show_warnings(notes_on(platform, first) if first else ())
        rehearsal = Rehearsal(platform, first, pace) if first else None
        with running_jobs(platform), rehearsal.running() if rehearsal else running_daily(platform):
            serve_api(platform, listener, rehearsal)


def run(
    service: Process,
    port: Port = 0,
    host: Annotated[str, option("ADDRESS", "The address on which to listen.")] = "127.0.0.1",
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
        if platform.is_rehearsal:
            raise InputError("this database is a rehearsal's, which only fleetbid serve --clock runs")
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
