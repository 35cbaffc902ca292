"""Telemetry in and set points out by Kafka, for a gateway that the operator trusts to speak for any organisation."""

from threading import Event as Flag

import numpy as np
import structlog
from kafka import KafkaConsumer, KafkaProducer
from pydantic import Field, ValidationError
from pydantic_core import to_json

from fleetbid.runtime.access import OPERATOR
from fleetbid.runtime.kafka_bus import MOST_MESSAGE_BYTES, client_options, new_producer
from fleetbid.runtime.service import Runtime
from fleetbid_aggregator.core.fleet import Fleet, Mask
from fleetbid_aggregator.core.telemetry import MOST_READINGS, TOLD, Readings, Rows
from fleetbid_aggregator.devices.intake import take_readings
from fleetbid_aggregator.store.pools import PoolRow

log = structlog.get_logger()

TELEMETRY, SET_POINTS = DEVICE_TOPICS = "telemetry", "set-points"
RETENTION_HOURS = 1
_POLL_MS = 200
_SECONDS_TO_ANSWER = 5


class _Batch(Readings):
    organisation: str = Field(default=OPERATOR, pattern=r"^[\w-]{1,100}$")


class DeviceTopics:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime, self._settings = runtime, runtime.settings
        self._producer: KafkaProducer | None = None

    def listen(self, stopping: Flag) -> None:
        """Offsets are committed loosely: a reading that comes twice does no harm, and a lost one is soon replaced."""
        name = self._settings.kafka_name(TELEMETRY)
        consumer = KafkaConsumer(
            name,
            **client_options(self._settings),
            group_id=name,
            auto_offset_reset="earliest",
            allow_auto_create_topics=False,
            max_partition_fetch_bytes=MOST_MESSAGE_BYTES,
            metrics_enabled=False,
        )
        try:
            while not stopping.is_set():
                for records in consumer.poll(_POLL_MS, max_records=20).values():
                    for record in records:
                        self._take(record.value or b"")
        finally:
            consumer.close(timeout_ms=2000)

    def _take(self, message: bytes) -> None:
        try:
            batch = _Batch.model_validate_json(message)
        except ValidationError as error:
            first = error.errors()[0]
            log.warning("a message of telemetry cannot be read", cause=first["msg"], where=first["loc"])
            return
        if (receipt := take_readings(self._runtime, batch.organisation, batch.readings)).refused:
            log.warning("readings refused", count=receipt.refused, causes=receipt.causes)

    def send(self, pool: PoolRow, fleet: Fleet, members: Mask, issued: Rows, schedules: Rows | None) -> None:
        """Messages hold a list for each field. One that is lost is not sent again, because the next round is newer."""
        if self._producer is None:
            self._producer = new_producer(self._settings, _SECONDS_TO_ANSWER, acks=1, enable_idempotence=False)
        now, topic, sent = self._runtime.clock(), self._settings.kafka_name(SET_POINTS), []
        places = np.flatnonzero(members & (issued["valid_until"] > now.timestamp()))
        for first in range(0, len(places), MOST_READINGS):
            part = places[first : first + MOST_READINGS]
            message = {
                "organisation": pool.register_name,
                "pool_id": pool.pool_id,
                "issued_at": now,
                "simulated": pool.simulated is not False,
                "id": [fleet.roster.ids[place] for place in part.tolist()],
                "valid_until": issued["valid_until"][part].astype(np.int64).tolist(),
            } | {name: issued[name][part].astype(float).round(3).tolist() for name in TOLD}
            if schedules is not None:
                kw = schedules["kw"][part, : schedules["count"][0]].astype(float).round(3)
                columns = {name: kw[:, :, index].tolist() for index, name in enumerate(TOLD)}
                message["schedule"] = {"start": int(schedules["start"][0])} | columns
            sent.append(self._producer.send(topic, to_json(message), pool.pool_id.encode()))
        for future in sent:
            future.get(timeout=_SECONDS_TO_ANSWER)

    def close(self) -> None:
        if self._producer:
            self._producer.close(timeout=0)
