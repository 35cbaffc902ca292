"""The platform's own alerts end with their causes."""

from dataclasses import replace
from datetime import timedelta

import pytest

from fleetbid.events import QuarterHourBegan
from fleetbid.runtime import dead_letters
from fleetbid.runtime.alerts import AlertKind, raise_alert
from fleetbid.runtime.outbox import mark_unhandled_as_unsent
from fleetbid.runtime.service import Service
from fleetbid_platform import daily_runs
from fleetbid_platform.daily_runs import DailyRuns
from fleetbid_platform.wiring import service_named
from tests.desk import Desk
from tests.runtime.on_call import active, readiness


@pytest.fixture
def desk(platform, clock):
    desk = Desk(replace(platform, settings=platform.settings.model_copy(update={"most_failures": 1})), clock)
    desk.add(at="2025-10-25T02:00")
    desk.tick("02:00")
    return desk


def test_a_failing_task_has_one_alert_until_it_works_and_the_process_stays_ready(platform, clock):
    clumsy, divisors = Service("clumsy"), [0, 0, 1]

    @clumsy.periodic
    def divide(runtime):
        1 / divisors.pop(0)

    @clumsy.periodic
    def divide_more(runtime):
        1 / 0  # noqa: B018

    runs = DailyRuns(platform, [clumsy])
    runs.run_task("clumsy.divide_more")
    for _ in range(2):
        clock.now += timedelta(days=1)
        runs.run_task("clumsy.divide")
    assert sorted(active(platform)) == ["failed-chore/clumsy.divide", "failed-chore/clumsy.divide_more"]
    assert readiness(platform) == (200, "ready")
    runs.run_task("clumsy.divide")
    assert list(active(platform)) == ["failed-chore/clumsy.divide_more"]


def test_a_pool_whose_steps_fail_holds_up_no_other_and_the_process_stays_ready(desk, monkeypatch):
    def fail_for_one(session, rules, pool_id, now, take=daily_runs.take_step):
        return 1 / 0 if pool_id == "pool" else take(session, rules, pool_id, now)

    desk.register("second", ["fcr"], desk.clock.now)
    with monkeypatch.context() as patch:
        patch.setattr(daily_runs, "take_step", fail_for_one)
        desk.tick("03:00")
    assert (list(active(desk.platform)), readiness(desk.platform)) == (["failed-chore/pool/steps"], (200, "ready"))
    desk.tick("03:01")
    assert active(desk.platform) == {}


def test_a_stalled_service_has_one_alert_until_it_has_read_its_events(desk):
    desk.tick_without("settlement", "02:15")
    desk.tick("02:18", "02:19")
    assert list(active(desk.platform)) == ["stalled-service/settlement"]
    with desk.platform.database.transaction() as session:
        mark_unhandled_as_unsent(session, "execution")
    desk.tick("02:20", "02:21")
    assert active(desk.platform) == {}


@pytest.mark.parametrize("mend", [dead_letters.resend, dead_letters.discard])
def test_a_dead_letters_alert_holds_until_its_event_is_handled_or_discarded(desk, monkeypatch, mend):
    def apply(action):
        with desk.platform.database.transaction() as session:
            action(session, dead_letters.dead_letters(session)[0].number)

    with monkeypatch.context() as patch:
        patch.setitem(service_named("execution").handlers, QuarterHourBegan, lambda event, work: 1 / 0)
        desk.tick("02:15")
        apply(dead_letters.resend)
        desk.tick("02:16", "02:17")
    assert desk.alerts() == list(active(desk.platform)) != []
    assert desk.alerts() == ["dead-letter/pool/execution/QuarterHourBegan/pool/2025-10-25T00:15:00Z"]
    apply(mend)
    desk.tick("02:18", "02:19")
    assert active(desk.platform) == {}


def test_a_tick_resolves_the_alerts_that_have_lapsed(desk):
    with desk.platform.database.transaction() as session:
        now = desk.clock.now
        raise_alert(session, AlertKind.VENUE, "brief", "", now, until=now + timedelta(minutes=2))
    desk.tick("02:01")
    assert list(active(desk.platform)) == ["venue/brief"]
    desk.tick("02:02")
    assert active(desk.platform) == {}
