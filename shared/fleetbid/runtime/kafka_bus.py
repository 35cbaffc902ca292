"""Relays the outbox to Kafka, keyed by pool.

An event that Kafka will not take goes without its payload, marked by a header, and is read from the outbox.
"""

import json
import time
from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from datetime import timedelta
from typing import Any

import structlog
from kafka import KafkaAdminClient, KafkaProducer
from kafka.errors import (
    InvalidRecordError,
    KafkaError,
    MessageSizeTooLargeError,
    RecordListTooLargeError,
    TopicAlreadyExistsError,
)
from sqlmodel import Session

from fleetbid.runtime.alerts import AlertKind, raise_alert
from fleetbid.runtime.clock import Clock
from fleetbid.runtime.database import Database, first_line, try_lock
from fleetbid.runtime.outbox import Unsent, mark_sent, mark_unhandled_as_unsent, stored_message, unsent
from fleetbid.runtime.settings import Settings

log = structlog.get_logger()

MOST_MESSAGE_BYTES = 8 * 2**20
_PAYLOAD_IN_OUTBOX = "fleetbid-payload", b"outbox"
_SECONDS_TO_ANSWER = 10
_SECONDS_TO_HOLD_A_POOL = 30
_REFUSALS = MessageSizeTooLargeError, RecordListTooLargeError, InvalidRecordError


def client_options(settings: Settings) -> dict[str, Any]:
    return {
        "bootstrap_servers": (settings.kafka_servers or "").split(","),
        "bootstrap_timeout_ms": 1000 * _SECONDS_TO_ANSWER,
        "reconnect_backoff_max_ms": 1000,
        "security_protocol": settings.kafka_security_protocol,
        "sasl_mechanism": settings.kafka_sasl_mechanism,
        "sasl_plain_username": settings.kafka_username,
        "sasl_plain_password": settings.kafka_password and settings.kafka_password.get_secret_value(),
        "ssl_cafile": settings.kafka_ca_file and str(settings.kafka_ca_file),
        "ssl_certfile": settings.kafka_certificate_file and str(settings.kafka_certificate_file),
        "ssl_keyfile": settings.kafka_key_file and str(settings.kafka_key_file),
    }


def new_producer(settings: Settings, seconds_to_answer: int, **options: Any) -> KafkaProducer:
    return KafkaProducer(
        **client_options(settings),
        **options,
        allow_auto_create_topics=False,
        max_request_size=MOST_MESSAGE_BYTES,
        max_block_ms=1000 * seconds_to_answer,
        request_timeout_ms=500 * seconds_to_answer,
        delivery_timeout_ms=1000 * seconds_to_answer,
        metrics_enabled=False,
    )


def create_topics(settings: Settings, topics: Iterable[str], retention_hours: int | None = None) -> None:
    kept = dict.fromkeys(("retention.ms", "segment.ms"), str(retention_hours * 3_600_000)) if retention_hours else {}
    options = {
        "num_partitions": settings.kafka_partitions,
        "replication_factor": settings.kafka_replicas,
        "configs": {"max.message.bytes": str(MOST_MESSAGE_BYTES)} | kept,
    }
    with closing(KafkaAdminClient(**client_options(settings))) as admin:
        for name in sorted({settings.kafka_name(topic) for topic in topics} - set(admin.list_topics())):
            with suppress(TopicAlreadyExistsError):
                admin.create_topics({name: options})


def whole_message(database: Database, message: str, headers: Sequence[tuple[str, bytes]]) -> str | None:
    """None if the event has left the outbox, which it does only after everyone has handled it."""
    if _PAYLOAD_IN_OUTBOX not in headers:
        return message
    try:
        event_id = str(json.loads(message)["id"]).encode().replace(b"\0", b"").decode()
    except (ValueError, LookupError, TypeError, RecursionError):
        return message  # It becomes a dead letter, like any other that cannot be read.
    with database.reading() as session:
        if (whole := stored_message(session, event_id)) is None:
            log.warning("an event without its payload is not in the outbox", event_id=event_id)
        return whole


def _without_payload(message: str) -> str:
    return json.dumps({name: value for name, value in json.loads(message).items() if name != "payload"})


