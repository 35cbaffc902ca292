"""One replica of a service: reads its topics from Kafka, handles the events, and relays what it tells."""

import time
from threading import Event as Flag
from typing import Any

from kafka import KafkaConsumer
from kafka.errors import UnknownTopicOrPartitionError

from fleetbid.pools import MOST_ID_CHARACTERS
from fleetbid.runtime import metrics
from fleetbid.runtime.inbox import Inbox
from fleetbid.runtime.kafka_bus import MOST_MESSAGE_BYTES, KafkaBus, client_options, whole_message
from fleetbid.runtime.loops import Loop
from fleetbid.runtime.settings import Settings

_POLL_MS, _POLL_MS_WHILE_SOLVING = 500, 20
_ROUNDS_SECONDS = 1.0
"""How often offsets are committed and waiting events are tried. A crash repeats this much, to no effect."""
_MOST_SHARE_OF_ROUNDS = 0.1
"""Of the time. Else trying many pools' waiting events would crowd out the events that they wait for."""
_MOST_SECONDS_BETWEEN_ROUNDS = 5.0


class ServiceLoop:
    def __init__(self, settings: Settings, inbox: Inbox, bus: KafkaBus) -> None:
        self._settings, self._inbox, self._bus = settings, inbox, bus
        self._name = inbox.service.name
        self._topics = {settings.kafka_name(kind.topic): kind.topic for kind in inbox.service.handlers}
        self._loop = inbox.runtime.loops.add(Loop(self._name, settings.kafka_poll_limit_seconds, is_starting=True))

    def run(self, stopping: Flag) -> None:
        """Outlasts any outage of Kafka or the database. When `stopping` is set, it ends after the event in hand."""
        self._loop.stopping = stopping
        self._loop.repeat(0, self._consume)
        self._bus.close()

    def _consume(self) -> None:
        """After an error the consumer is closed, so the next one reads on from the committed offsets."""
        self._bus.flush()
        consumer = self._connect()
        try:
            # kafka-python can join its group before it knows the partitions, and would then be assigned none.
            if unknown := [topic for topic in self._topics if not consumer.partitions_for_topic(topic)]:
                raise UnknownTopicOrPartitionError(f"{unknown[0]}; run fleetbid migrate")
            stopping, next_round = self._loop.stopping, 0.0
            while not stopping.is_set():
                for records in consumer.poll(_POLL_MS_WHILE_SOLVING if self._inbox.is_solving else _POLL_MS).values():
                    for record in records:
                        if stopping.is_set():
                            return
                        self._receive(record)
                        self._finish()
                if self._inbox.is_solving:
                    self._finish()
                if (began := time.monotonic()) >= next_round:
                    self._make_round(consumer)
                    self._loop.progressed()
                    seconds = max(_ROUNDS_SECONDS, (time.monotonic() - began) / _MOST_SHARE_OF_ROUNDS)
                    next_round = began + min(seconds, _MOST_SECONDS_BETWEEN_ROUNDS)
            consumer.commit(timeout_ms=5000)
        finally:
            consumer.close(autocommit=False, timeout_ms=2000)

    def _connect(self) -> KafkaConsumer:
        session_ms = int(1000 * self._settings.kafka_session_seconds)
        return KafkaConsumer(
            *self._topics,
            **client_options(self._settings),
            group_id=self._settings.kafka_name(self._name),
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            allow_auto_create_topics=False,
            max_poll_records=10,
            max_poll_interval_ms=int(1000 * self._settings.kafka_poll_limit_seconds),
            max_partition_fetch_bytes=MOST_MESSAGE_BYTES,
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=session_ms // 4,
            metadata_max_age_ms=15_000,
            metrics_enabled=False,
        )

    def _receive(self, record: Any) -> None:
        key, message = (
            (part or b"").decode(errors="replace").replace("\0", "\ufffd") for part in (record.key, record.value)
        )
        place = f"{record.topic}/{record.partition}/{record.offset}"
        if (whole := whole_message(self._inbox.runtime.database, message, record.headers)) is not None:
            self._inbox.receive(self._topics[record.topic], key[:MOST_ID_CHARACTERS], whole, place)

    def _finish(self) -> None:
        while self._inbox.run_solves():
            pass
        self._bus.flush()

    def _make_round(self, consumer: KafkaConsumer) -> None:
        """Every record that was polled has been received by now, so the consumer's position may be committed."""
        self._inbox.resume()
        self._bus.flush()
        lags = dict.fromkeys(self._topics.values(), 0)
        if partitions := consumer.assignment():
            consumer.commit(timeout_ms=5000)
            for partition in partitions:
                position = consumer.position(partition, timeout_ms=1000)
                if position is not None:
                    lags[self._topics[partition.topic]] += max((consumer.highwater(partition) or 0) - position, 0)
        for topic, lag in lags.items():
            metrics.CONSUMER_LAG.labels(self._name, topic).set(lag)
