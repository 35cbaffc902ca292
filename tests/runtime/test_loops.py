"""No loop ends or stands still in silence."""

import sys
from contextlib import contextmanager, suppress
from dataclasses import replace
from io import FileIO, TextIOWrapper
from threading import Event as Flag

import pytest
import structlog
from anyio import fail_after, run, to_thread
from httpx import ASGITransport, AsyncClient
from prometheus_client import REGISTRY

from fleetbid.runtime.loops import EndOfPasses, Loop
from fleetbid.runtime.probes import Probes
from fleetbid_gateway.app import create_app
from fleetbid_platform.daily import running_daily
from fleetbid_platform.daily_runs import DailyRuns
from fleetbid_platform.watch import watching
from fleetbid_platform.wiring import routers
from infra.daemon import wait_until
from tests.runtime.on_call import active, readiness


@contextmanager
def looping(platform, task, limit_seconds=60, **options):
    loop = Loop("work", limit_seconds, **options)
    thread = platform.loops.start(loop, 0.01, task)
    try:
        yield loop
    finally:
        loop.stopping.set()
        thread.join()


def look(platform):
    """A watch looks at once, and finishes its look before it ends."""
    with watching(platform, runs_pools=False):
        (watch,) = (loop for loop in platform.loops.running() if loop.name == "watch")
        wait_until(lambda: not watch.is_starting, "the watch")
    return active(platform)


def test_a_full_disk_under_the_log_costs_only_its_lines(platform, monkeypatch):
    before, runs = REGISTRY.get_sample_value("fleetbid_log_lines_lost_total"), []

    def work():
        structlog.get_logger().warning("working")
        runs.append(1)
        loop.stopping.set() if len(runs) == 3 else 1 / 0

    loop = Loop("work", 60)
    with suppress(OSError), TextIOWrapper(FileIO("/dev/full", "w")) as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", full)
        loop.repeat(0, work)
    assert (len(runs), loop.trouble) == (3, None)
    assert REGISTRY.get_sample_value("fleetbid_log_lines_lost_total") - before == 3 + 2


@pytest.mark.parametrize("error", [OSError("no space"), SystemExit("no space")])
def test_a_loop_that_fails_is_unready_and_an_alert_until_it_works_again(platform, error):
    errors = [error]

    def work():
        for one in errors:
            raise one

    with looping(platform, work) as loop:
        wait_until(lambda: loop.trouble, "the failure")
        cause = f"the loop work failed with {type(error).__name__}: no space"
        assert (readiness(platform), look(platform)) == ((503, cause), {"stalled-service/loop/work": cause})
        page = Probes(platform.database, platform.clock).metrics().body.decode()
        assert 'fleetbid_alerts_active{kind="stalled-service",severity="critical"} 1.0' in page
        errors.clear()
        wait_until(lambda: not loop.trouble, "the next run")
        assert (readiness(platform), look(platform)) == ((200, "ready"), {})


@pytest.mark.parametrize(("is_vital", "status"), [(True, 503), (False, 200)])
def test_a_stuck_loop_is_an_alert_and_unready_unless_it_waits_for_others(platform, is_vital, status):
    freed, cause = Flag(), "the loop work has been stuck for more than 0.1 s"
    with looping(platform, lambda: freed.wait(60), 0.1, is_vital=is_vital) as loop:
        wait_until(lambda: loop.trouble, "the limit")
        found = readiness(platform)[0], look(platform)
        freed.set()
    assert found == (status, {"stalled-service/loop/work": cause})


def test_only_feeds_venues_and_the_webhook_may_hang_in_a_process_that_is_ready(platform):
    loops = platform.daily_runs().loops_of_tasks(Flag())
    waiting = {loop.name.partition(".")[2] for loop in loops if not loop.is_vital}
    assert waiting == {"poll_feeds", "visit_venues", "nominate_schedules", "post_alerts"}


def test_a_dead_loop_is_unready(platform):
    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        platform.loops.add(Loop("work", 60)).repeat(0, interrupt)
    assert readiness(platform) == (503, "the loop work has died; restart the process")


def test_an_endless_run_has_got_over_a_failure_once_a_whole_pass_has_worked():
    loop, seen = Loop("work", 60), []

    def listen(stopping):
        while not stopping.is_set() and len(seen) < 2:
            seen.append(bool(loop.trouble))

    loop.attempt(lambda: 1 / 0)
    loop.attempt(lambda: listen(EndOfPasses(loop)))
    assert seen == [True, False]


def test_a_replicas_alert_lapses_because_another_may_still_have_the_trouble(platform, clock):
    replica = replace(platform, settings=platform.settings.model_copy(update={"kafka_servers": "unused"}))
    loop = replica.loops.add(Loop("work", 60))
    loop.attempt(lambda: 1 / 0)
    look(replica)
    loop.attempt(lambda: None)
    assert list(look(replica)) == ["stalled-service/loop/work"]
    clock.now = clock.now.replace(minute=1)
    replica.daily_runs().run_task("runtime.tidy_events")
    assert active(replica) == {}


def test_the_daily_runs_are_watched(platform, monkeypatch):
    with running_daily(platform):
        with monkeypatch.context() as patch:
            patch.setattr(DailyRuns, "_overdue_pools", lambda _: 1 / 0)
            cause = "the loop daily-runs failed with ZeroDivisionError: division by zero"
            wait_until(lambda: readiness(platform) == (503, cause), "the failure")
        wait_until(lambda: readiness(platform) == (200, "ready"), "the next run")


def test_the_probes_answer_while_every_thread_of_the_routes_is_taken(platform):
    async def probe():
        threads = to_thread.current_default_thread_limiter()
        for borrower in range(threads.total_tokens):
            await threads.acquire_on_behalf_of(borrower)
        async with AsyncClient(transport=ASGITransport(app), base_url="http://fleetbid.test") as client:
            with fail_after(60):
                return [(await client.get(path)).status_code for path in ("/healthz", "/readyz", "/metrics")]

    app = create_app(platform, routers())
    assert run(probe) == [200, 200, 200]
