"""The system clock jumps."""

from datetime import timedelta

import pytest

from fleetbid.runtime.clock import SteadyClock
from fleetbid.runtime.settings import Settings
from fleetbid_platform.daily import tick
from fleetbid_platform.queues import celery_app
from fleetbid_platform.watch import watching
from fleetbid_platform.wiring import open_platform
from infra.daemon import wait_until
from tests.api_client import client_of
from tests.builders import berlin, import_prices
from tests.desk import Desk
from tests.runtime.on_call import active, readiness

START = berlin("2025-10-25T07:00")


class Machine:
    """The true time, and a system clock that may be off it."""

    def __init__(self):
        self.now, self.off = START, timedelta()
        self.clock = SteadyClock(lambda: self.now + self.off, lambda: (self.now - START).total_seconds())

    def after(self, seconds, off=None):
        """How many seconds the steady clock is off the true time."""
        self.now += timedelta(seconds=seconds)
        self.off = self.off if off is None else timedelta(seconds=off)
        return (self.clock() - self.now).total_seconds()


@pytest.mark.parametrize("way", [1, -1])
def test_a_small_step_is_followed_and_a_large_one_only_once_it_has_lasted_as_long_as_it_is_large(way):
    assert Machine().after(1, off=30 * way) == 30 * way
    machine = Machine()
    assert [machine.after(1, off=600 * way), machine.after(599), machine.after(1)] == [0, 0, 600 * way]
    assert machine.clock.doubted_step() is None


def test_a_second_step_must_last_for_itself():
    machine = Machine()
    seen = [machine.after(1, off=3600), machine.after(1000, off=600), machine.after(599), machine.after(1)]
    assert seen == [0, 0, 0, 600]


def test_a_jump_ahead_that_is_put_back_costs_no_gate(home, samples):
    machine = Machine()
    with open_platform(Settings(home=home), machine.clock, quiet=True) as platform:
        import_prices(platform, samples / "market.csv")
        desk = Desk(platform, machine)
        desk.add()
        desk.tick("07:15")
        machine.off = timedelta(hours=5)
        desk.tick("07:30", "07:45")
        cause = (
            "the system clock stepped ahead by 18,000 s at 2025-10-25T05:30:00Z. Pools trade on by elapsed time, and "
            "follow the step at 2025-10-25T10:30:00Z unless it is undone. If the system clock is right, restart the "
            "process"
        )
        assert (readiness(platform), active(platform)) == ((503, cause), {"clock/step": cause})
        machine.off = timedelta()
        desk.tick("08:45")
        assert (readiness(platform), active(platform)) == ((200, "ready"), {})
        assert desk.runs() == {"fcr": "done", "afrr": "done"}


def test_a_restart_believes_the_system_clock_and_ends_the_alert(home):
    machine = Machine()
    with open_platform(Settings(home=home), machine.clock, quiet=True) as platform:
        machine.after(1, off=-3600)
        tick(platform)
        assert "stepped back by 3,600 s" in active(platform)["clock/step"]
    with open_platform(Settings(home=home), quiet=True) as platform:
        tick(platform)
        assert (type(platform.clock), active(platform)) == (SteadyClock, {})


def test_beat_goes_on_ticking_when_the_system_clock_is_put_back():
    machine = Machine()
    app = celery_app(Settings(redis_url="redis://127.0.0.1:1"), machine.clock)
    machine.after(60, off=-3600)
    assert app.conf.beat_schedule["tick"]["schedule"].is_due(START).is_due
    assert not app.conf.beat_schedule["tick"]["schedule"].is_due(machine.now).is_due


def test_pools_that_ran_on_a_clock_that_was_ahead_are_told_of_until_it_has_caught_up(platform, clock):
    desk = Desk(platform, clock)
    desk.add(at="2025-10-25T02:00")
    desk.register("resting", ["fcr"], berlin("2025-10-25T20:00"))
    desk.tick("05:05", "02:30")
    cause = (
        "the clock says 2025-10-25T00:30:00Z, but 1 of the live pools have already begun the quarter hours up to "
        "2025-10-25T03:00:00Z. The clock was ahead and has been put back, or is now behind. "
        "They trade again from 2025-10-25T03:15:00Z"
    )
    assert (readiness(platform), active(platform)) == ((503, cause), {"clock/timetables": cause})
    assert client_of(platform).get("/readyz").status_code == 503
    desk.tick("05:00")
    assert (readiness(platform), active(platform)) == ((200, "ready"), {})


def test_a_quarter_hour_that_is_well_overdue_is_unready_and_an_alert(platform, clock):
    desk = Desk(platform, clock)
    desk.add(at="2025-10-25T02:00")
    platform.bus().flush()
    clock.now = berlin("2025-10-25T02:14")
    assert readiness(platform) == (200, "ready")
    desk.tick("02:14")
    clock.now = berlin("2025-10-25T02:22")
    cause = "the daily runs are behind: the quarter hour from 2025-10-25T00:15:00Z has not begun"
    with watching(platform, runs_pools=True):
        wait_until(lambda: active(platform) == {"stalled-service/loop/timetables": cause}, "the alert")
        assert readiness(platform) == (503, cause)
    desk.tick("02:22")
    with watching(platform, runs_pools=True):
        wait_until(lambda: not active(platform), "its end")
        assert readiness(platform) == (200, "ready")
