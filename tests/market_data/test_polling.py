"""The daily runs against the stand-ins."""

from datetime import date

import pytest
from sqlmodel import select

from fleetbid.runtime.alerts import AlertRow
from fleetbid.time import day_period, from_seconds
from fleetbid_market_data.store import revisions_during, stored_spans
from fleetbid_settlement.store.ledger import statement_of
from tests.builders import berlin
from tests.desk import Desk
from tests.market_data.stand_ins import SOURCES, truth

DAY, PRICE = date(2025, 10, 26), "day_ahead_eur_mwh"


@pytest.fixture
def desk(publishers, platform, clock, monkeypatch):
    monkeypatch.setenv("FLEETBID_FEEDS", "smard,energy-charts")
    monkeypatch.setenv("FLEETBID_FEED_SERIES", "day-ahead")
    monkeypatch.setenv("FLEETBID_FEED_HISTORY_DAYS", "4")
    return Desk(platform, clock)


def first_prices(desk, day=DAY):
    """Each revision of the day's first price: when it was known, its source and how far it is off."""
    with desk.platform.database.reading() as session:
        rows, sources = revisions_during(session, PRICE, day_period(day))
    true = truth()[PRICE].during(day_period(day))
    return [
        (from_seconds(row["known_at"]), source, round(row["value"] - true.values[0], 2))
        for row, source in zip(rows, sources, strict=True)
        if row["start"] == true.starts[0]
    ]


def messages(desk):
    with desk.platform.database.reading() as session:
        return list(session.exec(select(AlertRow.message).order_by(AlertRow.id)))


@pytest.mark.parametrize(("down", "markets"), [(None, ["day-ahead"]), ("smard", ["fcr", "afrr", "day-ahead"])])
def test_on_an_empty_home_a_day_is_fetched_bid_and_settled(desk, publishers, monkeypatch, down, markets):
    monkeypatch.setenv("FLEETBID_FEEDS", ",".join(SOURCES))
    monkeypatch.setenv("FLEETBID_FEED_SERIES", ",".join(markets))
    publishers.down = {down}
    desk.add(markets=markets)
    desk.tick("07:45", "08:45", "11:45", "13:15")
    assert desk.runs() == dict.fromkeys(markets, "done")
    desk.tick("2025-10-27T00:15")
    with desk.platform.database.reading() as session:
        day = statement_of(session, "pool", DAY)
    assert (day.settled, day.undelivered_mwh, day.profit_eur > 0) == (True, 0, True)
    assert [source for _, source, _ in first_prices(desk)] == ["energy-charts" if down else "smard"]
    failures = [alert for alert in desk.alerts() if not alert.startswith("missed-gate")]
    assert failures == ["feed-failed/day-ahead/smard"] * bool(down)
    assert not down or "smard failed for day-ahead: status 503" in messages(desk)[0]
    assert not down or messages(desk)[0].endswith("energy-charts stood in")


def test_by_default_all_that_the_sources_offer_is_polled_but_the_bulky_and_the_intraday_auctions(desk, monkeypatch):
    monkeypatch.setenv("FLEETBID_FEEDS", ",".join(SOURCES))
    monkeypatch.delenv("FLEETBID_FEED_SERIES")
    desk.tick("2025-10-25T01:20")
    with desk.platform.database.reading() as session:
        spans = stored_spans(session)
    assert (spans["load_mw"].end, spans["solar_forecast_mw"].end) == (berlin("2025-10-25T00:15"), day_period(DAY).start)
    assert {"fcr_eur_mw", "intraday_eur_mwh", "afrr_up_activated_mw"} < set(spans)
    # The stand-ins' data begins after the last month whose final imbalance prices are due.
    assert ("ida1_eur_mwh" in spans, desk.alerts()) == (False, ["stale-data/imbalance_eur_mwh/2025-08-31"])


def test_feeds_are_off_until_they_are_configured(desk, publishers, monkeypatch):
    monkeypatch.delenv("FLEETBID_FEEDS")
    desk.tick("13:00")
    assert (publishers.requests, desk.alerts()) == ([], [])


def test_a_series_is_asked_for_only_around_its_publication(desk, publishers):
    asked = []
    for time in "09:00", "12:44", "12:45", "12:59", "13:00", "13:01", "14:59":
        publishers.requests.clear()
        desk.tick(time)
        asked += [time] if publishers.requests else []
    assert (asked, desk.alerts()) == (["09:00", "12:45", "12:59", "13:00"], [])
    assert first_prices(desk, date(2025, 10, 24)) == [(berlin("2025-10-23T13:00"), "smard", 0)]


def test_a_late_price_is_an_alert_and_is_known_only_from_when_it_came(desk, publishers):
    desk.tick("12:00")
    publishers.withheld = {PRICE}
    desk.tick("13:00", "13:50")
    assert desk.alerts() == []
    desk.tick("14:00")
    publishers.withheld = set()
    desk.tick("14:20")
    assert desk.alerts() == [f"stale-data/{PRICE}/2025-10-26"]
    assert first_prices(desk) == [(berlin("2025-10-25T14:20"), "smard", 0)]


def test_zeros_for_tomorrow_are_refused_and_the_next_source_is_used(desk, publishers):
    desk.tick("12:00")
    publishers.change = lambda source, values: values * (source != "smard")
    desk.tick("13:00")
    assert [source for _, source, _ in first_prices(desk)] == ["energy-charts"]
    assert "is 0 all through 2025-10-26" in messages(desk)[0]


def test_the_first_source_revises_what_another_gave_in_its_absence_and_both_are_kept(desk, publishers):
    publishers.down, publishers.change = {"smard"}, lambda source, values: values + (source != "smard")
    desk.tick("13:30")
    publishers.down = set()
    desk.tick("20:00")
    publishers.down = {"smard"}
    desk.tick("2025-10-26T03:00")
    assert first_prices(desk) == [
        (berlin("2025-10-25T13:00"), "energy-charts", 1),
        (berlin("2025-10-25T20:00"), "smard", 0),
    ]
