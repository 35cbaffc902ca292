"""One replica of a service that hears events."""

import signal
from contextlib import ExitStack
from socket import socket
from threading import Event as Flag

import structlog

from fleetbid.events import EventDied
from fleetbid.runtime.inbox import Inbox
from fleetbid.runtime.kafka_bus import KafkaBus
from fleetbid.runtime.probes import Probes
from fleetbid_platform.kafka_consumer import ServiceLoop
from fleetbid_platform.watch import watching
from fleetbid_platform.wiring import Platform, service_named

log = structlog.get_logger()


def run_replica(platform: Platform, name: str, listener: socket) -> None:
    """Returns on SIGTERM or SIGINT, once the event in hand is committed."""
    stopping = Flag()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopping.set())
    bus = KafkaBus(platform.settings, platform.database, [name, EventDied.topic], platform.clock)
    loop = ServiceLoop(platform.settings, Inbox(service_named(name), platform), bus)
    probes = Probes.of(platform, runs_pools=False, needs_redis=name == "aggregator")
    with probes.served(listener), watching(platform, runs_pools=False), ExitStack() as beside:
        if name == "aggregator":
            from fleetbid_aggregator.devices.rounds import controlling_devices

            beside.enter_context(controlling_devices(platform))
        log.info("started", service=name, port=listener.getsockname()[1])
        loop.run(stopping)
    log.info("stopped", service=name)
