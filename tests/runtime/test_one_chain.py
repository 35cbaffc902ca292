"""Every pool takes the same chain of events each quarter hour."""

import json
import lzma
import sqlite3
from contextlib import closing

import pytest
from sqlmodel import select

from fleetbid.markets.products import Market
from fleetbid.runtime.outbox import OutboxRow
from fleetbid.runtime.settings import Settings
from fleetbid_aggregator.store.pools import PoolRow
from fleetbid_platform.wiring import open_platform
from tests.builders import berlin, import_prices
from tests.desk import Desk
from tests.gateway.morning import NOW
from tests.release.store_home import HOMES

CHAIN = ["QuarterHourTraded", "DeliveryMetered", "ChargeMeasured", "SetPointIssued"]


@pytest.mark.parametrize(
    ("market", "events"),
    [
        (Market.DAY_AHEAD, ["QuarterHourBegan", *CHAIN]),
        (Market.INTRADAY, ["SteeringDue", *CHAIN, "LeewayFound", "QuotesProposed"]),
    ],
)
def test_a_quarter_hours_events_keep_their_released_names(platform, clock, samples, market, events):
    import_prices(platform, samples / "market.csv")
    desk = Desk(platform, clock)
    desk.add(markets=[market], at="2025-10-25T23:45")
    desk.tick("2025-10-26T00:00", "2025-10-26T00:15")
    with platform.database.reading() as session:
        told = session.exec(select(OutboxRow).where(OutboxRow.created_at == clock.now).order_by(OutboxRow.number)).all()
    assert [row.event_type for row in told] == events
    issued = json.loads(told[4].message)["payload"]
    starts = [one["period"]["start"] for one in (issued["set_point"], *issued["ahead"][:4])]
    assert starts == [f"2025-10-25T{time}:00Z" for time in ("22:15", "22:30", "22:45", "23:00", "23:15")]


def test_a_quarter_hour_that_release_0_1_0_left_half_handled_goes_on(home, clock):
    """As if dispatch had been down: the aggregator has metered, and waits for a set point that never came."""
    home.mkdir()
    (home / "fleetbid.db").write_bytes(lzma.decompress((HOMES / "0.1.0.db.xz").read_bytes()))
    with closing(sqlite3.connect(home / "fleetbid.db")) as old, old:
        newest = "SELECT max(event_id) FROM runtime_outbox WHERE event_id LIKE 'QuarterHourBegan/north/%'"
        (began,) = old.execute(newest).fetchone()
        issued = began.replace("QuarterHourBegan", "SetPointIssued")
        old.execute("UPDATE runtime_outbox SET handled_at = NULL WHERE event_id = ?", [began])
        old.execute(
            "DELETE FROM runtime_inbox WHERE event_id = ? OR (event_id = ? AND service = 'dispatch')", [issued, began]
        )
        old.execute("DELETE FROM runtime_outbox WHERE event_id = ?", [issued])
        old.execute("UPDATE aggregator_pools SET set_point = NULL WHERE pool_id = 'north'")
    clock.now = NOW
    with open_platform(Settings(home=home), clock, quiet=True) as platform:
        Desk(platform, clock).tick("09:30")
        with platform.database.reading() as session:
            assert session.get_one(PoolRow, "north").measured_at == berlin("2025-10-25T09:30")
