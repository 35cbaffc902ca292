"""Brings the database and Kafka to what this release needs."""

import time
from contextlib import closing

from kafka.errors import KafkaError
from psycopg.errors import DeadlockDetected, LockNotAvailable

from fleetbid.errors import StoppedError
from fleetbid.events import EVENT_TYPES
from fleetbid.runtime.database import OUTAGES, first_line
from fleetbid.runtime.kafka_bus import create_topics
from fleetbid.runtime.migrations import migrate
from fleetbid.runtime.settings import Settings
from fleetbid_aggregator.devices.topics import DEVICE_TOPICS, RETENTION_HOURS
from fleetbid_platform.logs import configure_logs
from fleetbid_platform.wiring import PACKAGES_WITH_TABLES, open_database

_MOST_TRIES = 20


def upgrade(settings: Settings | None = None) -> None:
    settings = settings or Settings.load()
    configure_logs(settings.log_level or "warning")
    with closing(open_database(settings, "migrate")) as database:
        for tries_left in reversed(range(_MOST_TRIES)):
            try:
                migrate(database, PACKAGES_WITH_TABLES)
                break
            except OUTAGES as error:
                if not (tries_left and isinstance(error.__cause__, LockNotAvailable | DeadlockDetected)):
                    raise StoppedError(f"nothing was migrated: {first_line(error)}") from error
                time.sleep(1)
    if settings.kafka_servers:
        try:
            create_topics(settings, {kind.topic for kind in EVENT_TYPES.values()})
            create_topics(settings, DEVICE_TOPICS, RETENTION_HOURS)
        except KafkaError as error:
            raise StoppedError(
                f"the tables are up to date, but Kafka at {settings.kafka_servers} is not: {error}"
            ) from error
