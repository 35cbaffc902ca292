"""An alert's life, as someone on call sees it."""

from datetime import timedelta

import pytest

from fleetbid.runtime.access import assign_pool
from fleetbid.runtime.alerts import AlertKind, post_alerts, raise_alert, resolve_alerts
from fleetbid_platform.daily import tick
from tests.api_client import client_of
from tests.runtime.test_daily_runs import webhook

FIRST = "shortfall/north/devices"


@pytest.fixture
def pager(platform, clock):
    def find(mw, minutes=1, **more):
        clock.now += timedelta(minutes=minutes)
        with platform.database.transaction() as session:
            if mw:
                raise_alert(session, AlertKind.SHORTFALL, "devices", f"{mw} MW", clock.now, "north", size=mw, **more)
            else:
                resolve_alerts(session, AlertKind.SHORTFALL, "devices", clock.now, "north")

    with platform.database.transaction() as session:
        assign_pool(session, "north", "acme")
    api = client_of(platform, "trader", "acme", name="nights")
    api.find = find
    api.states = lambda **wanted: {
        one["id"]: one["state"] for one in api.get("/v1/alerts", params=wanted).json()["items"]
    }
    api.acknowledge = lambda client=api: client.post("/v1/alerts/acknowledgements", json={"id": FIRST})
    return api


def test_it_is_raised_once_acknowledged_raised_again_when_it_doubles_and_resolved(pager):
    pager.find(1), pager.find(1.9)
    seen = pager.acknowledge().json()
    assert (seen["severity"], seen["acknowledged_by"], pager.states()) == (
        "critical",
        "nights",
        {FIRST: "acknowledged"},
    )
    pager.find(2)
    assert pager.states() == {FIRST: "superseded", f"{FIRST}#2": "open"}
    pager.find(0)
    assert (pager.states()[f"{FIRST}#2"], pager.states(active=True)) == ("resolved", {})
    assert pager.acknowledge().json()["state"] == "superseded"


def test_a_cause_that_flaps_keeps_its_alert_and_one_that_comes_back_later_has_a_new_one(pager):
    pager.find(1), pager.acknowledge(), pager.find(0), pager.find(1, minutes=4)
    assert pager.states() == {FIRST: "acknowledged"}
    pager.find(0), pager.find(1, minutes=5)
    assert pager.states() == {FIRST: "resolved", f"{FIRST}#2": "open"}


def test_one_with_an_end_resolves_itself_unless_it_is_raised_again(pager, platform, clock):
    for _ in range(3):
        pager.find(1, minutes=9, until=clock.now + timedelta(minutes=19))
        tick(platform)
        assert pager.states() == {FIRST: "open"}
    clock.now += timedelta(minutes=10)
    tick(platform)
    assert pager.states() == {FIRST: "resolved"}


@pytest.mark.parametrize(("role", "organisation", "status"), [("viewer", "acme", 403), ("admin", "other", 404)])
def test_only_its_organisation_s_traders_acknowledge_it(pager, platform, role, organisation, status):
    pager.find(1)
    assert pager.acknowledge(client_of(platform, role, organisation, app=pager.app)).status_code == status


def test_the_webhook_hears_of_it_and_of_its_end(pager, platform, clock):
    with webhook([200, 200]) as (url, posted):
        for mw in 1, 1, 0, 0:
            pager.find(mw)
            post_alerts(platform.database, url, clock)
    assert [(one["id"], one["state"], one["text"]) for one in posted] == [
        (FIRST, "open", "1 MW"),
        (FIRST, "resolved", "Resolved: 1 MW"),
    ]