def _is_outage(error: Exception) -> bool:
    """Any other error is one event's own."""
    return isinstance(error, KafkaError) and not isinstance(error, _REFUSALS)


class KafkaBus:
    """Sends the given topics. Of all processes that do, one sends a topic at a time, which keeps its order."""

    def __init__(self, settings: Settings, database: Database, topics: Sequence[str], clock: Clock) -> None:
        self._settings, self._database, self._topics, self._clock = settings, database, topics, clock
        self._producer: KafkaProducer | None = None
        self._not_yet_resent = set(topics)
        self._held_until: dict[str, dict[str, float]] = {topic: {} for topic in topics}
        """By topic and pool, for the pools whose oldest event could not be sent in any form."""

    def flush(self) -> None:
        """Raises a `KafkaError` if Kafka is away. The events stay in the outbox for the next call."""
        while True:
            with self._database.reading() as session:
                waiting = {row.topic for row in unsent(session, self._topics)}
            topics = self._not_yet_resent | waiting | {topic for topic, held in self._held_until.items() if held}
            if not sum(self._relay(topic) for topic in sorted(topics)):
                return

    def recover(self) -> None:
        """Each service takes care of its own waiting events."""
        self.flush()

    def close(self) -> None:
        producer, self._producer = self._producer, None
        if producer:
            producer.close(timeout=0)

    def _relay(self, topic: str) -> int:
        """Sends each pool's oldest event. With two of a pool under way, the first might fail and the second arrive."""
        with self._database.transaction() as session:
            if not try_lock(session, f"relay {topic}"):
                return 0
            if topic in self._not_yet_resent:
                mark_unhandled_as_unsent(session, topic)
            held = {pool_id: until for pool_id, until in self._held_until[topic].items() if until > time.monotonic()}
            self._held_until[topic] = held
            oldest: dict[str, Unsent] = {}
            for row in unsent(session, [topic], held.keys()):
                oldest.setdefault(row.pool_id, row)
            errors = self._send(list(oldest.values()), whole=True)
            if errors and not any(map(_is_outage, errors.values())):
                errors = self._send(list(errors), whole=False)
                for row, error in errors.items():
                    if not _is_outage(error):
                        self._hold(session, row, error)
            mark_sent(session, [row for row in oldest.values() if row not in errors], self._clock())
        self._not_yet_resent.discard(topic)
        if outage := next(filter(_is_outage, errors.values()), None):
            raise outage
        return len(oldest)

    def _send(self, rows: Sequence[Unsent], *, whole: bool) -> dict[Unsent, Exception]:
        """Returns the errors of those that did not arrive."""
        if not rows:
            return {}
        producer = self._producer = self._producer or new_producer(self._settings, _SECONDS_TO_ANSWER, acks="all")
        futures, errors, is_away = {}, {}, False
        for row in rows:
            try:
                message, headers = (row.message, []) if whole else (_without_payload(row.message), [_PAYLOAD_IN_OUTBOX])
                topic = self._settings.kafka_name(row.topic)
                futures[row] = producer.send(topic, message.encode(), row.pool_id.encode(), headers)
            except Exception as error:
                if _is_outage(error):
                    self.close()
                    raise
                errors[row] = error
        for row, future in futures.items():
            try:
                future.get(timeout=0.001 if is_away else _SECONDS_TO_ANSWER)
            except Exception as error:  # noqa: BLE001  (the caller sees to it)
                errors[row], is_away = error, is_away or _is_outage(error)
        if errors:
            self.close()
        return errors

    def _hold(self, session: Session, row: Unsent, error: Exception) -> None:
        self._held_until[row.topic][row.pool_id] = time.monotonic() + _SECONDS_TO_HOLD_A_POOL
        now, cause = self._clock(), f"{type(error).__name__}: {first_line(error)}"
        message = f"event {row.number} cannot be sent, and pool {row.pool_id}'s later ones wait for it: {cause}"
        until = now + timedelta(seconds=2 * max(_SECONDS_TO_HOLD_A_POOL, self._settings.tick_seconds))
        raise_alert(session, AlertKind.STALLED_SERVICE, f"relay/{row.topic}", message, now, row.pool_id, until=until)
