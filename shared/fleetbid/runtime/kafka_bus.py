"""Relays the outbox to Kafka, keyed by pool."""

from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from typing import Any

from kafka import KafkaAdminClient, KafkaProducer
from kafka.errors import KafkaError, TopicAlreadyExistsError

from fleetbid.runtime.clock import Clock
from fleetbid.runtime.database import Database, try_lock
from fleetbid.runtime.outbox import Unsent, mark_sent, mark_unhandled_as_unsent, unsent
from fleetbid.runtime.settings import Settings

MOST_MESSAGE_BYTES = 8 * 2**20
_SECONDS_TO_ANSWER = 10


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


class KafkaBus:
    """Sends the given topics. Of all processes that do, one sends a topic at a time, which keeps its order."""

    def __init__(self, settings: Settings, database: Database, topics: Sequence[str], clock: Clock) -> None:
        self._settings, self._database, self._topics, self._clock = settings, database, topics, clock
        self._producer: KafkaProducer | None = None
        self._not_yet_resent = set(topics)

    def flush(self) -> None:
        """Raises a `KafkaError` if Kafka did not take an event. It stays in the outbox for the next call."""
        while True:
            with self._database.reading() as session:
                topics = self._not_yet_resent | {row.topic for row in unsent(session, self._topics)}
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
            oldest: dict[str, Unsent] = {}
            for row in unsent(session, [topic]):
                oldest.setdefault(row.pool_id, row)
            sent, failure = self._send(list(oldest.values()))
            mark_sent(session, sent, self._clock())
        self._not_yet_resent.discard(topic)
        if failure:
            self.close()
            raise failure
        return len(sent)

    def _send(self, rows: Sequence[Unsent]) -> tuple[list[Unsent], KafkaError | None]:
        if not rows:
            return [], None
        producer = self._producer = self._producer or new_producer(self._settings, _SECONDS_TO_ANSWER, acks="all")
        name = self._settings.kafka_name
        futures = [producer.send(name(row.topic), row.message.encode(), row.pool_id.encode()) for row in rows]
        sent, failure = [], None
        for row, future in zip(rows, futures, strict=True):
            try:
                future.get(timeout=0.001 if failure else _SECONDS_TO_ANSWER)
                sent.append(row)
            except KafkaError as error:
                failure = error
        return sent, failure
