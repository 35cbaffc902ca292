"""The console in Chromium, in a zone far from Berlin."""

import re
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from fleetbid.runtime.alerts import AlertKind, raise_alert
from fleetbid.runtime.jobs import run_job
from fleetbid_platform.jobs.running import tasks
from tests.api_client import client_of, key_for
from tests.builders import fleetbid, served
from tests.gateway.morning import MARKUP, NAMES
from tests.settlement.test_owner_statement import settle
from tests.settlement.test_payouts import FLOOR_SHARE, JUNE

pytestmark = pytest.mark.xdist_group("gateway")
expect.set_options(timeout=20_000)


@pytest.fixture
def browse(browser):
    """Fails on any error in a script, on anything that the page's policy blocks, and on a request to another host."""

    @contextmanager
    def opened(url):
        with browser.new_context(timezone_id="America/Los_Angeles") as context:
            page, faults = context.new_page(), []
            page.on("pageerror", lambda error: faults.append(error.message))
            page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
            page.on("request", lambda one: one.url.startswith((url, "blob:", "data:")) or faults.append(one.url))
            page.goto(url)
            yield page
            assert (faults, page.evaluate("window.ran")) == ([], None)

    return opened


@pytest.fixture
def visit(browse, serving):
    @contextmanager
    def opened(platform):
        with serving(platform) as url, browse(url) as page:
            yield page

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
        expect(page.locator(".connection")).to_have_text("Live")
        expect(page.locator(".rehearsal")).to_have_count(0)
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


def test_an_owner_reads_each_battery_s_month_and_downloads_the_credit_note(platform, visit):
    settle(platform, JUNE[0], FLOOR_SHARE, simulated=True)
    with visit(platform) as page:
        sign_in(page, key_for(platform, "owner", owner_id="ann"))
        expect(page.locator("main")).to_contain_text("Nothing is settled")
        page.goto(page.url.partition("#")[0] + "#?month=2026-06")
        for text in "Amount due: 8,092.00 EUR", "Paper money", "with 96 % availability guaranteed", "5,735.80":
            expect(page.locator("main")).to_contain_text(text)
        with page.expect_download() as download:
            press(page, "Credit note")
        assert "8.092,00" in download.value.path().read_text()


def new_key(*options):
    return fleetbid("keys", "create", *options).out.strip()


def test_a_rehearsal_says_so_stands_still_and_is_moved_by_the_operators_traders_alone(samples, browse):
    assert fleetbid("import", samples / "market.csv").code == 0
    with served("--clock", "2025-10-25T07:00") as (api, _), browse(str(api.base_url)) as page:
        pool = "north", "--fleet", samples / "reference.csv", "--markets", "fcr,day-ahead", "--capacity-only"
        assert fleetbid("pools", "add", *pool, "--forecast", "seasonal").code == 0
        api.headers["X-API-Key"] = key = new_key("--role", "trader")
        clock, strip, fcr = page.locator(".clock"), page.locator(".banner.rehearsal"), page.locator("tbody tr").first
        sign_in(page, key)
        expect(strip).to_contain_text("The clock stands still.")
        page.wait_for_timeout(1500)
        assert clock.text_content() == "RehearsalSat 25 Oct 202507:00:00Berlin"
        expect(fcr).to_contain_text("08:001 h 00 min")

        held = []
        page.route("**/v1/clock?", lambda one: held.append(one) if one.request.method == "PUT" else one.continue_())
        press(page, "+15 min")
        expect(strip).to_contain_text("Moving to Sat 25 Oct 07:15…")
        turn_to(page, "fleet"), turn_to(page, "today")
        expect(page.get_by_role("button", name="To the next bids")).to_be_disabled()
        held.pop().continue_()
        page.unroute("**/v1/clock?")
        expect(fcr).to_contain_text("45 min 00 s")

        press(page, "To the next bids")
        expect(clock).to_contain_text("07:45:00")
        expect(fcr).to_contain_text(re.compile(r"15 min 00 s\d+ orders? in"))

        press(page, "To a time…")
        page.get_by_label("Berlin time").select_option("06:00")
        press(page, "Move")
        expect(page.get_by_role("alert")).to_have_text("The clock shows Sat 25 Oct 07:45, and cannot go back")
        page.get_by_label("Day", exact=True).fill("2025-10-26")
        page.get_by_label("Berlin time").select_option("02:00B")
        press(page, "Move")
        expect(page.get_by_role("dialog")).to_have_count(0, timeout=120_000)
        assert api.get("/v1/clock").json()["now"] == "2025-10-26T01:00:00Z"

        for options in ("--role", "viewer"), ("--organisation", "acme"):
            press(page, "Sign out")
            sign_in(page, new_key(*options))
            expect(strip).to_contain_text("This is a rehearsal.")
            expect(strip.get_by_role("button")).to_have_count(0)
        api.put("/v1/clock", json={"now": "2025-10-26T03:00+01:00"}).raise_for_status()
        expect(clock).to_contain_text("Sun 26 Oct 202503:00:00")


def test_a_rehearsals_clock_runs_at_its_speed(browse):
    with served("--clock", "2025-10-25T07:00", "--speed", "600") as (api, _), browse(str(api.base_url)) as page:
        sign_in(page, new_key())
        expect(page.locator(".banner.rehearsal")).to_contain_text("The clock runs at 600 times real speed.")
        passed = page.evaluate("""async () => {
            const { now } = await import("./console/format.js");
            const [real, shown] = [Date.now(), now()];
            while (Date.now() < real + 500);
            return (now() - shown) / (Date.now() - real);
        }""")
        assert passed == pytest.approx(600, rel=0.2)
