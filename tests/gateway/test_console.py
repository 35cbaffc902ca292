"""The console in Chromium, in a zone far from Berlin."""

from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from fleetbid.runtime.alerts import AlertKind, raise_alert
from fleetbid.runtime.jobs import run_job
from fleetbid_platform.jobs.running import tasks
from tests.api_client import client_of, key_for
from tests.gateway.morning import MARKUP, NAMES

pytestmark = pytest.mark.xdist_group("gateway")
expect.set_options(timeout=20_000)


@pytest.fixture
def visit(browser, serving):
    """Fails on any error in a script, on anything that the page's policy blocks, and on a request to another host."""

    @contextmanager
    def opened(platform, path="/"):
        with serving(platform) as url, browser.new_context(timezone_id="America/Los_Angeles") as context:
            page, faults = context.new_page(), []
            page.on("pageerror", lambda error: faults.append(error.message))
            page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
            page.on("request", lambda one: one.url.startswith((url, "blob:", "data:")) or faults.append(one.url))
            page.goto(url + path)
            yield page
            assert (faults, page.evaluate("window.ran")) == ([], None)

    return opened


def press(page, name):
    page.get_by_role("button", name=name).click()


def sign_in(page, key):
    page.get_by_label("API key").fill(key)
    press(page, "Sign in")


def turn_to(page, name):
    page.locator("nav").get_by_role("link", name=name.title()).click()
    expect(main := page.locator(f"main[data-page={name}][data-drawn]")).to_be_visible()
    expect(main.locator(".banner.bad")).to_have_count(0)
    return main


def test_a_trader_signs_in_approves_a_changed_bid_and_uses_the_kill_switch(morning, ids, visit):
    api = client_of(morning, "admin", "acme")

    def afrr_orders():
        return api.get("/v1/orders", params={"market": "afrr"}).json()["items"]

    run_job(morning, tasks(), ids["backtest_id"])
    with visit(morning) as page:
        sign_in(page, "fb_wrong")
        expect(page.get_by_role("alert")).to_have_text("The API key is not known")
        sign_in(page, key_for(morning, "trader", "acme", name=MARKUP))
        expect(page.get_by_text("Paper trading")).to_be_visible()
        expect(page.get_by_role("row").filter(has_text="aFRR").first).to_contain_text("09:0013 min")
        expect(page.locator("nav")).to_contain_text(MARKUP)
        expect(page.locator(".attention")).to_contain_text(f"{MARKUP} fell short")

        main = turn_to(page, "bids")
        expect(main).to_contain_text(MARKUP)
        assert afrr_orders() == []
        expect(main).to_contain_text("undeliverable")  # Beside the order by hand, which was entered after the bids.
        expect(page.get_by_role("button", name="Approve")).to_be_disabled()
        press(page, "Cancel")
        expect(main).not_to_contain_text("undeliverable")
        main.get_by_label("Price of").first.fill("77.7")
        press(page, "Save and check")
        expect(main).to_contain_text("changed, passes")
        press(page, "Approve")
        expect(main).to_contain_text("Bids appear here")
        assert {order["state"] for order in afrr_orders()} == {"submitted"}
        assert [float(order["price"]) for order in afrr_orders() if order["origin"] == "changed"] == [77.7]

        press(page, "Enter an order")
        expect(page.get_by_label("From, Berlin time").locator("option")).to_have_count(100)
        page.get_by_label("From, Berlin time").select_option("02:00B")
        page.get_by_label("Limit").fill("150")
        page.get_by_label("MW", exact=True).fill("500")
        press(page, "Place the order")
        expect(page.get_by_role("alert")).not_to_be_empty()
        press(page, "Back")
        (refused,) = api.get("/v1/orders", params={"state": "refused"}).json()["items"]
        assert refused["product"]["period"]["start"] == "2025-10-26T01:00:00Z"

        press(page, "Kill switch")
        page.get_by_label("Reason").fill(MARKUP)
        press(page, "Stop trading")
        expect(page.locator(".banner.stopped")).to_contain_text(MARKUP)
        assert api.get("/v1/kill-switch").json()["on"]
        assert {order["state"] for order in afrr_orders()} == {"cancelled"}
        press(page, "Resume…")
        press(page, "Resume trading")
        expect(page.locator(".banner.stopped")).to_have_count(0)

        expect(turn_to(page, "prices")).to_contain_text("90 %")
        expect(turn_to(page, "schedule")).to_contain_text("Reserves held")
        assert set(NAMES) < set(turn_to(page, "fleet").locator("td strong").all_inner_texts())
        (statement,) = api.get("/v1/statements").json()["items"]
        expect(turn_to(page, "profit").locator("tfoot")).to_contain_text(f"{float(statement['profit_eur']):,.2f}")
        with page.expect_download() as download:
            press(page, "CSV")
        assert download.value.path().read_text().startswith("day,start_utc,item")
        expect(turn_to(page, "backtests").get_by_role("heading", name=MARKUP)).to_be_visible()
        press(page, "New backtest")
        press(page, "Start")
        press(page, "Cancel")
        expect(page.locator("main")).to_contain_text("cancelled")

        with morning.database.transaction() as session:
            raise_alert(session, AlertKind.SHORTFALL, "live", "Told at once", morning.clock(), "north")
        expect(page.get_by_role("status")).to_contain_text("Told at once")
        api.delete(f"/v1/keys/{api.get('/v1/keys', params={'role': 'trader'}).json()['items'][0]['id']}")
        expect(page.get_by_role("alert")).to_have_text("The API key was revoked")


def test_a_newcomer_is_guided_an_owner_sees_their_own_and_the_api_page_works_offline(morning, visit):
    with visit(morning) as page:
        sign_in(page, key_for(morning, "admin", "newcomer"))
        expect(page.locator("main")).to_contain_text(
            "fleetbid pools add north --fleet fleet.csv --organisation newcomer"
        )
        press(page, "Sign out")
        sign_in(page, key_for(morning, "owner", "acme", owner_id=MARKUP))
        expect(page.locator("td strong")).to_have_text([MARKUP])

        page.goto(page.url.partition("#")[0] + "docs")
        page.get_by_text("Start backtest").click()
        expect(page.locator(".opblock.is-open")).to_contain_text('"first_day": "2026-06-01"')
