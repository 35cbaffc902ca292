"""Devices on Kafka and Redis."""

import json
from contextlib import closing
from datetime import date, timedelta

import numpy as np
from kafka import KafkaConsumer, KafkaProducer
from sqlmodel import update

from fleetbid.assets import Battery
from fleetbid.markets.products import Market
from fleetbid.pools import Commitment, Pool, SetPoint
from fleetbid.runtime.kafka_bus import client_options
from fleetbid.time import quarter_hour_at
from fleetbid_aggregator.actions.register import Register
from fleetbid_aggregator.core.entries import Entry
from fleetbid_aggregator.core.groups import form_groups
from fleetbid_aggregator.devices.latest import InRedis, latest_of
from fleetbid_aggregator.devices.rounds import DeviceSettings, controlling_devices, run_rounds
from fleetbid_aggregator.store.pools import PoolRow, add_grouping, load_fleet
from fleetbid_aggregator.store.register import StayRow
from fleetbid_platform.wiring import open_platform
from tests.builders import berlin


def test_readings_come_in_by_kafka_and_set_points_go_out_to_those_that_answer(deploy, clock, monkeypatch):
    monkeypatch.setenv("FLEETBID_ROUND_SECONDS", "0.3")
    settings, now, day = deploy().settings, berlin("2025-10-26T12:00"), date(2025, 10, 26)
    pool = Pool("pool", (Market.DAY_AHEAD,), now, day, devices=True)

    def reading(name, seconds, soc):
        return {
            "id": name,
            "at": (now + timedelta(seconds=seconds)).isoformat(),
            "soc": soc,
            "power_kw": 0,
            "meter_kwh": 0,
        }

    with open_platform(settings, clock, quiet=True) as platform:
        with platform.database.transaction() as session:
            entries = [Entry("", Battery(name, 0.01, 0.02), "pool") for name in "abc"]
            Register(session, "operator", now).enter(entries, None, lambda _: pool)
            session.exec(update(StayRow).values(first_day=day))
            (row := session.get_one(PoolRow, "pool")).revise()
            add_grouping(session, "pool", day, form_groups(load_fleet(session, row), row.charge()))
            row.set_point, row.attendance_table = (
                SetPoint(quarter_hour_at(now), Commitment(0.008), (Commitment(0.008),)),
                np.zeros((4, 3)),
            )
        # After a start, each device has a minute to report before it counts as silent.
        clock.now = now - timedelta(minutes=1)
        run_rounds(platform, DeviceSettings())
        clock.now = now
        batches = [reading("a", 0, 0.5)], [reading("a", -5, 0.9), reading("c", 0, 7)], None, [reading("b", -1, 0.25)]
        with closing(KafkaProducer(**client_options(settings))) as producer:
            for batch in batches:
                producer.send(
                    settings.kafka_name("telemetry"), json.dumps({"readings": batch}).encode(), b"gateway"
                ).get(30)
        options = client_options(settings) | {"auto_offset_reset": "earliest", "consumer_timeout_ms": 60_000}
        with (
            controlling_devices(platform),
            closing(KafkaConsumer(settings.kafka_name("set-points"), **options)) as consumer,
        ):
            rounds = (json.loads(record.value) for record, _ in zip(consumer, range(200), strict=False))
            told = next(one for one in rounds if len(one["id"]) == 2)
        assert (told["id"], told["power_kw"], told["valid_until"][0]) == (["a", "b"], [4, 4], now.timestamp() + 60)
        assert isinstance(store := latest_of(platform), InRedis)
        assert store.readings(np.array([1, 2, 3]))["soc"].tolist() == [0.5, 0.25, 0]
